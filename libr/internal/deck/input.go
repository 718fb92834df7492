package deck

import (
	"context"
	"io"
	"time"
)

// patience is how long a source may keep a run waiting before it counts as idle.
const patience = 50 * time.Millisecond

// Interruptible returns a reader of src that gives up when ctx ends, and that
// calls idle when src has nothing ready: whoever writes the deck may be waiting
// for the answer to the last command. After ctx has ended, one Read of src may
// still be under way.
func Interruptible(ctx context.Context, src io.Reader, idle func() error) io.Reader {
	return &interruptible{ctx: ctx, src: src, idle: idle, buf: make([]byte, 64<<10)}
}

type interruptible struct {
	ctx  context.Context
	src  io.Reader
	idle func() error
	buf  []byte // an abandoned Read writes here, never to the caller's slice
	rest []byte
	dry  bool // the last Read took all that src had
	err  error
}

func (r *interruptible) Read(p []byte) (int, error) {
	// Where input and output share one connection, nothing can be written while
	// a Read is waiting. So idle comes first whenever a wait is likely.
	if len(r.rest) == 0 && r.err == nil && r.dry {
		r.err = r.idle()
	}
	if len(r.rest) == 0 && r.err == nil {
		r.err = r.fill()
	}
	if len(r.rest) == 0 {
		return 0, r.err
	}
	n := copy(p, r.rest)
	r.rest = r.rest[n:]
	return n, nil
}

func (r *interruptible) fill() error {
	type result struct {
		n   int
		err error
	}
	done := make(chan result, 1)
	go func() {
		n, err := r.src.Read(r.buf)
		done <- result{n, err}
	}()
	timer := time.NewTimer(patience)
	defer timer.Stop()
	for {
		select {
		case got := <-done:
			r.rest, r.dry = r.buf[:got.n], got.n < len(r.buf)
			return got.err
		case <-timer.C:
			if err := r.idle(); err != nil {
				return err
			}
		case <-r.ctx.Done():
			return r.ctx.Err()
		}
	}
}
