package open

import (
	"maps"
	"slices"
	"sync"

	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/record"
)

// Library is what open members need of the library that they are in. All but
// Unused are called with a Member's lock held.
type Library struct {
	// Writable returns why the library takes no changes, or nil.
	Writable func() error

	// NewDraft starts a draft of a member's present contents.
	NewDraft func(record.ID) (*chain.Draft, error)

	// Abandoned is told that a member reads as it did before its draft.
	Abandoned func(record.ID)

	// Unused is told that some ID is no longer open or retained.
	Unused func()
}

// Table is the IDs of a library that are in use. It is safe for concurrent use.
type Table struct {
	library Library

	mu       sync.Mutex
	retained map[record.ID]int64
	members  map[record.ID]*Member
	queue    []*Member // those in the stage Queued, oldest first
}

// NewTable returns an empty table.
func NewTable(library Library) *Table {
	return &Table{library: library, retained: map[record.ID]int64{}, members: map[record.ID]*Member{}}
}

// Retain counts id as in use, without opening it, until Forget.
func (t *Table) Retain(id record.ID) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.retained[id]++
}

// Forget undoes n calls of Retain.
func (t *Table) Forget(id record.ID, n int64) {
	t.mu.Lock()
	t.retained[id] -= n
	last := t.retained[id] <= 0
	if last {
		delete(t.retained, id)
	}
	t.mu.Unlock()
	if last {
		t.library.Unused()
	}
}

// Retained returns how many calls of Retain for id are yet to be undone.
func (t *Table) Retained(id record.ID) int64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.retained[id]
}

// InUse reports whether id is open or retained.
func (t *Table) InUse(id record.ID) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.retained[id] > 0 || t.members[id] != nil
}

// Acquire returns the Member of id, which stays in the table until Release.
func (t *Table) Acquire(id record.ID) *Member {
	t.mu.Lock()
	defer t.mu.Unlock()
	m := t.members[id]
	if m == nil {
		m = &Member{ID: id, table: t}
		t.members[id] = m
	}
	m.users++
	return m
}

// Release undoes one call of Acquire.
func (t *Table) Release(m *Member) {
	t.mu.Lock()
	m.users--
	last := m.users == 0
	if last {
		delete(t.members, m.ID)
	}
	t.mu.Unlock()
	if last {
		t.library.Unused()
	}
}

// Get returns the Member of id, or nil if it is not open.
func (t *Table) Get(id record.ID) *Member {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.members[id]
}

// All returns every Member.
func (t *Table) All() []*Member {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Collect(maps.Values(t.members))
}

// HasWriter reports whether id is open for writing. It takes no Member's lock.
func (t *Table) HasWriter(id record.ID) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	m := t.members[id]
	return m != nil && m.hasWriter.Load()
}

// Queued returns the members whose drafts the next commit must hold.
func (t *Table) Queued() []*Member {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Clone(t.queue)
}

// QueueLen returns how many members Queued would.
func (t *Table) QueueLen() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.queue)
}

// HasFinished reports whether a save that has ended is yet to be published.
func (t *Table) HasFinished() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.ContainsFunc(t.queue, func(m *Member) bool { return m.finished.Load() })
}

// QueueWhere queues the drafts that pick chooses, and reports whether others remain.
func (t *Table) QueueWhere(pick func(Status) bool) (others bool) {
	for _, m := range t.All() {
		if stage := m.QueueIf(pick); stage != Clean && stage != Queued {
			others = true
		}
	}
	return others
}

// Close drops every draft, leaves cause for its writers, and forgets what is retained.
func (t *Table) Close(cause error) {
	for _, m := range t.All() {
		m.mu.Lock()
		if m.draft != nil {
			m.abandon(cause)
		}
		m.reserved.Release()
		m.mu.Unlock()
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	clear(t.retained)
}

func (t *Table) enqueue(m *Member) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.queue = append(t.queue, m)
}

func (t *Table) dequeue(m *Member) {
	t.mu.Lock()
	defer t.mu.Unlock()
	i := slices.Index(t.queue, m)
	t.queue = slices.Delete(t.queue, i, i+1)
}
