package core

import (
	"errors"
	"io/fs"
	"slices"
	"time"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/edit"
	"github.com/librfs/librfs/core/internal/history"
	"github.com/librfs/librfs/core/internal/moment"
	"github.com/librfs/librfs/core/internal/open"
	"github.com/librfs/librfs/core/internal/record"
)

// Moment is an automatic checkpoint: the members and directories as a commit left them,
// without their versions and settings.
type Moment struct {
	// Name is for [Tx.At] and, under ".checkpoints/", for [Tx.FS]. It stands for this moment
	// and no other.
	Name    string
	Time    time.Time // of the last change that it has
	Commit  int64
	Users   []uint32 // the first few who made the changes since the moment before
	Members int64
	Lost    int64 // how many names were deleted or overwritten next
}

// MomentName returns the Name of the moment whose Time is t.
func MomentName(t time.Time) string { return MomentsName + "/" + moment.ExactName(t) }

func momentOf(m record.Moment) Moment {
	return Moment{
		Name: MomentName(m.Time), Time: m.Time, Commit: m.Commit,
		Users: slices.Clone(m.Users.IDs[:m.Users.N]), Members: m.Members, Lost: m.Lost,
	}
}

// Moments returns the moments, oldest first. The last is the last commit.
func (tx *Tx) Moments() ([]Moment, error) {
	stored, err := moment.All(&tx.view)
	all := make([]Moment, len(stored))
	for i, m := range stored {
		all[i] = momentOf(m)
	}
	return all, err
}

// BeforeDeletion returns the moment that has a path as it was before its deletion began.
// A directory that is [Tx.Emptied] counts as deleted. The moment may have it under another
// path; see [Tx.Following]. If no moment has it, the error wraps [io/fs.ErrNotExist].
func (tx *Tx) BeforeDeletion(path string) (Moment, error) {
	m, err := moment.BeforeDeletion(&tx.view, path)
	return momentOf(m), named(path, err)
}

// Emptied reports whether a path is the root with nothing in it, or another directory with
// nothing but directories under it.
func (tx *Tx) Emptied(path string) (bool, error) { return moment.Emptied(&tx.view, path) }

// Following returns past, which is an earlier state of tx. If that lacks the path because a
// directory on it has been renamed since, the result has the directory under its present path.
func (tx *Tx) Following(past *Tx, path string) *Tx {
	followed := tx.lib.reading(past.view.State)
	followed.view.Moved = past.view.MoveTo(&tx.view, path)
	return followed
}

// KeepsMoments reports whether the library makes new moments, which history=off stops.
func (tx *Tx) KeepsMoments() bool {
	on, _ := moment.Enabled(&tx.view) // Settings that cannot be read ask for nothing.
	return on
}

// WasPurged reports whether the deleted member at a path in past had a version made of it
// that is now gone, because it was purged or its time was up.
func (tx *Tx) WasPurged(past *Tx, path string) (bool, error) {
	then, err := past.view.Resolve(path)
	if then == nil || !then.Mode.IsRegular() || then.Size == 0 || then.Links > 1 {
		return false, err
	}
	if renamed, err := tx.view.Load(then.ID); err == nil && renamed.Links > 0 {
		return false, nil
	}
	loc, err := history.Locate(&tx.view, path)
	if err != nil {
		return false, block.UnlessDamage(unlessMissing(err))
	}
	return len(loc.History.Versions) == 0 && loc.History.Policy.Keeps(then.Size), nil
}

func unlessMissing(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

func (tx *Tx) atMoment(m record.Moment) *Tx { return tx.lib.reading(moment.View(&tx.view, m).State) }

// DropMoments drops the moments from before a time, or with the zero time all but the
// present, and returns how many. It commits.
func (l *Library) DropMoments(before time.Time) (n int, err error) {
	err = l.commitWith(func() error {
		return l.housekeep(func(tx *edit.Tx) error {
			timeline, err := tx.Timeline()
			if err != nil {
				return err
			}
			marked := make([]bool, len(timeline.Moments))
			for i, m := range timeline.Moments {
				marked[i] = before.IsZero() || m.Time.Before(before)
			}
			dropped, err := moment.Drop(tx, marked)
			n = len(dropped)
			return err
		})
	})
	return n, err
}

// noteEdit is for a user's transaction that is being installed.
func (tx *Tx) noteEdit() {
	l, state := tx.lib, tx.view.State
	if state.Descriptors.Root == l.status.current().Descriptors.Root {
		return
	}
	state.Editors.Merge(state.Users)
	if tx.happened.After(state.Edited) {
		state.Edited = tx.happened
	} else if tx.happened.IsZero() {
		state.Edited = time.Now()
	}
	state.Edited = state.Edited.Round(0)
	// Moments are told apart by their times, even where the clock is coarse.
	if behind := state.Last.Time.Sub(state.Edited); behind >= 0 && behind < time.Second {
		state.Edited = state.Last.Time.Add(1)
	}
	if tx.edit.Lost > 0 {
		loss := moment.Loss{Since: state.Last.Time, Names: tx.edit.Lost}
		if !tx.deleting.IsZero() && tx.deleting.Before(state.Last.Time) {
			loss.Since, loss.Until = tx.deleting, state.Edited
		}
		l.activity.NoteLoss(loss)
	}
}

// KeepMoment makes the present state a moment, with the members that were closed. It
// waits until later changes can no longer get into that, but not for the disk. It does
// nothing during an import, and little if it is called hundreds of times a second.
func (l *Library) KeepMoment() { l.keepMoment(moment.Useful) }

// noteIntent is for a change that a process is about to make. It keeps a moment if one is
// needed, and for a deletion returns when that began.
func (l *Library) noteIntent(process uint32, intent moment.Intent) (deleting time.Time) {
	need, deleting := l.activity.Note(process, intent, time.Now())
	if need != moment.None {
		l.keepMoment(need)
	}
	return deleting
}

func (l *Library) keepMoment(need moment.Need) {
	if !l.longWork.wait(0) || l.status.writable() != nil {
		return
	}
	on := false
	_ = l.View(func(tx *Tx) error { // A closed library keeps none.
		on = tx.KeepsMoments()
		return nil
	})
	if !on {
		return
	}
	l.members.QueueWhere(open.FlushedPatch)
	if s := l.status.current(); l.members.QueueLen() > 0 || !s.Edited.Equal(s.Last.Time) {
		if !l.activity.MayCommit(need, time.Now()) {
			return
		}
		patience := time.Second
		if need == moment.Vital {
			patience = 10 * time.Second // The commit before may be waiting for a slow disk.
		}
		l.awaitSeal(s.Commit, patience)
	}
	l.activity.Want()
}

// awaitSeal has the commit under way made now, and waits until it takes no more changes.
func (l *Library) awaitSeal(commit int64, patience time.Duration) {
	timeUp := time.After(patience)
	// The first word may be only that the commit before has reached the disk.
	for range 2 {
		sealed := l.status.nextSeal()
		if l.status.current().Commit > commit {
			return
		}
		l.status.schedule(0)
		select {
		case <-sealed:
		case <-timeUp:
			return
		}
	}
}

// keepMoments is the part of moments in ending a commit. What fails must not hold that up.
// The caller is the writer.
func (l *Library) keepMoments() {
	l.advanceMoments()
	if err := l.keepBudget(); err != nil && !errors.Is(err, ErrNoSpace) {
		l.warn(named("keeping history within its budget", err))
	}
}

// advanceMoments decides, once in a commit, whether the one before stays a moment. The
// caller is the writer.
func (l *Library) advanceMoments() {
	if l.status.current().LastDecided {
		return
	}
	err := l.housekeep(func(tx *edit.Tx) error { return moment.Advance(tx, &l.activity) })
	if err != nil && !errors.Is(err, ErrNoSpace) {
		l.warn(named("keeping a moment", err))
	}
	s := *l.status.current()
	s.LastDecided, s.Changed = true, true
	l.status.install(&s)
}
