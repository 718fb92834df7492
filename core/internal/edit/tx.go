// Package edit has the steps that a write transaction is made of: storing descriptors,
// adding and removing names, and writing, sharing and freeing chains. Whether a step is
// allowed is for the caller to decide.
//
// A change first reads and checks all that it needs, then makes its edits, and ends
// with [Tx.Done]. An edit returns no error: the first one fails the transaction, and
// Done returns it.
package edit

import (
	"errors"
	"time"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core/internal/errs"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/space"
	"github.com/librfs/librfs/core/internal/view"
)

// Tx changes its own copy of a state. In the zero Tx, Writable refuses every change.
type Tx struct {
	*view.View
	Editor   *index.Editor // nil once the transaction has ended
	Space    *space.Allocator
	NodeSize int
	MaxDirty int   // nodes in memory before they are stored
	Promised int64 // quads of space that are promised to the state's unstored nodes

	Now    time.Time
	User   uint32
	Adds   bool  // it may not draw on the reserve for deleting
	Failed error // why it can only be rolled back

	// Lost counts the names whose contents it has deleted, or overwritten with no version.
	Lost int64

	// Measured, if set, counts the blocks that contents would take. They are not
	// written, so the transaction must be rolled back.
	Measured *int64

	Revival *Revival // set while members are brought back from a moment
}

// Writable returns why tx cannot make a change, or nil.
func (tx *Tx) Writable() error {
	if tx.Editor == nil {
		return errs.ErrReadOnly
	}
	return tx.Failed
}

// FailOn fails the transaction if err is an error. The first failure counts.
func (tx *Tx) FailOn(err error) {
	if tx.Failed == nil {
		tx.Failed = err
	}
}

// Put adds or replaces an entry of a tree.
func (tx *Tx) Put(tree *index.Tree, e *index.Entry) {
	tx.Edits++
	if tx.Failed == nil {
		tx.Failed = tx.Editor.Put(tree, e)
	}
}

// Delete removes an entry of a tree.
func (tx *Tx) Delete(tree *index.Tree, key string) {
	tx.Edits++
	if tx.Failed == nil {
		tx.Failed = tx.Editor.Delete(tree, key)
	}
}

// Done ends a change, and keeps the memory of a long transaction bounded.
func (tx *Tx) Done() error {
	switch {
	case tx.Failed != nil:
	case tx.Editor.Dirty > tx.MaxDirty:
		tx.Failed = tx.withPromise(tx.spill)
	case tx.Adds && tx.Editor.Dirty > tx.MaxDirty/8 && tx.outgrowsSpace():
		tx.Failed = tx.withPromise(tx.Flush)
	}
	return tx.Failed
}

// unpromised returns the quads that storing the nodes of tx needs, beyond those that it has.
func (tx *Tx) unpromised() int64 { return max(0, tx.Editor.Quads()-tx.Promised) }

// outgrowsSpace reports whether the promise for storing the nodes of tx can still be had,
// but soon could not. Stored nodes take much less than is promised for them.
func (tx *Tx) outgrowsSpace() bool {
	available := tx.Space.Usage(false).Available / 4
	return tx.unpromised() <= available && available < 2*tx.unpromised()
}

func (tx *Tx) withPromise(store func() error) error {
	quads := tx.unpromised()
	if err := tx.Space.Promise(quads, !tx.Adds); err != nil {
		return err
	}
	defer tx.Space.Redeem(quads)
	return store()
}

// spill stores the leaves that are only in memory. The branches stay unless they are many,
// since a long transaction soon changes each of them again.
func (tx *Tx) spill() error {
	left := 0
	for _, tree := range tx.State.Trees() {
		root, n, err := tx.Editor.FlushLeaves(tree.Root)
		if err != nil {
			return err
		}
		tree.Root = root
		left += n
	}
	if left > tx.MaxDirty*3/4 {
		return tx.Flush()
	}
	tx.Editor.Dirty = left
	return nil
}

// Flush stores the nodes that are only in memory.
func (tx *Tx) Flush() (err error) {
	for _, tree := range tx.State.Trees() {
		if tree.Root, err = tx.Editor.Flush(tree.Root); err != nil {
			return err
		}
	}
	tx.Editor.Dirty = 0
	return nil
}

// Try runs fn as a part of tx. If fn returns an error, what it changed is undone
// and tx may go on.
func (tx *Tx) Try(fn func() error) error {
	if err := tx.Writable(); err != nil {
		return err
	}
	before, outer, adds := *tx.State, *tx.Editor, tx.Adds
	inner := tx.Space.Claim()
	defer inner.Rollback()
	tx.Editor.Claim = inner
	tx.Editor.Freeze()
	defer func() { tx.Editor.Claim = outer.Claim }()
	err := fn()
	if err == nil {
		err = tx.Failed
	}
	if err != nil {
		*tx.State, *tx.Editor, tx.Adds, tx.Failed = before, outer, adds, nil
		tx.Edits++
		return err
	}
	outer.Claim.Merge(inner)
	return nil
}

// HasRoom reports whether tx could add to the library, as it stands.
func (tx *Tx) HasRoom() bool {
	quads := tx.unpromised()
	if tx.Space.Promise(quads, false) != nil {
		return false
	}
	tx.Space.Redeem(quads)
	return true
}

// PromiseSpace gets the promise of space that lets a commit store the nodes of tx.
func (tx *Tx) PromiseSpace() error {
	if tx.Failed != nil {
		return tx.Failed
	}
	err := tx.Space.Promise(tx.Editor.Quads()-tx.Promised, !tx.Adds)
	if errors.Is(err, blockdev.ErrNoSpace) && !tx.Adds {
		// A promise reckons with the worst case. The nodes themselves may fit.
		if err = tx.Flush(); err == nil {
			err = tx.Space.Promise(-tx.Promised, true)
		}
	}
	if err == nil {
		tx.Promised = tx.Editor.Quads()
	}
	return err
}

// Rollback ends tx, and gives back the blocks that it took unless they were committed.
func (tx *Tx) Rollback() {
	tx.Editor.Claim.Rollback()
	tx.Editor = nil
}
