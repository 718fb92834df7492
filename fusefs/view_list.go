//go:build linux

package fusefs

import (
	"errors"
	"io"
	"io/fs"
	"iter"
	"path"

	"bazil.org/fuse"

	"github.com/librfs/librfs/core"
)

func (v view) list() (listing, error) {
	if v.root.lifetime == 0 {
		v.s.settleReleased()
	}
	l := &viewListing{view: v}
	return l, l.open()
}

// viewListing reads a directory that can only be read from its start. It keeps the
// entries of the last reply, since the kernel may ask for any of them again.
type viewListing struct {
	view
	dir     fs.ReadDirFile
	before  string // the name that comes before entries, or "" at the start
	entries []fuse.Dirent
}

func (l *viewListing) open() error {
	file, err := l.root.fsys.Open(l.source())
	if err != nil {
		return err
	}
	dir, ok := file.(fs.ReadDirFile)
	if !ok {
		return errors.Join(core.ErrNotDir, file.Close())
	}
	err = l.close()
	l.dir, l.before, l.entries = dir, "", nil
	return err
}

func (l *viewListing) close() error {
	if l.dir == nil {
		return nil
	}
	return l.dir.Close()
}

func (l *viewListing) dots() (self, parent uint64) {
	return viewInode(l.path()), viewInode(path.Dir(l.path()))
}

// more reads some more entries, and reports whether there were any.
func (l *viewListing) more() (bool, error) {
	const batchSize = 256
	batch, err := l.dir.ReadDir(batchSize)
	for _, e := range batch {
		inode := viewInode(path.Join(l.path(), e.Name()))
		l.entries = append(l.entries, fuse.Dirent{Inode: inode, Type: direntType(e.Type()), Name: e.Name()})
	}
	if len(batch) > 0 || errors.Is(err, io.EOF) {
		err = nil
	}
	return len(batch) > 0, err
}

// dropThrough drops the kept entries up to name, and reports whether that was one.
func (l *viewListing) dropThrough(name string) bool {
	for l.before != name && len(l.entries) > 0 {
		l.before, l.entries = l.entries[0].Name, l.entries[1:]
	}
	return l.before == name
}

// seek makes name the one before the kept entries. If it is gone, none are left.
func (l *viewListing) seek(name string) error {
	if l.dropThrough(name) {
		return nil
	}
	if err := l.open(); err != nil {
		return err
	}
	for !l.dropThrough(name) {
		if found, err := l.more(); !found {
			return err
		}
	}
	return nil
}

func (l *viewListing) after(name string) iter.Seq2[fuse.Dirent, error] {
	return func(yield func(fuse.Dirent, error) bool) {
		err := l.seek(name)
		for i := 0; err == nil; i++ {
			if i == len(l.entries) {
				var found bool
				if found, err = l.more(); !found {
					break
				}
			}
			if !yield(l.entries[i], nil) {
				return
			}
		}
		if err != nil {
			yield(fuse.Dirent{}, err)
		}
	}
}
