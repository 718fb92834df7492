package main

import (
	"context"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/schollz/progressbar/v3"
)

// progress is a bar of bytes on the caller's terminal, shown once the work has
// taken a while. Reporting to it never waits for the terminal.
type progress struct {
	ctx         context.Context
	done, total atomic.Int64
	stop        chan struct{}
	drawing     sync.WaitGroup
}

// progress starts a bar, which the caller must close.
func (e *env) progress(label string) *progress {
	p := &progress{ctx: e.ctx, stop: make(chan struct{})}
	if e.Caller().ErrTerminal {
		p.drawing.Go(func() { p.draw(e, label) })
	}
	return p
}

func (p *progress) draw(e *env, label string) {
	const delay, interval = 500 * time.Millisecond, 100 * time.Millisecond
	var bar *progressbar.ProgressBar
	// A bar that cannot be drawn is no reason to stop the work.
	for wait := delay; ; wait = interval {
		select {
		case <-p.stop:
			if bar != nil {
				_ = bar.Clear()
			}
			return
		case <-time.After(wait):
		}
		total := p.total.Load()
		if total == 0 {
			total = -1 // not known
		}
		if bar == nil {
			bar = newBar(e.Stderr(), label, total)
		} else if total > 0 && total != bar.GetMax64() {
			bar.ChangeMax64(total)
		}
		if done := p.done.Load(); total < 0 {
			_ = bar.Set64(done)
		} else {
			_ = bar.Set64(min(done, total-1)) // A bar that is full would draw no more.
		}
	}
}

func newBar(w io.Writer, label string, total int64) *progressbar.ProgressBar {
	return progressbar.NewOptions64(total,
		progressbar.OptionSetWriter(w),
		progressbar.OptionSetDescription(label),
		progressbar.OptionShowBytes(true),
		progressbar.OptionUseIECUnits(true),
		progressbar.OptionShowCount(),
		progressbar.OptionSetWidth(20),
		progressbar.OptionSetSpinnerChangeInterval(0),
	)
}

// set tells how far the work is; a total of 0 is unknown.
func (p *progress) set(done, total int64) {
	p.done.Store(done)
	p.total.Store(total)
}

// setBlocks is set, for counts of library blocks.
func (p *progress) setBlocks(done, total int64) { p.set(done*blockSize, total*blockSize) }

// step adds to the bytes done, and returns an error if the work is to stop.
func (p *progress) step(bytes int) error {
	p.done.Add(int64(bytes))
	return p.ctx.Err()
}

// close takes the bar off the terminal.
func (p *progress) close() {
	close(p.stop)
	p.drawing.Wait()
}
