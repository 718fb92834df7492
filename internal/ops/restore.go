package ops

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"time"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/timespec"
)

// RestoreOptions say which earlier state [Restore] returns to.
type RestoreOptions struct {
	// At is the time to return to. If it is zero the path must be deleted or emptied, and comes
	// back as it was before its deletion began.
	At     time.Time
	DryRun bool
}

// Restored is what [Restore] did, or in a dry run would do.
type Restored struct {
	Changes []Change
	To      time.Time // of the moment that it returned to; zero if it went by versions, or changed nothing
	Undo    time.Time // of the moment that has the state before; zero under history=off

	// Member is set for a member that came back as one of its versions.
	Member *Reverted

	// Undeleted says that the library was a deleted one. Displaced says that another
	// of its name is deleted in its place.
	Undeleted, Displaced bool
}

// Restore makes a member, folder, sublibrary or library what it was, in one transaction.
// A library that is deleted first comes back. No history gives way to it.
func Restore(ctx context.Context, store *catalog.Store, c Caller, p Path, options RestoreOptions) (Restored, error) {
	if err := p.Changeable(); err != nil {
		return Restored{}, err
	}
	if p.Library == "" {
		return Restored{}, errors.New("revert takes one library at a time, or a path in one; " +
			"'librfs find --deleted' lists what can be brought back")
	}
	r := &restorer{ctx: ctx, caller: c, path: p, options: options}
	lib, err := p.Open(store)
	missing := errors.Is(err, fs.ErrNotExist)
	if err == nil {
		err = r.restore(lib)
	}
	// What is asked for may lie in an earlier library of the name.
	if !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, errNotDeleted) {
		return r.result, err
	}
	deleted, lookErr := store.LastDeleted(p.Library)
	switch {
	case lookErr != nil:
	case missing || p.Within == ".":
		r.result = Restored{Undeleted: true, Displaced: !missing}
		err = r.undelete(store, deleted)
	case r.lookInto(store, deleted) == nil:
		err = fmt.Errorf("%w; an earlier library %s has it, and 'librfs revert %[2]s' brings that back", err, p.Library)
	}
	return r.result, err
}

var (
	errNotDeleted = errors.New("is not deleted")
	errNoVersions = errors.New("no member has a version")
)

// restorer is one run of Restore.
type restorer struct {
	ctx     context.Context
	caller  Caller
	path    Path
	options RestoreOptions
	result  Restored
}

// lookInto plans the restore in a deleted library, and changes nothing.
func (r *restorer) lookInto(store *catalog.Store, deleted catalog.Deleted) error {
	return store.ReadDeleted(deleted, func(lib *core.Library) error {
		return lib.View(func(tx *core.Tx) error { return r.unlessBack(r.plan(tx, false)) })
	})
}

func (r *restorer) undelete(store *catalog.Store, deleted catalog.Deleted) error {
	// A look first, so that a wrong path or time leaves the library where it is.
	err := r.lookInto(store, deleted)
	if err != nil || r.options.DryRun {
		return err
	}
	if r.result.Displaced, err = store.Undelete(deleted); err != nil {
		return err
	}
	lib, err := r.path.Open(store)
	if err != nil {
		return err
	}
	return r.unlessBack(r.restore(lib))
}

// unlessBack drops an error that says only that the library's return left nothing to do.
func (r *restorer) unlessBack(err error) error {
	if errors.Is(err, errNotDeleted) {
		return nil
	}
	return err
}

func (r *restorer) restore(lib *core.Library) error {
	if !r.options.At.IsZero() {
		if err := lib.StoreDrafts(r.path.Within); err != nil {
			return r.path.Wrap(err)
		}
	}
	lib.KeepMoment()
	if r.options.DryRun {
		return lib.View(func(tx *core.Tx) error { return r.plan(tx, false) })
	}
	return r.caller.transact(r.ctx, lib, func(tx *core.Tx) error { return r.plan(tx, true) })
}

// plan finds what has to change, and changes it if act is set.
func (r *restorer) plan(tx *core.Tx, act bool) error {
	p := r.path
	r.result.Changes = nil
	moments, err := tx.Moments()
	if err != nil {
		return p.Wrap(err)
	}
	r.result.Undo = undoTime(tx, moments)
	if !r.options.At.IsZero() {
		return r.goBack(tx, moments, act)
	}
	info, err := tx.Resolve(p.Within)
	if err != nil {
		return r.bringBack(tx, act)
	}
	if emptied, err := tx.Emptied(p.Within); emptied || err != nil {
		m, searchErr := tx.BeforeDeletion(p.Within)
		if err = cmp.Or(err, searchErr); err == nil {
			return r.fromMoment(tx, m, act)
		} else if !errors.Is(err, fs.ErrNotExist) {
			return p.Wrap(err)
		}
	}
	return r.notDeleted(tx, moments, info)
}

// undoTime returns the time of the moment that has the present state of tx, or zero.
func undoTime(tx *core.Tx, moments []core.Moment) time.Time {
	if len(moments) == 0 || !tx.KeepsMoments() {
		return time.Time{}
	}
	return moments[len(moments)-1].Time
}

// notDeleted returns the error for a path that is there, with the way to undo its last change.
func (r *restorer) notDeleted(tx *core.Tx, moments []core.Moment, info core.Info) error {
	p := r.path
	advice := fmt.Sprintf("name the time to go back to with --at; 'librfs log %s' shows what changed when", p)
	if info.Mode.IsRegular() {
		advice = fmt.Sprintf("name the version to go back to, or a time with --at; 'librfs log %s' lists them", p)
	}
	before := r.lastBurst(tx, moments)
	if len(before) > 0 {
		advice += fmt.Sprintf(", and --at %s undoes its last change", ExactTime(before[0]))
	}
	if len(before) > 1 {
		advice += fmt.Sprintf("; --at %s undoes the last %d, which came with no pause",
			ExactTime(before[len(before)-1]), len(before))
	}
	return fmt.Errorf("%s %w, so %s", p, errNotDeleted, advice)
}

// lastBurst returns the times that undo the last change of the path and those that led up to it
// with no pause, newest first. One command makes several if it runs for long or has several
// processes, as rsync and find -exec do.
func (r *restorer) lastBurst(tx *core.Tx, moments []core.Moment) (before []time.Time) {
	const pause = 3 * time.Second // A busy library commits every two.
	var next time.Time
	// The advice stands without this, so an error is left for log to tell of.
	_ = eachStep(r.ctx, tx, moments, r.path, timespec.Period{}, func(step Step) error {
		if !next.IsZero() && next.Sub(step.Moment.Time) >= pause {
			return fs.SkipAll
		}
		before = append(before, step.Before.Time)
		next = step.Moment.Time
		return nil
	})
	return before
}

// deletedAt returns the moment that has the deleted p, unless p was purged.
func deletedAt(tx *core.Tx, p Path) (core.Moment, error) {
	m, err := tx.BeforeDeletion(p.Within)
	if errors.Is(err, fs.ErrNotExist) {
		return m, notFound("%s: no member has or had this name; "+
			"'librfs find --deleted %s/' lists those that have history", p, p.Library)
	}
	var past *core.Tx
	if err == nil {
		past, err = tx.At(m.Name)
	}
	var purged bool
	if err == nil {
		purged, err = tx.WasPurged(tx.Following(past, p.Within), p.Within)
	}
	if purged {
		return m, notFound("%s: no member has this name, and its versions are gone; a moment still has it, "+
			"for 'librfs revert %[1]s --at %s'", p, ExactTime(m.Time))
	}
	return m, p.Wrap(err)
}

// ExactTime returns t in a form that names its moment and no other.
func ExactTime(t time.Time) string { return t.UTC().Format("2006-01-02T15:04:05.000000000Z") }

// bringBack is plan for a path that is deleted. It takes a moment if there is one that is as
// new as the last version.
func (r *restorer) bringBack(tx *core.Tx, act bool) error {
	p := r.path
	m, momentErr := deletedAt(tx, p)
	h, err := tx.History(p.Within)
	if err = unlessMissing(err); err != nil {
		return p.Wrap(err)
	}
	if len(h.Versions) == 0 {
		if errors.Is(momentErr, fs.ErrNotExist) && h.Folder {
			return r.fromVersions(tx, time.Time{}, act, momentErr)
		}
		if momentErr != nil {
			return momentErr
		}
		// The moments that had its members may have given way, and left one from before them.
		if h.Folder && r.emptyAt(tx, m) {
			if err := r.fromVersions(tx, m.Time, act, errNoVersions); !errors.Is(err, errNoVersions) {
				return err
			}
		}
		return r.fromMoment(tx, m, act)
	}
	last, then := newest(h), core.Info{}
	if past, err := tx.At(m.Name); momentErr == nil && err == nil {
		then, _ = tx.Following(past, p.Within).Resolve(p.Within)
	}
	same := then.Mode.IsRegular() && then.Size == last.Size && then.Modified.Equal(last.Modified)
	switch {
	case momentErr == nil && !same && m.Time.After(last.Saved):
		return r.fromMoment(tx, m, act)
	case h.Outdated:
		return invalid("the last contents of %s were not kept; 'librfs revert %[1]s %d' "+
			"brings back an earlier version", p, last.Number)
	case same:
		r.result.Member = &Reverted{To: last, SavedAs: last.Number + 1}
		return r.fromMoment(tx, m, act)
	}
	r.result.Member = &Reverted{To: last, SavedAs: last.Number + 1}
	return r.fromVersion(tx, p, last, act)
}

func (r *restorer) fromMoment(tx *core.Tx, m core.Moment, act bool) error {
	p := r.path
	past, err := tx.At(m.Name)
	if err != nil {
		return p.Wrap(err)
	}
	if r.options.At.IsZero() {
		past = tx.Following(past, p.Within)
	}
	_, thenErr := past.Resolve(p.Within)
	if _, err := tx.Resolve(p.Within); errors.Is(err, fs.ErrNotExist) && errors.Is(thenErr, fs.ErrNotExist) {
		return notFound("%s is not there, and was not at that time; 'librfs log %s' shows what changed when",
			p, p.Library)
	}
	r.result.To = m.Time
	r.result.Changes, err = allChanges(r.ctx, tx, past, p)
	if err == nil && act {
		err = tx.Restore(past, p.Within)
	}
	return p.Wrap(err)
}

func (r *restorer) fromVersion(tx *core.Tx, p Path, v core.Version, act bool) error {
	info := core.Info{Mode: v.Mode, Size: v.Size, Modified: v.Modified}
	change := Change{Kind: Added, Path: p, After: &info}
	if now, err := tx.Resolve(p.Within); err == nil {
		change.Kind, change.Before = Modified, &now
	}
	r.result.Changes = append(r.result.Changes, change)
	if !act {
		return nil
	}
	return p.Wrap(tx.Revert(p.Within, v.Number))
}

// emptyAt reports whether the path is a directory with no member under it in the moment m.
func (r *restorer) emptyAt(tx *core.Tx, m core.Moment) bool {
	past, err := tx.At(m.Name)
	if err != nil {
		return false
	}
	empty, err := tx.Following(past, r.path.Within).Emptied(r.path.Within)
	return empty && err == nil
}

// fromVersions is for a deleted directory whose members no moment has. It brings back the last
// versions of those that went with it, after the time since, or returns none.
func (r *restorer) fromVersions(tx *core.Tx, since time.Time, act bool, none error) error {
	const together = time.Minute
	deleted := map[string]core.History{}
	var end time.Time
	err := WalkHistory(r.ctx, tx, r.path.Within, func(within string, h core.History) error {
		if h.Deleted.After(since) && !h.Outdated {
			deleted[within] = h
		}
		if h.Deleted.After(end) {
			end = h.Deleted
		}
		return nil
	}, r.path.Wrap)
	if err != nil || len(deleted) == 0 {
		return cmp.Or(err, none)
	}
	for _, within := range slices.Sorted(maps.Keys(deleted)) {
		if h := deleted[within]; err == nil && end.Sub(h.Deleted) < together {
			err = r.fromVersion(tx, Path{r.path.Library, within}, newest(h), act)
		}
	}
	return err
}
