package core

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"time"

	"github.com/librfs/librfs/core/internal/held"
	"github.com/librfs/librfs/core/internal/moment"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/space"
	"github.com/librfs/librfs/core/internal/view"
)

// A checkpoint is the roots of a commit, kept under a name. Package held keeps track of
// the blocks that only it and the moments have.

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

// At returns a view of the library as it was at a checkpoint, valid as long as tx. The
// name ".at/TIME" stands for the last moment at or before a time; see [Moment].
func (tx *Tx) At(checkpoint string) (*Tx, error) {
	if when, ok := strings.CutPrefix(checkpoint, MomentsName+"/"); ok {
		m, err := moment.Find(&tx.view, when)
		return tx.atMoment(m), err
	}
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
	case name == MomentsName:
		return named("checkpoint "+name, fmt.Errorf("%w for the moments", ErrReserved))
	case len(all) >= maxCheckpoints:
		return invalid("a library has at most %d checkpoints", maxCheckpoints)
	}
	c := record.Checkpoint{
		Name: name, Commit: tx.view.State.Commit, Taken: tx.edit.Now, Contents: tx.view.State.Stored(),
	}
	tx.view.State.Pinned, tx.edit.Adds = c.Commit, true
	tx.edit.Put(&tx.view.State.Checkpoints, c.Entry())
	tx.view.State.SetTimeline(nil)
	return tx.edit.Done()
}

// DeleteCheckpoint deletes a checkpoint and frees what only it held.
func (l *Library) DeleteCheckpoint(name string) error {
	return l.commitWith(func() error {
		l.writer.upkeep = upkeep{}
		return l.transact(func(tx *Tx) error {
			c, err := tx.view.Checkpoint(name)
			if err != nil {
				return err
			}
			state := tx.view.State
			tx.edit.Delete(&state.Checkpoints, name)
			state.SetTimeline(nil)
			all, err := tx.Checkpoints()
			if err != nil {
				return err
			}
			state.Pinned = 0
			if len(all) > 0 {
				state.Pinned = all[len(all)-1].Commit
			}
			err = tx.edit.Try(func() error { return held.Release(&tx.edit, c.Commit) })
			if errors.Is(err, ErrDamaged) || errors.Is(err, ErrNoSpace) {
				state.Unlisted, err = true, nil // The way that reads everything needs neither the list nor room.
			}
			return cmp.Or(err, tx.edit.Done())
		})
	})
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
			if err := moment.KeepLast(&tx.edit); err != nil {
				return err
			}
			kept = fmt.Sprintf("BEFORE-BACKOUT-%d", tx.view.State.Commit)
			err = tx.takeCheckpoint(kept)
			state := tx.view.State
			state.Contents, tx.edit.Adds = view.ContentsOf(c.Contents), false
			// Blocks that were held are the library's again, and its own are held instead.
			state.Unlisted, state.Rebased, state.VersionBytes = true, state.Commit, uncounted
			return err
		})
		if err != nil {
			return err
		}
		after = l.status.current()
		l.dropStaleDrafts(before)
		return l.relist()
	})
	if before != nil {
		defer l.status.unpin(before.Commit)
	}
	if after != nil {
		l.announce(before, after, nil)
	}
	return kept, err
}
