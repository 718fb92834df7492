package core

import (
	"cmp"
	"errors"
	"time"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/open"
	"github.com/librfs/librfs/core/internal/record"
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
		d, err := tx.stored(ID(id))
		if err != nil {
			return err
		} else if err := d.unlocked(); err != nil {
			return err
		}
		draft = l.chains.Draft(d.chain(), l.space, l.tuning.nodeSize)
		l.mu.Lock()
		defer l.mu.Unlock()
		l.schedule(l.tuning.commitDelay)
		return nil
	})
	return draft, err
}

// queueRipeDrafts queues the drafts that may have been closed, and those that have
// waited long enough. It reports whether others remain.
func (l *Library) queueRipeDrafts() (others bool) {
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
	return l.Sync()
}

// publishFirst is for a transaction that is about to move, link or delete the
// member id. A program that writes a file, closes it and renames it expects the new
// name to have the new contents after a crash, but the draft may still be waiting.
//
// So publishFirst queues the draft if pick chooses it. If a draft is then queued and
// the transaction can be run again, it stops that with open.ErrQueued, and
// [Live.Apply] publishes the draft first. Otherwise it reports whether one is queued.
func (tx *Tx) publishFirst(id ID, pick func(open.Status) bool) (queued bool, err error) {
	m := tx.lib.members.Get(record.ID(id))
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
			l.warn(named(l.pathOf(ID(m.ID))+": saved without a version", historyErr))
		}
	}
	return err
}

func (l *Library) pathOf(id ID) string { return (&Tx{lib: l, state: l.state}).Path(id) }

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
		return named(l.pathOf(ID(m.ID)), cause)
	} else if !stale {
		l.warn(named(l.pathOf(ID(m.ID))+": it keeps its earlier contents", cause))
	}
	return nil
}

// publishTogether publishes in one transaction, all or none.
func (l *Library) publishTogether(members []*open.Member, history bool) error {
	return open.Publish(members, func(saves []open.Save) error {
		tx := l.begin()
		defer tx.rollback()
		for i := range saves {
			tx.check(tx.takeDraft(&saves[i], history))
		}
		if err := tx.admit(); err != nil {
			return err
		}
		for _, save := range saves {
			tx.editor.Claim.Merge(save.Draft.Claim())
		}
		tx.install()
		l.announceSaved(saves)
		return nil
	})
}

// takeDraft points a member's descriptor at its draft.
func (tx *Tx) takeDraft(save *open.Save, history bool) error {
	d, err := tx.stored(ID(save.ID))
	if err != nil {
		return err
	}
	base := save.Draft.Base()
	if d.chain() != base {
		return ErrStale
	}
	c, err := save.Draft.Finish()
	if err != nil {
		return err
	}
	old := *d
	d.setChain(c)
	overlay(&d.Info, save.Draft, save.Times)
	tx.As(save.User)
	tx.state.users.Add(save.User)
	if history {
		save.MidSave = tx.rewritten(&old, d, save.MidSave, save.Rewrite)
		tx.check(tx.lib.chains.Dropped(base, c, tx.freeRun))
	} else {
		// What cannot be read is leaked, and a repair frees it.
		_ = tx.lib.chains.Dropped(base, c, func(p block.Pointer) {
			if _, err := tx.sharesOf(p); err == nil {
				tx.freeRun(p)
			}
		})
	}
	tx.count(&old, -1)
	tx.count(d, 1)
	tx.store(d)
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
func (l *Library) dropStaleDrafts(before *state) {
	was, now := &Tx{lib: l, state: before}, &Tx{lib: l, state: l.state}
	contents := func(tx *Tx, id ID) chain.Chain {
		d, err := tx.stored(id)
		if err != nil {
			return chain.Chain{}
		}
		return d.chain()
	}
	for _, m := range l.members.All() {
		c := contents(now, ID(m.ID))
		if m.Replaced(c, c != contents(was, ID(m.ID)), ErrStale) {
			cause := errors.New("what was being written to it is dropped, since it was replaced meanwhile")
			l.warn(named(was.Path(ID(m.ID)), cause))
		}
	}
}
