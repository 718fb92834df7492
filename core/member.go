package core

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"sync/atomic"

	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/errs"
	"github.com/librfs/librfs/core/internal/history"
	"github.com/librfs/librfs/core/internal/open"
	"github.com/librfs/librfs/core/internal/policy"
	"github.com/librfs/librfs/core/internal/record"
)

// Member is a member opened like a file. It is safe for concurrent use, and
// stays usable after the member is deleted.
//
// Writes gather in a draft, which every Member of the same ID reads. The draft
// takes the place of the contents, whole, at Sync, when all who wrote to it have
// closed it, or after 30 seconds. Until then transactions, and a crash, see the old
// contents.
type Member struct {
	lib    *Library
	shared *open.Member
	writer *open.Writer // nil if it is only for reading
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
	// Acquired first and checked second, it cannot be freed in between.
	m := &Member{lib: l, shared: l.members.Acquire(record.ID(id))}
	err := l.View(func(tx *Tx) error {
		d, err := tx.view.Descriptor(record.ID(id))
		switch {
		case err != nil:
			return err
		case d.IsDir():
			return named(d.Name, ErrIsDir)
		case !d.Mode.IsRegular():
			return named(d.Name, invalid("not a regular file"))
		case write:
			err := cmp.Or(l.status.writable(), checkUnlocked(d))
			if err == nil && !made {
				err = history.PermitWrite(&tx.view, user, d)
			}
			return named(d.Name, err)
		}
		return nil
	})
	if err == nil && write {
		err = m.afterQueuedDraft(func() (err error) {
			m.writer, err = m.shared.Join(user)
			return err
		})
	}
	if err != nil {
		l.members.Release(m.shared)
		return nil, err
	}
	return m, nil
}

// afterQueuedDraft runs fn, and again after publishing any draft that is in its way.
func (m *Member) afterQueuedDraft(fn func() error) error {
	for {
		if err := fn(); !errors.Is(err, open.ErrQueued) {
			return err
		}
		if err := m.lib.publishNow(m.shared); err != nil {
			return err
		}
	}
}

// read calls fn with the stored contents, and with the draft if there is one.
func (m *Member) read(off int64, fn func(chain.Chain, *chain.Draft) error) error {
	if m.closed.Load() {
		return fs.ErrClosed
	}
	if off < 0 {
		return invalid("negative offset")
	}
	return m.shared.Read(func(draft *chain.Draft, _ open.Times) error {
		return m.lib.View(func(tx *Tx) error {
			d, err := tx.view.Descriptor(m.shared.ID)
			if err != nil {
				return err
			}
			if draft != nil && draft.Base() != d.Chain() {
				return ErrStale
			}
			return fn(d.Chain(), draft)
		})
	})
}

// ReadAt implements [io.ReaderAt].
func (m *Member) ReadAt(p []byte, off int64) (n int, err error) {
	err = m.read(off, func(stored chain.Chain, draft *chain.Draft) (err error) {
		if draft != nil {
			n, err = draft.ReadAt(p, off)
		} else {
			n, err = m.lib.chains.ReadAt(stored, p, off)
		}
		return err
	})
	return n, err
}

// NextData returns the first offset from off on that is not in a hole, or else the
// size. Holes are found in units of 128 KiB.
func (m *Member) NextData(off int64) (int64, error) { return m.seek(off, false) }

// NextHole returns the first offset from off on that is in a hole, or else the size.
func (m *Member) NextHole(off int64) (int64, error) { return m.seek(off, true) }

func (m *Member) seek(off int64, hole bool) (found int64, err error) {
	err = m.read(off, func(stored chain.Chain, draft *chain.Draft) (err error) {
		if draft != nil {
			found, err = draft.NextOffset(off, hole)
		} else {
			found, err = m.lib.chains.NextOffset(stored, off, hole)
		}
		return err
	})
	return found, err
}

// edit runs fn, which uses the writer, and again after making room if it needs that.
func (m *Member) edit(fn func() error) error {
	if m.closed.Load() {
		return fs.ErrClosed
	}
	if m.writer == nil {
		return ErrReadOnly
	}
	return m.lib.WithRoom(func() error {
		m.lib.drafting.RLock()
		defer m.lib.drafting.RUnlock()
		return fn()
	})
}

// WriteAt implements [io.WriterAt]. The library has room for what it accepts.
//
// If a write fails after Truncate has cut the old contents, and is not repeated
// with success before Flush or Close, the rewrite is abandoned and the old
// contents stay.
func (m *Member) WriteAt(p []byte, off int64) (n int, err error) {
	_, n, err = m.write(p, off, open.AtOffset)
	return n, err
}

// Append is WriteAt at the end of the member. It also returns where that was.
func (m *Member) Append(p []byte) (off int64, n int, err error) { return m.write(p, 0, open.AtEnd) }

// WriteBack is WriteAt for the pages of a mapping. It passes over the bytes that lie
// beyond the end of the member.
func (m *Member) WriteBack(p []byte, off int64) error {
	_, _, err := m.write(p, off, open.InPlace)
	return err
}

func (m *Member) write(p []byte, off int64, place open.Placement) (start int64, n int, err error) {
	if off < 0 {
		return 0, 0, invalid("negative offset")
	}
	err = m.edit(func() error {
		at, wrote, err := m.writer.Write(p[n:], off+int64(n), place)
		if n == 0 {
			start = at
		}
		n += wrote
		return err
	})
	return start, n, err
}

// Truncate sets the size of the member. What it adds is a hole.
func (m *Member) Truncate(size int64) error {
	if size < 0 {
		return invalid("negative size")
	}
	return m.afterQueuedDraft(func() error {
		return m.edit(func() error { return m.writer.Truncate(size) })
	})
}

// Reserve sets space aside so that n bytes from off on can be written once, however
// full the library gets. It lasts while the member is open for writing. If extend is
// set the member grows to include those bytes.
func (m *Member) Reserve(off, n int64, extend bool) error {
	if err := checkRange(off, n); err != nil {
		return err
	}
	reserve := func(draft *chain.Draft) error {
		err := draft.Reserve(off, off+n)
		if errors.Is(err, ErrNoSpace) {
			return fmt.Errorf("%w for %d bytes", errs.ErrLimit, n) // History is not dropped on a guess.
		}
		if err != nil || !extend {
			return err
		}
		return draft.Truncate(max(draft.Size(), off+n))
	}
	err := m.edit(func() error { return m.writer.Edit(reserve) })
	if errors.Is(err, ErrNoSpace) && m.lib.commitForRoom() == nil {
		err = m.edit(func() error { return m.writer.Edit(reserve) })
	}
	return err
}

// Zero makes n bytes from off on read as zeros, and frees their space. The size stays.
func (m *Member) Zero(off, n int64) error {
	if err := checkRange(off, n); err != nil {
		return err
	}
	return m.edit(func() error {
		return m.writer.Edit(func(draft *chain.Draft) error { return draft.Zero(off, off+n) })
	})
}

func checkRange(off, n int64) error {
	if off < 0 || n <= 0 {
		return invalid("a range has an offset from 0 and a length from 1")
	}
	if off > chain.MaxSize-n {
		return ErrTooLarge
	}
	return nil
}

// Flush notes that a user of the Member is finished, though others may go on.
// Unless the member is being rewritten, what was written is on disk within
// 5 seconds; so that it can be, Flush waits for a transaction that is under way.
// It returns the error that would make Close fail.
func (m *Member) Flush() error {
	if m.writer == nil {
		return nil
	}
	if m.shared.Status().Stage == open.Clean {
		return m.writer.Flush()
	}
	// A flushed draft would make every sync wait too, so the flush comes after the work.
	work := &m.lib.longWork
	work.wait(policy.Forever)
	err := m.writer.Flush()
	work.noteUnsynced()
	work.wait(policy.Forever) // for work that began in between, and may have missed it
	return err
}

// outcome returns err, or else why what m wrote will not be kept.
func (m *Member) outcome(err error) error {
	if err != nil || m.writer == nil {
		return err
	}
	return m.writer.Err()
}

// Sync returns when what was written is on disk, with all earlier transactions.
func (m *Member) Sync() error {
	if m.closed.Load() {
		return fs.ErrClosed
	}
	m.shared.QueueIf(open.Any)
	if err := m.outcome(m.lib.publishNow(m.shared)); err != nil {
		return err
	}
	return m.lib.awaitReplica(m.outcome(m.lib.syncFlushed()))
}

// Close ends the use of m. If no other Member has written to the draft and is still
// open, what was written becomes part of the library as by [Library.Apply].
func (m *Member) Close() error {
	return m.close(func(w *open.Writer) error {
		queued, err := w.Leave()
		if !queued {
			return err
		}
		err = m.lib.publishNow(m.shared)
		if err != nil && !errors.Is(err, fs.ErrClosed) {
			// The caller is told that it failed, so it must not take effect later.
			m.shared.GiveUp(err, false, func(int) bool { return true })
		}
		return m.outcome(err)
	})
}

// close ends the use of m, with leave for its writer if it has one.
func (m *Member) close(leave func(*open.Writer) error) error {
	if m.closed.Swap(true) {
		return fs.ErrClosed
	}
	defer m.lib.members.Release(m.shared)
	if m.writer == nil {
		return nil
	}
	return leave(m.writer)
}
