//go:build linux

// Package fusefs serves a store, or any read-only file system, through FUSE.
//
// It translates requests and errors and keeps the kernel's caches right, as
// docs/kernel.md lays out. It holds no storage logic. A process must not use a mount
// that it serves itself: if it is killed meanwhile it can never exit.
//
// To drop what the kernel has cached, a server runs its own program a second time, as
// a child that never reaches main and ends when the server does.
package fusefs

import (
	"errors"
	"io/fs"
	"math"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"bazil.org/fuse"
	"github.com/rs/zerolog"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/fusefs/internal/kernel"
)

// Options are the settings of a mount. The zero value is ready.
type Options struct {
	// AllowOther lets other users in, as far as modes and owners permit.
	AllowOther bool

	// Chains, if set, is served as the unlisted directory .chains.
	Chains fs.FS

	// Log gets what an errno cannot say. At debug level it gets every request.
	Log zerolog.Logger
}

// Server is one mount.
type Server struct {
	dir     string
	device  deviceNumber
	conn    *kernel.Conn
	store   *catalog.Store // nil when serving a file system
	options Options
	log     zerolog.Logger
	root    node
	started time.Time
	uid     uint32
	gid     uint32

	libraries libraries
	views     views
	asked     askedNames
	handles   handles
	prefill   prefill
	retries   retries
	processes processes
	loop      loop
	trace     atomic.Pointer[func(string)]

	stop    sync.Once
	stopped chan struct{}
	ending  ending
	err     error
}

// ending is the way that a mount ended.
type ending int

const (
	unmounted ending = iota // with every file closed
	aborted                 // by force; files may have been open
	detached                // by the server, while the kernel still sends requests
)

// Mount serves the libraries of store at dir, until it is unmounted. The mount is
// read-only if the store is.
func Mount(store *catalog.Store, dir string, options Options) (*Server, error) {
	s := newServer(dir, options)
	s.store, s.root = store, storeRoot{s}
	return s, s.start(store.Dir(), store.ReadOnly())
}

// MountFS serves fsys, which must never change, read-only at dir. Its files must
// implement [io.ReaderAt]. The mount table shows it as source.
func MountFS(fsys fs.FS, source, dir string, options Options) (*Server, error) {
	s := newServer(dir, options)
	root, err := s.newView(&viewRoot{fsys: fsys, lifetime: forever}, ".")
	if err != nil {
		return nil, err
	}
	s.root = root
	return s, s.start(source, true)
}

func newServer(dir string, options Options) *Server {
	return &Server{
		dir: dir, options: options, log: options.Log, started: time.Now(), asked: newAskedNames(),
		uid: uint32(os.Getuid()), gid: uint32(os.Getgid()), stopped: make(chan struct{}), processes: newProcesses(),
	}
}

func (s *Server) start(source string, readOnly bool) (err error) {
	if s.dir, err = prepareMountPoint(s.dir, source, s.options.AllowOther); err != nil {
		return err
	}
	// Locks are not asked for, so the kernel keeps flock and POSIX locks itself.
	options := []fuse.MountOption{
		fuse.FSName(source), fuse.Subtype(subtype), fuse.DefaultPermissions(), fuse.HandleKillPriv(),
		fuse.AsyncRead(), fuse.MaxReadahead(1 << 20), fuse.CongestionThreshold(192), fuse.CacheSymlinks(),

		// The kernel holds releases back beyond this number, and others overtake them.
		fuse.MaxBackground(math.MaxUint16),

		// The pieces of one direct write must come in order, since appends ignore offsets.
		kernel.Without(fuse.InitAsyncDIO),
		kernel.With(fuse.InitDoReaddirplus),
	}
	if readOnly {
		options = append(options, fuse.ReadOnly())
	}
	if s.options.AllowOther {
		options = append(options, fuse.AllowOther())
	}
	if s.conn, err = kernel.Mount(s.dir, options...); err != nil {
		return &fs.PathError{Op: "mounting", Path: s.dir, Err: err}
	}
	s.device = deviceAt(s.dir)
	s.serve()
	return nil
}

// Dir returns the absolute path of the mount point.
func (s *Server) Dir() string { return s.dir }

// Device returns the number by which the mount table knows the mount, wherever it is
// bound or moved; see [Mounted].
func (s *Server) Device() string { return s.device.String() }

// Trace has fn told of each request, until it is called with nil. fn must not wait.
func (s *Server) Trace(fn func(request string)) { s.trace.Store(&fn) }

// InUse reports whether the kernel still has the mount: at any place, in any
// namespace, or detached with files open.
func (s *Server) InUse() bool {
	if inUse, known := s.conn.InUse(uint64(s.device)); known {
		return inUse
	}
	mounts, _ := Mounts() // An unreadable table lists none.
	return slices.ContainsFunc(mounts, func(m Mounted) bool { return m.Device == s.Device() })
}

// Unmount ends the mount, at every place where it is in view. If it is in use there
// the error wraps [ErrBusy]. If it lives on out of reach, under another mount or in
// another namespace, it is cut off as by Detach.
func (s *Server) Unmount() error {
	if err := s.unmountEverywhere(false); err != nil {
		return err
	}
	if s.InUse() {
		s.cutOff()
	}
	return nil
}

// Detach takes the mount away even though it is in use, and ends Wait. What is
// still open gets errors, and a member that is being rewritten keeps its old contents.
func (s *Server) Detach() error {
	err := s.unmountEverywhere(true)
	s.cutOff()
	return err
}

// unmountEverywhere goes by the device. The path may be another mount's by now.
func (s *Server) unmountEverywhere(lazy bool) error {
	mounts, err := Mounts()
	for _, m := range slices.Backward(mounts) {
		if m.Device == s.Device() && m.InView() {
			err = errors.Join(err, Unmount(m.Dir, lazy))
		}
	}
	return err
}

func (s *Server) cutOff() {
	s.awaitCloses(anyHandle)
	s.finish(detached, nil)
}

func (s *Server) finish(how ending, err error) {
	s.stop.Do(func() {
		s.ending, s.err = how, err
		close(s.stopped)
	})
}

// Wait returns when the mount is gone. All that was written through it is on
// disk once the store is then closed.
func (s *Server) Wait() error {
	<-s.stopped
	if s.ending != detached {
		s.loop.running.Wait()
	}
	errs := []error{s.err}
	for _, h := range s.handles.takeAll() {
		// An unmount overtakes the releases of the files that were closed last. At any
		// other end, a file that was not released may be half written.
		if file, ok := h.(*memberHandle); ok && (s.ending != unmounted || !file.flushed.Load()) {
			errs = append(errs, unlessGone(file.member.live.Abort(file.Member)))
		} else {
			errs = append(errs, unlessGone(h.release()))
		}
	}
	for l := range s.libraries.all() {
		l.live.Stop()
	}
	if s.ending != detached {
		errs = append(errs, s.conn.Close())
	}
	return errors.Join(errs...)
}
