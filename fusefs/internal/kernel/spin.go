//go:build linux

package kernel

import "time"

// Spinner waits a moment for the next request without sleeping. A busy program
// sends it within microseconds, sooner than a sleeping thread can be woken.
type Spinner struct {
	misses int // lately
	rest   int // requests to go without spinning
}

// Await returns when a request is there, or the moment is over.
func (s *Spinner) Await(conn *Conn) {
	const spinTime = 120 * time.Microsecond
	const longestRest = 8 // as a power of two
	if s.rest > 0 {
		s.rest--
		return
	}
	for start := time.Now(); time.Since(start) < spinTime; {
		if conn.Pending() {
			s.misses = max(0, s.misses-1)
			return
		}
	}
	// The program is slow, or is waiting for this very processor.
	s.misses = min(s.misses+2, 2*longestRest)
	s.rest = 1<<(s.misses/2) - 2
}
