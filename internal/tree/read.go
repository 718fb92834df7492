package tree

import (
	"errors"
	"io"
	"io/fs"
	"maps"
	"os"
	"path"

	"github.com/librfs/librfs/core"
)

// Reader is a source on a file system, such as a library or a tape.
type Reader struct {
	FS fs.FS

	// OwnAttrs takes along the attributes that librfs itself keeps.
	OwnAttrs bool

	// Unreadable is told of what cannot be read, and the copy goes on.
	Unreadable func(path string, err error)

	sink  Sink
	top   string             // the directory that paths are counted from
	links map[core.ID]string // the first path of each member that has several
}

// Read gives sink what the directory name holds, or the file name itself.
func (r Reader) Read(name string, sink Sink) error {
	r.sink, r.top, r.links = sink, name, map[core.ID]string{}
	stat, err := fs.Lstat(r.FS, name)
	if err != nil {
		return err
	}
	if stat.IsDir() {
		return r.directory("", 0)
	}
	r.top = path.Dir(name)
	return r.item(path.Base(name), 0)
}

// Entries calls fn for each entry of a directory, holding few in memory. It calls
// unreadable for each part that cannot be read, and goes on.
func Entries(fsys fs.FS, name string, unreadable func(error), fn func(fs.DirEntry) error) error {
	file, err := fsys.Open(name)
	if err != nil {
		unreadable(err)
		return nil
	}
	defer file.Close()
	dir, ok := file.(fs.ReadDirFile)
	if !ok {
		return &fs.PathError{Op: "readdir", Path: name, Err: core.ErrNotDir}
	}
	const batch = 1024
	failedAtEnd := false
	for {
		entries, err := dir.ReadDir(batch)
		// Damage after the last entry comes with the last batch, and again with the empty one.
		failed := err != nil && !errors.Is(err, io.EOF)
		if failed && (len(entries) > 0 || !failedAtEnd) {
			unreadable(err)
		}
		failedAtEnd = failed && len(entries) < batch
		if len(entries) == 0 {
			return nil
		}
		for _, e := range entries {
			if err := fn(e); err != nil {
				return err
			}
		}
	}
}

func (r *Reader) directory(within string, depth int) error {
	name := path.Join(r.top, within)
	return Entries(r.FS, name, func(err error) { r.Unreadable(name, err) }, func(e fs.DirEntry) error {
		return r.item(path.Join(within, e.Name()), depth)
	})
}

// InfoOf returns what stat says. A file that is in no library is this user's.
func InfoOf(stat fs.FileInfo) core.Info {
	info, ok := stat.Sys().(core.Info)
	if t := stat.ModTime(); !ok {
		info = core.Info{
			Mode: stat.Mode() | 0o200, Size: stat.Size(), Links: 1,
			UID: uint32(os.Getuid()), GID: uint32(os.Getgid()),
			Created: t, Modified: t, Accessed: t, Changed: t,
		}
	}
	info.Name = stat.Name()
	return info
}

func (r *Reader) describe(name string, depth int) (*Item, error) {
	stat, err := fs.Lstat(r.FS, name)
	if err != nil {
		return nil, err
	}
	item := &Item{Info: InfoOf(stat)}
	item.SameAs = r.links[item.Info.ID]
	if stat.Mode().Type() == fs.ModeSymlink {
		item.Target, err = fs.ReadLink(r.FS, name)
		if err != nil {
			return nil, err
		}
	}
	item.Attrs, err = Attrs(r.FS, name)
	if err != nil {
		r.Unreadable(name+" (its extended attributes)", err)
	}
	if !r.OwnAttrs {
		maps.DeleteFunc(item.Attrs, func(name string, _ []byte) bool { return !isUserAttr(name) })
	}
	return item, checkItem(item, depth)
}

// Attrs returns the extended attributes of a file, if fsys has such.
func Attrs(fsys fs.FS, name string) (map[string][]byte, error) {
	if fsys, ok := fsys.(interface {
		Attrs(string) (map[string][]byte, error)
	}); ok {
		return fsys.Attrs(name)
	}
	return nil, nil
}

func (r *Reader) item(within string, depth int) error {
	name := path.Join(r.top, within)
	item, err := r.describe(name, depth)
	if err != nil {
		r.Unreadable(name, err)
		return nil
	}
	if item.HasContents() {
		saved, err := r.file(name, item)
		if !saved {
			return err
		}
	} else if err := r.sink.Add(item, nil); err != nil {
		return err
	}
	if item.Info.IsDir() {
		if err := r.directory(within, depth+1); err != nil {
			return err
		}
		return r.sink.Leave()
	}
	if item.Info.Links > 1 && item.SameAs == "" {
		r.links[item.Info.ID] = within
	}
	return nil
}

// file gives the sink a member. One that cannot be read is reported, and is no error.
func (r *Reader) file(name string, item *Item) (saved bool, err error) {
	file, err := r.FS.Open(name)
	if err != nil {
		r.Unreadable(name, err)
		return false, nil
	}
	defer file.Close()
	contents := &errorKeeper{Reader: file}
	err = r.sink.Add(item, contents)
	if contents.err != nil && errors.Is(err, contents.err) {
		r.Unreadable(name, contents.err)
		return false, nil
	}
	return err == nil, err
}
