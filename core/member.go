package core

import (
	"cmp"
	"errors"
	"io/fs"
	"sync/atomic"
	"time"
)

// Member is a member opened like a file. It is safe for concurrent use, and
// stays usable after the member is deleted.
//
// Writes gather in a draft, which every Member of the same ID reads. The draft
// takes the place of the contents, whole, at Sync, at the Close of the last
// writer, or after 30 seconds. Until then transactions, and a crash, see the old
// contents.
type Member struct {
	lib    *Library
	shared *openMember
	write  bool
	era    int
	closed atomic.Bool
}

// OpenMember opens a member for reading, and also for writing if write is set.
func (l *Library) OpenMember(id ID, write bool) (*Member, error) {
	return l.openMember(id, write, processUser, false)
}

// openMember opens id for a user. One who has just made it needs no hold.
func (l *Library) openMember(id ID, write bool, user uint32, made bool) (*Member, error) {
	if write && l.allocator() == nil {
		if err := l.asWriter(func() error { return nil }); err != nil {
			return nil, err
		}
	}
	// Retained first and checked second, it cannot be freed in between.
	shared := l.share(id)
	err := l.View(func(tx *Tx) error {
		d, err := tx.stored(id)
		switch {
		case err != nil:
			return err
		case d.IsDir():
			return named(d.Name, ErrIsDir)
		case !d.Mode.IsRegular():
			return named(d.Name, invalid("not a regular file"))
		case write:
			tx.user, tx.unheld = user, made
			return named(d.Name, cmp.Or(l.writable(), d.unlocked(), tx.permitWrite(d)))
		}
		return nil
	})
	m := &Member{lib: l, shared: shared, write: write}
	for joined := !write; err == nil && !joined; {
		if joined = m.join(user, made); !joined {
			err = l.settle(shared)
		}
	}
	if err != nil {
		l.unshare(shared)
		return nil, err
	}
	return m, nil
}

// join counts m among the writers, unless a draft is due.
func (m *Member) join(user uint32, made bool) bool {
	shared := m.shared
	shared.mu.Lock()
	defer shared.mu.Unlock()
	if shared.due {
		return false
	}
	if m.era, shared.user = shared.era, user; shared.writers.Add(1) == 1 {
		shared.saving, shared.fresh, shared.failure = false, made, nil
	}
	return true
}

// ReadAt implements [io.ReaderAt].
func (m *Member) ReadAt(p []byte, off int64) (n int, err error) {
	if m.closed.Load() {
		return 0, fs.ErrClosed
	} else if off < 0 {
		return 0, invalid("negative offset")
	}
	shared := m.shared
	shared.mu.RLock()
	defer shared.mu.RUnlock()
	err = m.lib.View(func(tx *Tx) error {
		d, err := tx.stored(shared.id)
		switch {
		case err != nil:
		case shared.draft == nil:
			n, err = m.lib.chains.ReadAt(d.chain(), p, off)
		case d.chain() != shared.base:
			err = ErrStale
		default:
			n, err = shared.draft.ReadAt(p, off)
		}
		return err
	})
	return n, err
}

// WriteAt implements [io.WriterAt]. The library has room for what it accepts.
//
// If a write fails after Truncate has cut the old contents, and is not repeated
// with success, the rewrite is abandoned and the old contents stay.
func (m *Member) WriteAt(p []byte, off int64) (n int, err error) {
	if off < 0 {
		return 0, invalid("negative offset")
	}
	err = m.edit(func(shared *openMember) error {
		from := off + int64(n)
		wrote, err := shared.draft.WriteAt(p[n:], from)
		n += wrote
		if end := off + int64(n); err != nil && (shared.rewrite || shared.draft.Broken()) {
			shared.failure, shared.failedAt = err, end
		} else if from <= shared.failedAt && shared.failedAt < end {
			shared.failure = nil
		}
		return err
	})
	return n, err
}

// Truncate sets the size of the member. What it adds is a hole.
func (m *Member) Truncate(size int64) error {
	if size < 0 {
		return invalid("negative size")
	}
	for {
		err := m.edit(func(shared *openMember) error {
			if shared.due {
				return errUnpublished
			} else if err := shared.draft.Truncate(size); err != nil {
				return err
			}
			if size == 0 { // a new save starts
				shared.failure, shared.saving = nil, false
			}
			shared.rewrite = shared.rewrite || size < shared.base.Size
			return nil
		})
		if !errors.Is(err, errUnpublished) {
			return err
		} else if err := m.lib.settle(m.shared); err != nil {
			return err
		}
	}
}

// edit runs fn on the member's draft, which it starts if need be.
func (m *Member) edit(fn func(*openMember) error) error {
	if m.closed.Load() {
		return fs.ErrClosed
	} else if !m.write {
		return ErrReadOnly
	}
	l, shared := m.lib, m.shared
	return l.WithRoom(func() error {
		l.drafting.RLock()
		defer l.drafting.RUnlock()
		shared.mu.Lock()
		defer shared.mu.Unlock()
		if m.era != shared.era {
			return ErrStale
		} else if err := l.startDraft(shared); err != nil {
			return err
		}
		err := fn(shared)
		if !errors.Is(err, errUnpublished) {
			now := time.Now()
			shared.modified, shared.changed, shared.flushed = now, now, false
		}
		return err
	})
}

// Flush notes that a user of the Member is finished, though others may go on.
// Unless the member is being rewritten, what was written is on disk within
// 5 seconds; so that it can be, Flush waits for a transaction that is under way.
// It returns the error that would make Close fail.
func (m *Member) Flush() error {
	if !m.write {
		return nil
	}
	m.shared.mu.RLock()
	unsaved := m.shared.draft != nil
	m.shared.mu.RUnlock()
	if unsaved {
		m.lib.writer.Lock()
		defer m.lib.writer.Unlock()
	}
	m.shared.mu.Lock()
	defer m.shared.mu.Unlock()
	if m.shared.flushed = true; m.shared.draft == nil {
		return m.failure()
	}
	return cmp.Or(m.failure(), m.lib.writable())
}

// failure returns why what m wrote will not be kept. The caller holds the lock.
func (m *Member) failure() error {
	if !m.write {
		return nil
	} else if m.era != m.shared.era {
		return ErrStale
	}
	return m.shared.failure
}

// outcome returns err, or else the failure of m.
func (m *Member) outcome(err error) error {
	m.shared.mu.RLock()
	defer m.shared.mu.RUnlock()
	return cmp.Or(err, m.failure())
}

// Sync returns when what was written is on disk, with all earlier transactions.
func (m *Member) Sync() error {
	if m.closed.Load() {
		return fs.ErrClosed
	}
	m.shared.mu.Lock()
	m.lib.markDue(m.shared)
	m.shared.mu.Unlock()
	if err := m.outcome(m.lib.settle(m.shared)); err != nil {
		return err
	}
	return m.lib.Sync()
}

// Close ends the use of m. If m is the last writer, what was written becomes
// part of the library as by [Library.Apply].
func (m *Member) Close() error { return m.close(false) }

func (m *Member) close(later bool) error {
	if m.closed.Swap(true) {
		return fs.ErrClosed
	}
	l, shared := m.lib, m.shared
	defer l.unshare(shared)
	if !m.write {
		return nil
	} else if now, err := m.leave(later); !now {
		return err
	}
	err := l.settle(shared)
	shared.mu.Lock()
	defer shared.mu.Unlock()
	// A server has no one left to tell, so its draft stays due for the next commit.
	if err != nil && !later && shared.due && shared.writers.Load() == 0 && !errors.Is(err, fs.ErrClosed) {
		l.abandon(shared, err)
	}
	return cmp.Or(err, m.failure())
}

// leave takes m from the writers, and reports whether a draft must be published now.
func (m *Member) leave(later bool) (now bool, err error) {
	l, shared := m.lib, m.shared
	shared.mu.Lock()
	defer shared.mu.Unlock()
	switch err = m.failure(); {
	case m.era != shared.era:
	case shared.writers.Add(-1) > 0 || shared.draft == nil:
		shared.flushed = true
	case err != nil:
		l.abandon(shared, err)
	default:
		now = l.markDue(shared) >= dueBatch || !later || !l.publishLater(shared)
	}
	return now, err
}
