//go:build linux

// Package fusefs serves a store, or any read-only file system, through FUSE.
//
// It translates requests and errors and keeps the kernel's caches right. It holds
// no storage logic. A process must not use a mount that it serves itself: if it
// is killed meanwhile it can never exit.
package fusefs

import (
	"errors"
	"io/fs"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"bazil.org/fuse"
	"github.com/rs/zerolog"

	"github.com/librfs/librfs/catalog"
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
	conn    *fuse.Conn
	channel channel
	store   *catalog.Store // nil when serving a file system
	options Options
	log     zerolog.Logger
	root    node
	started time.Time
	uid     uint32
	gid     uint32

	libraries libraries
	views     views
	handles   handles
	prefill   prefill
	loop      loop
	trace     atomic.Pointer[func(string)]

	stop     sync.Once
	stopped  chan struct{}
	detached bool
	err      error
}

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
		dir: dir, options: options, log: options.Log, started: time.Now(),
		uid: uint32(os.Getuid()), gid: uint32(os.Getgid()), stopped: make(chan struct{}),
	}
}

func (s *Server) start(source string, readOnly bool) (err error) {
	if s.dir, err = prepareMountPoint(s.dir, source, s.options.AllowOther); err != nil {
		return err
	}
	// Locks are not asked for, so the kernel keeps flock and POSIX locks itself.
	options := []fuse.MountOption{
		fuse.FSName(source), fuse.Subtype(subtype), fuse.HandleKillPriv(),
		fuse.AsyncRead(), fuse.MaxReadahead(1 << 20), fuse.MaxBackground(256), fuse.CongestionThreshold(192),
		fuse.CacheSymlinks(),
	}
	// Having the kernel check modes costs a request after each change to a directory,
	// and is for nothing if only root can get in.
	if s.uid != 0 || s.options.AllowOther {
		options = append(options, fuse.DefaultPermissions())
	}
	if readOnly {
		options = append(options, fuse.ReadOnly())
	}
	if s.options.AllowOther {
		options = append(options, fuse.AllowOther())
	}
	if s.conn, s.channel, err = mountWithChannel(s.dir, options...); err != nil {
		return &fs.PathError{Op: "mounting", Path: s.dir, Err: err}
	}
	s.serve()
	return nil
}

// Dir returns the absolute path of the mount point.
func (s *Server) Dir() string { return s.dir }

// Trace has fn told of each request, until it is called with nil. fn must not wait.
func (s *Server) Trace(fn func(request string)) { s.trace.Store(&fn) }

// Unmount ends the mount. If it is in use the error wraps [ErrBusy].
func (s *Server) Unmount() error { return Unmount(s.dir, false) }

// Detach takes the mount away even though it is in use, and ends Wait. What is
// still open gets errors once the store is closed.
func (s *Server) Detach() error {
	err := Unmount(s.dir, true)
	s.finish(true, nil)
	return err
}

func (s *Server) finish(detached bool, err error) {
	s.stop.Do(func() {
		s.detached, s.err = detached, err
		close(s.stopped)
	})
}

// Wait returns when the mount is gone. All that was written through it is on
// disk once the store is then closed.
func (s *Server) Wait() error {
	<-s.stopped
	if s.detached {
		return nil
	}
	s.loop.running.Wait()
	// An unmount can overtake the release of the files that were closed last.
	errs := []error{s.err}
	for _, h := range s.handles.takeAll() {
		errs = append(errs, h.release())
	}
	return errors.Join(append(errs, s.conn.Close())...)
}
