package ops

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
)

// someChanges is allChanges, but stops after limit of them and then reports that there are more.
func someChanges(ctx context.Context, before, after *core.Tx, p Path, limit int) (changes []Change, more bool, err error) {
	err = eachChange(ctx, before, after, p, func(c Change) error {
		if len(changes) == limit {
			return errEnough
		}
		changes = append(changes, c)
		return nil
	})
	if errors.Is(err, errEnough) {
		return withRenames(changes), true, nil
	}
	return withRenames(changes), false, p.Wrap(err)
}

// ShortStep is a [Step] with only its first changes. That of the oldest moment has none, and
// no Before.
type ShortStep struct {
	Step
	MoreChanges bool
}

// Timeline is a page of the [Log] of p, whose cost does not grow with the size of a step. It
// has up to limit steps, the newest first, from the last moment that is not after until. A
// zero until is the present.
func Timeline(ctx context.Context, store *catalog.Store, p Path, until time.Time, limit int) (steps []ShortStep, err error) {
	const changesPerStep = 1000
	err = viewMoments(store, p, func(tx *core.Tx, moments []core.Moment) error {
		for i, m := range slices.Backward(moments) {
			if len(steps) == limit {
				break
			}
			if !until.IsZero() && m.Time.After(until) {
				continue
			}
			after, err := tx.At(m.Name)
			if err != nil {
				return p.Wrap(err)
			}
			step := ShortStep{Step: Step{Moment: m}}
			if i == 0 {
				if _, err := after.Resolve(p.Within); err == nil {
					steps = append(steps, step)
				}
				break
			}
			step.Before = moments[i-1]
			before, err := tx.At(step.Before.Name)
			if err != nil {
				return p.Wrap(err)
			}
			if step.Changes, step.MoreChanges, err = someChanges(ctx, before, after, p, changesPerStep); err != nil {
				return err
			}
			if len(step.Changes) > 0 || step.MoreChanges {
				steps = append(steps, step)
			}
		}
		return nil
	})
	return steps, err
}

// TimeOf returns the time of the checkpoint or moment that p lies in.
func TimeOf(store *catalog.Store, p Path) (t time.Time, err error) {
	err = p.View(store, func(tx *core.Tx) error {
		_, t, err = outOfThePast(tx, p)
		return err
	})
	return t, err
}

// Interval is a path in two states of its library.
type Interval struct {
	path          Path
	before, after *core.Tx
}

// ViewInterval runs fn on the interval from p, which lies in a checkpoint or moment, to the
// checkpoint or moment until. If that is empty it ends in the present.
func ViewInterval(store *catalog.Store, p Path, until string, fn func(Interval) error) error {
	return p.View(store, func(tx *core.Tx) error {
		t, err := locate(tx, p)
		if err != nil {
			return err
		}
		i := Interval{Path{p.Library, t.within}, t.tx, tx}
		if until != "" {
			if i.after, err = tx.At(until); err != nil {
				return i.path.Wrap(err)
			}
		}
		return fn(i)
	})
}

// Changes returns the first changes at or under the path, and whether there are more.
func (i Interval) Changes(ctx context.Context, limit int) ([]Change, bool, error) {
	return someChanges(ctx, i.before, i.after, i.path, limit)
}

// Compare compares the contents of the member at p, or of the one that it was renamed from.
func (i Interval) Compare(ctx context.Context, c Change) (Comparison, error) {
	if c.Kind == Renamed {
		old, err := i.before.Resolve(c.From.Within)
		if err != nil {
			return Comparison{}, c.From.Wrap(err)
		}
		c.Before = &old
	}
	return compareSides(ctx, i.before, i.after, c)
}

// Member returns the change of the path itself, whose Kind is not worked out.
func (i Interval) Member() (Change, error) {
	before, beforeErr := i.before.Resolve(i.path.Within)
	after, afterErr := i.after.Resolve(i.path.Within)
	c := Change{Path: i.path}
	if beforeErr == nil {
		c.Before = &before
	}
	if afterErr == nil {
		c.After = &after
	}
	if err := cmp.Or(unlessMissing(beforeErr), unlessMissing(afterErr)); err != nil {
		return c, i.path.Wrap(err)
	}
	if c.Before == nil && c.After == nil {
		return c, notFound("there was no %s at either time", i.path)
	}
	return c, nil
}

// RestoreFrom is [Restore] for a path that lies in a checkpoint or moment. It makes the same
// path in the present what p is.
func RestoreFrom(ctx context.Context, store *catalog.Store, c Caller, p Path, dryRun bool) (result Restored, err error) {
	lib, err := p.Open(store)
	if err != nil {
		return result, err
	}
	plan := func(tx *core.Tx) error {
		t, err := locate(tx, p)
		if err != nil {
			return err
		}
		now := Path{p.Library, t.within}
		moments, err := tx.Moments()
		result.Undo = undoTime(tx, moments)
		if err == nil {
			result.Changes, err = allChanges(ctx, tx, t.tx, now)
		}
		if err == nil && !dryRun {
			err = tx.Restore(t.tx, t.within)
		}
		return now.Wrap(err)
	}
	var within string
	err = lib.View(func(tx *core.Tx) error {
		t, err := locate(tx, p)
		within = t.within
		return err
	})
	if err != nil {
		return result, err
	}
	if err := lib.StoreDrafts(within); err != nil {
		return result, p.Wrap(err)
	}
	lib.KeepMoment()
	if dryRun {
		err = lib.View(plan)
	} else {
		err = c.transact(ctx, lib, plan)
	}
	return result, err
}

// RestoreLibrary is [Restore] for the library of a name that was deleted at a certain time.
// Several deleted ones can have one name.
func RestoreLibrary(
	ctx context.Context, store *catalog.Store, c Caller, name string, deleted time.Time, dryRun bool,
) (Restored, error) {
	all, err := store.Deleted()
	if err != nil {
		return Restored{}, err
	}
	i := slices.IndexFunc(all, func(d catalog.Deleted) bool { return d.Name == name && d.Time.Equal(deleted) })
	if i < 0 {
		return Restored{}, fmt.Errorf("this library %s is no longer among the deleted ones: %w", name, fs.ErrNotExist)
	}
	_, missing := store.Library(name)
	r := &restorer{ctx: ctx, caller: c, path: Path{name, "."}, options: RestoreOptions{DryRun: dryRun}}
	r.result = Restored{Undeleted: true, Displaced: !errors.Is(missing, fs.ErrNotExist)}
	err = r.undelete(store, all[i])
	return r.result, err
}
