package core

import (
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/librfs/librfs/core/internal/header"
)

// Sync returns when every transaction that has ended is on disk.
func (l *Library) Sync() error {
	l.committer.Lock()
	defer l.committer.Unlock()
	return l.commitAll()
}

// commitAll commits until no deleted member is left to free. The caller is the
// committer.
func (l *Library) commitAll() error {
	l.mu.Lock()
	s, refusal := l.state, l.refusal
	unsaved := s.changed || len(l.due) > 0 || s.commit-1 != l.durable.Commit
	loaded := l.space != nil
	l.mu.Unlock()
	switch {
	case unsaved && refusal != nil:
		return refusal
	case refusal != nil || !loaded:
		return nil
	}
	for more := unsaved || !s.orphans.Root.IsZero(); more; {
		var h *header.Header
		var err error
		if h, more, err = l.seal(); err != nil {
			return fmt.Errorf("committing: %w", err)
		}
		if h != nil {
			if err := l.record(*h); err != nil {
				return l.fail(err)
			}
		}
		l.reclaim()
	}
	l.reclaim()
	return nil
}

// seal writes every block of the commit under way and starts the next. It
// returns nil if nothing changed. After an error the work can be tried again.
func (l *Library) seal() (h *header.Header, more bool, err error) {
	l.writer.Lock()
	defer l.writer.Unlock()
	if err := l.publishDue(); err != nil {
		return nil, false, err
	}
	// A deleted member that cannot be freed must not hold up the commit.
	if more, err = l.reap(); err != nil {
		l.warn(fmt.Errorf("freeing deleted members: %w", err))
	}
	if !l.state.changed {
		return nil, false, nil
	}
	if err := l.storeState(); err != nil {
		return nil, false, err
	}
	if err := l.writeBitmap(l.state.commit); err != nil {
		return nil, false, err
	}
	sealed := l.state.header()
	sealed.UUID, sealed.Time, sealed.Bitmap = l.uuid, time.Now(), l.bitmap.Root.Pointer
	l.mu.Lock()
	defer l.mu.Unlock()
	l.state = stateAfter(sealed)
	l.blocks.Commit.Store(l.state.commit)
	return &sealed, more, nil
}

// storeState writes the nodes that are only in memory. The caller is the writer.
func (l *Library) storeState() error {
	tx := l.begin()
	defer tx.rollback()
	if err := tx.flush(); err != nil {
		return err
	}
	l.space.Redeem(l.promised)
	l.promised = 0
	tx.install()
	return nil
}

// record makes a sealed commit the one that the library opens at.
func (l *Library) record(h header.Header) error {
	if err := l.device.Sync(); err != nil {
		return err
	}
	if err := header.Write(l.device, h, 1-l.pair); err != nil {
		return err
	}
	l.pair, l.mirrored = 1-l.pair, false
	l.mu.Lock()
	defer l.mu.Unlock()
	l.durable = h
	l.commits++
	return nil
}

// schedule has a commit made within delay. The caller holds mu.
func (l *Library) schedule(delay time.Duration) {
	switch {
	case l.refusal != nil:
	case l.timer == nil:
		l.timer = time.AfterFunc(delay, l.commitInBackground)
	case delay == 0 && l.timer.Stop():
		l.timer.Reset(0)
	}
}

func (l *Library) commitInBackground() {
	l.mu.Lock()
	l.timer = nil
	l.mu.Unlock()
	oldest := time.Now().Add(2*l.tuning.commitDelay - l.tuning.draftAge)
	waiting := l.schedulePublication(func(m *openMember) bool {
		return m.flushed && !m.rewrite || m.started.Before(oldest)
	})
	l.committer.Lock()
	err := l.commitAll()
	if err == nil && l.writable() == nil {
		err = l.space.Trim(false)
	}
	l.committer.Unlock()
	if err != nil && !errors.Is(err, fs.ErrClosed) {
		l.warn(err)
	}
	if waiting || err != nil {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.schedule(l.tuning.commitDelay)
	}
}

// relieve commits if that would free a good part of the space that is left.
func (l *Library) relieve() error {
	const plenty = 1024 // blocks
	if allocator := l.allocator(); allocator != nil {
		if usage := allocator.Usage(false); usage.Available < plenty || usage.Waiting > usage.Available {
			return l.Sync()
		}
	}
	return nil
}

// withSpace runs fn, and once more after a commit if it ran out of space.
func (l *Library) withSpace(fn func() error) error {
	err := fn()
	if errors.Is(err, ErrNoSpace) && l.Sync() == nil {
		return fn()
	}
	return err
}
