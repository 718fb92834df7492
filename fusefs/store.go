//go:build linux

package fusefs

import (
	"errors"
	"hash/crc32"
	"io/fs"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"bazil.org/fuse"

	"github.com/librfs/librfs/core"
)

const (
	chainsName = ".chains"

	// A node ID, which is the inode number too, is a library's tag above a
	// member's ID. The top bit marks views.
	tagShift = 40
	tagLimit = 1 << 23

	// libraryLifetime is short, because library files can be copied into the
	// store, or out of it, behind the mount's back.
	libraryLifetime = time.Second
)

// library is a library that the kernel has been told of.
type library struct {
	s             *Server
	lib           *core.Library
	live          core.Live
	tag           uint64
	invalidations atomic.Int64 // of contents
	name          string       // under the table's lock
}

// libraries finds a library by its tag. A tag is never given out twice.
type libraries struct {
	mu     sync.RWMutex
	byTag  map[uint64]*library // nil once removed
	byOpen map[*core.Library]*library
}

// library returns the library of a name.
func (s *Server) library(name string) (*library, error) {
	lib, err := s.store.Library(name)
	if err != nil {
		return nil, err
	}
	t := &s.libraries
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.byTag == nil {
		t.byTag, t.byOpen = map[uint64]*library{}, map[*core.Library]*library{}
	}
	l := t.byOpen[lib]
	if l == nil {
		l = &library{s: s, lib: lib, tag: t.freeTag(lib.UUID(), name)}
		l.live = lib.Live(l.invalidate)
		t.byTag[l.tag], t.byOpen[lib] = l, l
	}
	l.name = name
	return l, nil
}

// freeTag derives a tag from the library's identity, so that it is the same at
// each mount. A copy of a library that is already there goes by its name.
func (t *libraries) freeTag(uuid [16]byte, name string) uint64 {
	for sum := crc32.ChecksumIEEE(uuid[:]); ; sum = crc32.Update(sum+1, crc32.IEEETable, []byte(name)) {
		if _, taken := t.byTag[uint64(sum%tagLimit)]; !taken && sum%tagLimit != 0 {
			return uint64(sum % tagLimit)
		}
	}
}

func (t *libraries) all() map[*library]string {
	t.mu.RLock()
	defer t.mu.RUnlock()
	all := map[*library]string{}
	for _, l := range t.byOpen {
		all[l] = l.name
	}
	return all
}

func (t *libraries) drop(l *library) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.byTag[l.tag] = nil
	delete(t.byOpen, l.lib)
}

func (l *library) nodeID(id core.ID) fuse.NodeID { return fuse.NodeID(l.tag<<tagShift | uint64(id)) }

// invalidate drops what the kernel has cached of a change that did not come
// through it. The only error is that it had nothing cached, or is gone.
func (l *library) invalidate(c core.Change) {
	switch id := l.nodeID(c.ID); {
	case c.Name != "":
		_ = l.s.conn.InvalidateEntry(id, c.Name)
	case c.Contents:
		l.invalidations.Add(1)
		_ = l.s.conn.InvalidateNode(id, 0, -1)
	default:
		_ = l.s.conn.InvalidateNode(id, -1, 0)
	}
}

// Settle makes every file that was closed on the mount visible to transactions.
// The kernel reports a close after the fact, so the process that wants to see it
// should first make a request of its own, such as statfs.
func (s *Server) Settle() {
	for l := range s.libraries.all() {
		if err := l.live.Settle(); err != nil && !errors.Is(err, fs.ErrClosed) {
			s.errorAt(l.nodeID(core.Root), err)
		}
	}
}

// Refresh shows at once that libraries were removed or renamed through the store.
// Changes inside a library need no such call.
func (s *Server) Refresh() {
	for l, name := range s.libraries.all() {
		if lib, _ := s.store.Library(name); lib != l.lib {
			_ = s.conn.InvalidateEntry(fuse.RootID, name)
		}
		if err := l.lib.View(func(*core.Tx) error { return nil }); errors.Is(err, fs.ErrClosed) {
			s.libraries.drop(l)
		}
	}
}

// storeRoot is the top directory, whose entries are the libraries.
type storeRoot struct{ s *Server }

func (storeRoot) path() string { return "/" }

func (r storeRoot) attr() (fuse.Attr, error) {
	folder, err := os.Stat(r.s.store.Dir())
	if err != nil {
		return fuse.Attr{}, err
	}
	t := folder.ModTime()
	info := core.Info{Mode: fs.ModeDir | 0o755, UID: r.s.uid, GID: r.s.gid, Links: 1, Accessed: t, Modified: t, Changed: t}
	return attrOf(info, uint64(fuse.RootID), libraryLifetime), nil
}

func (r storeRoot) lookup(name string) (fuse.LookupResponse, error) {
	if name == chainsName && r.s.options.Chains != nil {
		return r.s.enterView(&viewRoot{fsys: r.s.options.Chains, name: chainsName}, ".", 0)
	}
	l, err := r.s.library(name)
	if err != nil {
		return fuse.LookupResponse{}, err
	}
	info, err := l.live.Stat(core.Root)
	if err != nil {
		return fuse.LookupResponse{}, err
	}
	entry := l.entry(info)
	entry.EntryValid = libraryLifetime
	l.live.Retain(core.Root)
	return entry, nil
}

func (r storeRoot) list() (listing, error) {
	names, err := r.s.store.Names()
	entries := dots(uint64(fuse.RootID), uint64(fuse.RootID))
	for _, name := range names {
		// One that cannot be opened is listed all the same; using it tells why.
		entry := fuse.Dirent{Name: name, Type: fuse.DT_Dir, Inode: uint64(viewBit)}
		if l, err := r.s.library(name); err == nil {
			entry.Inode = uint64(l.nodeID(core.Root))
		}
		entries = append(entries, entry)
	}
	return &fixedListing{entries}, err
}

func (storeRoot) open(opener) (handle, error) { return nil, syscall.EISDIR }

func (storeRoot) readlink() (string, error) { return "", syscall.EINVAL }

// removeLibrary deletes a library that holds nothing.
func (s *Server) removeLibrary(name string) error {
	l, err := s.library(name)
	if err != nil {
		return err
	}
	if err := s.store.RemoveEmpty(name); err != nil {
		return err
	}
	s.libraries.drop(l)
	return nil
}
