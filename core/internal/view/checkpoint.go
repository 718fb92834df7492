package view

import (
	"cmp"
	"io/fs"
	"slices"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/errs"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/space"
)

// Checkpoints returns the checkpoints, oldest first.
func (v *View) Checkpoints() (all []record.Checkpoint, err error) {
	for e, err := range v.Trees.Range(v.State.Checkpoints, "\x01", "") {
		var c record.Checkpoint
		if err == nil {
			c, err = record.DecodeCheckpoint(e)
		}
		if err != nil {
			return nil, errs.Named("checkpoints", err)
		}
		all = append(all, c)
	}
	slices.SortStableFunc(all, func(a, b record.Checkpoint) int { return cmp.Compare(a.Commit, b.Commit) })
	return all, nil
}

// Checkpoint returns a checkpoint by its name.
func (v *View) Checkpoint(name string) (c record.Checkpoint, err error) {
	var e *index.Entry
	if err = record.CheckName(name); err == nil {
		e, err = v.Trees.Get(v.State.Checkpoints, name)
	}
	if e == nil {
		return c, errs.Named("checkpoint "+name, cmp.Or(err, fs.ErrNotExist))
	}
	return record.DecodeCheckpoint(e)
}

// Journal returns the folder of the library's journal, or "" if it has none.
func (v *View) Journal() (string, error) {
	if v.State.Journaled == 0 {
		return "", nil
	}
	e, err := v.Trees.Get(v.State.Checkpoints, record.JournalKey)
	if e == nil {
		return "", cmp.Or(err, block.Damaged("the name of the journal's folder is lost"))
	}
	return string(e.Value), nil
}

// Reach adds to set every block under the roots. It goes on after damage, and
// returns that as its error.
func (v *View) Reach(set *space.Set, roots ...*block.Pointer) (damage error) {
	add := func(p block.Pointer) (bool, error) { return set.Add(record.SpanOf(p)) > 0, nil }
	for _, root := range roots {
		err := v.Trees.Reach(*root, add, func(err error) error {
			damage = err
			return block.UnlessDamage(err)
		})
		if err != nil {
			return err
		}
	}
	return damage
}
