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

	"github.com/librfs/librfs/fusefs/internal/kernel"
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
	releases  atomic.Int32 // of writers, that were read and are not finished
	slowSyncs atomic.Bool  // the last one stalled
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
	for spin := (kernel.Spinner{}); ; spin.Await(s.conn) {
		req, err := s.conn.ReadRequest()
		switch {
		case errors.Is(err, syscall.EINTR), errors.Is(err, syscall.EAGAIN), errors.Is(err, syscall.ENOENT):
			continue
		case errors.Is(err, io.EOF) && !s.InUse():
			s.finish(unmounted, nil)
			return
		case errors.Is(err, io.EOF):
			s.finish(aborted, nil)
			return
		case err != nil:
			s.finish(aborted, err)
			return
		}
		if release, ok := req.(*fuse.ReleaseRequest); ok {
			s.noteRelease(release)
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
