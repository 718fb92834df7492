//go:build linux

package fusefs

import (
	"maps"
	"math"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"bazil.org/fuse"
)

// The kernel holds a directory's lock while it waits for a create, remove or rename
// in it, and look-ups need that lock. So a writer who waited there for an import would
// make every reader of the directory wait too.
//
// Such a request is answered with ESTALE instead. The kernel lets go of the lock and
// starts the system call again, once. On its way it checks the directory's mode, and
// since that was invalidated it sends GETATTR, under no lock. That is where the
// writer waits.

const (
	// patience is how long a request may wait under a directory's lock.
	patience = 5 * time.Millisecond

	// retryTime is how long the kernel is given to start the call again.
	retryTime = 10 * time.Second
)

// retries is the threads whose system call is on its second and last try. It is safe
// for concurrent use.
type retries struct {
	count   atomic.Int32 // spares the lock while there are none
	mu      sync.Mutex
	threads map[uint32]retry
}

type retry struct {
	waitAt  fuse.NodeID // the directory whose GETATTR is to wait, or 0
	since   time.Time
	waiting bool
}

func (r retry) expired() bool { return !r.waiting && time.Since(r.since) > retryTime }

// set notes the retry of a thread, and drops those that never came.
func (t *retries) set(thread uint32, r retry) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.threads == nil {
		t.threads = map[uint32]retry{}
	}
	maps.DeleteFunc(t.threads, func(_ uint32, r retry) bool { return r.expired() })
	r.since = time.Now()
	t.threads[thread] = r
	t.count.Store(int32(len(t.threads)))
}

// get returns the retry of a thread, and ends it if end is set.
func (t *retries) get(thread uint32, end bool) (r retry, ok bool) {
	if t.count.Load() == 0 {
		return retry{}, false
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	r, ok = t.threads[thread]
	if end {
		delete(t.threads, thread)
		t.count.Store(int32(len(t.threads)))
	}
	return r, ok && !r.expired()
}

// expectedAt reports whether some thread is yet to come and wait at a directory.
// Until it has, the kernel must not cache the directory's attributes.
func (t *retries) expectedAt(dir fuse.NodeID) bool {
	if t.count.Load() == 0 {
		return false
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, r := range t.threads {
		if r.waitAt == dir && !r.expired() {
			return true
		}
	}
	return false
}

// errRetry has the kernel start the system call again.
const errRetry = syscall.ESTALE

// mayChange returns errRetry if a change to the directory m would have to wait.
func (m member) mayChange(r *fuse.Header) error {
	_, lastTry := m.s.retries.get(r.Pid, true)
	// Threads of other PID namespaces all go by 0, and cannot be told apart.
	if lastTry || r.Pid == 0 || m.live.AwaitOthers(patience) {
		return nil
	}
	m.s.retries.set(r.Pid, retry{waitAt: m.node()})
	_ = m.s.conn.InvalidateAttr(m.node()) // The kernel has it, since it holds its lock.
	return errRetry
}

// noteStale is for any request that ends in ESTALE, which uses up the second try.
func (s *Server) noteStale(r *fuse.Header) {
	if _, noted := s.retries.get(r.Pid, false); !noted {
		s.retries.set(r.Pid, retry{})
	}
}

// waitIfRetrying is where a thread that mayChange has sent back waits.
func (m member) waitIfRetrying(r *fuse.Header) {
	if noted, ok := m.s.retries.get(r.Pid, false); ok && noted.waitAt == m.node() {
		m.s.retries.set(r.Pid, retry{waiting: true})
		m.live.AwaitOthers(math.MaxInt64)
		m.s.retries.set(r.Pid, retry{})
	}
}
