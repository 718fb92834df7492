package deck

import (
	"context"
	"io"
	"time"
)

// patience is how long a source may keep a run waiting before it counts as idle.
const patience = 50 * time.Millisecond

// Interruptible returns a reader of src that gives up when ctx ends, and that
// calls idle when src keeps it waiting: whoever writes the deck may be waiting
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
	err  error
}

func (r *interruptible) Read(p []byte) (int, error) {
	if r.err != nil {
		return 0, r.err
	}
	type result struct {
		n   int
		err error
	}
	done := make(chan result, 1)
	buf := r.buf[:min(len(p), len(r.buf))]
	go func() {
		n, err := r.src.Read(buf)
		done <- result{n, err}
	}()
	timer := time.NewTimer(patience)
	defer timer.Stop()
	for r.err == nil {
		select {
		case got := <-done:
			r.err = got.err
			return copy(p, buf[:got.n]), got.err
		case <-timer.C:
			r.err = r.idle()
		case <-r.ctx.Done():
			r.err = r.ctx.Err()
		}
	}
	return 0, r.err
}
