//go:build linux

package model

import (
	"fmt"
	"iter"
	"maps"
	"slices"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// The time of a node is in nanoseconds since 1970, or one of these.
const (
	anyTime    = 0
	recentTime = 1 // since the test began
)

// began allows for the kernel's clock, which lags.
var began = time.Now().Add(-time.Second)

// node is a member, directory or symbolic link.
type node struct {
	id    int // the same in all copies of the tree
	lib   *library
	mode  uint32 // with the type
	uid   uint32
	mtime int64
	names int // how many entries lead to it

	refusedPages bool // The kernel may tell the next fsync of that, though a close has told of it.

	parent  *node // of a directory
	entries map[string]*node

	contents
}

type library struct {
	name        string
	root        *node
	checkpoints map[string]*node

	// history has each state since the last that is known to be on disk. A crash leaves one of them.
	history []*node

	// room is what the library takes before it may be full. Only the small library runs out of it.
	room int
}

func (n *node) isDir() bool     { return n.mode&unix.S_IFMT == unix.S_IFDIR }
func (n *node) isMember() bool  { return n.mode&unix.S_IFMT == unix.S_IFREG }
func (n *node) isLibrary() bool { return n.isDir() && n.parent == nil && n.names > 0 }

// within reports whether the directory n is dir, or lies under it.
func (n *node) within(dir *node) bool {
	return n == dir || n.parent != nil && n.parent.within(dir)
}

// enter gives child a name in the directory n, in place of whatever has it.
func (n *node) enter(name string, child *node) {
	if n.entries[name] != nil {
		n.remove(name)
	}
	n.entries[name], n.mtime = child, recentTime
	child.names++
	if child.isDir() {
		child.parent = n
	}
}

func (n *node) remove(name string) {
	child := n.entries[name]
	child.names--
	child.parent = nil
	delete(n.entries, name)
	n.mtime = recentTime
}

// all yields n and what is under it, with their paths, in order. The path of n is top.
func (n *node) all(top string) iter.Seq2[string, *node] {
	return func(yield func(string, *node) bool) { n.visit(top, yield) }
}

func (n *node) visit(path string, yield func(string, *node) bool) bool {
	more := yield(path, n)
	for _, name := range slices.Sorted(maps.Keys(n.entries)) {
		more = more && n.entries[name].visit(path+"/"+name, yield)
	}
	return more
}

// clone copies a tree. The names of one member lead to one copy.
func (n *node) clone() *node { return n.cloneInto(nil, map[*node]*node{}) }

func (n *node) cloneInto(parent *node, copies map[*node]*node) *node {
	if c := copies[n]; c != nil {
		return c
	}
	c := new(*n)
	copies[n] = c
	c.states = slices.Clone(n.states)
	if n.isDir() {
		c.parent, c.entries = parent, make(map[string]*node, len(n.entries))
		for name, child := range n.entries {
			c.entries[name] = child.cloneInto(c, copies)
		}
	}
	return c
}

func (n *node) links() uint64 {
	links := uint64(n.names)
	if n.isDir() && n.names > 0 {
		links++
		for _, child := range n.entries {
			if child.isDir() {
				links++
			}
		}
	}
	return links
}

// errnos are the reasons for which a call must fail. It may report any of them.
type errnos []syscall.Errno

func (e errnos) and(holds bool, errno syscall.Errno) errnos {
	if holds {
		return append(slices.Clip(e), errno)
	}
	return e
}

// permits checks a mask of R_OK, W_OK and X_OK. Everything is in the one group of all users.
func (n *node) permits(uid, mask uint32) bool {
	switch uid {
	case 0:
		return mask&unix.X_OK == 0 || n.isDir() || n.mode&0o111 != 0
	case n.uid:
		return n.mode>>6&mask == mask
	}
	return n.mode>>3&mask == mask
}

// dropSetID is what a change of owner does, or a write by anyone but root.
func (n *node) dropSetID() {
	if !n.isDir() {
		n.mode &^= unix.S_ISUID | unix.S_ISGID
	}
}

// place is where a path leads for one actor.
type place struct {
	actor *actor
	path  string
	errs  errnos // of the way to dir, which is nil if there are any
	dir   *node
	name  string
	node  *node // nil if the name is free
}

// resolve follows names from a directory. No symbolic link leads anywhere.
func resolve(a *actor, path string, dir *node, names []string) place {
	p := place{actor: a, path: path, name: names[len(names)-1]}
	n := dir
	for _, name := range names {
		switch {
		case n == nil || !n.isDir() && !n.isMember():
			p.errs = errnos{unix.ENOENT}
		case n.isMember():
			p.errs = errnos{unix.ENOTDIR}
		case !n.permits(a.uid, unix.X_OK):
			p.errs = errnos{unix.EACCES}
		}
		if p.errs != nil {
			return p
		}
		dir, n = n, n.entries[name]
	}
	p.dir, p.node = dir, n
	return p
}

// toFind returns why nothing can be found at p.
func (p place) toFind() errnos { return p.errs.and(p.dir != nil && p.node == nil, unix.ENOENT) }

// toEnter returns why p cannot become the name of a directory, or of something else.
func (p place) toEnter(isDir bool) errnos {
	if p.dir == nil {
		return p.errs
	}
	return p.errs.and(p.dir.names == 0, unix.ENOENT).
		and(!p.dir.permits(p.actor.uid, unix.W_OK), unix.EACCES).
		and(p.dir.isLibrary() && !isDir, unix.EPERM)
}

func (p place) toCreate(isDir bool) errnos { return p.toEnter(isDir).and(p.node != nil, unix.EEXIST) }

// toLeave returns why what is at p cannot lose that name.
func (p place) toLeave() errnos {
	if p.node == nil {
		return p.toFind()
	}
	uid := p.actor.uid
	sticky := p.dir.mode&unix.S_ISVTX != 0 && uid != 0 && uid != p.dir.uid && uid != p.node.uid
	return p.errs.and(!p.dir.permits(uid, unix.W_OK), unix.EACCES).and(sticky, unix.EPERM)
}

// toRemove returns why what is at p cannot be deleted as a directory, or as something else.
func (p place) toRemove(isDir bool) errnos {
	if p.node == nil {
		return p.toFind()
	}
	return p.toLeave().
		and(isDir && !p.node.isDir(), unix.ENOTDIR).
		and(!isDir && p.node.isDir(), unix.EISDIR).
		and(len(p.node.entries) > 0, unix.ENOTEMPTY)
}

func toRename(from, to place) errnos {
	n := from.node
	if n == nil || to.dir == nil {
		return slices.Concat(from.toFind(), to.errs).and(to.dir != nil && to.dir.names == 0, unix.ENOENT)
	} else if n == to.node {
		return nil
	}
	errs := slices.Concat(from.toLeave(), to.toEnter(n.isDir()))
	if to.node != nil {
		errs = append(errs, to.toRemove(n.isDir())...)
	}
	return errs.and(n.lib != to.dir.lib, unix.EXDEV).
		and(to.dir.within(n), unix.EINVAL).
		and(n.isDir() && from.dir != to.dir && !n.permits(from.actor.uid, unix.W_OK), unix.EACCES)
}

// statDiffers says how the result of a stat differs from n, apart from its size.
func (n *node) statDiffers(got *found, inCheckpoint bool) string {
	switch {
	case got.Mode != n.mode:
		return fmt.Sprintf("the mode is %o, not %o", got.Mode, n.mode)
	case got.UID != n.uid:
		return fmt.Sprintf("the owner is %d, not %d", got.UID, n.uid)
	case got.Links != n.links() && (!inCheckpoint || !n.isDir()):
		return fmt.Sprintf("it has %d links, not %d", got.Links, n.links())
	}
	return ""
}

func (n *node) timeDiffers(got *found) string {
	switch {
	case n.mtime == recentTime && got.Mtime < began.UnixNano():
		return fmt.Sprintf("its time is still %d", got.Mtime)
	case n.mtime > recentTime && got.Mtime > began.UnixNano():
		return fmt.Sprintf("its time is the present, not %d", n.mtime)
	case n.mtime > recentTime && got.Mtime != n.mtime:
		return fmt.Sprintf("its time is %d, not %d", got.Mtime, n.mtime)
	}
	return ""
}

// overwritten returns data with part at an offset, after zeros if that is past its end.
func overwritten(data string, offset int, part string) string {
	if part == "" {
		return data
	}
	data = resized(data, max(len(data), offset+len(part)))
	return data[:offset] + part + data[offset+len(part):]
}

func resized(data string, size int) string {
	return data[:min(size, len(data))] + zeros(max(0, size-len(data)))
}

func zeros(n int) string { return string(make([]byte, n)) }
