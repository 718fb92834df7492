//go:build linux

package fusefs

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"syscall"
	"time"

	"bazil.org/fuse"
	"github.com/rs/zerolog"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/fusefs/internal/kernel"
)

// Each close(2) sends FLUSH and waits for it, but there may be more descriptors of
// the file. The last one also sends RELEASE, and does not wait. So whatever the
// program does next can be answered before the save is known to be finished. This
// file puts the two back in order.

func anyHandle(*memberHandle) bool { return true }

func (l *library) owns(h *memberHandle) bool { return h.member.library == l }

// opened reports whether h is a handle of m.
func (m member) opened(h *memberHandle) bool { return h.member == m }

func (s *Server) flush(r *fuse.FlushRequest) error {
	h, ok := s.handles.get(r.Handle).(*memberHandle)
	if ok {
		if err := h.Flush(); err != nil {
			// A rewrite may be abandoned, and the program may look as soon as it is told.
			h.member.invalidate(core.Change{ID: h.member.id, Contents: true})
			return err
		}
		h.flushed.Store(true)
		h.latePages.Store(false)
	} else if s.handles.get(r.Handle) == nil {
		return syscall.ESTALE // The mount is detached, and has let its files go.
	}
	r.Respond()
	return nil
}

// noteRelease marks a release as read. The loop calls it before it reads the next request.
func (s *Server) noteRelease(r *fuse.ReleaseRequest) {
	if h, ok := s.handles.get(r.Handle).(*memberHandle); ok && h.by.write {
		h.releasing.Store(true)
		s.loop.releases.Add(1)
	}
}

func (s *Server) release(r *fuse.ReleaseRequest) error {
	if h := s.handles.get(r.Handle); h != nil {
		err := h.release()
		s.handles.remove(r.Handle)
		if file, ok := h.(*memberHandle); ok && file.releasing.Load() {
			s.loop.releases.Add(-1)
			if file.flushed.Load() { // Otherwise the close has failed, and said why.
				s.reportRelease(r.Node, err)
			}
		}
	}
	r.Respond()
	return nil
}

func (s *Server) reportRelease(id fuse.NodeID, err error) {
	if err = unlessGone(err); err != nil {
		s.report(zerolog.ErrorLevel, id, fmt.Errorf("saving it after the close: %w", err))
	}
}

// unlessGone returns err, or nil if it says only that a member or library is no more.
func unlessGone(err error) error {
	if errors.Is(err, core.ErrStale) || errors.Is(err, fs.ErrClosed) {
		return nil
	}
	return err
}

// awaitReleases waits for the chosen releases that were read before the present
// request, and that another goroutine is still answering.
func (s *Server) awaitReleases(pick func(*memberHandle) bool) {
	if s.loop.releases.Load() == 0 {
		return
	}
	for _, h := range s.handles.writersWhere(func(h *memberHandle) bool { return h.releasing.Load() && pick(h) }) {
		for pause := 20 * time.Microsecond; !h.released.Load() && pick(h); pause = min(2*pause, 10*time.Millisecond) {
			time.Sleep(pause)
		}
	}
}

// awaitCloses is awaitReleases, and takes in the releases that the kernel has yet to
// hand over. The kernel holds them back while too many are under way, and lets one go
// for each that is answered. So a file is still open if the queue runs empty without its
// release, or if more requests go by than can have been ahead of it.
func (s *Server) awaitCloses(pick func(*memberHandle) bool) {
	const otherRequests = 4096
	unsure := s.handles.writersWhere(func(h *memberHandle) bool { return h.flushed.Load() })
	lastTurn := s.loop.turn.Load() + 2*int64(2*len(unsure)+otherRequests)
	for emptyLooks := 0; s.loop.turn.Load() < lastTurn && !s.hasStopped(); time.Sleep(stallTime) {
		unsure = slices.DeleteFunc(unsure, func(h *memberHandle) bool { return h.releasing.Load() || !pick(h) })
		// At the first look, the last request may have been read and not yet noted.
		if len(unsure) == 0 || emptyLooks == 2 {
			break
		}
		if !s.conn.Pending() {
			emptyLooks++
		}
	}
	s.awaitReleases(pick)
}

func (s *Server) hasStopped() bool {
	select {
	case <-s.stopped:
		return true
	default:
		return false
	}
}

// fsync puts on disk all that was closed in the library of the file or directory. At
// the top of the mount, and in views, that is every library.
func (s *Server) fsync(r *fuse.FsyncRequest) (err error) {
	start := time.Now()
	switch h := s.handles.get(r.Handle).(type) {
	case nil:
		err = syscall.ESTALE
	case *memberHandle:
		h.member.awaitRewrites(h)
		err = h.Sync()
	default:
		if m, memberErr := s.member(r.Node); memberErr == nil {
			m.awaitRewrites(nil)
			err = m.live.Sync()
		} else {
			err = s.Sync()
		}
	}
	s.loop.slowSyncs.Store(time.Since(start) > stallTime)
	if err == nil {
		r.Respond()
	}
	return err
}

// awaitRewrites waits for the rewrites that were closed, other than that of own. A
// sync takes in other drafts whether or not they were closed.
func (l *library) awaitRewrites(own *memberHandle) {
	l.s.awaitCloses(func(h *memberHandle) bool {
		return h != own && l.owns(h) && (h.releasing.Load() || l.live.MayBeClosed(h.Member))
	})
}

// Sync returns when every file that was closed on the mount is on disk.
func (s *Server) Sync() error {
	var errs []error
	for l := range s.libraries.all() {
		l.awaitRewrites(nil)
		errs = append(errs, unlessGone(l.live.Sync()))
	}
	return errors.Join(errs...)
}

// Settle makes every file that was closed on the mount visible to transactions.
// The kernel reports a close after the fact, so the process that wants to see it
// should first make a request of its own, such as statfs.
func (s *Server) Settle() {
	s.awaitCloses(anyHandle)
	s.settleReleased()
}

// settleReleased is Settle for a request, which comes after the releases before it.
func (s *Server) settleReleased() {
	s.awaitReleases(func(h *memberHandle) bool { return !h.heldUp.Load() })
	for l := range s.libraries.all() {
		if err := l.live.Settle(); unlessGone(err) != nil {
			s.report(zerolog.ErrorLevel, l.nodeID(core.Root), err)
		}
	}
}

// writeBackBeforeReplacing is writeBack for a member that may be about to become a
// version, and whose last writer may have left only a mapping.
func (m member) writeBackBeforeReplacing() {
	if m.s.handles.newest(m.node(), func(h *memberHandle) bool { return h.by.mayMap && h.flushed.Load() }) != nil {
		m.s.invalidate(kernel.Stale{Node: m.node()})
	}
}

// writeBackEntry is writeBack for whatever has a name in the directory m.
func (m member) writeBackEntry(name string) {
	if len(m.s.handles.writersWhere(func(h *memberHandle) bool { return h.by.mayMap && m.owns(h) })) == 0 {
		return
	}
	if entry, ok := m.child(name); ok { // Otherwise the change itself will say what is wrong.
		entry.writeBack()
	}
}

// writeBack has the kernel hand over what was written through mappings of m. Left
// alone it does so at a close, a sync or an unmap, or after half a minute.
func (m member) writeBack() {
	if m.s.handles.newest(m.node(), func(h *memberHandle) bool { return h.by.mayMap }) != nil {
		m.s.invalidate(kernel.Stale{Node: m.node()})
	}
}
