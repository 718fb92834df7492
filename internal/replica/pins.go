package replica

import (
	"context"
	"errors"
	"maps"
	"sync"

	"github.com/librfs/librfs/core"
)

// errYielded ends an upload that held space which the library needed.
var errYielded = errors.New("the library is full, and needed the space that an upload held")

// pins is the commits that are being uploaded, whose blocks the library cannot reuse. It is
// safe for concurrent use.
type pins struct {
	mu   sync.Mutex
	held map[*pin]struct{}
}

// pin is a snapshot that can be taken away. What was read from it counts only if ctx has not
// ended afterwards.
type pin struct {
	*core.Snapshot
	ctx    context.Context
	cancel context.CancelCauseFunc
	of     *pins
}

// take pins the last commit of lib, until release.
func (p *pins) take(ctx context.Context, lib *core.Library) (*pin, error) {
	snapshot, err := lib.Snapshot()
	if err != nil {
		return nil, err
	}
	one := &pin{Snapshot: snapshot, of: p}
	one.ctx, one.cancel = context.WithCancelCause(ctx)
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.held == nil {
		p.held = map[*pin]struct{}{}
	}
	p.held[one] = struct{}{}
	return one, nil
}

// release may be called more than once, and on nil.
func (one *pin) release() {
	if one == nil {
		return
	}
	one.cancel(errYielded)
	one.Release()
	one.of.mu.Lock()
	defer one.of.mu.Unlock()
	delete(one.of.held, one)
}

// releaseAll takes every pin away, and reports whether there was one.
func (p *pins) releaseAll() bool {
	p.mu.Lock()
	held := maps.Clone(p.held)
	p.mu.Unlock()
	for one := range held {
		one.release()
	}
	return len(held) > 0
}
