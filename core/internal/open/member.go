package open

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/record"
)

// Stage is how far a member's draft has got.
type Stage int

// The stages.
const (
	Clean   Stage = iota // there is no draft
	Written              // the draft is being written
	Flushed              // a file descriptor was closed after the last write; others may be open
	Queued               // the draft waits to be published
	Failed               // a write failed, and the draft must not be published
)

// Member is what all who have one ID open share. It is safe for concurrent use.
type Member struct {
	ID record.ID

	table     *Table
	users     int         // callers of Acquire, and the draft; under the table's lock
	hasWriter atomic.Bool // whether writers has any, for those who cannot take mu
	finished  atomic.Bool // the queued draft ends its save

	mu       sync.RWMutex
	stage    Stage
	draft    *draft // nil in the stage Clean
	writers  []*Writer
	reserved chain.Reservation

	// midSave says that the stored contents are those of a save that goes on, so
	// the next draft replaces them in the history rather than follows them.
	midSave bool
}

// draft is the unpublished contents of a member, with what is known of them.
type draft struct {
	*chain.Draft
	Times
	started time.Time
	user    uint32 // who last wrote
	rewrite bool   // it has cut off some of the old contents
	closed  bool   // some of it was written before a close, whatever has followed

	promised int64 // quads of space that are set aside for publishing it
	attempts int   // to publish it, that failed

	// In the stage Failed: why, and the first byte that is missing.
	failure  error
	failedAt int64

	lost error // why it ended without being published
}

// Times are the times that a draft gives its member.
type Times struct{ Modified, Changed time.Time }

// Status describes a draft, for choosing which to publish.
type Status struct {
	Stage   Stage
	Rewrite bool
	Closed  bool // some of it was written before a close
	Size    int64
	Started time.Time
}

// Any picks every draft.
func Any(Status) bool { return true }

// Patch picks the drafts that have cut nothing off.
func Patch(s Status) bool { return !s.Rewrite }

// FlushedPatch picks the patches that hold what a writer may have closed.
func FlushedPatch(s Status) bool { return !s.Rewrite && (s.Stage == Flushed || s.Closed) }

// Status describes the draft of m, if it has one.
func (m *Member) Status() Status {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.status()
}

func (m *Member) status() Status {
	if m.draft == nil {
		return Status{}
	}
	return Status{m.stage, m.draft.rewrite, m.draft.closed, m.draft.Size(), m.draft.started}
}

// Read calls fn with the draft, or with nil if there is none. Until fn returns,
// nothing is written to m and nothing of it is published.
func (m *Member) Read(fn func(*chain.Draft, Times) error) error {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if m.draft == nil {
		return fn(nil, Times{})
	}
	return fn(m.draft.Draft, m.draft.Times)
}

// Retime is like Read, but fn may change the times of the draft.
func (m *Member) Retime(fn func(*chain.Draft, *Times) error) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.draft == nil {
		return fn(nil, new(Times))
	}
	return fn(m.draft.Draft, &m.draft.Times)
}

// QueueIf queues the draft if pick chooses it, and returns the stage that m is then in.
func (m *Member) QueueIf(pick func(Status) bool) Stage {
	m.mu.Lock()
	defer m.mu.Unlock()
	if (m.stage == Written || m.stage == Flushed) && pick(m.status()) {
		m.setStage(Queued)
	}
	return m.stage
}

// StoreIfPressed writes the draft's bytes out if drafts hold too much memory.
func (m *Member) StoreIfPressed() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.draft != nil && m.draft.Pressed() {
		_, _ = m.draft.Finish() // It only frees memory; publishing tells of trouble.
	}
}

// setStage keeps the table's queue in step. It and the methods below need the lock.
func (m *Member) setStage(stage Stage) {
	switch {
	case m.stage == stage:
	case stage == Queued:
		m.table.enqueue(m)
	case m.stage == Queued:
		m.table.dequeue(m)
		m.finished.Store(false)
	}
	m.stage = stage
}

// noteClose marks what is in the draft as written before a close.
func (m *Member) noteClose() {
	m.draft.closed = m.draft.closed || m.draft.Edited()
	if m.stage == Written {
		m.setStage(Flushed)
	}
}

// startDraft gives m a draft if it has none.
func (m *Member) startDraft() error {
	library := m.table.library
	if err := library.Writable(); err != nil || m.draft != nil {
		return err
	}
	contents, err := library.NewDraft(m.ID)
	if err != nil {
		return err
	}
	contents.DrawOn(&m.reserved)
	now := time.Now()
	m.draft = &draft{Draft: contents, Times: Times{now, now}, started: now}
	m.table.Acquire(m.ID)
	m.setStage(Written)
	return nil
}

// endDraft frees whatever of the draft was not published.
func (m *Member) endDraft() {
	m.draft.Discard()
	m.draft.Allocator().Redeem(m.draft.promised)
	m.draft = nil
	m.setStage(Clean)
	m.table.Release(m)
}

// abandon drops the draft, so that the member reads as it did before. Those who
// took part in the save get cause from then on.
func (m *Member) abandon(cause error) {
	m.draft.lost = cause
	m.revoke(cause)
	m.endDraft()
	m.table.library.Abandoned(m.ID)
}

// revoke ends the save, and makes those who took part in it fail with cause.
func (m *Member) revoke(cause error) {
	m.writers = slices.DeleteFunc(m.writers, func(w *Writer) bool {
		if w.saving {
			w.revoked = cause
		}
		return w.saving
	})
	m.hasWriter.Store(len(m.writers) > 0)
	m.midSave = false
}

// saveGoesOn reports whether some Writer is taking part in a save.
func (m *Member) saveGoesOn() bool {
	return slices.ContainsFunc(m.writers, func(w *Writer) bool { return w.saving })
}

// someoneFlushed reports whether some Writer may have only a mapping left.
func (m *Member) someoneFlushed() bool {
	return slices.ContainsFunc(m.writers, func(w *Writer) bool { return w.flushed })
}

// newSave makes what is written from now on a save of its own.
func (m *Member) newSave() {
	for _, w := range m.writers {
		w.saving = false
	}
	m.midSave = false
}

// Replaced tells m that its stored contents may have changed to now, other than
// by a draft. A draft of other contents is dropped, and Replaced reports that.
// If moved is set, the contents are known to differ; a save that was under way then
// fails with cause too, unless it only appends. So do the pages of any Writer's mapping.
func (m *Member) Replaced(now chain.Chain, moved bool, cause error) (dropped bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if moved {
		for _, w := range m.writers {
			w.outdated = cause
		}
	}
	if m.draft != nil && m.draft.Base() != now {
		m.abandon(cause)
		return true
	}
	if m.draft == nil && moved {
		for _, w := range m.writers {
			w.saving = w.saving && !w.appended
		}
		m.revoke(cause)
	}
	return false
}
