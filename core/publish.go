package core

import (
	"cmp"
	"errors"
	"slices"

	"github.com/librfs/librfs/core/internal/block"
)

// Publishing makes a draft the contents of its member. A draft first becomes due,
// and no commit is made without the drafts that are. While one is due it takes no
// new writer and no truncation, either of which would start another save.

const (
	// dueBatch is how many closed drafts are published together.
	dueBatch = 64

	// publishQuads is the promise that covers one draft's publication.
	publishQuads = 16

	// maxAttempts is how often a draft whose descriptor cannot be changed may hold
	// up a commit.
	maxAttempts = 3
)

// errUnpublished stops a transaction that is about to move or delete a member whose
// draft must be published first.
var errUnpublished = errors.New("a draft is due")

// markDue has the next commit publish the draft of m first, and returns how many
// drafts are due. The caller holds m.mu.
func (l *Library) markDue(m *openMember) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	if m.draft != nil && m.failure == nil && !m.due {
		m.due, l.due = true, append(l.due, m)
	}
	return len(l.due)
}

// notDue takes m off the library's list. The caller holds m.mu.
func (l *Library) notDue(m *openMember) {
	if m.due {
		l.mu.Lock()
		defer l.mu.Unlock()
		i := slices.Index(l.due, m)
		m.due, l.due = false, slices.Delete(l.due, i, i+1)
	}
}

func (l *Library) dueMembers() []*openMember {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.due)
}

// awaitDraft reports whether id has a draft that is due, after making one so that
// ripe picks. A name must not get ahead of the contents that were written for it, so
// a transaction that can run again is stopped for the draft to be published.
func (tx *Tx) awaitDraft(id ID, ripe func(*openMember) bool) (pending bool, err error) {
	m := tx.lib.opened(id)
	if m == nil {
		return false, nil
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if ripe != nil && ripe(m) {
		tx.lib.markDue(m)
	}
	if m.due && tx.repeatable {
		return true, errUnpublished
	}
	return m.due, nil
}

// schedulePublication marks the drafts that ripe picks as due, and reports
// whether others remain.
func (l *Library) schedulePublication(ripe func(*openMember) bool) (waiting bool) {
	for _, m := range l.openMembers() {
		m.mu.Lock()
		if m.draft != nil && ripe(m) {
			l.markDue(m)
		}
		waiting = waiting || m.draft != nil && !m.due
		m.mu.Unlock()
	}
	return waiting
}

// publishLater stores a due draft, and leaves it to be published with others, by the
// next commit at the latest. It reports false if it must be published now. The
// caller holds m.mu.
func (l *Library) publishLater(m *openMember) bool {
	if _, err := m.draft.Finish(); err != nil || l.space.Promise(publishQuads, false) != nil {
		return false
	}
	m.promised += publishQuads
	return true
}

// storeIfDue does the slow part of publishing, which needs no other lock.
func (m *openMember) storeIfDue() (due bool, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.due {
		_, err = m.draft.Finish()
	}
	return m.due, err
}

// settle publishes the draft of m if it is due.
func (l *Library) settle(m *openMember) error {
	if due, err := m.storeIfDue(); !due || err != nil {
		return err
	}
	return l.WithRoom(func() error { return l.asWriter(func() error { return l.publishDueWith(m) }) })
}

// publishDueWith publishes m, and the others that are due. Their trouble is left for
// the next commit to tell of.
func (l *Library) publishDueWith(m *openMember) error {
	if l.publishTogether(l.dueMembers(), true) == nil {
		return nil
	}
	return l.publish([]*openMember{m})
}

// publishDue publishes the drafts that are due. The caller is the writer.
func (l *Library) publishDue() error { return l.publish(l.dueMembers()) }

// publish publishes those of members that are due: together if it can, else each
// alone, and failing that without a version. The caller is the writer.
func (l *Library) publish(members []*openMember) (err error) {
	if len(members) == 0 || l.publishTogether(members, true) == nil {
		return nil
	}
	for i, m := range members {
		if historyErr := l.publishTogether(members[i:i+1], true); historyErr == nil {
			continue
		} else if plainErr := l.publishTogether(members[i:i+1], false); plainErr != nil {
			err = cmp.Or(err, l.giveUp(m, plainErr))
		} else if !errors.Is(historyErr, ErrNoSpace) {
			l.warn(named(l.pathOf(m.id)+": saved without a version", historyErr))
		}
	}
	return err
}

func (l *Library) pathOf(id ID) string { return (&Tx{lib: l, state: l.state}).Path(id) }

// giveUp drops a draft that can never be published, so that it does not keep
// everything else from the disk. If there is still hope it returns the cause.
func (l *Library) giveUp(m *openMember, cause error) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.due {
		return nil
	}
	// A device that takes no writes would fail the commit anyway.
	if !errors.Is(cause, block.ErrUnwritten) && !errors.Is(cause, ErrNoSpace) {
		m.attempts++
	}
	stale := errors.Is(cause, ErrStale)
	if !stale && !errors.Is(cause, ErrDamaged) && !m.draft.Broken() && m.attempts < maxAttempts {
		return named(l.pathOf(m.id), cause)
	} else if !stale {
		l.warn(named(l.pathOf(m.id)+": it keeps its earlier contents", cause))
	}
	l.abandon(m, cause)
	return nil
}

// publishTogether publishes in one transaction, all or none.
func (l *Library) publishTogether(members []*openMember, history bool) error {
	tx := l.begin()
	defer tx.rollback()
	var ready []*openMember
	for _, m := range members {
		m.mu.Lock()
		defer m.mu.Unlock()
		if m.failure != nil {
			l.notDue(m)
		} else if m.due {
			ready = append(ready, m)
			l.space.Redeem(m.promised)
			m.promised = 0
			tx.check(tx.takeDraft(m, history))
		}
	}
	if len(ready) == 0 {
		return nil
	} else if err := tx.admit(); err != nil {
		return err
	}
	for _, m := range ready {
		tx.editor.Claim.Merge(m.draft.Claim())
	}
	tx.install()
	for _, m := range ready {
		m.saving = m.nextSaving && m.writers.Load() > 0
		l.endDraft(m)
	}
	return nil
}

// takeDraft points the descriptor of m at its draft.
func (tx *Tx) takeDraft(m *openMember, history bool) error {
	d, err := tx.stored(m.id)
	if err != nil {
		return err
	} else if d.chain() != m.base {
		return ErrStale
	}
	c, err := m.draft.Finish()
	if err != nil {
		return err
	}
	old := *d
	d.setChain(c)
	m.overlay(&d.Info)
	tx.As(m.user)
	tx.state.users.Add(m.user)
	if history {
		m.nextSaving = tx.rewritten(&old, d, m.saving, m.rewrite)
		tx.check(tx.lib.chains.Dropped(m.base, c, tx.freeRun))
	} else {
		// What cannot be read is leaked, and a repair frees it.
		_ = tx.lib.chains.Dropped(m.base, c, func(p block.Pointer) {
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
