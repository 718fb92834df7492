package core

import (
	"errors"
	"fmt"
	"io/fs"
	"sync"
	"time"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/header"
	"github.com/librfs/librfs/core/internal/journal"
	"github.com/librfs/librfs/internal/bytesize"
)

// committer is the role of making commits. Whoever holds its lock "is the committer",
// for a whole commit with its disk syncs.
type committer struct {
	sync.Mutex
	pair      int             // the header pair that holds the last commit
	mirrored  bool            // the other pair needs no copy of it at Close
	journal   *journal.Writer // attached by the first write, if there is one
	warnedLow bool            // the warning of low space has been given
}

// writeHeader makes a sealed commit the one that the library opens at.
func (c *committer) writeHeader(device blockdev.Device, h header.Header) error {
	if err := device.Sync(); err != nil {
		return err
	}
	if err := header.Write(device, h, 1-c.pair); err != nil {
		return err
	}
	c.pair, c.mirrored = 1-c.pair, false
	return nil
}

// mirror puts the last commit h in the other pair too, so that a library at rest has
// four copies of it.
func (c *committer) mirror(device blockdev.Device, h header.Header) error {
	if c.mirrored {
		return nil
	}
	c.mirrored = true
	return header.Write(device, h, 1-c.pair)
}

// Sync returns when every transaction that has ended is on disk, and with any
// [Replicator] that asks to be waited for.
func (l *Library) Sync() error { return l.awaitReplica(l.commit()) }

// commit is Sync for the library's own needs, which never wait for a replica.
func (l *Library) commit() error {
	l.committer.Lock()
	defer l.committer.Unlock()
	return l.commitAll(nil)
}

// isSynced reports whether Sync would have nothing to put on disk. Unlike Sync it
// waits for no one.
func (l *Library) isSynced() bool {
	return l.members.QueueLen() == 0 && l.status.allAcknowledged()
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
	}
	if err := l.asWriter(func() error { return nil }); err != nil {
		return err
	}
	return l.commitAll(last)
}

// commitAll commits until no deleted member is left to free. last, unless it is nil,
// is the final step of the first of those commits. The caller is the committer.
func (l *Library) commitAll(last func() error) error {
	defer l.status.endSeal()
	queued := l.members.QueueLen() > 0
	s, refusal := l.status.current(), l.status.refused()
	unsaved := last != nil || s.Changed || queued || s.Commit-1 != l.status.lastCommit().Commit
	switch {
	case unsaved && refusal != nil:
		return refusal
	case refusal != nil || l.allocator() == nil:
		return nil
	}
	defer l.warnIfLow()
	for more := unsaved || !s.Orphans.Root.IsZero(); ; last = nil {
		if err := l.updateJournal(); err != nil {
			return err
		}
		l.allocator().Reclaim(l.status.needed())
		if !more {
			l.status.acknowledge()
			return nil
		}
		var h *header.Header
		var err error
		if h, more, err = l.seal(last); err != nil {
			return err
		}
		l.status.endSeal()
		if h == nil {
			continue
		}
		if err := l.committer.writeHeader(l.device, *h); err != nil {
			return l.fail(err)
		}
		l.traceCommit(h)
		l.status.committed(*h)
		l.tellReplicator(*h)
	}
}

func (l *Library) traceCommit(h *header.Header) {
	if trace := l.blocks.Tracer(); trace != nil {
		usage := l.allocator().Usage(false)
		trace("commit", fmt.Sprintf("commit %d is on disk after %v", h.Commit, time.Since(h.Time)))
		trace("space", fmt.Sprintf("%d blocks used, %d waiting, %d available",
			usage.Used, usage.Waiting, usage.Available))
	}
}

// seal writes every block of the commit under way and starts the next. It
// returns nil if nothing changed. more says that deleted members are left for another
// commit to free. After an error the work can be tried again.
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
	if more, err = l.freeOrphans(); err != nil {
		l.warn(named("freeing deleted members", err))
	}
	if l.status.current().Changed {
		l.keepMoments()
	}
	if last != nil {
		if err := l.storeState(); err != nil {
			return nil, false, named("committing", err)
		}
		if err := last(); err != nil {
			return nil, false, err
		}
	}
	if !l.status.current().Changed {
		return nil, false, nil
	}
	l.settleDropped()
	l.relistIfNeeded()
	if err = l.storeState(); err == nil {
		err = l.writeBitmap(l.status.current().Commit)
	}
	if err != nil {
		return nil, false, named("committing", err)
	}
	state, previous := l.status.current(), l.status.lastCommit()
	sealed := l.header(state)
	sealed.Before.Time = previous.Time
	sealed.Before.Descriptors, sealed.Before.Bitmap = previous.Descriptors, previous.Bitmap
	next := state.Next(sealed)
	l.status.install(next)
	l.blocks.Commit.Store(next.Commit)
	return &sealed, more, nil
}

// warnIfLow gives the warning that the setting low-space asks for, once each time
// that the library gets there. The caller is the committer.
func (l *Library) warnIfLow() {
	_ = l.View(func(tx *Tx) error { // Settings that cannot be read ask for nothing.
		s, err := tx.view.Settings()
		level := s.For(0, "").LowSpace
		available := l.allocator().Usage(level > 0).Available * block.Size
		if available < level && !l.committer.warnedLow {
			l.warn(fmt.Errorf("space is low: %v is available", bytesize.Size(available)))
		}
		l.committer.warnedLow = available < level
		return err
	})
}

func (l *Library) commitInBackground() {
	l.status.timerFired()
	waiting := l.queueDueDrafts()
	l.committer.Lock()
	err := l.commitAll(nil)
	if err != nil && !errors.Is(err, ErrNoSpace) && !errors.Is(err, ErrReadOnly) {
		// More must not pile up behind work that does not reach the disk.
		l.status.setCommitErr(fmt.Errorf("the library is %w until a commit succeeds: %w", ErrReadOnly, err))
	} else if err == nil && l.status.writable() == nil {
		err = l.allocator().Trim(false)
	}
	l.committer.Unlock()
	if err != nil && !errors.Is(err, fs.ErrClosed) && !errors.Is(err, ErrJournal) {
		l.warn(err)
	}
	if waiting || err != nil {
		l.status.schedule(l.tuning.commitDelay)
	}
}

// commitIfShortOfSpace commits if that would free a good part of the space that is left.
func (l *Library) commitIfShortOfSpace() error {
	const plenty = 1024 // blocks
	if allocator := l.allocator(); allocator != nil {
		if usage := allocator.Usage(false); usage.Available < plenty || usage.Waiting > usage.Available {
			return l.commit()
		}
	}
	return nil
}
