package open

import (
	"errors"
	"slices"
	"time"

	"github.com/librfs/librfs/core/internal/chain"
)

// ErrQueued means that the member's draft must be published before the call can
// succeed, because the call would start another save.
var ErrQueued = errors.New("a draft waits to be published")

// Writer is one party that has a Member open for writing. Its fields are under the
// Member's lock.
type Writer struct {
	member *Member
	user   uint32

	wrote    bool  // ever
	appended bool  // its last write went to the end, wherever that was
	flushed  bool  // a descriptor was closed, and only mapped pages have come since
	saving   bool  // it takes part in the present save
	revoked  error // why it can write no more
	outdated error // why pages of its mapping may be of other contents

	// lastSave is the draft that its leaving queued, which may yet be given up.
	lastSave *draft
}

// Join adds a Writer who acts for user. It may return ErrQueued.
func (m *Member) Join(user uint32) (*Writer, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.stage == Queued {
		return nil, ErrQueued
	}
	w := &Writer{member: m, user: user}
	m.writers = append(m.writers, w)
	m.hasWriter.Store(true)
	return w, nil
}

// edit runs fn on the draft, which it starts if need be, as part of the present save.
func (w *Writer) edit(fn func(*draft) error) error {
	m := w.member
	m.mu.Lock()
	defer m.mu.Unlock()
	if w.revoked != nil {
		return w.revoked
	}
	if m.draft == nil && !w.wrote {
		// What the others wrote is stored, and they may be idle for good.
		m.midSave = false
	}
	if err := m.startDraft(); err != nil {
		return err
	}
	err := fn(m.draft)
	if !errors.Is(err, ErrQueued) {
		now := time.Now()
		m.draft.Times, m.draft.user = Times{now, now}, w.user
		w.wrote, w.saving = true, true
	}
	return err
}

// Placement says where a write goes.
type Placement int

// The placements.
const (
	AtOffset Placement = iota
	AtEnd              // whatever the offset

	// InPlace is for pages of a mapping. They never lengthen the member, and may
	// arrive after the last close.
	InPlace
)

// Write writes p, and returns where that started and how many bytes it took.
//
// If it fails in a rewrite, the member is Failed until a later write covers the
// first missing byte.
func (w *Writer) Write(p []byte, off int64, place Placement) (at int64, n int, err error) {
	m := w.member
	if place == InPlace {
		w.revokeIfOutdated()
	}
	err = w.edit(func(d *draft) (err error) {
		skipped := 0
		switch place {
		case AtEnd:
			off = d.Size()
		case InPlace:
			skipped = len(p) - int(min(int64(len(p)), max(0, d.Size()-off)))
		}
		w.appended = place == AtEnd
		w.flushed = w.flushed && place == InPlace
		untouched := !d.Edited()
		n, err = d.WriteAt(p[:len(p)-skipped], off)
		end := off + int64(n)
		switch {
		case err != nil && (d.rewrite || d.Broken()):
			if m.stage != Failed || end < d.failedAt {
				d.failure, d.failedAt = err, end
			}
			m.setStage(Failed)
		case m.stage == Failed && off <= d.failedAt && d.failedAt < end:
			m.setStage(Written)
		case m.stage == Flushed && place != InPlace:
			m.setStage(Written)
		case untouched && place == InPlace && m.someoneFlushed():
			m.noteClose() // The pages belong to that close, though its draft was published.
		}
		if err == nil {
			n += skipped
		}
		return err
	})
	return off, n, err
}

// revokeIfOutdated keeps pages that were changed before a backout from going over what it restored.
func (w *Writer) revokeIfOutdated() {
	w.member.mu.Lock()
	defer w.member.mu.Unlock()
	if w.revoked == nil && w.outdated != nil {
		w.revoked, w.saving = w.outdated, false
	}
}

// Truncate sets the size. Cutting everything starts a new save. It may return ErrQueued.
func (w *Writer) Truncate(size int64) error {
	m := w.member
	return w.edit(func(d *draft) error {
		othersPatched := !w.saving && !d.rewrite && d.Edited()
		if size == 0 && othersPatched && m.stage != Failed {
			m.setStage(Queued) // Their work is a version too.
		}
		if d.closed && !d.rewrite && size < d.Size() && m.stage != Failed {
			m.setStage(Queued) // What was closed must not wait for this rewrite.
		}
		if m.stage == Queued {
			return ErrQueued
		}
		if err := d.Truncate(size); err != nil {
			return err
		}
		if size == 0 {
			m.newSave()
		}
		if size == 0 || m.stage == Flushed {
			m.setStage(Written)
		}
		d.rewrite = d.rewrite || size < d.Base().Size
		return nil
	})
}

// Edit lets fn change the draft in a way that cuts nothing off.
func (w *Writer) Edit(fn func(*chain.Draft) error) error {
	m := w.member
	return w.edit(func(d *draft) error {
		err := fn(d.Draft)
		if d.Broken() && err != nil {
			d.failure, d.failedAt = err, -1
			m.setStage(Failed)
		} else if m.stage == Flushed {
			m.setStage(Written)
		}
		return err
	})
}

// Err returns why what w wrote will not be kept, or nil.
func (w *Writer) Err() error {
	m := w.member
	m.mu.RLock()
	defer m.mu.RUnlock()
	switch {
	case w.revoked != nil:
		return w.revoked
	case m.stage == Failed && w.saving:
		return m.draft.failure
	case w.lastSave != nil:
		return w.lastSave.lost
	}
	return nil
}

// Flush notes that one descriptor of w was closed, which may or may not be the
// last. It abandons a draft that w has failed to write, and returns why.
func (w *Writer) Flush() error {
	m := w.member
	m.mu.Lock()
	defer m.mu.Unlock()
	w.flushed = true
	switch {
	case !w.saving || w.revoked != nil || m.draft == nil:
		return w.revoked
	case m.stage == Failed:
		m.abandon(m.draft.failure)
		return w.revoked
	}
	m.noteClose()
	return m.table.library.Writable()
}

// Leave ends w. If that ends a save it queues the draft, and reports so.
func (w *Writer) Leave() (queued bool, err error) {
	m := w.member
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.stage == Failed && w.saving && w.revoked == nil {
		m.abandon(m.draft.failure)
	}
	queued = w.leave()
	return queued, w.revoked
}

// Abort ends w for a writer who was cut off. A rewrite that w was taking part in is
// abandoned, since there is no telling how much of it is missing.
func (w *Writer) Abort(cause error) {
	m := w.member
	m.mu.Lock()
	defer m.mu.Unlock()
	if w.saving && w.revoked == nil && m.draft != nil {
		if m.stage == Failed || m.draft.rewrite && m.stage != Queued {
			m.abandon(cause)
		}
	}
	w.leave()
}

// HandOver takes w out of the present save, and leaves that to the other writers.
// It does nothing if there are none.
func (w *Writer) HandOver() {
	m := w.member
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.writers) > 1 {
		w.saving = false
	}
}

func (w *Writer) leave() (queued bool) {
	m := w.member
	m.writers = slices.DeleteFunc(m.writers, func(other *Writer) bool { return other == w })
	m.hasWriter.Store(len(m.writers) > 0)
	tookPart := w.saving && w.revoked == nil
	endsSave := len(m.writers) == 0 || tookPart && !m.saveGoesOn()
	switch {
	case m.draft == nil:
		m.midSave = m.midSave && !endsSave
	case m.stage == Failed && endsSave:
		m.abandon(m.draft.failure)
	case endsSave:
		m.setStage(Queued)
		m.finished.Store(true)
		w.lastSave, queued = m.draft, true
	case tookPart:
		m.noteClose()
	}
	if len(m.writers) == 0 {
		m.reserved.Release()
	}
	return queued
}
