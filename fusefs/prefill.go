//go:build linux

package fusefs

import (
	"io"
	"sync"
	"sync/atomic"

	"bazil.org/fuse"

	"github.com/librfs/librfs/core"
)

// maxPrefill is the largest member that is handed over unasked.
const maxPrefill = 64 << 10

// prefill hands the kernel a small member as it is opened, which saves the request
// for its bytes. It does so for a member that was only just looked up, since the
// kernel then has none of it yet.
type prefill struct {
	node atomic.Uint64

	// others is held shared to open or truncate a member, and alone to fill one. With
	// no one else at the member, filling cannot put old bytes over new ones, nor wait
	// for a page that someone is reading.
	others sync.RWMutex
}

func (p *prefill) note(entry *fuse.LookupResponse) {
	if entry.Attr.Mode.IsRegular() && entry.Attr.Size > 0 && entry.Attr.Size <= maxPrefill {
		p.node.Store(uint64(entry.Node))
	}
}

// addAndFill enters a file that was just opened.
func (s *Server) addAndFill(h handle) fuse.HandleID {
	file, isMember := h.(*memberHandle)
	lookedUp := isMember && s.prefill.node.CompareAndSwap(uint64(file.member.node()), 0)
	filling := lookedUp && !file.by.write && s.prefill.others.TryLock()
	if filling {
		defer s.prefill.others.Unlock()
	} else {
		s.prefill.others.RLock()
		defer s.prefill.others.RUnlock()
	}
	id, alone := s.handles.add(h)
	if filling && alone {
		file.fill()
	}
	return id
}

// fill is only a saving. If it fails, the kernel asks and is told why.
func (h *memberHandle) fill() {
	m := h.member
	invalidations := m.invalidations.Load()
	if !m.live.Quiet(m.id) {
		return
	}
	buffer := readBuffers.Get().(*readBuffer)
	defer readBuffers.Put(buffer)
	n, err := h.ReadAt(buffer[:maxPrefill+1], 0)
	if err == io.EOF && n > 0 { //nolint:errorlint // Only a bare EOF is the end.
		_ = m.s.conn.NotifyStore(m.node(), 0, buffer[:n])
	}
	// A command may have changed the member, and told the kernel, in between.
	if m.invalidations.Load() != invalidations {
		m.invalidate(core.Change{ID: m.id, Contents: true})
	}
}
