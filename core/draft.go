package core

import (
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/librfs/librfs/core/internal/chain"
)

const (
	// Closed drafts are stored and published in the background, dueBatch at a time,
	// which spares waking a thread for each. Past maxDue the closer does the work.
	dueBatch = 32
	maxDue   = 256

	// publishQuads is the promise that covers one draft's publication.
	publishQuads = 16
)

// openMember is what the Members of one ID share.
type openMember struct {
	id      ID
	users   int // Members, and the draft; under the library's mu
	writers atomic.Int32

	mu    sync.RWMutex
	draft *chain.Draft
	base  chain.Chain // what the draft started from

	started, modified, changed time.Time

	user       uint32 // who last opened it for writing
	saving     bool   // the contents are those of a save that is still going on
	nextSaving bool   // what saving becomes once the draft is published
	rewrite    bool   // the draft has cut some of base
	fresh      bool   // its first writer made it, and gives no word of being finished
	flushed    bool   // since the last write
	due        bool   // it is on the library's list
	promised   int64  // quads, for publishing it
	failure    error  // why it must not be published
	failedAt   int64
}

func (l *Library) share(id ID) *openMember {
	l.mu.Lock()
	defer l.mu.Unlock()
	m := l.open[id]
	if m == nil {
		m = &openMember{id: id}
		l.open[id] = m
		l.retained[id]++
	}
	m.users++
	return m
}

func (l *Library) unshare(m *openMember) {
	l.mu.Lock()
	m.users--
	last := m.users == 0
	if last {
		delete(l.open, m.id)
	}
	l.mu.Unlock()
	if last {
		l.forget(m.id, 1)
	}
}

// opened returns the shared part of id, or nil if it is not open.
func (l *Library) opened(id ID) *openMember {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.open[id]
}

func (l *Library) openMembers() []*openMember {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Collect(maps.Values(l.open))
}

func (l *Library) hasWriter(id ID) bool {
	m := l.opened(id)
	return m != nil && m.writers.Load() > 0
}

// startDraft gives m a draft if it has none. The caller holds m.mu.
func (l *Library) startDraft(m *openMember) error {
	if err := l.writable(); err != nil || m.draft != nil {
		return err
	}
	return l.View(func(tx *Tx) error {
		d, err := tx.stored(m.id)
		if err != nil {
			return err
		} else if err := d.unlocked(); err != nil {
			return err
		}
		m.base, m.started = d.chain(), time.Now()
		m.draft = l.chains.Draft(m.base, l.space, l.tuning.nodeSize)
		l.mu.Lock()
		defer l.mu.Unlock()
		m.users++
		l.schedule(l.tuning.commitDelay)
		return nil
	})
}

// endDraft drops what remains of the draft of m. The caller holds m.mu.
func (l *Library) endDraft(m *openMember) {
	if m.draft != nil {
		m.draft.Discard()
		l.space.Redeem(m.promised)
		m.draft, m.rewrite, m.promised = nil, false, 0
		l.notDue(m)
		l.unshare(m)
	}
}

// abandon drops the draft of m, so that the member reads as it did before.
func (l *Library) abandon(m *openMember) {
	m.mu.Lock()
	l.endDraft(m)
	m.failure = nil
	m.mu.Unlock()
	if watch := l.watcher(); watch != nil {
		go watch(Change{ID: m.id, Contents: true})
	}
}

func (l *Library) discardDrafts() {
	for _, m := range l.openMembers() {
		m.mu.Lock()
		l.endDraft(m)
		m.mu.Unlock()
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	clear(l.retained)
}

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

// publishWithNextCommit keeps a new name of id from reaching the disk before the
// contents that were written for it, and reports whether there are such. With
// sameSave, what the member holds until then is no version of its own.
func (l *Library) publishWithNextCommit(id ID, sameSave bool) bool {
	m := l.opened(id)
	if m == nil {
		return false
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	l.markDue(m)
	m.saving = m.saving || sameSave && m.due
	return m.due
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

// publishLater leaves a closed draft to be published with others, by the next commit
// at the latest. It reports false if the draft must be published now.
func (l *Library) publishLater(m *openMember) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.draft == nil {
		return m.failure == nil
	}
	if m.failure != nil || l.space.Promise(publishQuads, false) != nil {
		return false
	}
	m.promised += publishQuads
	due := l.markDue(m)
	if due >= dueBatch && !l.publishing.Swap(true) {
		go l.publishInBackground()
	}
	return due < maxDue && !m.draft.Pressed()
}

// publishInBackground publishes the drafts that are due. Any that fails stays due,
// and the next commit tells of it.
func (l *Library) publishInBackground() {
	defer l.publishing.Store(false)
	l.mu.Lock()
	due := slices.Clone(l.due)
	l.mu.Unlock()
	for _, m := range due {
		m.mu.Lock()
		if m.due {
			_, _ = m.draft.Finish()
		}
		m.mu.Unlock()
	}
	_ = l.asWriter(func() error { return l.publishFirst(due) })
}

// settle publishes the draft of m if it is due, so that what follows is a change
// of its own.
func (l *Library) settle(m *openMember) error {
	m.mu.RLock()
	due := m.due
	m.mu.RUnlock()
	if !due {
		return nil
	}
	return l.publishNow(m)
}

// publishNow publishes the draft of m, and those that are due.
func (l *Library) publishNow(m *openMember) error {
	// The slow part is done before the writer's lock is taken.
	m.mu.Lock()
	pending, err := m.draft != nil, m.failure
	if pending && err == nil {
		_, err = m.draft.Finish()
	}
	m.mu.Unlock()
	if !pending || err != nil {
		return err
	}
	err = l.WithRoom(func() error {
		return l.asWriter(func() error { return errors.Join(l.publish([]*openMember{m}), l.publishDue()) })
	})
	m.mu.RLock()
	defer m.mu.RUnlock()
	if m.draft == nil {
		return m.failure
	}
	return err
}

// publishDue publishes the drafts that are due. The caller is the writer.
func (l *Library) publishDue() error {
	l.mu.Lock()
	due := slices.Clone(l.due)
	l.mu.Unlock()
	if len(due) == 0 {
		return nil
	}
	return l.publishFirst(due)
}

// publishFirst publishes those of members that are still due. Only the writer
// publishes, so none can stop being due meanwhile, other than by being dropped.
func (l *Library) publishFirst(members []*openMember) error {
	return l.publish(slices.DeleteFunc(members, func(m *openMember) bool {
		m.mu.RLock()
		defer m.mu.RUnlock()
		return !m.due
	}))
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

// publish makes drafts the contents of their members, in one transaction. After
// an error they are all still drafts. The caller is the writer.
func (l *Library) publish(members []*openMember) error {
	tx := l.begin()
	defer tx.rollback()
	var ready []*openMember
	for _, m := range members {
		m.mu.Lock()
		defer m.mu.Unlock()
		if m.draft == nil || m.failure != nil {
			l.notDue(m)
			continue
		}
		switch err := tx.takeDraft(m); {
		case err == nil:
			ready = append(ready, m)
		case m.draft.Broken() || errors.Is(err, ErrStale) || errors.Is(err, ErrDamaged):
			l.endDraft(m)
			if m.failure, m.failedAt = err, -1; !errors.Is(err, ErrStale) {
				l.warn(named(tx.Path(m.id), err))
			}
		default:
			return named(tx.Path(m.id), err)
		}
	}
	if len(ready) == 0 {
		return nil
	}
	for _, m := range ready {
		l.space.Redeem(m.promised)
		m.promised = 0
	}
	if err := tx.admit(); err != nil {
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
func (tx *Tx) takeDraft(m *openMember) error {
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
	m.nextSaving = tx.rewritten(&old, d, m.saving, m.rewrite)
	tx.check(tx.lib.chains.Dropped(m.base, c, tx.freeRun))
	tx.count(&old, -1)
	tx.count(d, 1)
	tx.store(d)
	return nil
}

// overlay makes info describe the draft of m. The caller holds m.mu.
func (m *openMember) overlay(info *Info) {
	if m.draft != nil {
		info.Size, info.Blocks, info.Modified = m.draft.Size(), m.draft.Blocks(), m.modified
		if m.changed.After(info.Changed) {
			info.Changed = m.changed
		}
	}
}
