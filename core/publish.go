package core

import (
	"cmp"
	"errors"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/compare"
	"github.com/librfs/librfs/core/internal/edit"
	"github.com/librfs/librfs/core/internal/history"
	"github.com/librfs/librfs/core/internal/open"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/view"
)

// Publishing makes a draft the contents of its member. Package open says when a
// draft is queued for that; this file has the transactions that do it.

const (
	// publishBatch is how many closed drafts are published together.
	publishBatch = 64

	// maxAttempts is how often a draft whose descriptor cannot be changed may hold
	// up a commit.
	maxAttempts = 3
)

// newDraft starts a draft of the member id, and has a commit look at it in time.
func (l *Library) newDraft(id record.ID) (draft *chain.Draft, err error) {
	err = l.View(func(tx *Tx) error {
		d, err := tx.view.Descriptor(id)
		if err != nil {
			return err
		}
		if err := checkUnlocked(d); err != nil {
			return err
		}
		draft = l.chains.Draft(d.Chain(), l.allocator(), l.tuning.nodeSize)
		l.status.schedule(l.tuning.commitDelay)
		return nil
	})
	return draft, err
}

// queueDueDrafts queues the drafts that may have been closed, and those that have
// waited long enough. It reports whether others remain.
func (l *Library) queueDueDrafts() (others bool) {
	for _, m := range l.members.All() {
		m.StoreIfPressed()
	}
	// The timer may have just missed a draft, and the commit takes time too.
	oldest := time.Now().Add(2*l.tuning.commitDelay - l.tuning.draftAge)
	return l.members.QueueWhere(func(s open.Status) bool {
		emptied := s.Rewrite && s.Size == 0 // The program has yet to write its first byte.
		return open.FlushedPatch(s) || s.Started.Before(oldest) && !emptied
	})
}

// syncFlushed is Sync, with the drafts that may have been closed. A server hears of
// the last close of a file only some time after the program has gone on.
func (l *Library) syncFlushed() error {
	l.members.QueueWhere(open.FlushedPatch)
	if l.isSynced() {
		return nil
	}
	return l.commit()
}

// StoreDrafts commits what has so far been written to the open members at or under top. It is
// for a revert, which sees only what is stored: it would pass a draft by, or drop it beyond undoing.
func (l *Library) StoreDrafts(top string) error {
	top = strings.Trim(path.Clean("/"+top), "/")
	within := func(at string) bool { return compare.Within(at, top) }
	drafted := slices.DeleteFunc(l.members.All(), func(m *open.Member) bool { return m.Status().Stage == open.Clean })
	err := l.View(func(tx *Tx) error {
		drafted = slices.DeleteFunc(drafted, func(m *open.Member) bool {
			d, err := tx.view.Load(m.ID)
			if err != nil || d.Links == 0 {
				return true
			}
			paths, _ := tx.view.Paths(d) // The revert tells of damage that concerns it.
			return !slices.ContainsFunc(paths, within)
		})
		return nil
	})
	if err != nil || len(drafted) == 0 {
		return err
	}
	l.KeepMoment() // Otherwise earlier changes would be dated with the drafts.
	for _, m := range drafted {
		m.QueueIf(open.Any)
	}
	return l.commit()
}

// publishFirst is for a transaction that is about to move, link or delete the
// member id. A program that writes a file, closes it and renames it expects the new
// name to have the new contents after a crash, but the draft may still be waiting.
//
// So publishFirst queues the draft if pick chooses it. If a draft is then queued and
// the transaction can be run again, it stops that with open.ErrQueued, and
// [Live.Apply] publishes the draft first. Otherwise it reports whether one is queued.
func (tx *Tx) publishFirst(id record.ID, pick func(open.Status) bool) (queued bool, err error) {
	m := tx.lib.members.Get(id)
	queued = m != nil && m.QueueIf(pick) == open.Queued
	if queued && tx.repeatable {
		return true, open.ErrQueued
	}
	return queued, nil
}

// publishNow publishes the draft of m if it is queued, and with it the others that
// are. Trouble with those is left for the next commit to tell of.
func (l *Library) publishNow(m *open.Member) error {
	if queued, err := m.Store(); !queued || err != nil {
		return err
	}
	return l.WithRoom(func() error {
		return l.asWriter(func() error {
			if l.publishTogether(l.members.Queued(), true) == nil {
				return nil
			}
			return l.publish([]*open.Member{m})
		})
	})
}

// publishQueued publishes the drafts that are queued. The caller is the writer.
func (l *Library) publishQueued() error { return l.publish(l.members.Queued()) }

// publish publishes those of members that are queued: together if it can, else each
// alone, and failing that without a version. The caller is the writer.
func (l *Library) publish(members []*open.Member) (err error) {
	if len(members) == 0 || l.publishTogether(members, true) == nil {
		return nil
	}
	for i, m := range members {
		historyErr := l.publishTogether(members[i:i+1], true)
		if historyErr == nil {
			continue
		}
		if plainErr := l.publishTogether(members[i:i+1], false); plainErr != nil {
			err = cmp.Or(err, l.giveUp(m, plainErr))
		} else if !errors.Is(historyErr, ErrNoSpace) {
			l.warn(named(l.pathOf(m.ID)+": saved without a version", historyErr))
		}
	}
	return err
}

func (l *Library) pathOf(id record.ID) string { return l.viewOf(l.status.current()).Path(id) }

// giveUp drops a draft that can never be published, so that it does not keep
// everything else from the disk. If there is still hope it returns the cause.
func (l *Library) giveUp(m *open.Member, cause error) error {
	// A device that takes no writes would fail the commit anyway.
	counts := !errors.Is(cause, block.ErrUnwritten) && !errors.Is(cause, ErrNoSpace)
	stale := errors.Is(cause, ErrStale)
	queued := m.GiveUp(cause, counts, func(attempts int) bool {
		return stale || errors.Is(cause, ErrDamaged) || attempts >= maxAttempts
	})
	if queued {
		return named(l.pathOf(m.ID), cause)
	}
	if !stale {
		l.warn(named(l.pathOf(m.ID)+": it keeps its earlier contents", cause))
	}
	return nil
}

// publishTogether publishes in one transaction, all or none.
func (l *Library) publishTogether(members []*open.Member, versioned bool) error {
	return open.Publish(members, func(saves []open.Save) error {
		tx := l.begin()
		defer tx.edit.Rollback()
		for i := range saves {
			tx.edit.FailOn(tx.takeDraft(&saves[i], versioned))
		}
		if err := tx.edit.PromiseSpace(); err != nil {
			return err
		}
		for _, save := range saves {
			tx.edit.Editor.Claim.Merge(save.Draft.Claim())
		}
		tx.install()
		l.announceSaved(saves)
		return nil
	})
}

// takeDraft points a member's descriptor at its draft.
func (tx *Tx) takeDraft(save *open.Save, versioned bool) error {
	d, err := tx.view.Descriptor(save.ID)
	if err != nil {
		return err
	}
	base := save.Draft.Base()
	if d.Chain() != base {
		return ErrStale
	}
	c, err := save.Draft.Finish()
	if err != nil {
		return err
	}
	old := *d
	d.SetChain(c)
	d.Modified = save.Times.Modified
	if save.Times.Changed.After(d.Changed) {
		d.Changed = save.Times.Changed
	}
	tx.As(save.User)
	tx.view.State.Users.Add(save.User)
	if save.Times.Changed.After(tx.happened) {
		tx.happened = save.Times.Changed
	}
	if versioned {
		save.MidSave = history.RecordRewrite(&tx.edit, &old, d, save.MidSave, save.Rewrite)
		tx.edit.FailOn(tx.view.Chains.Dropped(base, c, func(p block.Pointer) { tx.edit.FreeRun(p, edit.Member) }))
	} else {
		// What cannot be read is leaked, and a repair frees it.
		_ = tx.view.Chains.Dropped(base, c, func(p block.Pointer) {
			if _, err := tx.view.Share(p); err == nil {
				tx.edit.FreeRun(p, edit.Member)
			}
		})
	}
	tx.edit.Count(&old, -1)
	tx.edit.Count(d, 1)
	tx.edit.Store(d)
	return nil
}

// overlay makes info describe a draft, unless that is nil.
func overlay(info *Info, draft *chain.Draft, times open.Times) {
	if draft == nil {
		return
	}
	info.Size, info.Blocks, info.Modified = draft.Size(), draft.Blocks(), times.Modified
	if times.Changed.After(info.Changed) {
		info.Changed = times.Changed
	}
}

// dropStaleDrafts ends the saves whose members were changed under them since the
// state before. Their writers get ErrStale from then on, and later ones start
// afresh. The caller is the writer.
func (l *Library) dropStaleDrafts(before *view.State) {
	was, now := l.viewOf(before), l.viewOf(l.status.current())
	contents := func(in *view.View, id record.ID) chain.Chain {
		d, err := in.Descriptor(id)
		if err != nil {
			return chain.Chain{}
		}
		return d.Chain()
	}
	for _, m := range l.members.All() {
		c := contents(now, m.ID)
		if m.Replaced(c, c != contents(was, m.ID), ErrStale) {
			cause := errors.New("what was being written to it is dropped, since it was replaced meanwhile")
			l.warn(named(was.Path(m.ID), cause))
		}
	}
}
