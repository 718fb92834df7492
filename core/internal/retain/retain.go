// Package retain keeps the automatic versions and the moments of a library within their
// common budget.
package retain

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/edit"
	"github.com/librfs/librfs/core/internal/history"
	"github.com/librfs/librfs/core/internal/moment"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/space"
	"github.com/librfs/librfs/core/internal/view"
)

const (
	// leastAuto is the least that the setting history-size=auto allows.
	leastAuto = 1 << 30

	// maxProtected and maxHostReserve bound the shares below.
	maxProtected   = 64 << 20
	maxHostReserve = 256 << 20
)

// Budget is the space that history may take, in bytes.
type Budget struct {
	Bytes     int64
	Protected int64 // of those, what does not give way even to a write
}

// BudgetOf returns the budget of a library whose space is as given.
func BudgetOf(in *view.View, usage space.Usage) Budget {
	room := (usage.Used + usage.Waiting + usage.Available) * block.Size
	settings, _ := in.Settings() // Unreadable ones give the default.
	b := Budget{Bytes: settings.For(0, "").HistorySize}
	if b.Bytes == 0 {
		// Deleting everything takes no new space, and must not be final.
		peak := max(in.State.Bytes, in.State.Last.Bytes)
		if timeline, err := in.Timeline(); err == nil {
			for i := range timeline.Moments {
				peak = max(peak, timeline.Moments[i].Bytes)
			}
		}
		b.Bytes = max(leastAuto, room/10, min(2*peak, room))
	}
	b.Protected = min(b.Bytes/8, room/64, maxProtected)
	return b
}

// HostShortfall returns how many bytes history should give back, so that a library with no
// limit of its own leaves the host's disk some room.
func HostShortfall(in *view.View, usage space.Usage) int64 {
	if in.State.MaxSize != 0 {
		return 0
	}
	free := (usage.Waiting + usage.Available) * block.Size
	return max(0, min(maxHostReserve, (usage.Used*block.Size+free)/32)-free)
}

// Library is what trimming needs of a library. The caller is its writer.
type Library struct {
	View func() *view.View

	// Transact runs a write transaction, and EditHistories several, over every name.
	Transact      func(func(*edit.Tx) error) error
	EditHistories func(func(*edit.Tx, *history.History) error) error

	// Settle has the blocks that were given up either freed or listed as held.
	Settle func()

	Now    time.Time
	Pinned int64 // the last commit that a reader keeps, or 0
}

// Usage is what history takes.
type Usage struct {
	moments  *moment.Cost
	versions history.Weights
	counted  bool // otherwise versions has only an upper bound
}

// Bytes returns what dropping all of it would free.
func (u *Usage) Bytes() int64 { return u.moments.Bytes + u.versions.Bytes }

func (l Library) scale() history.Scale {
	return history.Scale{Now: l.Now, Pinned: max(l.Pinned, l.View().State.Pinned)}
}

// Measure finds what history takes. Counting the versions reads all their index, so it is
// left out if they are known to take no more than enough.
func (l Library) Measure(enough int64) (u Usage, err error) {
	l.Settle()
	in := l.View()
	if u.moments, err = moment.CostOf(in, l.Pinned); err != nil {
		return u, err
	}
	u.versions.Bytes, u.counted = in.State.VersionBytes, in.State.VersionBytes > enough
	if u.counted {
		u.versions, err = l.scale().Weigh(in)
	}
	return u, err
}

// Trimmed is what [Library.Trim] dropped and left.
type Trimmed struct {
	Versions, Moments int
	BeforeLoss        bool // one of the moments was from before something was deleted or overwritten
	MomentBytes       int64
}

// Trim drops versions and moments until the rest take at most allowance. Each sort may
// have half of that, and more if the other leaves it. u is from Measure, with at most that half.
func (l Library) Trim(u Usage, allowance int64) (done Trimmed, err error) {
	if err := l.fitMoments(u.moments, allowance-min(u.versions.Bytes, allowance/2), &done); err != nil || !u.counted {
		return done, err
	}
	cutoff, versionBytes := u.versions.Fit(allowance - done.MomentBytes)
	if !math.IsInf(cutoff, 1) {
		scale := l.scale()
		err = l.EditHistories(func(tx *edit.Tx, h *history.History) error {
			n, err := scale.Evict(tx, h, cutoff)
			done.Versions += n
			return err
		})
	}
	if err == nil && l.Pinned == 0 {
		err = l.Transact(func(tx *edit.Tx) error {
			tx.State.VersionBytes = versionBytes
			tx.Edits++
			return nil
		})
	}
	if done.Versions == 0 {
		return done, err
	}
	// What those versions had may be in moments too, and now counts there.
	l.Settle()
	cost, costErr := moment.CostOf(l.View(), l.Pinned)
	if costErr == nil {
		costErr = l.fitMoments(cost, allowance-versionBytes, &done)
	}
	return done, cmp.Or(err, costErr)
}

func (l Library) fitMoments(cost *moment.Cost, allowance int64, done *Trimmed) error {
	marked, bytes := cost.Fit(allowance, l.Now)
	var dropped []record.Moment
	err := l.Transact(func(tx *edit.Tx) (err error) {
		dropped, err = moment.Drop(tx, marked)
		return err
	})
	if err != nil {
		return err
	}
	done.Moments, done.MomentBytes = done.Moments+len(dropped), bytes
	done.BeforeLoss = done.BeforeLoss || slices.ContainsFunc(dropped, func(m record.Moment) bool { return m.Lost > 0 })
	return nil
}
