package held

import (
	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/edit"
	"github.com/librfs/librfs/core/internal/errs"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/space"
	"github.com/librfs/librfs/core/internal/view"
)

// Census is what a walk over a whole library found.
type Census struct {
	Reached space.Set // by the contents or by what is kept; the old list is not
	Held    int64     // how many of those blocks the contents do not reach
	groups  byLifetime
}

// Count reads every index of a state that is wholly stored, and of all that it keeps.
// It is the way to a list where there is none, or where the past is no longer one line.
func Count(in *view.View) (*Census, error) {
	c, state := &Census{groups: byLifetime{}}, in.State
	contents := state.Stored()
	roots := append(contents.Roots(), &state.Checkpoints.Root.Pointer, &state.Moments.Root.Pointer)
	if err := in.Reach(&c.Reached, roots...); err != nil {
		return nil, err
	}
	all, err := in.AllKept()
	if err != nil {
		return nil, err
	}
	for _, kept := range all {
		hold := func(p block.Pointer) (bool, error) {
			if c.Reached.Add(record.SpanOf(p)) == 0 {
				return false, nil
			}
			c.Held += p.Blocks()
			c.groups.add(record.Lifetime{Birth: min(p.Birth, kept.Commit), Death: kept.Commit + 1}, record.SpanOf(p))
			return true, nil
		}
		for _, root := range kept.Contents.Roots() {
			if err := in.Trees.Reach(*root, hold, func(err error) error { return err }); err != nil {
				return nil, errs.Named(kept.Title(), err)
			}
		}
	}
	return c, nil
}

// Store writes the list, in a state that has none.
func (c *Census) Store(tx *edit.Tx) error {
	tx.Edits++
	c.groups.store(tx)
	tx.State.Unlisted = false
	return tx.Done()
}
