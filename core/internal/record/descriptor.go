package record

import (
	"cmp"
	"io/fs"
	"time"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/wire"
)

// MaxLock is the greatest length of a lock's name.
const MaxLock = 64

// Descriptor describes a member or directory. Down to Immediate, its fields mean
// what those of core.Info do.
type Descriptor struct {
	ID, Parent                           ID
	Name                                 string
	Links, Size, Blocks                  int64
	Mode                                 fs.FileMode
	UID, GID, Device                     uint32
	Created, Modified, Accessed, Changed time.Time
	Lock                                 string
	Immediate                            bool

	Ref    index.Ref // the member's chain, or the directory's index
	Inline string    // the contents of a member that is too small for a block

	// Inherited, if set, is the history ID of the deleted directory whose name and
	// history this one took over.
	Inherited ID
}

// IsDir reports whether d describes the root, a sublibrary or a folder.
func (d *Descriptor) IsDir() bool { return d.Mode.IsDir() }

// HistoryID returns the number that the histories of a directory's names lie under.
func (d *Descriptor) HistoryID() ID { return cmp.Or(d.Inherited, d.ID) }

// Index returns the tree of the names in a directory.
func (d *Descriptor) Index() index.Tree { return index.Tree{Root: d.Ref, Owner: int64(d.ID)} }

// Chain returns the contents of a member, or the target of a link.
func (d *Descriptor) Chain() chain.Chain {
	return chain.Chain{Owner: int64(d.ID), Size: d.Size, Blocks: d.Blocks, Ref: d.Ref, Inline: d.Inline}
}

// SetChain gives d other contents.
func (d *Descriptor) SetChain(c chain.Chain) {
	d.Size, d.Blocks, d.Ref, d.Inline = c.Size, c.Blocks, c.Ref, c.Inline
}

// Tags of a descriptor's variable fields.
const (
	tagDevice = 1 + iota
	tagLock
	tagImmediate
	tagInherited
	tagContents
)

// Entry returns d as an entry of the tree of descriptors.
func (d *Descriptor) Entry() *index.Entry {
	b := appendMode(make([]byte, 0, 88+len(d.Name)+len(d.Inline)), d.Mode)
	for _, n := range [...]int64{int64(d.UID), int64(d.GID), d.Links, d.Size, d.Blocks, int64(d.Parent)} {
		b = wire.AppendInt(b, n)
	}
	for _, t := range [...]time.Time{d.Created, d.Modified, d.Accessed, d.Changed} {
		b = wire.AppendTime(b, t)
	}
	b = wire.AppendBytes(b, d.Name)
	if d.Device != 0 {
		b = wire.AppendBytes(append(b, tagDevice), wire.AppendInt(nil, int64(d.Device)))
	}
	if d.Lock != "" {
		b = wire.AppendBytes(append(b, tagLock), d.Lock)
	}
	if d.Immediate {
		b = wire.AppendBytes(append(b, tagImmediate), "")
	}
	if d.Inherited != 0 {
		b = wire.AppendBytes(append(b, tagInherited), wire.AppendInt(nil, int64(d.Inherited)))
	}
	if d.Inline != "" {
		b = appendInline(append(b, tagContents), d.ID, d.Inline)
	}
	return &index.Entry{Key: IDKey(d.ID), Value: b, Ref: d.Ref}
}

// DecodeDescriptor undoes [Descriptor.Entry].
func DecodeDescriptor(e *index.Entry) (*Descriptor, error) {
	d := &Descriptor{Ref: e.Ref}
	r := wire.NewReader(e.Value)
	d.ID, d.Mode, d.UID, d.GID = KeyID(e.Key), readMode(&r), r.Uint32(), r.Uint32()
	d.Links, d.Size, d.Blocks, d.Parent = r.Int(), r.Upto(chain.MaxSize), r.Upto(block.Limit), ID(r.Upto(int64(MaxID)))
	d.Created, d.Modified, d.Accessed, d.Changed = r.Time(), r.Time(), r.Time(), r.Time()
	d.Name = string(r.Bytes())
	for r.More() {
		switch tag, field := r.Int(), r.Bytes(); tag {
		case tagDevice:
			number := wire.NewReader(field)
			d.Device = number.Uint32()
		case tagLock:
			d.Lock = string(field)
		case tagImmediate:
			d.Immediate = true
		case tagInherited:
			number := wire.NewReader(field)
			d.Inherited = ID(number.Upto(int64(MaxID)))
		case tagContents:
			d.Inline = string(field[min(len(field), inlineHead):])
			if int64(len(d.Inline)) != d.Size || d.Size == 0 || d.Size > chain.MaxInline || d.IsDir() || !e.Ref.IsZero() {
				r.Fail()
			}
		default:
			r.Fail()
		}
	}
	if !r.OK() || d.ID < Root || d.ID > MaxID || len(d.Lock) > MaxLock || d.Name != "" && CheckName(d.Name) != nil {
		return nil, block.Damaged("the descriptor of LBID %d is malformed", d.ID)
	}
	return d, nil
}

// LinkKey returns the key that records a further name of id. A descriptor records
// one name, whose history the saves in place go to. Each further name is an entry
// after it, so that one can take over when that goes.
func LinkKey(id, parent ID, name string) string { return LinksKey(id) + IDKey(parent) + name }

// LinksKey returns the lowest key that a further name of id can have.
func LinksKey(id ID) string { return IDKey(id) + "\x00" }

// SplitLinkKey returns the directory and the name in a key from LinkKey.
func SplitLinkKey(key string) (parent ID, name string, ok bool) {
	rest := key[len(LinksKey(0)):]
	parent = KeyID(rest)
	if parent < Root || parent > MaxID {
		return 0, "", false
	}
	name = rest[len(IDKey(0)):]
	return parent, name, CheckName(name) == nil
}
