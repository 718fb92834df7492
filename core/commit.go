package core

import (
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/header"
	"github.com/librfs/librfs/internal/bytesize"
)

// Sync returns when every transaction that has ended is on disk.
func (l *Library) Sync() error {
	l.committer.Lock()
	defer l.committer.Unlock()
	return l.commitAll(nil)
}

// isSynced reports whether Sync would have nothing to put on disk. Unlike Sync it
// waits for no one.
func (l *Library) isSynced() bool {
	queued := l.members.QueueLen() > 0
	l.mu.Lock()
	defer l.mu.Unlock()
	return !queued && !l.state.changed && l.state.commit-1 == l.acknowledged
}

// commitWith commits, with last as the final step of that commit. last runs as
// the writer, on a state that is wholly stored.
func (l *Library) commitWith(last func() error) error {
	end, err := l.beginLongWork()
	defer end()
	if err != nil {
		return err
	}
	l.committer.Lock()
	defer l.committer.Unlock()
	if err := l.commitAll(nil); err != nil {
		return err
	} else if err := l.asWriter(func() error { return nil }); err != nil {
		return err
	}
	return l.commitAll(last)
}

// commitAll commits until no deleted member is left to free. The caller is the
// committer.
func (l *Library) commitAll(last func() error) error {
	queued := l.members.QueueLen() > 0
	l.mu.Lock()
	s, refusal := l.state, l.refusal
	unsaved := last != nil || s.changed || queued || s.commit-1 != l.durable.Commit
	loaded := l.space != nil
	l.mu.Unlock()
	switch {
	case unsaved && refusal != nil:
		return refusal
	case refusal != nil || !loaded:
		return nil
	}
	defer l.warnIfLow()
	for more := unsaved || !s.orphans.Root.IsZero(); ; last = nil {
		if err := l.catchUp(); err != nil {
			return err
		}
		if l.reclaim(); !more {
			l.mu.Lock()
			defer l.mu.Unlock()
			l.stuck, l.acknowledged = nil, l.durable.Commit
			return nil
		}
		var h *header.Header
		var err error
		if h, more, err = l.seal(last); err != nil {
			return err
		} else if h == nil {
			continue
		} else if err := l.record(*h); err != nil {
			return l.fail(err)
		}
	}
}

// seal writes every block of the commit under way and starts the next. It
// returns nil if nothing changed. After an error the work can be tried again.
func (l *Library) seal(last func() error) (h *header.Header, more bool, err error) {
	l.writer.Lock()
	defer l.writer.Unlock()
	if err := l.publishQueued(); err != nil {
		return nil, false, named("committing", err)
	}
	// Housekeeping that fails must not hold up the commit.
	if err := l.expire(); err != nil {
		l.warn(named("dropping old versions", err))
	}
	if more, err = l.reap(); err != nil {
		l.warn(named("freeing deleted members", err))
	}
	if last != nil {
		if err := l.storeState(); err != nil {
			return nil, false, named("committing", err)
		} else if err := last(); err != nil {
			return nil, false, err
		}
	}
	if !l.state.changed {
		return nil, false, nil
	}
	if err = l.storeState(); err == nil {
		err = l.writeBitmap(l.state.commit)
	}
	if err != nil {
		return nil, false, named("committing", err)
	}
	sealed := l.header(l.state)
	l.mu.Lock()
	defer l.mu.Unlock()
	sealed.Before.Time, sealed.Before.Descriptors, sealed.Before.Bitmap = l.durable.Time, l.durable.Descriptors, l.durable.Bitmap
	next := stateAfter(sealed)
	next.settings, l.state = l.state.settings, next
	l.blocks.Commit.Store(next.commit)
	return &sealed, more, nil
}

// warnIfLow gives the warning that the setting low-space asks for, once each time
// that the library gets there. The caller is the committer.
func (l *Library) warnIfLow() {
	_ = l.View(func(tx *Tx) error { // Settings that cannot be read ask for nothing.
		s, err := tx.loadSettings()
		level := s.policy(0, "").lowSpace
		available := l.space.Usage(level > 0).Available * block.Size
		if available < level && !l.low {
			l.warn(fmt.Errorf("space is low: %v is available", bytesize.Size(available)))
		}
		l.low = available < level
		return err
	})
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
	if trace := l.blocks.Tracer(); trace != nil {
		usage := l.space.Usage(false)
		trace("commit", fmt.Sprintf("commit %d is on disk after %v", h.Commit, time.Since(h.Time)))
		trace("space", fmt.Sprintf("%d blocks used, %d waiting, %d available", usage.Used, usage.Waiting, usage.Available))
	}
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
	waiting := l.queueRipeDrafts()
	l.committer.Lock()
	err := l.commitAll(nil)
	if err != nil && !errors.Is(err, ErrNoSpace) && !errors.Is(err, ErrReadOnly) {
		// More must not pile up behind work that does not reach the disk.
		l.mu.Lock()
		l.stuck = fmt.Errorf("the library is %w until a commit succeeds: %w", ErrReadOnly, err)
		l.mu.Unlock()
	} else if err == nil && l.writable() == nil {
		err = l.space.Trim(false)
	}
	l.committer.Unlock()
	if err != nil && !errors.Is(err, fs.ErrClosed) && !errors.Is(err, ErrJournal) {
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

// WithRoom runs fn, which changes the library. While fn fails for lack of space it
// makes room and runs fn again: first by a commit, then by dropping automatic
// versions, oldest first.
func (l *Library) WithRoom(fn func() error) error {
	err := fn()
	if !errors.Is(err, ErrNoSpace) || errors.Is(err, errLimit) || l.Sync() != nil {
		return err
	}
	for share := int64(1); ; share *= 2 {
		if err = fn(); !errors.Is(err, ErrNoSpace) {
			return err
		}
		if dropped, giveErr := l.giveWay(share); !dropped || giveErr != nil {
			return err
		}
	}
}
