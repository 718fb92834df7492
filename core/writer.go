package core

import (
	"fmt"
	"sync"
	"time"

	"github.com/librfs/librfs/core/internal/edit"
	"github.com/librfs/librfs/core/internal/header"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/view"
)

// writer is the role of changing the state. Whoever holds its lock "is the writer": a
// write transaction, or a commit while it stores nodes, but not across a disk sync.
type writer struct {
	sync.Mutex
	bitmap     index.Tree // as the last commit stored it
	promised   int64      // quads of space, for the state's unstored nodes
	upkeep     upkeep
	lastAside  aside
	journalOff bool // the journal is being switched off, and need not be attached
}

// asWriter runs fn as the writer, once the library is ready for changes.
func (l *Library) asWriter(fn func() error) error {
	l.writer.Lock()
	defer l.writer.Unlock()
	if err := l.prepare(); err != nil {
		return err
	}
	return fn()
}

// prepare readies the library for its first change. The caller is the writer.
func (l *Library) prepare() error {
	if err := l.status.writable(); err != nil || l.allocator() != nil {
		return err
	}
	used, own, err := record.ReadBitmap(l.trees, l.writer.bitmap)
	if err != nil {
		return fmt.Errorf("free-space bitmap: %w", err)
	}
	return l.startAllocator(used, own)
}

// transact runs fn in a write transaction. The caller is the writer.
func (l *Library) transact(fn func(*Tx) error) error {
	tx := l.begin()
	defer tx.edit.Rollback()
	if err := fn(tx); err != nil || tx.view.Edits == 0 && tx.edit.Failed == nil {
		return err
	}
	if err := tx.edit.PromiseSpace(); err != nil {
		return err
	}
	before := l.status.current()
	tx.install()
	if tx.rewrites {
		l.dropStaleDrafts(before)
	}
	return nil
}

// transactPinned is transact, and if that succeeds returns the states before and
// after it. They are of one commit, which the caller must unpin.
func (l *Library) transactPinned(fn func(*Tx) error) (before, after *view.State, err error) {
	if before, err = l.status.pin(); err != nil {
		return nil, nil, err
	}
	if err := l.transact(fn); err != nil {
		l.status.unpin(before.Commit)
		return nil, nil, err
	}
	return before, l.status.current(), nil
}

// begin starts a write transaction. The caller is the writer, and ends it with Rollback.
func (l *Library) begin() *Tx {
	s, allocator := *l.status.current(), l.allocator()
	editor := l.trees.Edit(allocator.Claim(), l.tuning.nodeSize)
	editor.Dirty = s.Dirty
	tx := l.reading(&s)
	tx.edit = edit.Tx{
		View: &tx.view, Editor: &editor, Space: allocator, Promised: l.writer.promised,
		NodeSize: l.tuning.nodeSize, MaxDirty: l.tuning.maxDirty, Now: time.Now(), User: processUser,
	}
	return tx
}

// header returns the header of s, whose nodes are all stored. The caller is the writer.
func (l *Library) header(s *view.State) header.Header {
	return s.Header(l.uuid, l.writer.bitmap.Root.Pointer)
}

// install makes the state of tx the library's.
func (tx *Tx) install() {
	const manyWaiting = 32 << 10 // blocks
	l, state := tx.lib, tx.view.State
	state.Dirty, state.Changed = tx.edit.Editor.Dirty, true
	freed := tx.edit.Editor.Claim.Commit(state.Commit)
	if tx.view.Edits > 0 && !tx.housekeeping {
		state.Users.Add(tx.edit.User)
		tx.noteEdit()
	}
	if state.MaxSize != l.status.current().MaxSize {
		l.allocator().SetMaxSize(state.MaxSize)
	}
	l.writer.promised = tx.edit.Promised
	l.status.install(state)
	switch {
	case tx.view.Edits == 0:
	case freed > manyWaiting:
		l.status.schedule(0)
	default:
		l.status.schedule(l.tuning.commitDelay)
	}
}

// storeState writes the nodes that are only in memory. The caller is the writer.
func (l *Library) storeState() error {
	tx := l.begin()
	defer tx.edit.Rollback()
	if err := tx.edit.Flush(); err != nil {
		return err
	}
	l.allocator().Redeem(l.writer.promised)
	tx.edit.Promised = 0
	tx.install()
	return nil
}
