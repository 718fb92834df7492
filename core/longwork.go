package core

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// longWork is the work under way that may keep the writer's lock for any length of
// time: whatever does not come from a server, such as an import or a compaction.
// A server's own transactions are short. It is safe for concurrent use.
type longWork struct {
	// unsynced is set when a server may have work that is not on disk.
	unsynced atomic.Bool

	mu     sync.Mutex
	active []chan struct{} // each is closed when its work ends
}

// beginLongWork announces long work, which lasts until end is called, even after an
// error. No commit can pass it, so it first commits what servers have done: that is
// due on disk within 5 seconds.
func (l *Library) beginLongWork() (end func(), err error) {
	end = l.longWork.begin()
	// A second round takes in the files whose last close was reported during the first.
	for round := 0; round < 2 && err == nil && l.watchers.anyBut(nil); round++ {
		if l.longWork.unsynced.Swap(false) {
			err = l.syncFlushed()
		}
	}
	return end, err
}

func (w *longWork) noteUnsynced() { w.unsynced.Store(true) }

func (w *longWork) begin() (end func()) {
	done := make(chan struct{})
	w.mu.Lock()
	defer w.mu.Unlock()
	w.active = append(w.active, done)
	return func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.active = slices.DeleteFunc(w.active, func(other chan struct{}) bool { return other == done })
		close(done)
	}
}

// wait waits for the work that has begun so far, and reports whether that ended
// within limit.
func (w *longWork) wait(limit time.Duration) bool {
	w.mu.Lock()
	active := slices.Clone(w.active)
	w.mu.Unlock()
	if len(active) == 0 {
		return true
	}
	timeout := time.NewTimer(limit)
	defer timeout.Stop()
	for _, done := range active {
		select {
		case <-done:
		case <-timeout.C:
			return false
		}
	}
	return true
}
