package ops

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"strings"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/archive"
	"github.com/librfs/librfs/internal/tree"
)

// Source is what can be browsed: a store, or else an archive.
type Source struct {
	Store   *catalog.Store
	Archive fs.FS
}

// ParsePath is [ParsePath] for a store. The paths of an archive have no library.
func (s Source) ParsePath(text string) Path {
	if s.Archive != nil {
		return Path{Within: path.Join(".", path.Clean("/"+text))}
	}
	return ParsePath(text)
}

// Node is a directory, member or link in one fixed state of a [Source].
type Node struct {
	Path Path
	Info core.Info // in an archive, only what an [fs.FileInfo] says is known

	stat fs.FileInfo
	fsys fs.FS
	name string   // in fsys
	tx   *core.Tx // nil where there are no indexes to seek in
}

// View runs fn on what p names, which may lie in a checkpoint. It follows no symbolic link
// at the end of p. The node is valid only until fn returns.
func (s Source) View(p Path, fn func(Node) error) error {
	view := func(n Node) error {
		n, err := n.describe()
		if err != nil {
			return err
		}
		return fn(n)
	}
	if s.Archive != nil {
		return view(Node{Path: p, fsys: s.Archive, name: p.Within})
	}
	return viewTarget(s.Store, p, func(t target) error {
		n := Node{Path: p, fsys: t.tx.FS(), name: t.within}
		if !showsPast(t.within) {
			n.tx = t.tx
		}
		return view(n)
	})
}

// describe fills in the Info of n.
func (n Node) describe() (Node, error) {
	stat, err := fs.Lstat(n.fsys, n.name)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, core.ErrNotDir) {
		return n, notFound("there is no %s", n.Path)
	}
	if err != nil {
		return n, n.wrap(err)
	}
	n.stat, n.Info = stat, tree.InfoOf(stat)
	return n, nil
}

// wrap puts the path of n before an error of its file system.
func (n Node) wrap(err error) error {
	if pathErr := new(fs.PathError); errors.As(err, &pathErr) {
		err = pathErr.Err
	}
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", n.Path, err)
}

func (n Node) child(name string) (Node, error) {
	n.Path.Within = path.Join(n.Path.Within, name)
	n.name = path.Join(n.name, name)
	return n.describe()
}

// Version returns the current version of a member. Its number is 0 if there is no history,
// or if that is damaged: the member can be read all the same.
func (n Node) Version() core.Version {
	version, _ := n.versionAndHold()
	return version
}

func (n Node) versionAndHold() (core.Version, *core.Hold) {
	if n.tx == nil || !n.Info.Mode.IsRegular() {
		return core.Version{}, nil
	}
	h, err := n.tx.History(n.name)
	if err != nil || len(h.Versions) == 0 {
		return core.Version{}, nil
	}
	return newest(h), h.Hold
}

// Origin returns what MVS knew of a data set or member, in an archive or when it was imported.
// It is nil for anything else.
func (n Node) Origin() *archive.Origin {
	if n.tx != nil {
		origin, _ := originOf(n.tx, n.Info.ID) // A listing does without one that cannot be read.
		return origin
	}
	details, _ := archive.Describe(n.stat) // One that cannot be read says so when it is opened.
	return details.Origin
}

// Target returns where a symbolic link leads.
func (n Node) Target() (string, error) {
	target, err := fs.ReadLink(n.fsys, n.name)
	return target, n.wrap(err)
}

// Read calls fn with the contents of a member, or of the member that a link leads to.
func (n Node) Read(fn func(*io.SectionReader) error) error {
	file, err := n.fsys.Open(n.name)
	if err != nil {
		return n.wrap(err)
	}
	defer file.Close()
	stat, err := file.Stat()
	if err != nil {
		return n.wrap(err)
	}
	contents, ok := file.(io.ReaderAt)
	if !ok || !stat.Mode().IsRegular() {
		return invalid("%s is no member, and has no contents", n.Path)
	}
	return fn(io.NewSectionReader(contents, 0, stat.Size()))
}

// Walk calls fn for all that lies under the directory n, parents first. unreadable is told
// of each part that it has to pass over.
func (n Node) Walk(ctx context.Context, fn func(Node) error, unreadable func(error)) error {
	if strings.Count(n.name, "/") > MaxDepth {
		unreadable(n.wrap(ErrTooDeep))
		return nil
	}
	passOver := func(err error) { unreadable(n.wrap(err)) }
	return tree.Entries(n.fsys, n.name, passOver, func(entry fs.DirEntry) error {
		if err := ctx.Err(); err != nil {
			return err
		}
		child, err := n.child(entry.Name())
		if err != nil {
			unreadable(err)
			return nil
		}
		if err := fn(child); err != nil || !child.Info.IsDir() {
			return err
		}
		return child.Walk(ctx, fn, unreadable)
	})
}

// interruptible is a reader that fails once its context has ended.
type interruptible struct {
	ctx context.Context
	r   io.Reader
}

// Interruptible returns a reader of r that fails once ctx has ended.
func Interruptible(ctx context.Context, r io.Reader) io.Reader { return interruptible{ctx, r} }

func (i interruptible) Read(p []byte) (int, error) {
	if err := i.ctx.Err(); err != nil {
		return 0, err
	}
	return i.r.Read(p)
}
