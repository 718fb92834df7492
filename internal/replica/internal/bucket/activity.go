package bucket

import (
	"context"
	"net"
	"sync/atomic"
	"time"
)

const (
	// silence is how long a connection may carry nothing. A request as a whole has no
	// limit, so that a slow link is no failure.
	silence = 10 * time.Second

	// What is written may lie in the host's buffers, so the answer gets as much more time
	// as those take to empty on the slowest link.
	maxBuffered     = 4 << 20
	slowestByteTime = time.Second / (64 << 10)
)

// Activity tells a slow link from a dead one. It is safe for concurrent use.
type Activity struct{ busyUntil atomic.Int64 } // in nanoseconds since 1970

// QuietSince returns when the last bytes were moving. That may lie in the future.
func (a *Activity) QuietSince() time.Time { return time.Unix(0, a.busyUntil.Load()) }

func (a *Activity) dial(ctx context.Context, network, address string) (net.Conn, error) {
	conn, err := (&net.Dialer{Timeout: silence}).DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	return &watchedConn{Conn: conn, activity: a}, nil
}

// watchedConn is a connection that fails once it has been silent for too long.
type watchedConn struct {
	net.Conn
	activity   *Activity
	unanswered atomic.Int64 // bytes
}

func (c *watchedConn) moved(unanswered int64) {
	busyUntil := time.Now().Add(time.Duration(min(unanswered, maxBuffered)) * slowestByteTime)
	c.activity.busyUntil.Store(busyUntil.UnixNano())
	_ = c.SetDeadline(busyUntil.Add(silence)) // It fails only once the connection is closed.
}

func (c *watchedConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if n > 0 {
		c.unanswered.Store(0)
		c.moved(0)
	}
	return n, err
}

func (c *watchedConn) Write(p []byte) (int, error) {
	c.moved(c.unanswered.Add(int64(len(p))))
	return c.Conn.Write(p)
}
