package core

import (
	"cmp"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/space"
	"github.com/librfs/librfs/core/internal/view"
)

// A checkpoint is the roots of a commit, kept under a name. While there is one,
// giving up a block that is at least as old as the newest leaves it in use. When
// one is deleted, a sweep frees the blocks that nothing reaches any more.

const maxCheckpoints = 10_000

// Checkpoint is a state of a library that is kept.
type Checkpoint struct {
	Name    string    `json:"name"`
	Commit  int64     `json:"commit"`
	Taken   time.Time `json:"taken"`
	Members int64     `json:"members"`
}

// Checkpoints returns the checkpoints, oldest first.
func (tx *Tx) Checkpoints() (all []Checkpoint, err error) {
	stored, err := tx.view.Checkpoints()
	for _, c := range stored {
		all = append(all, Checkpoint{Name: c.Name, Commit: c.Commit, Taken: c.Taken, Members: c.Contents.Members})
	}
	return all, err
}

// At returns a view of the library as it was at a checkpoint, valid as long as tx.
func (tx *Tx) At(checkpoint string) (*Tx, error) {
	c, err := tx.view.Checkpoint(checkpoint)
	return tx.at(c), err
}

func (tx *Tx) at(c record.Checkpoint) *Tx {
	return tx.lib.reading(&view.State{Contents: view.ContentsOf(c.Contents), NextID: tx.view.State.NextID})
}

// TakeCheckpoint commits, and keeps that commit under a name. It copies nothing.
func (l *Library) TakeCheckpoint(name string) error {
	return l.WithRoom(func() error {
		return l.commitWith(func() error { return l.transact(func(tx *Tx) error { return tx.takeCheckpoint(name) }) })
	})
}

// takeCheckpoint keeps the state of tx, which is stored and ends a commit.
func (tx *Tx) takeCheckpoint(name string) error {
	all, err := tx.Checkpoints()
	switch {
	case err != nil || record.CheckName(name) != nil:
		return cmp.Or(err, record.CheckName(name))
	case slices.ContainsFunc(all, func(c Checkpoint) bool { return c.Name == name }):
		return named("checkpoint "+name, fs.ErrExist)
	case len(all) >= maxCheckpoints:
		return invalid("a library has at most %d checkpoints", maxCheckpoints)
	}
	c := record.Checkpoint{
		Name: name, Commit: tx.view.State.Commit, Taken: tx.edit.Now, Contents: tx.view.State.Stored(),
	}
	tx.view.State.Pinned, tx.edit.Adds = c.Commit, true
	tx.edit.Put(&tx.view.State.Checkpoints, c.Entry())
	return tx.edit.Done()
}

// DeleteCheckpoint deletes a checkpoint and frees what only it held. Writers wait
// while it reads the library's indexes.
func (l *Library) DeleteCheckpoint(name string) error {
	return l.commitWith(func() error {
		err := l.transact(func(tx *Tx) error {
			if _, err := tx.view.Checkpoint(name); err != nil {
				return err
			}
			tx.edit.Delete(&tx.view.State.Checkpoints, name)
			all, err := tx.Checkpoints()
			tx.view.State.Pinned = 0
			if len(all) > 0 {
				tx.view.State.Pinned = all[len(all)-1].Commit
			}
			if err != nil {
				return err
			}
			return tx.edit.Done()
		})
		if err != nil {
			return err
		}
		return l.sweep()
	})
}

// sweep frees the blocks that neither the state nor a checkpoint reaches. Where
// damage hides what is reached it frees nothing. The caller is the writer.
func (l *Library) sweep() error {
	if err := l.storeState(); err != nil {
		return err
	}
	var reached space.Set
	h, in := l.header(l.status.current()), l.viewOf(l.status.current())
	if err := in.Reach(&reached, append(h.Roots(), &h.Checkpoints)...); err != nil {
		l.warn(named("no space was freed", err))
		return nil
	}
	live := reached.Len()
	all, err := in.Checkpoints()
	for i := 0; i < len(all) && err == nil; i++ {
		err = named("checkpoint "+all[i].Name, in.Reach(&reached, all[i].Contents.Roots()...))
	}
	if err != nil {
		l.warn(named("no space was freed", err))
	} else {
		l.allocator().Retain(&reached, l.status.current().Commit)
	}
	l.setHeld(live)
	return nil
}

// setHeld counts as held every block in use beyond the state's own.
func (l *Library) setHeld(live int64) {
	s := *l.status.current()
	s.Held, s.Changed = max(0, l.allocator().Usage(false).Used-live), true
	l.status.install(&s)
}

// Backout returns the library to a checkpoint, history and settings included. It
// first keeps the present state as a checkpoint, whose name it returns, so that a
// backout can be undone. Members that are being written keep their drafts only if
// the backout leaves them as they were.
func (l *Library) Backout(name string) (kept string, err error) {
	var before, after *view.State
	err = l.commitWith(func() (err error) {
		if before, err = l.status.pin(); err != nil {
			return err
		}
		err = l.transact(func(tx *Tx) error {
			c, err := tx.view.Checkpoint(name)
			if err != nil {
				return err
			}
			if err := tx.view.Reach(new(space.Set), c.Contents.Roots()...); err != nil {
				return named("checkpoint "+name, err)
			}
			kept = fmt.Sprintf("BEFORE-BACKOUT-%d", tx.view.State.Commit)
			err = tx.takeCheckpoint(kept)
			tx.view.State.Contents, tx.edit.Adds = view.ContentsOf(c.Contents), false
			return err
		})
		if err != nil {
			return err
		}
		after = l.status.current()
		l.dropStaleDrafts(before)
		return l.sweep()
	})
	if before != nil {
		defer l.status.unpin(before.Commit)
	}
	if after != nil {
		l.announce(before, after, nil)
	}
	return kept, err
}
