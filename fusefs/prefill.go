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
// for its bytes. It does so the first time after a look-up, since the kernel then has
// none of it yet.
type prefill struct {
	// wanted has a bit for each such node. Nodes share bits, and a wrong one costs only time.
	wanted [1 << 12]atomic.Uint64

	// others is held shared to open or truncate a member, and alone to fill one. With
	// no one else at the member, filling cannot put old bytes over new ones, nor wait
	// for a page that someone is reading.
	others sync.RWMutex
}

func (p *prefill) place(node fuse.NodeID) (word *atomic.Uint64, bit uint64) {
	return &p.wanted[uint64(node)/64%uint64(len(p.wanted))], 1 << (node % 64)
}

// note is for a member that the kernel did not have before this look-up.
func (p *prefill) note(node fuse.NodeID, info *core.Info) {
	if word, bit := p.place(node); info.Mode.IsRegular() && info.Size > 0 && info.Size <= maxPrefill {
		word.Or(bit)
	}
}

// take reports whether node was noted since the last call.
func (p *prefill) take(node fuse.NodeID) bool {
	word, bit := p.place(node)
	return word.And(^bit)&bit != 0
}

// addAndFill enters a file that was just opened.
func (s *Server) addAndFill(h handle) fuse.HandleID {
	file, isMember := h.(*memberHandle)
	lookedUp := isMember && s.prefill.take(file.member.node())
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
