// Package moment keeps a library's automatic checkpoints: which commits become one,
// how one is found, and when it is dropped.
//
// The last commit is always a moment. Whether it stays one is decided when the next
// commit ends, so a long burst of commits costs about one moment a second.
package moment

import (
	"cmp"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"time"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/edit"
	"github.com/librfs/librfs/core/internal/errs"
	"github.com/librfs/librfs/core/internal/header"
	"github.com/librfs/librfs/core/internal/held"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/view"
	"github.com/librfs/librfs/internal/timespec"
)

// All returns the moments, oldest first, with the last commit.
func All(in *view.View) ([]record.Moment, error) {
	timeline, err := in.Timeline()
	if err != nil {
		return nil, err
	}
	all := timeline.Moments
	if on, err := Enabled(in); !on || in.State.Last.Commit == 0 || isLast(all, in.State.Last) {
		return all, err
	}
	return append(slices.Clip(all), in.State.Last), nil
}

// Enabled reports whether the library makes moments.
func Enabled(in *view.View) (bool, error) {
	settings, err := in.Settings()
	return err == nil && settings.For(0, "").Versions, block.UnlessDamage(err)
}

// ExactName returns a name that stands for the moment of the time t and for no other,
// whatever moments are made or dropped.
func ExactName(t time.Time) string { return "=" + t.UTC().Format("2006-01-02T15.04.05.000000000Z") }

// Find returns the moment that a name stands for: one from ExactName, or else the last
// moment at or before a time.
func Find(in *view.View, name string) (record.Moment, error) {
	text, exact := strings.CutPrefix(name, "=")
	period, err := timespec.Parse(text, time.Local)
	if err != nil || text == "" {
		return record.Moment{}, fmt.Errorf("moment %q: %w; write %s", name, fs.ErrNotExist, timespec.Forms)
	}
	all, err := All(in)
	if err != nil {
		return record.Moment{}, err
	}
	i := IndexAt(all, period.Last)
	if exact {
		i = slices.IndexFunc(all, func(m record.Moment) bool { return m.Time.Equal(period.Last) })
	}
	if i < 0 {
		return record.Moment{}, errs.Named("moment "+name, fs.ErrNotExist)
	}
	return all[i], nil
}

// Names returns a name for each second that has a moment, in order.
func Names(moments []record.Moment) []string {
	names := make([]string, len(moments))
	for i, m := range moments {
		names[i] = m.Time.UTC().Format(timespec.MomentLayout)
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// isLast reports whether the last of moments shows the same as m.
func isLast(moments []record.Moment, m record.Moment) bool {
	return len(moments) > 0 && moments[len(moments)-1].Time.Equal(m.Time)
}

// IndexAt returns the index of the last of moments that is not after t, or -1. It does
// not rely on their times being in order, since a clock can be set back.
func IndexAt(moments []record.Moment, t time.Time) int {
	i := len(moments) - 1
	for i >= 0 && moments[i].Time.After(t) {
		i--
	}
	return i
}

// Advance is the moments' part in ending a commit. It keeps the commit before if that
// is wanted or ends its second, notes what was lost since, and thins the older ones.
func Advance(tx *edit.Tx, activity *Activity) error {
	state := tx.State
	last := state.Last
	if state.Edited.Equal(last.Time) {
		return nil
	}
	wanted, losses := activity.take(tx.Now)
	if wanted || last.Time.Unix() != state.Edited.Unix() {
		if err := KeepLast(tx); err != nil {
			return err
		}
	}
	timeline, err := tx.Timeline()
	if err != nil || len(timeline.Moments) == 0 {
		return err
	}
	// Most commits of a busy library end here.
	if len(losses) == 0 && !isLast(timeline.Moments, last) && last.Time.Unix() == state.Edited.Unix() {
		return nil
	}
	moments := slices.Clone(timeline.Moments)
	for _, loss := range losses {
		if i := IndexAt(moments, loss.Since); i >= 0 {
			m := &moments[i]
			m.Lost += loss.Names
			if loss.Until.After(m.Until) {
				m.Until = loss.Until
			}
			tx.Put(&state.Moments, m.Entry())
		}
	}
	state.SetTimeline(&view.Timeline{Moments: moments, Checkpoints: timeline.Checkpoints})
	settings, _ := tx.Settings() // Unreadable ones give the defaults.
	_, err = Drop(tx, Thin(moments, tx.Now, settings.For(0, "").KeepDeleted))
	return cmp.Or(err, tx.Done())
}

// KeepLast stores the last commit as a moment, if the library makes them and it still can.
func KeepLast(tx *edit.Tx) error {
	state := tx.State
	timeline, err := tx.Timeline()
	if err != nil || state.LastDecided || state.Last.Commit == 0 || isLast(timeline.Moments, state.Last) {
		return err
	}
	if on, err := Enabled(tx.View); !on {
		return err
	}
	tx.Put(&state.Moments, state.Last.Entry())
	state.Editors = state.Users
	moments := append(slices.Clip(timeline.Moments), state.Last)
	state.SetTimeline(&view.Timeline{Moments: moments, Checkpoints: timeline.Checkpoints})
	return nil
}

// Drop drops the stored moments whose index is marked, frees what only they held, and
// returns them.
func Drop(tx *edit.Tx, marked []bool) (dropped []record.Moment, err error) {
	timeline, err := tx.Timeline()
	if err != nil || !slices.Contains(marked, true) {
		return nil, err
	}
	kept := make([]record.Moment, 0, len(timeline.Moments))
	var users header.Users // of those just dropped; their changes now lead to the next one
	for i, m := range timeline.Moments {
		if marked[i] {
			dropped = append(dropped, m)
			users.Merge(m.Users)
			tx.Delete(&tx.State.Moments, index.NumberKey(m.Commit))
			continue
		}
		before := m.Users
		m.Users.Merge(users)
		if m.Users != before {
			tx.Put(&tx.State.Moments, m.Entry())
		}
		kept, users = append(kept, m), header.Users{}
	}
	tx.State.Editors.Merge(users)
	tx.State.SetTimeline(&view.Timeline{Moments: kept, Checkpoints: timeline.Checkpoints})
	for _, m := range dropped {
		if err := held.Release(tx, m.Commit); err != nil {
			return nil, err
		}
	}
	return dropped, tx.Done()
}
