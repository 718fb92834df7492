package core

import (
	"io/fs"
	"time"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/record"
)

// ID is the number of a member or directory. It is the LBID on its blocks and
// its inode number, and is never used again within a library.
type ID int64

const (
	// Root is the directory that holds the sublibraries.
	Root ID = 1

	// MaxID is the highest ID.
	MaxID ID = 1<<40 - 1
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

func infoOf(d *record.Descriptor) Info {
	return Info{
		ID: ID(d.ID), Parent: ID(d.Parent), Name: d.Name, Links: d.Links, Size: d.Size, Blocks: d.Blocks + block.Count(len(d.Inline)),
		Mode: d.Mode, UID: d.UID, GID: d.GID, Device: d.Device, Lock: d.Lock, Immediate: d.Immediate,
		Created: d.Created, Modified: d.Modified, Accessed: d.Accessed, Changed: d.Changed,
	}
}

func infoOfAccess(a record.Access) Info { return Info{Mode: a.Mode, UID: a.UID, GID: a.GID} }

// Entry is one name in a directory.
type Entry struct {
	Name string
	ID   ID
	Type fs.FileMode // the type bits of its mode
}
