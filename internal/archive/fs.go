package archive

import (
	"errors"
	"io"
	"io/fs"
	"slices"
	"strings"
	"time"

	"github.com/librfs/librfs/internal/mvs/dataset"
)

var (
	errIsFolder = errors.New("is a directory")
	errPacked   = dataset.NotRead("in ISPF's packed form; --raw gives its bytes")
)

// info is the [fs.FileInfo] of a node.
type info struct {
	name     string
	size     int64
	mode     fs.FileMode
	modified time.Time
	details  *Details
}

func (i info) Name() string       { return i.name }
func (i info) Size() int64        { return i.size }
func (i info) Mode() fs.FileMode  { return i.mode }
func (i info) ModTime() time.Time { return i.modified }
func (i info) IsDir() bool        { return i.mode.IsDir() }
func (i info) Sys() any           { return i.details }

func (n *node) mode() fs.FileMode {
	switch {
	case n.list != nil:
		return fs.ModeDir | 0o755
	case n.target != nil:
		return fs.ModeSymlink | 0o777
	}
	return 0o644
}

// describe reads a file through the first time, since only that gives its size.
func (f *mvsFS) describe(n *node) (fs.FileInfo, error) {
	i := info{name: n.name, mode: n.mode(), modified: n.modified}
	f.runAhead(n)
	if n.content != nil {
		if err := f.measure(n); err != nil {
			n.content.told.Do(func() { f.report(n.path(), err, true) })
			return nil, &fs.PathError{Op: "stat", Path: n.path(), Err: err}
		}
		i.size = n.content.size()
	}
	if n.target != nil {
		i.size = int64(len(n.target.name))
	}
	i.details = f.details(n)
	return i, nil
}

func (f *mvsFS) measure(n *node) error {
	c := n.content
	c.once.Do(func() {
		c.err = c.measure(n.set.Format, f.page, f.view)
		f.recent.add(c)
	})
	return c.err
}

func (f *mvsFS) lookup(op, name string) (*node, error) {
	n, err := f.find(name)
	if err != nil {
		return nil, &fs.PathError{Op: op, Path: name, Err: err}
	}
	return n, nil
}

func (f *mvsFS) find(name string) (*node, error) {
	if !fs.ValidPath(name) {
		return nil, fs.ErrInvalid
	}
	n := f.root
	if name == "." {
		return n, nil
	}
	for part := range strings.SplitSeq(name, "/") {
		if n.list == nil {
			return nil, fs.ErrNotExist
		}
		nodes := n.list()
		i, ok := slices.BinarySearchFunc(nodes, part, func(n *node, name string) int {
			return strings.Compare(n.name, name)
		})
		if !ok {
			return nil, fs.ErrNotExist
		}
		n = nodes[i]
		if n.err != nil {
			return nil, n.err
		}
	}
	return n, nil
}

// Lstat implements [fs.ReadLinkFS].
func (f *mvsFS) Lstat(name string) (fs.FileInfo, error) {
	n, err := f.lookup("lstat", name)
	if err != nil {
		return nil, err
	}
	return f.describe(n)
}

// ReadLink implements [fs.ReadLinkFS].
func (f *mvsFS) ReadLink(name string) (string, error) {
	n, err := f.lookup("readlink", name)
	if err != nil {
		return "", err
	}
	if n.target == nil {
		return "", &fs.PathError{Op: "readlink", Path: name, Err: fs.ErrInvalid}
	}
	return n.target.name, nil
}

// Open implements [fs.FS]. A file is also an [io.ReaderAt] and an [io.Seeker].
func (f *mvsFS) Open(name string) (fs.File, error) {
	n, err := f.lookup("open", name)
	if err != nil {
		return nil, err
	}
	opened := n
	if n.target != nil {
		opened = n.target
	}
	stat, err := f.describe(opened)
	if err != nil {
		return nil, err
	}
	if n.list != nil {
		return &folder{fsys: f, stat: stat, unread: n.list()}, nil
	}
	c := opened.content
	if c.packed && f.view == Readable {
		c.told.Do(func() { f.report(opened.path(), errPacked, true) })
		return nil, &fs.PathError{Op: "open", Path: name, Err: errPacked}
	}
	named := stat.(info)
	named.name = n.name
	pieces := &pieceReader{content: c, page: f.page, buffer: c.kept.Swap(nil)}
	return &file{io.NewSectionReader(pieces, 0, c.size()), pieces, named}, nil
}

type file struct {
	*io.SectionReader
	io.Closer
	stat fs.FileInfo
}

func (f *file) Stat() (fs.FileInfo, error) { return f.stat, nil }

type folder struct {
	fsys   *mvsFS
	stat   fs.FileInfo
	unread []*node
}

func (f *folder) Stat() (fs.FileInfo, error) { return f.stat, nil }
func (f *folder) Close() error               { return nil }

func (f *folder) Read([]byte) (int, error) {
	return 0, &fs.PathError{Op: "read", Path: f.stat.Name(), Err: errIsFolder}
}

func (f *folder) ReadDir(most int) (entries []fs.DirEntry, err error) {
	for ; len(f.unread) > 0 && (most <= 0 || len(entries) < most); f.unread = f.unread[1:] {
		if n := f.unread[0]; n.err == nil {
			entries = append(entries, dirEntry{f.fsys, n})
		}
	}
	if most > 0 && len(entries) == 0 {
		return nil, io.EOF
	}
	return entries, nil
}

// A dirEntry reads nothing of its file until Info is called.
type dirEntry struct {
	fsys *mvsFS
	node *node
}

func (e dirEntry) Name() string               { return e.node.name }
func (e dirEntry) IsDir() bool                { return e.Type().IsDir() }
func (e dirEntry) Type() fs.FileMode          { return e.node.mode().Type() }
func (e dirEntry) Info() (fs.FileInfo, error) { return e.fsys.describe(e.node) }
