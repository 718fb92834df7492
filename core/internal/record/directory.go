package record

import (
	"io/fs"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/wire"
)

// DirEntry is one name in a directory.
type DirEntry struct {
	Name string
	ID   ID
	Type fs.FileMode // the type bits of its mode
}

// Entry returns e as an entry of its directory's index.
func (e DirEntry) Entry() *index.Entry {
	return &index.Entry{Key: NameKey(e.Name), Value: wire.AppendInt(make([]byte, 0, 8), int64(e.ID)<<4|KindOf(e.Type))}
}

// DecodeDirTarget is DecodeDirEntry without the name, which a look-up knows already.
func DecodeDirTarget(e *index.Entry) (DirEntry, error) {
	r := wire.NewReader(e.Value)
	packed := r.Upto(int64(MaxID)<<4 | 15)
	modeType, ok := kinds[packed&15]
	if !ok || ID(packed>>4) <= Root || !e.Ref.IsZero() {
		return DirEntry{}, block.Damaged("a directory entry is malformed")
	}
	return DirEntry{ID: ID(packed >> 4), Type: modeType}, nil
}

// DecodeDirEntry undoes [DirEntry.Entry].
func DecodeDirEntry(e *index.Entry) (DirEntry, error) {
	entry, err := DecodeDirTarget(e)
	var ok bool
	entry.Name, ok = KeyName(e.Key)
	if !ok {
		return DirEntry{}, block.Damaged("a directory entry has a malformed name")
	}
	return entry, err
}
