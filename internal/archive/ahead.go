package archive

import (
	"sync"
)

// A member must be read through to learn its size, and whoever asks for that mostly
// reads it next, and then the member after it. So the bytes of the members that were
// measured last are kept, and a walk through a library is run ahead of.
const (
	keptSize    = 1 << 20 // the largest member that is kept
	keptMembers = 4 * batchSize
	batchSize   = 8 // members that one goroutine measures
)

// recent holds the contents that were measured last.
type recent struct {
	mu       sync.Mutex
	contents [keptMembers]*content
	next     int
}

// add takes back the bytes of the oldest content, if nobody has opened it.
func (r *recent) add(c *content) {
	r.mu.Lock()
	oldest := r.contents[r.next]
	r.contents[r.next] = c
	r.next = (r.next + 1) % keptMembers
	r.mu.Unlock()
	if oldest == nil {
		return
	}
	if buffer := oldest.kept.Swap(nil); buffer != nil {
		pieceBuffers.Put(buffer)
	}
}

// runAhead is told that n has been asked for. If it starts a batch, and the member
// before it was asked for too, the batch after the next is measured meanwhile.
func (f *mvsFS) runAhead(n *node) {
	if n.entry == nil || n.asked.Swap(true) || n.index == 0 || n.index%batchSize != 0 {
		return
	}
	members := n.parent.list()
	start := n.index + 2*batchSize
	if start >= len(members) || !members[n.index-1].asked.Load() {
		return
	}
	f.ahead.Go(func() {
		for _, m := range members[start:min(start+batchSize, len(members))] {
			if m.content != nil {
				_ = f.measure(m) // It is told to whoever asks for the member.
			}
		}
	})
}

// Close waits for what runs ahead, which ends soon once the archive's file is closed.
func (f *mvsFS) Close() error {
	f.ahead.Wait()
	return nil
}
