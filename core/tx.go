package core

import (
	"os"
	"time"

	"github.com/librfs/librfs/core/internal/edit"
	"github.com/librfs/librfs/core/internal/moment"
	"github.com/librfs/librfs/core/internal/view"
)

// Tx is a transaction. A call that is refused, for a name that exists say,
// changes nothing, and the transaction may go on. After a device error or damage
// in the middle of a change, it can only be rolled back.
type Tx struct {
	lib  *Library
	view view.View
	edit edit.Tx // the zero Tx, unless it is for writing

	repeatable   bool // its function may be run again
	housekeeping bool // no user asked for it
	forceVersion bool // a save makes a version even if it changes nothing
	rewrites     bool // it changes members in place, under any who have them open

	happened time.Time // when its changes were made, if before it ran
	deleting time.Time // when the deletion that it is a part of began
}

var processUser = uint32(os.Getuid())

// As names the user whom tx acts for from here on. History records it, and write
// control goes by it. It starts as the user of this process.
func (tx *Tx) As(uid uint32) { tx.edit.User = uid }

// View runs fn on the present state, which nothing changes while fn runs.
func (l *Library) View(fn func(*Tx) error) error {
	s, err := l.status.pin()
	if err != nil {
		return err
	}
	defer l.status.unpin(s.Commit)
	return fn(l.reading(s))
}

// reading returns a transaction that reads s, whose blocks the caller keeps from reuse.
func (l *Library) reading(s *view.State) *Tx {
	return &Tx{lib: l, view: view.View{Trees: l.trees, Chains: l.chains, State: s}}
}

// viewOf is reading, for those who need no Tx.
func (l *Library) viewOf(s *view.State) *view.View { return &l.reading(s).view }

// Update runs fn as the only writer. If fn returns nil all its changes take
// effect, and are on disk when Update returns nil. Otherwise none does.
func (l *Library) Update(fn func(*Tx) error) error {
	// Earlier work need not wait for fn, which gets the space that it frees.
	if err := l.commit(); err != nil {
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
	defer l.status.unpin(before.Commit)
	l.announce(before, after, nil)
	return nil
}

// applyAsLongWork is the part of Apply that servers wait for. Telling them of the
// changes is not, since that may itself have to wait for a request of theirs.
func (l *Library) applyAsLongWork(fn func(*Tx) error) (before, after *view.State, err error) {
	l.noteIntent(0, moment.Change)
	end, err := l.beginLongWork()
	defer end()
	if err != nil {
		return nil, nil, err
	}
	if err := l.commitIfShortOfSpace(); err != nil {
		return nil, nil, err
	}
	err = l.asWriter(func() (err error) {
		l.activity.Want()
		if err = l.publishQueued(); err != nil {
			return err
		}
		before, after, err = l.transactPinned(fn)
		return err
	})
	return before, after, err
}

// Try runs fn as a part of tx. If fn returns an error, what it changed is undone
// and tx may go on.
func (tx *Tx) Try(fn func(*Tx) error) error {
	return tx.edit.Try(func() error { return fn(tx) })
}

// SetMaxSize limits the library to so many bytes, or with 0 lifts the limit. It
// refuses a size that the library has outgrown.
func (tx *Tx) SetMaxSize(bytes int64) error {
	if err := tx.edit.Writable(); err != nil {
		return err
	}
	if bytes != 0 && (bytes < MinSize || bytes > MaxSize) {
		return invalid("a maximum size lies between 2 MiB and 16 TiB")
	}
	if least := tx.edit.Space.LeastSize(); bytes != 0 && bytes < least {
		return invalid("the library already needs %d bytes", least)
	}
	tx.view.State.MaxSize = bytes
	tx.view.Edits++
	return nil
}
