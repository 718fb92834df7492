//go:build linux

package fusefs

import (
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"bazil.org/fuse"
)

// stallTime is how long one request may keep the others waiting.
const stallTime = time.Millisecond

// loop reads requests. One goroutine, the leader, reads and answers them in
// turn, which spares a switch of threads for each. Before a request that is
// known to block, or once any has stalled, a new leader takes over.
type loop struct {
	// turn is odd while the leader is answering. Whoever moves it on from there
	// provides the next reader.
	turn      atomic.Int64
	slowSyncs atomic.Bool // the last one stalled
	dozing    atomic.Bool
	wake      chan struct{}
	running   sync.WaitGroup
}

func (s *Server) serve() {
	s.loop.wake = make(chan struct{}, 1)
	s.loop.running.Go(s.lead)
	s.loop.running.Go(s.watchForStalls)
}

func (s *Server) lead() {
	for spin := (spinner{}); ; spin.await(s.channel) {
		req, err := s.conn.ReadRequest()
		switch {
		case errors.Is(err, syscall.EINTR), errors.Is(err, syscall.EAGAIN), errors.Is(err, syscall.ENOENT):
			continue
		case errors.Is(err, io.EOF):
			s.finish(false, nil)
			return
		case err != nil:
			s.finish(false, err)
			return
		}
		turn := s.loop.turn.Add(1)
		if s.loop.dozing.Load() && s.loop.dozing.Swap(false) {
			s.loop.wake <- struct{}{}
		}
		if s.blocks(req) {
			s.replaceLeader(turn)
		}
		s.answer(req)
		if !s.loop.turn.CompareAndSwap(turn, turn+1) {
			return
		}
	}
}

// blocks reports whether req is likely to take longer than changing leaders does.
func (s *Server) blocks(req fuse.Request) bool {
	_, sync := req.(*fuse.FsyncRequest)
	return sync && s.loop.slowSyncs.Load()
}

func (s *Server) replaceLeader(turn int64) {
	if s.loop.turn.CompareAndSwap(turn, turn+1) {
		s.loop.running.Go(s.lead)
	}
}

// watchForStalls replaces a leader that is stuck, on a slow disk or behind a long
// transaction. It dozes while the mount is idle.
func (s *Server) watchForStalls() {
	for seen := int64(0); ; time.Sleep(stallTime) {
		turn := s.loop.turn.Load()
		switch {
		case turn != seen:
			seen = turn
		case turn%2 == 1:
			s.replaceLeader(turn)
		default:
			s.loop.dozing.Store(true)
			if s.loop.turn.Load() != turn && s.loop.dozing.Swap(false) {
				continue
			}
			select {
			case <-s.loop.wake:
			case <-s.stopped:
				return
			}
		}
	}
}

// answer responds to req, exactly once.
func (s *Server) answer(req fuse.Request) {
	if e := s.log.Debug(); e.Enabled() {
		e.Msg(req.String())
	}
	if trace := s.trace.Load(); trace != nil && *trace != nil {
		(*trace)(req.String())
	}
	if err := s.dispatch(req); err != nil {
		req.RespondError(s.errno(req, err))
	}
}

// dispatch responds to req, or returns the error to respond with.
func (s *Server) dispatch(req fuse.Request) error {
	switch r := req.(type) {
	case *fuse.LookupRequest:
		return s.lookup(r)
	case *fuse.ForgetRequest:
		s.forget(r.Node, r.N)
		r.Respond()
	case *fuse.BatchForgetRequest:
		for _, item := range r.Forget {
			s.forget(item.NodeID, item.N)
		}
		r.Respond()
	case *fuse.GetattrRequest:
		return s.getattr(r)
	case *fuse.SetattrRequest:
		return s.setattr(r)
	case *fuse.ReadlinkRequest:
		return s.readlink(r)
	case *fuse.StatfsRequest:
		return s.statfs(r)
	case *fuse.OpenRequest:
		return s.open(r)
	case *fuse.CreateRequest:
		return s.create(r)
	case *fuse.ReadRequest:
		return s.read(r)
	case *fuse.WriteRequest:
		return s.write(r)
	case *fuse.FlushRequest:
		return s.flush(r)
	case *fuse.FsyncRequest:
		return s.fsync(r)
	case *fuse.ReleaseRequest:
		return s.release(r)
	case *fuse.MkdirRequest:
		return s.mkdir(r)
	case *fuse.MknodRequest:
		return s.mknod(r)
	case *fuse.SymlinkRequest:
		return s.symlink(r)
	case *fuse.LinkRequest:
		return s.link(r)
	case *fuse.RemoveRequest:
		return s.remove(r)
	case *fuse.RenameRequest:
		return s.rename(r)
	case *fuse.GetxattrRequest:
		return s.getxattr(r)
	case *fuse.ListxattrRequest:
		return s.listxattr(r)
	case *fuse.SetxattrRequest:
		return s.setxattr(r)
	case *fuse.RemovexattrRequest:
		return s.removexattr(r)
	case *fuse.InterruptRequest:
		r.Respond() // Every request ends by itself.
	case *fuse.DestroyRequest:
		r.Respond()
	default:
		return syscall.ENOSYS
	}
	return nil
}
