package ops

import (
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/timespec"
)

// ChangeKind says what became of a path.
type ChangeKind string

// The kinds of change.
const (
	Added    ChangeKind = "added"
	Deleted  ChangeKind = "deleted"
	Renamed  ChangeKind = "renamed"
	Modified ChangeKind = "modified" // its contents
	Touched  ChangeKind = "touched"  // only its mode, owner, times, attributes or links
)

// Change is a path that differs between two states of a library.
type Change struct {
	Kind          ChangeKind
	Path          Path
	From          Path       // the path that it had, if it was renamed
	Before, After *core.Info // nil where there was nothing
}

// IsDir reports whether c is about a directory.
func (c Change) IsDir() bool { return cmp.Or(c.After, c.Before).IsDir() }

// eachChange calls fn for what differs at or under p. It leaves out directories that
// differ only in their times, since those follow from what is in them.
func eachChange(ctx context.Context, before, after *core.Tx, p Path, fn func(Change) error) error {
	return after.Differences(before, p.Within, func(d core.Difference) error {
		c := Change{Kind: Touched, Path: Path{p.Library, path.Clean(d.Path)}, Before: d.Before, After: d.After}
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case d.Before == nil:
			c.Kind = Added
		case d.After == nil:
			c.Kind = Deleted
		case d.Contents:
			c.Kind = Modified
		case c.IsDir() && !d.Access && !d.Attrs:
			return nil
		}
		return fn(c)
	})
}

// withRenames makes one change of a deletion and an addition of the same thing, and leaves
// out what only went along with its directory.
func withRenames(changes []Change) []Change {
	gone := map[core.ID]Change{}
	for _, c := range changes {
		if c.Kind == Deleted {
			gone[c.Before.ID] = c
		}
	}
	var merged []Change
	found := map[Path]bool{}
	for _, c := range changes {
		if c.After != nil && (c.Before == nil || c.Before.ID != c.After.ID) {
			if old, ok := gone[c.After.ID]; ok {
				delete(gone, c.After.ID)
				found[old.Path] = true
				if c.Before == nil && old.Before.Parent == c.After.Parent && old.Before.Name == c.After.Name &&
					(c.IsDir() || old.Before.Changed.Equal(c.After.Changed)) {
					continue
				}
				c.Kind, c.From = Renamed, old.Path
			}
		}
		merged = append(merged, c)
	}
	return slices.DeleteFunc(merged, func(c Change) bool { return c.Kind == Deleted && found[c.Path] })
}

// Moments returns the moments of the library of p, oldest first. The last is the present.
func Moments(store *catalog.Store, p Path) (all []core.Moment, err error) {
	err = viewMoments(store, p, func(_ *core.Tx, moments []core.Moment) error {
		all = moments
		return nil
	})
	return all, err
}

func viewMoments(store *catalog.Store, p Path, fn func(*core.Tx, []core.Moment) error) error {
	return Path{p.Library, momentsDir}.View(store, func(tx *core.Tx) error {
		all, err := tx.Moments()
		if err != nil {
			return p.Wrap(err)
		}
		return fn(tx, all)
	})
}

// momentAt returns the last of moments that is not after t.
func momentAt(moments []core.Moment, t time.Time, p Path, zone *time.Location) (core.Moment, error) {
	for _, m := range slices.Backward(moments) {
		if !m.Time.After(t) {
			return m, nil
		}
	}
	if len(moments) == 0 {
		return core.Moment{}, noMoments(p)
	}
	zone = cmp.Or(zone, time.Local)
	asked, oldest := t.In(zone).Format(time.DateTime), moments[0].Time.In(zone).Format(time.DateTime)
	if asked == oldest {
		asked, oldest = ExactTime(t), ExactTime(moments[0].Time)
	}
	return core.Moment{}, notFound("%s has no moment at or before %s; the oldest is of %s", p.Library, asked, oldest)
}

func noMoments(p Path) error {
	return notFound("%s keeps no moments, since it has history=off", p.Library)
}

// Step is what changed on the way to a moment, from the one before.
type Step struct {
	Before, Moment core.Moment
	Changes        []Change
}

// Log calls fn, newest first, for each moment within a period at which something at or
// under p had changed. If p lies in a checkpoint or moment, the log ends there. fn may
// return [fs.SkipAll] to stop.
func Log(ctx context.Context, store *catalog.Store, p Path, period timespec.Period, fn func(Step) error) error {
	err := viewMoments(store, p, func(tx *core.Tx, moments []core.Moment) error {
		p, end, err := outOfThePast(tx, p)
		if err != nil {
			return err
		}
		if len(moments) == 0 {
			return noMoments(p)
		}
		if !end.IsZero() && (period.Last.IsZero() || end.Before(period.Last)) {
			period.Last = end
		}
		return eachStep(ctx, tx, moments, p, period, fn)
	})
	if errors.Is(err, fs.SkipAll) {
		return nil
	}
	return err
}

// eachStep is Log for a path in the present state, tx.
func eachStep(
	ctx context.Context, tx *core.Tx, moments []core.Moment, p Path, period timespec.Period, fn func(Step) error,
) error {
	for i := len(moments) - 1; i > 0; i-- {
		step := Step{Before: moments[i-1], Moment: moments[i]}
		if !period.Contains(step.Moment.Time) {
			continue
		}
		before, beforeErr := tx.At(step.Before.Name)
		after, afterErr := tx.At(step.Moment.Name)
		err := cmp.Or(beforeErr, afterErr)
		if err == nil {
			step.Changes, err = allChanges(ctx, before, after, p)
		}
		if err = p.Wrap(err); err == nil && len(step.Changes) > 0 {
			err = fn(step)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// outOfThePast returns p without any checkpoint or moment that it leads through, and the
// time of that.
func outOfThePast(tx *core.Tx, p Path) (Path, time.Time, error) {
	t, err := locate(tx, p)
	if err != nil || t.tx == tx {
		return p, time.Time{}, err
	}
	top, err := fs.Stat(tx.FS(), strings.TrimSuffix(p.Within, "/"+t.within))
	if err != nil {
		return p, time.Time{}, p.WrapFS(p.Within, err)
	}
	info, _ := top.Sys().(core.Info)
	return Path{p.Library, t.within}, info.Created, nil
}

func allChanges(ctx context.Context, before, after *core.Tx, p Path) (changes []Change, err error) {
	err = eachChange(ctx, before, after, p, func(c Change) error {
		changes = append(changes, c)
		return nil
	})
	return withRenames(changes), err
}

// Between is two times to compare. A zero To is the present. With a zero From as well, they
// are the moments before and after the last change.
type Between struct {
	From, To time.Time
	Zone     *time.Location // of the times in messages
}

// TreeDiff is one change between two times, with the means to see more of it.
type TreeDiff struct {
	Change
	From, To core.Moment

	// Compare reads both sides of a member, for as long as the call that it was given to lasts.
	Compare func() (Comparison, error)
}

// CompareTimes calls fn for each path at or under p that differs between two times, a
// directory before what is in it. A rename is a deletion and an addition. fn may return
// [fs.SkipAll] to stop.
func CompareTimes(ctx context.Context, store *catalog.Store, p Path, times Between, fn func(TreeDiff) error) error {
	if times.From.IsZero() {
		err := Log(ctx, store, p, timespec.Period{Last: times.To}, func(step Step) error {
			times.From, times.To = step.Before.Time, step.Moment.Time
			return fs.SkipAll
		})
		if err != nil || times.From.IsZero() {
			return err
		}
	}
	err := viewMoments(store, p, func(tx *core.Tx, moments []core.Moment) error {
		p, end, err := outOfThePast(tx, p)
		if err != nil {
			return err
		}
		from, fromErr := momentAt(moments, times.From, p, times.Zone)
		to, toErr := momentAt(moments, cmp.Or(times.To, end, endOfTime), p, times.Zone)
		if err := cmp.Or(fromErr, toErr); err != nil {
			return err
		}
		before, beforeErr := tx.At(from.Name)
		after, afterErr := tx.At(to.Name)
		if err := cmp.Or(beforeErr, afterErr); err != nil {
			return p.Wrap(err)
		}
		return eachChange(ctx, before, after, p, func(c Change) error {
			compare := func() (Comparison, error) { return compareSides(ctx, before, after, c) }
			return fn(TreeDiff{Change: c, From: from, To: to, Compare: compare})
		})
	})
	if errors.Is(err, fs.SkipAll) {
		return nil
	}
	return err
}

var endOfTime = time.Unix(1<<60, 0)

func compareSides(ctx context.Context, before, after *core.Tx, c Change) (result Comparison, err error) {
	contents := func(tx *core.Tx, info *core.Info) (*io.SectionReader, error) {
		if info == nil || info.IsDir() {
			return nothing(), nil
		}
		return tx.Reader(info.ID)
	}
	from, fromErr := contents(before, c.Before)
	to, toErr := contents(after, c.After)
	if err = cmp.Or(fromErr, toErr); err == nil {
		err = result.fill(ctx, from, to)
	}
	return result, c.Path.Wrap(err)
}

// Kind is what a path names, or last named.
type Kind int

// The kinds. Only a member has versions; the past of anything else is in the moments.
const (
	IsUnknown Kind = iota
	IsMember
	IsOther // a directory, link or special file, a deleted member with no version, or anything in a moment
)

// KindOf tells whether the past of p is best told by its versions or by moments.
func KindOf(store *catalog.Store, p Path) (kind Kind, err error) {
	err = viewTarget(store, p, func(t target) error {
		info, presentErr := t.tx.Resolve(t.within)
		h, _ := t.tx.History(t.within)
		switch {
		case presentErr == nil && (!info.Mode.IsRegular() || t.inMoment):
			kind = IsOther
		case len(h.Versions) > 0:
			kind = IsMember
		default:
			if _, err := deletedAt(t.tx, Path{p.Library, t.within}); err == nil || h.Folder {
				kind = IsOther
			}
		}
		return nil
	})
	return kind, err
}
