package core

import (
	"errors"
	"io/fs"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/librfs/librfs/core/internal/chain"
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
	attempts   int    // to publish it, that failed
	era        int    // Members of an earlier one may not write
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
		m.draft, m.rewrite, m.promised, m.attempts = nil, false, 0, 0
		l.notDue(m)
		l.unshare(m)
	}
}

// abandon drops the draft of m, so that the member reads as it did before, and
// leaves the cause for its writers. The caller holds m.mu.
func (l *Library) abandon(m *openMember, cause error) {
	l.endDraft(m)
	m.failure, m.failedAt = cause, -1
	if watch := l.watcher(); watch != nil {
		go watch(Change{ID: m.id, Contents: true})
	}
}

// discardDrafts is for a library that is closing.
func (l *Library) discardDrafts() {
	for _, m := range l.openMembers() {
		if m.mu.Lock(); m.draft != nil {
			l.endDraft(m)
			m.failure, m.failedAt = fs.ErrClosed, -1
		}
		m.mu.Unlock()
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	clear(l.retained)
}

// dropStaleDrafts ends the drafts whose members were changed under them. Their
// writers get ErrStale from then on, and later ones start afresh. The caller is the
// writer.
func (l *Library) dropStaleDrafts() {
	tx := &Tx{lib: l, state: l.state}
	for _, m := range l.openMembers() {
		m.mu.Lock()
		if d, err := tx.stored(m.id); m.draft != nil && (err != nil || d.chain() != m.base) {
			l.warn(named(tx.Path(m.id), errors.New("what was being written to it is dropped, since it was replaced meanwhile")))
			l.abandon(m, nil)
			m.writers.Store(0)
			m.era++
		}
		m.mu.Unlock()
	}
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
