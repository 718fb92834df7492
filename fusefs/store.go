//go:build linux

package fusefs

import (
	"hash/crc32"
	"io/fs"
	"iter"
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
	generations   generations
	name          string // under the table's lock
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
		l.live = lib.Live(func(c core.Change) { l.invalidate(c) })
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
	l.live.Stop()
}

// lifetime is how long the kernel may cache what it is told of l now.
func (l *library) lifetime() time.Duration {
	if l.live.InFlux() {
		return 0
	}
	return forever
}

func (l *library) nodeID(id core.ID) fuse.NodeID { return fuse.NodeID(l.tag<<tagShift | uint64(id)) }

// storeRoot is the top directory, whose entries are the libraries.
type storeRoot struct{ s *Server }

func (storeRoot) path() string { return "/" }

func (r storeRoot) attr() (fuse.Attr, error) {
	folder, err := os.Stat(r.s.store.Dir())
	if err != nil {
		return fuse.Attr{}, err
	}
	t := folder.ModTime()
	info := core.Info{
		Mode: fs.ModeDir | 0o755, UID: r.s.uid, GID: r.s.gid, Links: 1, Accessed: t, Modified: t, Changed: t,
	}
	return attrOf(info, uint64(fuse.RootID), libraryLifetime), nil
}

func (r storeRoot) lookup(name string) (fuse.LookupResponse, error) {
	if name == chainsName && r.s.options.Chains != nil {
		return r.s.enterView(view{root: &viewRoot{fsys: r.s.options.Chains, name: chainsName}, name: "."})
	}
	l, err := r.s.library(name)
	if err != nil {
		return fuse.LookupResponse{}, err
	}
	l.live.Retain(core.Root)
	info, err := l.live.Stat(core.Root)
	if err != nil {
		l.live.Forget(core.Root, 1)
		return fuse.LookupResponse{}, err
	}
	entry := l.entry(info)
	entry.EntryValid = libraryLifetime
	return entry, nil
}

func (r storeRoot) list() (listing, error) {
	names, err := r.s.store.Names()
	return storeListing{r.s, names}, err
}

type storeListing struct {
	s     *Server
	names []string // in order
}

func (storeListing) dots() (self, parent uint64) { return uint64(fuse.RootID), uint64(fuse.RootID) }

func (l storeListing) after(last string) iter.Seq2[fuse.Dirent, error] {
	return func(yield func(fuse.Dirent, error) bool) {
		for _, name := range l.names {
			if name <= last {
				continue
			}
			// One that cannot be opened is listed all the same; using it tells why.
			entry := fuse.Dirent{Name: name, Type: fuse.DT_Dir, Inode: uint64(viewBit)}
			if library, err := l.s.library(name); err == nil {
				entry.Inode = uint64(library.nodeID(core.Root))
			}
			if !yield(entry, nil) {
				return
			}
		}
	}
}

func (storeListing) close() error { return nil }

func (storeRoot) open(opener) (handle, error) { return nil, syscall.EISDIR }

func (storeRoot) readlink() (string, error) { return "", syscall.EINVAL }

// removeLibrary deletes a library that holds nothing.
func (s *Server) removeLibrary(name string) error {
	l, err := s.library(name)
	if err != nil {
		return err
	}
	if !l.live.AwaitOthers(time.Second) { // The kernel keeps everyone out of the top directory meanwhile.
		return syscall.EBUSY
	}
	if err := s.store.RemoveEmpty(name); err != nil {
		return err
	}
	s.libraries.drop(l)
	return nil
}

func (s *Server) renameLibrary(from, to string) error {
	if err := s.store.Rename(from, to); err != nil {
		return err
	}
	_, err := s.library(to) // which notes the new name
	return err
}
