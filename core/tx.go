package core

import (
	"errors"
	"os"
	"time"

	"github.com/librfs/librfs/core/internal/index"
)

// Tx is a transaction. A call that is refused, for a name that exists say,
// changes nothing, and the transaction may go on. After a device error or damage
// in the middle of a change, it can only be rolled back.
type Tx struct {
	lib   *Library
	state *state

	// The rest is for writing.
	editor       *index.Editor
	now          time.Time
	user         uint32
	repeatable   bool  // its function may be run again
	housekeeping bool  // no user asked for it
	always       bool  // a save makes a version even if it changes nothing
	unheld       bool  // write control does not apply
	edits        int   // tells a listing that the trees have changed
	adds         bool  // it may not draw on the reserve for deleting
	failed       error // why it can only be rolled back
}

var processUser = uint32(os.Getuid())

// As names the user whom tx acts for from here on. History records it, and write
// control goes by it. It starts as the user of this process.
func (tx *Tx) As(uid uint32) { tx.user = uid }

// View runs fn on the present state, which nothing changes while fn runs.
func (l *Library) View(fn func(*Tx) error) error {
	s, err := l.pin()
	if err != nil {
		return err
	}
	defer l.unpin(s.commit)
	return fn(&Tx{lib: l, state: s})
}

// Update runs fn as the only writer. If fn returns nil all its changes take
// effect, and are on disk when Update returns nil. Otherwise none does.
func (l *Library) Update(fn func(*Tx) error) error {
	// Earlier work need not wait for fn, which gets the space that it frees.
	if err := l.Sync(); err != nil {
		return err
	}
	if err := l.Apply(fn); err != nil {
		return err
	}
	return l.Sync()
}

// Apply is like Update, but does not wait for the disk. The changes get there,
// after those of earlier transactions, at the next Sync or within 5 seconds.
func (l *Library) Apply(fn func(*Tx) error) error {
	before, after, err := l.applyAsLongWork(fn)
	if err != nil {
		return err
	}
	defer l.unpin(before.commit)
	l.announce(before, after, nil)
	return nil
}

// applyAsLongWork is the part of Apply that servers wait for. Telling them of the
// changes is not, since that may itself have to wait for a request of theirs.
func (l *Library) applyAsLongWork(fn func(*Tx) error) (before, after *state, err error) {
	end, err := l.beginLongWork()
	defer end()
	if err != nil {
		return nil, nil, err
	}
	if err := l.relieve(); err != nil {
		return nil, nil, err
	}
	err = l.asWriter(func() (err error) {
		if err = l.publishQueued(); err != nil {
			return err
		}
		before, after, err = l.transactPinned(fn)
		return err
	})
	return before, after, err
}

// transactPinned is transact, and if that succeeds returns the states before and
// after it. They are of one commit, which the caller must unpin.
func (l *Library) transactPinned(fn func(*Tx) error) (before, after *state, err error) {
	if before, err = l.pin(); err != nil {
		return nil, nil, err
	}
	if err := l.transact(fn); err != nil {
		l.unpin(before.commit)
		return nil, nil, err
	}
	return before, l.state, nil
}

func (l *Library) asWriter(fn func() error) error {
	l.writer.Lock()
	defer l.writer.Unlock()
	if err := l.prepare(); err != nil {
		return err
	}
	return fn()
}

// transact runs fn in a write transaction. The caller is the writer.
func (l *Library) transact(fn func(*Tx) error) error {
	tx := l.begin()
	defer tx.rollback()
	if err := fn(tx); err != nil || tx.edits == 0 && tx.failed == nil {
		return err
	}
	if err := tx.admit(); err != nil {
		return err
	}
	tx.install()
	return nil
}

func (l *Library) begin() *Tx {
	s := *l.state
	editor := l.trees.Edit(l.space.Claim(), l.tuning.nodeSize)
	editor.Dirty = s.dirty
	return &Tx{lib: l, state: &s, editor: &editor, now: time.Now(), user: processUser}
}

// rollback ends tx, and undoes it unless it was installed.
func (tx *Tx) rollback() {
	tx.editor.Claim.Rollback()
	tx.editor = nil
}

// admit gets the promise of space that lets a commit store the nodes of tx.
func (tx *Tx) admit() error {
	if tx.failed != nil {
		return tx.failed
	}
	l := tx.lib
	err := l.space.Promise(tx.editor.Quads()-l.promised, !tx.adds)
	if errors.Is(err, ErrNoSpace) && !tx.adds {
		// A promise reckons with the worst case. The nodes themselves may fit.
		if err = tx.flush(); err == nil {
			err = l.space.Promise(-l.promised, true)
		}
	}
	if err == nil {
		l.promised = tx.editor.Quads()
	}
	return err
}

// install makes the state of tx the library's.
func (tx *Tx) install() {
	const manyWaiting = 32 << 10 // blocks
	l := tx.lib
	tx.state.dirty, tx.state.changed = tx.editor.Dirty, true
	freed, held := tx.editor.Claim.Commit(tx.state.commit, tx.state.pinned)
	if tx.state.held += held; tx.edits > 0 && !tx.housekeeping {
		tx.state.users.Add(tx.user)
	}
	if tx.state.maxSize != l.state.maxSize {
		l.space.SetMaxSize(tx.state.maxSize)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.state = tx.state
	switch {
	case tx.edits == 0:
	case freed > manyWaiting:
		l.schedule(0)
	default:
		l.schedule(l.tuning.commitDelay)
	}
}

// flush stores the nodes that are only in memory.
func (tx *Tx) flush() (err error) {
	for _, tree := range tx.state.trees() {
		if tree.Root, err = tx.editor.Flush(tree.Root); err != nil {
			return err
		}
	}
	tx.editor.Dirty = 0
	return nil
}

// Try runs fn as a part of tx. If fn returns an error, what it changed is undone
// and tx may go on.
func (tx *Tx) Try(fn func(*Tx) error) error {
	if err := tx.writable(); err != nil {
		return err
	}
	before, outer, adds := *tx.state, *tx.editor, tx.adds
	inner := tx.lib.space.Claim()
	defer inner.Rollback()
	tx.editor.Claim = inner
	tx.editor.Freeze()
	defer func() { tx.editor.Claim = outer.Claim }()
	err := fn(tx)
	if err == nil {
		err = tx.failed
	}
	if err != nil {
		*tx.state, *tx.editor, tx.adds, tx.failed = before, outer, adds, nil
		tx.edits++
		return err
	}
	outer.Claim.Merge(inner)
	return nil
}

// writable returns why tx cannot make a change, or nil.
func (tx *Tx) writable() error {
	if tx.editor == nil {
		return ErrReadOnly
	}
	return tx.failed
}

// A change first reads and checks all that it needs, then makes its edits with
// the methods below, and ends with done.

func (tx *Tx) check(err error) {
	if tx.failed == nil {
		tx.failed = err
	}
}

func (tx *Tx) put(tree *index.Tree, e *index.Entry) {
	if tx.edits++; tx.failed == nil {
		tx.failed = tx.editor.Put(tree, e)
	}
}

func (tx *Tx) delete(tree *index.Tree, key string) {
	if tx.edits++; tx.failed == nil {
		tx.failed = tx.editor.Delete(tree, key)
	}
}

// done ends a change, and keeps the memory of a long transaction bounded.
func (tx *Tx) done() error {
	if tx.failed == nil && tx.editor.Dirty > tx.lib.tuning.maxDirty {
		quads := max(0, tx.editor.Quads()-tx.lib.promised)
		if tx.failed = tx.lib.space.Promise(quads, !tx.adds); tx.failed == nil {
			tx.failed = tx.flush()
			tx.lib.space.Redeem(quads)
		}
	}
	return tx.failed
}

// SetMaxSize limits the library to so many bytes, or with 0 lifts the limit. It
// refuses a size that the library has outgrown.
func (tx *Tx) SetMaxSize(bytes int64) error {
	if err := tx.writable(); err != nil {
		return err
	}
	if bytes != 0 && (bytes < MinSize || bytes > MaxSize) {
		return invalid("a maximum size lies between 2 MiB and 16 TiB")
	}
	if least := tx.lib.space.LeastSize(); bytes != 0 && bytes < least {
		return invalid("the library already needs %d bytes", least)
	}
	tx.state.maxSize = bytes
	tx.edits++
	return nil
}
