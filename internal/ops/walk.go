package ops

import (
	"context"
	"fmt"

	"github.com/librfs/librfs/core"
)

// MaxDepth is how deep folders may lie in a walk. A path on Linux cannot name a
// deeper one.
const MaxDepth = 2048

// ErrTooDeep means that folders lie deeper than [MaxDepth].
var ErrTooDeep = fmt.Errorf("folders lie more than %d deep", MaxDepth)

// Walk calls fn for top and for all that lies under it, parents first.
func Walk(ctx context.Context, tx *core.Tx, top core.Info, fn func(core.Info) error) error {
	return walker{ctx: ctx, tx: tx, visit: fn, leave: func() error { return nil }}.walk(top, 0)
}

type walker struct {
	ctx   context.Context
	tx    *core.Tx
	visit func(core.Info) error
	leave func() error // follows the last entry of each directory
}

func (w walker) walk(info core.Info, depth int) error {
	if depth > MaxDepth {
		return ErrTooDeep
	}
	if err := w.ctx.Err(); err != nil {
		return err
	}
	if err := w.visit(info); err != nil || !info.IsDir() {
		return err
	}
	for entry, err := range w.tx.List(info.ID, "") {
		if err != nil {
			return err
		}
		inner, err := w.tx.Lookup(info.ID, entry.Name)
		if err != nil {
			return err
		}
		if err := w.walk(inner, depth+1); err != nil {
			return err
		}
	}
	return w.leave()
}
