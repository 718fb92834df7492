//go:build linux

package remote

import (
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/librfs/librfs/cmd/librfs/internal/host"
)

// Command runs a command line for a caller and returns its exit status. The
// context ends if the caller interrupts it or dies.
type Command func(ctx context.Context, h host.Host, args []string) int

// Mount is the mount that commands run beside.
type Mount interface {
	Dir() string
	Device() string

	// InUse reports whether the kernel still has the mount, at any place.
	InUse() bool

	// Sync puts on disk all that was closed on it.
	Sync() error
}

// Server takes commands for a mounted store.
type Server struct {
	store    string
	mount    Mount
	run      Command
	listener *net.UnixListener

	stopping context.Context
	stop     context.CancelFunc
	commands sync.WaitGroup
	waiters  sync.WaitGroup
	ended    chan struct{}
	outcome  error
}

// Listen serves the store that this process owns and has mounted.
func Listen(store string, mount Mount, run Command) (*Server, error) {
	s := &Server{store: store, mount: mount, run: run, ended: make(chan struct{})}
	s.stopping, s.stop = context.WithCancel(context.Background())
	if err := os.Remove(s.socket()); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	err := atSocket(store, func(addr *net.UnixAddr) (err error) {
		s.listener, err = net.ListenUnix("unix", addr)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("making the socket %s: %w", s.socket(), err)
	}
	s.listener.SetUnlinkOnClose(false)
	if err := os.Chmod(s.socket(), 0o600); err != nil {
		return nil, errors.Join(err, s.listener.Close())
	}
	s.commands.Go(s.accept)
	return s, nil
}

func (s *Server) socket() string { return filepath.Join(s.store, socketName) }

func (s *Server) accept() {
	for s.stopping.Err() == nil {
		conn, err := s.listener.AcceptUnix()
		if err != nil {
			select { // Descriptors may have run out for a while.
			case <-time.After(50 * time.Millisecond):
			case <-s.stopping.Done():
			}
			continue
		}
		s.commands.Go(func() { s.serve(conn) })
	}
}

func (s *Server) serve(conn *net.UnixConn) {
	hangUp := context.AfterFunc(s.stopping, func() { _ = conn.Close() })
	p := &proxy{spoolDir: s.store, encoder: gob.NewEncoder(conn), replies: make(chan reply, 1)}
	decoder := gob.NewDecoder(conn)
	req, err := s.greet(conn, p.encoder, decoder)
	if err == nil && len(req.Args) == 0 && hangUp() {
		s.waiters.Go(func() { s.tellOutcome(conn, p.encoder, decoder) })
		return
	}
	defer conn.Close()
	defer hangUp()
	if err != nil || len(req.Args) == 0 {
		return
	}
	p.caller = req.Caller
	ctx, cancel := context.WithCancel(s.stopping)
	defer cancel()
	go p.receive(decoder, cancel)
	status := s.run(ctx, p, req.Args)
	_, _ = p.call(call{Op: opExit, N: int64(status)}) // There is no one else to tell.
}

// greet admits the mount's own user and root, and returns their request.
func (s *Server) greet(conn *net.UnixConn, encoder *gob.Encoder, decoder *gob.Decoder) (req request, err error) {
	cred, err := peer(conn)
	if err != nil {
		return req, err
	}
	if cred.Uid != 0 && int(cred.Uid) != os.Getuid() {
		refusal := greeting{Version: version, Refusal: "only its own user and root may run commands through a mount"}
		return req, errors.Join(fs.ErrPermission, encoder.Encode(refusal))
	}
	if err := encoder.Encode(greeting{Version: version, Dir: s.mount.Dir(), Device: s.mount.Device()}); err != nil {
		return req, err
	}
	err = decoder.Decode(&req)
	req.Caller.UID, req.Caller.GID = cred.Uid, cred.Gid
	return req, err
}

// tellOutcome says at once that it is listening, and later how the mount ended. If
// the client unmounts it and it goes on elsewhere, it says that instead.
func (s *Server) tellOutcome(conn *net.UnixConn, encoder *gob.Encoder, decoder *gob.Decoder) {
	defer conn.Close()
	if encoder.Encode(reply{}) != nil {
		return
	}
	unmounted := make(chan error, 1)
	go func() { unmounted <- decoder.Decode(new(reply)) }()
	select {
	case <-s.ended:
	case err := <-unmounted:
		if err != nil {
			return
		}
		if s.stopping.Err() == nil && s.mount.InUse() {
			err := s.mount.Sync()
			if s.stopping.Err() == nil { // Otherwise the store may have closed under it.
				_ = encoder.Encode(reply{GoesOn: true, Err: failureOf(err)}) // The waiter may have left.
				return
			}
		}
		<-s.ended
	}
	_ = encoder.Encode(reply{Err: failureOf(s.outcome)}) // Likewise.
}

// Shutdown ends the commands that are running, which undoes their unfinished
// work. Then it calls closeStore, and tells the result to those who wait for it.
func (s *Server) Shutdown(closeStore func() error) error {
	s.stop()
	err := errors.Join(s.listener.Close(), os.Remove(s.socket()))
	s.commands.Wait()
	s.outcome = closeStore()
	close(s.ended)
	s.waiters.Wait()
	if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	return errors.Join(s.outcome, err)
}
