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

	// writers is held shared while a member is opened for writing. Filling holds
	// it alone, so that it cannot put old bytes over new ones.
	writers sync.RWMutex
}

func (p *prefill) note(entry fuse.LookupResponse) {
	if entry.Attr.Mode.IsRegular() && entry.Attr.Size > 0 && entry.Attr.Size <= maxPrefill {
		p.node.Store(uint64(entry.Node))
	}
}

func (s *Server) openAndFill(n node, by opener) (handle, error) {
	if by.write {
		s.prefill.writers.RLock()
		defer s.prefill.writers.RUnlock()
	}
	h, err := n.open(by)
	if h, ok := h.(*memberHandle); ok {
		if id := h.member.nodeID(h.member.id); s.prefill.node.CompareAndSwap(uint64(id), 0) && !by.write && s.prefill.writers.TryLock() {
			defer s.prefill.writers.Unlock()
			h.fill(id)
		}
	}
	return h, err
}

// fill is only a saving. If it fails, the kernel asks and is told why.
func (h *memberHandle) fill(id fuse.NodeID) {
	m := h.member
	invalidations := m.invalidations.Load()
	if !m.live.Quiet(m.id) {
		return
	}
	buffer := readBuffers.Get().(*readBuffer)
	defer readBuffers.Put(buffer)
	if n, err := h.ReadAt(buffer[:maxPrefill+1], 0); err == io.EOF && n > 0 { //nolint:errorlint // Only a bare EOF is the end.
		_ = m.s.conn.NotifyStore(id, 0, buffer[:n])
	}
	// A command may have changed the member, and told the kernel, in between.
	if m.invalidations.Load() != invalidations {
		go m.invalidate(core.Change{ID: m.id, Contents: true})
	}
}
