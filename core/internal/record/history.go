package record

import (
	"bytes"
	"hash/crc32"
	"io"
	"io/fs"
	"strings"
	"time"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/wire"
)

// In the history tree the keys of a name start with the directory's history ID and
// the name, and go on with a version's number. Number 0 is the head. After the head
// come the notes, and after each version its attributes, by name.

const (
	// DeltaOwner is added to a version's LBID to give that of its long delta.
	DeltaOwner = 1 << 59

	// CommentAttr holds a version's comment. No attribute of a member is like it.
	CommentAttr = "\x00comment"

	maxNumber = 1 << 53
)

// The limits of deltas, in bytes.
const (
	MaxInlineDelta = 640 // a longer one is a chain
	MaxDelta       = 1 << 20
	MaxDeltaSource = 16 << 20 // the largest version that is a delta or a base
)

// Head is what a history has apart from its versions and notes.
type Head struct {
	Hold *Hold

	// Folder, if set, is the history ID of a deleted directory that had the name.
	Folder       ID
	FolderAccess Access
}

// Access is the mode and owner of a deleted directory.
type Access struct {
	Mode     fs.FileMode
	UID, GID uint32
}

// Hold says that a user has checked a member out; see core.Hold.
type Hold struct {
	By              uint32
	Since           time.Time
	Base            int64
	Working, Origin string
	Latest          int64 // the last version at check-out
}

// Version is one save of a member.
type Version struct {
	Number     int64
	Name, Base string
	By         uint32
	Saved      time.Time
	Current    bool
	Blank      bool // the member was made empty, and is yet to be written
	Deleted    bool // the member was deleted after it; any later versions are another's
	Outdated   bool // the member had later contents that were not kept

	// Stored is set if the version has contents of its own, and the fields below.
	// Only the current one may lack them: its contents are then the member's.
	Stored     bool
	Size       int64
	Mode       fs.FileMode
	UID, GID   uint32
	Modified   time.Time
	Superseded time.Time // when it last stopped being current
	Owner      ID        // the member that it was taken from
	Sublibrary ID        // by its history ID
	Attrs      map[string]*index.Entry

	// The contents are Chain or, if Distance is set, a delta against the version
	// that is so many numbers later. The delta is Inline or else Chain.
	Chain    chain.Chain
	Distance int64
	Inline   []byte
	Sum      uint32 // of the contents that the delta gives
}

// HistoryKey returns the start of the keys of a name's history. They sort as names do.
func HistoryKey(dir ID, name string) string {
	stem, memberType := SplitName(name)
	end := "\x00\x00"
	if strings.HasSuffix(name, ".") {
		end = "\x00\x01"
	}
	return IDKey(dir) + memberType + "\x00" + stem + end
}

// HistoryKeyEnd returns the first key after those that start with a HistoryKey.
func HistoryKeyEnd(key string) string { return key[:len(key)-1] + string([]byte{key[len(key)-1] + 1}) }

// SplitHistoryKey takes a key of the history tree apart.
func SplitHistoryKey(key string) (dir ID, name string, number int64, attr string, ok bool) {
	dir = KeyID(key)
	if dir < Root || dir > MaxID {
		return 0, "", 0, "", false
	}
	memberType, rest, _ := strings.Cut(key[len(IDKey(dir)):], "\x00")
	name, rest, _ = strings.Cut(rest, "\x00")
	if len(rest) < 1+len(IDKey(0)) {
		return 0, "", 0, "", false
	}
	if memberType != "" || rest[0] == 1 {
		name += "." + memberType
	}
	number, attr, ok = SplitVersionKey(rest[1:])
	return dir, name, number, attr, ok && CheckName(name) == nil && strings.HasPrefix(key, HistoryKey(dir, name))
}

// SplitVersionKey takes apart what follows the HistoryKey in a key.
func SplitVersionKey(rest string) (number int64, attr string, ok bool) {
	number = index.KeyNumber(rest)
	if number < 0 || number > maxNumber {
		return 0, "", false
	}
	return number, rest[len(IDKey(0)):], true
}

const (
	flagCurrent = 1 << iota
	flagStored
	flagBlank
	flagDeleted
	flagOutdated
	flagInline
	allFlags = 1<<iota - 1
)

func bitIf(set bool, bit int64) int64 {
	if set {
		return bit
	}
	return 0
}

// Entry returns v as an entry of the history whose keys start with key.
func (v *Version) Entry(key string) *index.Entry {
	value := v.appendValue(make([]byte, 0, 96+len(v.Inline)+len(v.Chain.Inline)))
	return &index.Entry{Key: key + index.NumberKey(v.Number), Value: value, Ref: v.Chain.Ref}
}

// Is reports whether Entry would return the same as e, whose key starts with key.
func (v *Version) Is(key string, e *index.Entry) bool {
	var value [256]byte
	return e.Key[len(key):] == index.NumberKey(v.Number) && e.Ref == v.Chain.Ref &&
		bytes.Equal(e.Value, v.appendValue(value[:0]))
}

func (v *Version) appendValue(b []byte) []byte {
	flags := bitIf(v.Current, flagCurrent) | bitIf(v.Stored, flagStored) | bitIf(v.Blank, flagBlank) |
		bitIf(v.Deleted, flagDeleted) | bitIf(v.Outdated, flagOutdated) | bitIf(v.Chain.Inline != "", flagInline)
	b = wire.AppendInt(b, flags)
	b = wire.AppendBytes(wire.AppendBytes(wire.AppendTime(wire.AppendInt(b, int64(v.By)), v.Saved), v.Name), v.Base)
	if v.Stored {
		b = appendMode(b, v.Mode)
		numbers := [...]int64{
			int64(v.UID), int64(v.GID), v.Size, int64(v.Owner), int64(v.Sublibrary), v.Chain.Blocks, v.Distance,
		}
		for _, n := range numbers {
			b = wire.AppendInt(b, n)
		}
		b = wire.AppendTime(wire.AppendTime(b, v.Modified), v.Superseded)
	}
	if v.Distance > 0 {
		b = wire.AppendBytes(wire.AppendInt(wire.AppendInt(b, int64(v.Sum)), v.Chain.Size), v.Inline)
	}
	return append(b, v.Chain.Inline...)
}

// DecodeVersion undoes [Version.Entry], given the number in the key.
func DecodeVersion(e *index.Entry, number int64) (*Version, error) {
	r, v := wire.NewReader(e.Value), new(Version)
	flags := r.Upto(allFlags)
	v.Current, v.Stored, v.Blank = flags&flagCurrent != 0, flags&flagStored != 0, flags&flagBlank != 0
	v.Deleted, v.Outdated = flags&flagDeleted != 0, flags&flagOutdated != 0
	v.Number, v.By, v.Saved, v.Name, v.Base = number, r.Uint32(), r.Time(), string(r.Bytes()), string(r.Bytes())
	if v.Stored {
		v.Mode, v.UID, v.GID, v.Size = readMode(&r), r.Uint32(), r.Uint32(), r.Upto(chain.MaxSize)
		v.Owner, v.Sublibrary = ID(r.Upto(int64(MaxID))), ID(r.Upto(int64(MaxID)))
		v.Chain = chain.Chain{Owner: int64(v.Owner), Size: v.Size, Blocks: r.Upto(block.Limit), Ref: e.Ref}
		v.Distance, v.Modified, v.Superseded = r.Upto(maxNumber), r.Time(), r.Time()
	}
	if v.Distance > 0 {
		v.Sum, v.Chain.Size, v.Inline = r.Uint32(), r.Upto(MaxDelta), r.Bytes()
		v.Chain.Owner += DeltaOwner
	}
	if flags&flagInline != 0 {
		v.Chain.Inline = string(r.Fixed(int(min(v.Size, chain.MaxInline))))
		if v.Size == 0 || v.Size > chain.MaxInline || v.Distance > 0 || !e.Ref.IsZero() {
			r.Fail()
		}
	}
	if !r.OK() || !v.Mode.IsRegular() || !v.Stored && (!v.Current || !e.Ref.IsZero()) ||
		v.Distance > 0 && v.Size > MaxDeltaSource {
		return nil, block.Damaged("version %d is malformed", number)
	}
	return v, nil
}

// Value returns h as it is stored.
func (h *Head) Value() []byte {
	b := appendMode(wire.AppendInt(nil, int64(h.Folder)), fs.ModeDir|h.FolderAccess.Mode)
	b = wire.AppendInt(wire.AppendInt(b, int64(h.FolderAccess.UID)), int64(h.FolderAccess.GID))
	if hold := h.Hold; hold != nil {
		for _, n := range [...]int64{int64(hold.By), hold.Base, hold.Latest} {
			b = wire.AppendInt(b, n)
		}
		b = wire.AppendTime(b, hold.Since)
		b = wire.AppendBytes(wire.AppendBytes(b, hold.Working), hold.Origin)
	}
	return b
}

// DecodeHead undoes [Head.Value].
func DecodeHead(e *index.Entry) (h Head, err error) {
	r := wire.NewReader(e.Value)
	h.Folder = ID(r.Upto(int64(MaxID)))
	h.FolderAccess = Access{Mode: readMode(&r), UID: r.Uint32(), GID: r.Uint32()}
	if r.More() {
		h.Hold = &Hold{
			By: r.Uint32(), Base: r.Int(), Latest: r.Int(), Since: r.Time(), Working: string(r.Bytes()),
			Origin: string(r.Bytes()),
		}
	}
	if !r.OK() || !h.FolderAccess.Mode.IsDir() || !e.Ref.IsZero() {
		return Head{}, block.Damaged("the head of a history is malformed")
	}
	return h, nil
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Checksum returns the Sum of a version that has the given contents.
func Checksum(contents []byte) uint32 { return crc32.Checksum(contents, castagnoli) }

// Verify checks what the delta of v gives against its checksum.
func (v *Version) Verify(r io.Reader) error {
	sum := crc32.New(castagnoli)
	buffer := chain.Buffers.Get().(*[chain.SlotSize]byte)
	defer chain.Buffers.Put(buffer)
	if _, err := io.CopyBuffer(sum, r, buffer[:]); err != nil {
		return err
	}
	if sum.Sum32() != v.Sum {
		return block.Damaged("its delta gives other bytes than were saved")
	}
	return nil
}
