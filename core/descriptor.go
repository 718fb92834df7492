package core

import (
	"cmp"
	"io/fs"
	"time"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/wire"
)

// ID is the number of a member or directory. It is the LBID on its blocks and
// its inode number, and is never used again within a library.
type ID int64

const (
	// Root is the directory that holds the sublibraries.
	Root ID = 1

	// MaxID is the highest ID.
	MaxID ID = 1<<40 - 1

	maxLock = 64
)

// Info describes a member or directory.
type Info struct {
	// The library keeps these; values given to it are ignored.
	ID      ID
	Parent  ID     // where Name is
	Name    string // empty for the root; of hard links, the first that is left
	Links   int64  // 0 once deleted; for a directory, 2 and its subdirectories
	Size    int64  // bytes; for a directory, entries
	Blocks  int64  // KiB that the contents take
	Changed time.Time

	// The caller sets these. At creation a zero time means now.
	Mode                        fs.FileMode
	UID, GID                    uint32
	Device                      uint32 // of a device file
	Created, Modified, Accessed time.Time
	Lock                        string // if set, the member cannot be changed, moved or deleted

	// Immediate, on a sublibrary, frees a deleted member's space even while it
	// is being read. The reader then gets ErrStale.
	Immediate bool
}

// IsDir reports whether i describes the root, a sublibrary or a folder.
func (i *Info) IsDir() bool { return i.Mode.IsDir() }

// descriptor is the stored form of an Info, with the member's chain or the
// directory's index.
type descriptor struct {
	Info
	ref index.Ref

	// heir, if set, is the deleted directory whose history this one took over.
	heir ID
}

// historyID returns the number that the lines of a directory's names lie under.
func (d *descriptor) historyID() ID { return cmp.Or(d.heir, d.ID) }

func (d *descriptor) index() index.Tree { return index.Tree{Root: d.ref, Owner: int64(d.ID)} }

func (d *descriptor) chain() chain.Chain {
	return chain.Chain{Owner: int64(d.ID), Size: d.Size, Blocks: d.Blocks, Ref: d.ref}
}

func (d *descriptor) setChain(c chain.Chain) { d.Size, d.Blocks, d.ref = c.Size, c.Blocks, c.Ref }

// kinds gives the type of each stored kind; the numbers are POSIX's.
var kinds = map[int64]fs.FileMode{
	1: fs.ModeNamedPipe, 2: fs.ModeDevice | fs.ModeCharDevice, 4: fs.ModeDir, 6: fs.ModeDevice,
	8: 0, 10: fs.ModeSymlink, 12: fs.ModeSocket,
}

// kindOf returns the stored kind of mode, or 0 if it has none.
func kindOf(mode fs.FileMode) int64 {
	if mode.IsRegular() {
		return 8
	}
	for kind, modeType := range kinds {
		if modeType == mode.Type() {
			return kind
		}
	}
	return 0
}

// specialBits are POSIX's bits 01000, 02000 and 04000.
var specialBits = [...]fs.FileMode{fs.ModeSticky, fs.ModeSetgid, fs.ModeSetuid}

const settableBits = fs.ModePerm | fs.ModeSticky | fs.ModeSetgid | fs.ModeSetuid

func appendMode(b []byte, mode fs.FileMode) []byte {
	stored := kindOf(mode)<<12 | int64(mode.Perm())
	for i, bit := range specialBits {
		if mode&bit != 0 {
			stored |= 0o1000 << i
		}
	}
	return wire.AppendInt(b, stored)
}

func readMode(r *wire.Reader) fs.FileMode {
	stored := r.Upto(0xffff)
	mode, ok := kinds[stored>>12]
	if !ok {
		r.Fail()
	}
	for i, bit := range specialBits {
		if stored&(0o1000<<i) != 0 {
			mode |= bit
		}
	}
	return mode | fs.FileMode(stored).Perm()
}

// Tags of a descriptor's variable fields.
const (
	tagDevice = 1 + iota
	tagLock
	tagImmediate
	tagHeir
)

func (d *descriptor) entry() *index.Entry {
	b := appendMode(make([]byte, 0, 72+len(d.Name)), d.Mode)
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
	if d.heir != 0 {
		b = wire.AppendBytes(append(b, tagHeir), wire.AppendInt(nil, int64(d.heir)))
	}
	return &index.Entry{Key: idKey(d.ID), Value: b, Ref: d.ref}
}

func idKey(id ID) string { return index.NumberKey(int64(id)) }

func decodeDescriptor(e *index.Entry) (*descriptor, error) {
	d := &descriptor{ref: e.Ref}
	r := wire.NewReader(e.Value)
	d.ID, d.Mode, d.UID, d.GID = ID(index.KeyNumber(e.Key)), readMode(&r), r.Uint32(), r.Uint32()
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
		case tagHeir:
			number := wire.NewReader(field)
			d.heir = ID(number.Upto(int64(MaxID)))
		default:
			r.Fail()
		}
	}
	if !r.OK() || d.ID < Root || d.ID > MaxID || len(d.Lock) > maxLock || d.Name != "" && checkName(d.Name) != nil {
		return nil, block.Damaged("the descriptor of LBID %d is malformed", d.ID)
	}
	return d, nil
}

// Entry is one name in a directory.
type Entry struct {
	Name string
	ID   ID
	Type fs.FileMode // the type bits of its mode
}

func (e Entry) entry() *index.Entry {
	return &index.Entry{Key: nameKey(e.Name), Value: wire.AppendInt(make([]byte, 0, 8), int64(e.ID)<<4|kindOf(e.Type))}
}

// decodeEntry decodes an entry of a member index, apart from its name.
func decodeEntry(e *index.Entry) (Entry, error) {
	r := wire.NewReader(e.Value)
	packed := r.Upto(int64(MaxID)<<4 | 15)
	modeType, ok := kinds[packed&15]
	if !ok || ID(packed>>4) <= Root || !e.Ref.IsZero() {
		return Entry{}, block.Damaged("a directory entry is malformed")
	}
	return Entry{ID: ID(packed >> 4), Type: modeType}, nil
}

func decodeNamedEntry(e *index.Entry) (Entry, error) {
	entry, err := decodeEntry(e)
	var ok bool
	if entry.Name, ok = keyName(e.Key); !ok {
		return Entry{}, block.Damaged("a directory entry has a malformed name")
	}
	return entry, err
}
