package core

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/edit"
	"github.com/librfs/librfs/core/internal/errs"
	"github.com/librfs/librfs/core/internal/held"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/retain"
	"github.com/librfs/librfs/core/internal/space"
	"github.com/librfs/librfs/core/internal/view"
)

// uncounted, as the bytes of the versions, has the next commit count them.
const uncounted = 1 << 60

// upkeep is what the writer remembers between commits about the space of history.
type upkeep struct {
	checkpointBytes int64     // of the held blocks, at the last count
	relistAfter     time.Time // making the list of held blocks anew has failed
	quietUntil      time.Time // ordinary moments have given way, and that was said
}

// housekeep is transact for work that no user asked for. The caller is the writer.
func (l *Library) housekeep(fn func(*edit.Tx) error) error {
	return l.transact(func(tx *Tx) error {
		tx.housekeeping = true
		return fn(&tx.edit)
	})
}

func (l *Library) retention(pinned int64) retain.Library {
	return retain.Library{
		View:     func() *view.View { return l.viewOf(l.status.current()) },
		Transact: l.housekeep, EditHistories: l.editHistories, Settle: l.settleDropped,
		Now: time.Now(), Pinned: pinned,
	}
}

// keepBudget has history give way if it takes more than it may. The caller is the writer.
func (l *Library) keepBudget() error {
	in, usage := l.viewOf(l.status.current()), l.allocator().Usage(false)
	budget, shortfall := retain.BudgetOf(in, usage), retain.HostShortfall(in, usage)
	most := (in.State.Held+usage.Waiting)*block.Size - l.writer.upkeep.checkpointBytes + in.State.VersionBytes
	full := in.State.Held+usage.Waiting > 0 && usage.Available == 0 && l.allocator().ReserveLow()
	if most <= budget.Bytes && (shortfall == 0 || most <= budget.Protected) && !full {
		return nil
	}
	r, enough := l.retention(0), budget.Bytes/4
	if shortfall > 0 || full {
		enough = 0
	}
	u, err := r.Measure(enough)
	if err != nil {
		return err
	}
	allowance, why := u.Bytes(), "to stay within history-size"
	switch {
	case full:
		allowance, why = 0, "so that the full library can go on deleting"
	case shortfall > 0:
		allowance, why = max(budget.Protected, min(allowance, budget.Bytes)-2*shortfall), "since the disk is nearly full"
	case allowance > budget.Bytes-budget.Bytes/16:
		allowance = budget.Bytes - budget.Bytes/8 // Some slack spares the next commits this work.
	}
	done, err := r.Trim(u, allowance)
	l.writer.upkeep.checkpointBytes = max(0, l.status.current().Held*block.Size-done.MomentBytes)
	l.tellTrimmed(done, why)
	return err
}

// tellTrimmed warns of history that gave way. A busy library drops ordinary moments all
// the time, which is said once an hour.
func (l *Library) tellTrimmed(done retain.Trimmed, why string) {
	now := time.Now()
	if done.Versions > 0 || done.BeforeLoss || done.Moments > 0 && now.After(l.writer.upkeep.quietUntil) {
		l.writer.upkeep.quietUntil = now.Add(time.Hour)
		l.warn(fmt.Errorf("history gave way %s: dropped %d of the automatic versions and %d of the moments",
			why, done.Versions, done.Moments))
	}
}

// WithRoom runs fn, which changes the library. While fn fails for lack of space it
// makes room and runs fn again: first by a commit, then by dropping moments and automatic
// versions, the old and large ones first. A small share of them is never given up.
func (l *Library) WithRoom(fn func() error) error { return l.withRoom(fn, nil) }

// ApplyWithRoom is [Library.Apply], and runs fn again as [Library.WithRoom] does. But before
// any history gives way it runs fn once more, storing no contents, to see that this
// would be enough. That run is rolled back.
func (l *Library) ApplyWithRoom(fn func(*Tx) error) error {
	measured := errors.New("measured")
	return l.withRoom(func() error { return l.Apply(fn) }, func() (bytes int64, err error) {
		var blocks int64
		err = l.Apply(func(tx *Tx) error {
			tx.edit.Measured = &blocks
			err := fn(tx)
			blocks += tx.edit.Editor.Quads() * 4
			return cmp.Or(err, measured)
		})
		if errors.Is(err, measured) || errors.Is(err, ErrNoSpace) {
			err = nil
		}
		return blocks * block.Size, err
	})
}

func (l *Library) withRoom(fn func() error, measure func() (bytes int64, err error)) error {
	lacksRoom := func(err error) bool { return errors.Is(err, ErrNoSpace) && !errors.Is(err, errs.ErrLimit) }
	err := fn()
	if !lacksRoom(err) || l.commitForRoom() != nil {
		return err
	}
	if err = fn(); !lacksRoom(err) {
		return err
	}
	var needed int64
	if measure != nil {
		var measureErr error
		if needed, measureErr = measure(); measureErr != nil {
			return measureErr
		}
	}
	for sixteenths := int64(1); lacksRoom(err); sixteenths = min(2*sixteenths, 16) {
		if freed, roomErr := l.makeRoom(err, needed, sixteenths); !freed || roomErr != nil {
			break
		}
		err = fn()
	}
	return err
}

// makeRoom drops so many sixteenths of the history and commits, unless even all that may go
// would not make the bytes needed available. It reports whether it dropped any. refusal is the
// error that the room is for.
func (l *Library) makeRoom(refusal error, needed, sixteenths int64) (freed bool, err error) {
	pinned := l.lastingReader()
	err = l.asWriter(func() error {
		r, usage := l.retention(pinned), l.allocator().Usage(true)
		u, err := r.Measure(-1)
		if err != nil {
			return err
		}
		short := max(0, needed-usage.Available*block.Size)
		if short == 0 && !errors.Is(refusal, space.ErrMaxSize) {
			usage.Available = 0 // The host tells of room that it does not give, as under a quota.
		}
		protected := retain.BudgetOf(r.View(), usage).Protected
		if l.allocator().ReserveLow() {
			protected = 0 // Deleting comes first.
		}
		if u.Bytes() <= protected || short > u.Bytes()-protected {
			return nil
		}
		done, err := r.Trim(u, max(protected, u.Bytes()-max(short, u.Bytes()/16*sixteenths, 1)))
		l.tellTrimmed(done, "to make room")
		freed = done.Versions+done.Moments > 0
		if errors.Is(err, ErrNoSpace) {
			return nil // What it did drop makes room for more.
		}
		return block.UnlessDamage(err)
	})
	return freed, cmp.Or(err, l.commitForRoom()) // What was dropped before an error is freed too.
}

// lastingReader returns the last commit that a reader keeps for long, such as a pager
// on an old version; or 0. Most readers are gone within a moment.
func (l *Library) lastingReader() (commit int64) {
	const looks = 5
	_, lasting := l.status.needed()
	for i := 0; i < looks && len(lasting) > 0; i++ {
		time.Sleep(time.Millisecond)
		_, pinned := l.status.needed()
		lasting = slices.DeleteFunc(lasting, func(commit int64) bool { return !slices.Contains(pinned, commit) })
	}
	if len(lasting) == 0 {
		return 0
	}
	return lasting[len(lasting)-1]
}

// settleDropped decides, of the blocks that were given up, which are held for checkpoints and
// moments and which are free. The caller is the writer.
func (l *Library) settleDropped() {
	l.advanceMoments() // It must be known whether the last commit stays.
	dropped := l.allocator().TakeDropped()
	if len(dropped) == 0 {
		return
	}
	err := l.housekeep(func(tx *edit.Tx) error { return held.Settle(tx, dropped) })
	if err == nil {
		return
	}
	if !errors.Is(err, ErrNoSpace) {
		l.warn(named("listing the blocks of checkpoints and moments", err))
	}
	s := *l.status.current()
	for _, d := range dropped {
		s.Held += d.Len
	}
	s.Unlisted, s.Changed = true, true
	l.status.install(&s)
}

// relistIfNeeded is relist for a list that is not whole. The caller is the writer.
func (l *Library) relistIfNeeded() {
	if !l.status.current().Unlisted || time.Now().Before(l.writer.upkeep.relistAfter) {
		return
	}
	if err := l.relist(); err != nil {
		l.warn(named("listing the blocks of checkpoints and moments", err))
	}
}

// relist reads every index, frees the blocks that nothing reaches, and lists the held ones
// anew. Where damage hides what is reached it frees nothing. The caller is the writer.
func (l *Library) relist() error {
	if err := l.storeState(); err != nil {
		return err
	}
	s := *l.status.current()
	census, err := held.Count(l.viewOf(&s))
	if err != nil {
		l.writer.upkeep.relistAfter = time.Now().Add(time.Hour)
		var live space.Set
		h := l.header(&s)
		if l.viewOf(&s).Reach(&live, h.OwnRoots()...) == nil {
			l.allocator().TakeDropped()
			s.Held = max(0, l.allocator().Usage(false).Used-live.Len())
			l.status.install(&s)
		}
		l.warn(named("no space was freed", err))
		return nil
	}
	l.allocator().Retain(&census.Reached, s.Commit)
	s.HeldList.Root, s.Held, s.Changed = index.Ref{}, census.Held, true
	l.status.install(&s)
	l.writer.upkeep = upkeep{}
	err = l.housekeep(census.Store)
	if errors.Is(err, ErrNoSpace) {
		return nil // This commit makes room, and the next tries again.
	}
	return err
}
