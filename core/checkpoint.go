package core

import (
	"cmp"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/header"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/space"
	"github.com/librfs/librfs/core/internal/wire"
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

	contents header.Contents
}

func (c *Checkpoint) entry() *index.Entry {
	return &index.Entry{Key: c.Name, Value: c.contents.Append(wire.AppendTime(wire.AppendInt(nil, c.Commit), c.Taken))}
}

func decodeCheckpoint(e *index.Entry) (Checkpoint, error) {
	r := wire.NewReader(e.Value)
	c := Checkpoint{Name: e.Key, Commit: r.Int(), Taken: r.Time(), contents: header.ReadContents(&r)}
	if c.Members = c.contents.Members; !r.OK() || checkName(c.Name) != nil || c.Commit == 0 || !e.Ref.IsZero() {
		return Checkpoint{}, block.Damaged("a checkpoint is malformed")
	}
	return c, nil
}

// Checkpoints returns the checkpoints, oldest first.
func (tx *Tx) Checkpoints() (all []Checkpoint, err error) {
	for e, err := range tx.lib.trees.Range(tx.state.checkpoints, "\x01", "") {
		var c Checkpoint
		if err == nil {
			c, err = decodeCheckpoint(e)
		}
		if err != nil {
			return nil, named("checkpoints", err)
		}
		all = append(all, c)
	}
	slices.SortStableFunc(all, func(a, b Checkpoint) int { return cmp.Compare(a.Commit, b.Commit) })
	return all, nil
}

func (tx *Tx) checkpoint(name string) (c Checkpoint, err error) {
	var e *index.Entry
	if err = checkName(name); err == nil {
		e, err = tx.lib.trees.Get(tx.state.checkpoints, name)
	}
	if e == nil {
		return c, named("checkpoint "+name, cmp.Or(err, fs.ErrNotExist))
	}
	return decodeCheckpoint(e)
}

// At returns a view of the library as it was at a checkpoint, valid as long as tx.
func (tx *Tx) At(checkpoint string) (*Tx, error) {
	c, err := tx.checkpoint(checkpoint)
	return tx.at(c), err
}

func (tx *Tx) at(c Checkpoint) *Tx {
	return &Tx{lib: tx.lib, state: &state{contents: contentsOf(c.contents), nextID: tx.state.nextID}}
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
	case err != nil || checkName(name) != nil:
		return cmp.Or(err, checkName(name))
	case slices.ContainsFunc(all, func(c Checkpoint) bool { return c.Name == name }):
		return named("checkpoint "+name, fs.ErrExist)
	case len(all) >= maxCheckpoints:
		return invalid("a library has at most %d checkpoints", maxCheckpoints)
	}
	c := Checkpoint{Name: name, Commit: tx.state.commit, Taken: tx.now, contents: tx.state.stored()}
	tx.state.pinned, tx.adds = c.Commit, true
	tx.put(&tx.state.checkpoints, c.entry())
	return tx.done()
}

// DeleteCheckpoint deletes a checkpoint and frees what only it held. Writers wait
// while it reads the library's indexes.
func (l *Library) DeleteCheckpoint(name string) error {
	return l.commitWith(func() error {
		err := l.transact(func(tx *Tx) error {
			if _, err := tx.checkpoint(name); err != nil {
				return err
			}
			tx.delete(&tx.state.checkpoints, name)
			all, err := tx.Checkpoints()
			if tx.state.pinned = 0; len(all) > 0 {
				tx.state.pinned = all[len(all)-1].Commit
			}
			return cmp.Or(err, tx.done())
		})
		if err != nil {
			return err
		}
		return l.sweep()
	})
}

// reach adds to set every block under the roots. It goes on after damage, and
// returns that as its error.
func (l *Library) reach(set *space.Set, roots ...*block.Pointer) (damage error) {
	for _, root := range roots {
		err := l.trees.Reach(*root, func(p block.Pointer) (bool, error) { return set.Add(spanOf(p)) > 0, nil }, func(err error) error {
			damage = err
			return block.UnlessDamage(err)
		})
		if err != nil {
			return err
		}
	}
	return damage
}

// sweep frees the blocks that neither the state nor a checkpoint reaches. Where
// damage hides what is reached it frees nothing. The caller is the writer.
func (l *Library) sweep() error {
	if err := l.storeState(); err != nil {
		return err
	}
	var reached space.Set
	h := l.header(l.state)
	if err := l.reach(&reached, append(h.Roots(), &h.Checkpoints)...); err != nil {
		l.warn(named("no space was freed", err))
		return nil
	}
	live := reached.Len()
	all, err := (&Tx{lib: l, state: l.state}).Checkpoints()
	for i := 0; i < len(all) && err == nil; i++ {
		err = named("checkpoint "+all[i].Name, l.reach(&reached, all[i].contents.Roots()...))
	}
	if err != nil {
		l.warn(named("no space was freed", err))
	} else {
		l.space.Retain(&reached, l.state.commit)
	}
	l.setHeld(live)
	return nil
}

// setHeld counts as held every block in use beyond the state's own.
func (l *Library) setHeld(live int64) {
	s := *l.state
	s.held, s.changed = max(0, l.space.Usage(false).Used-live), true
	l.mu.Lock()
	defer l.mu.Unlock()
	l.state = &s
}

// Backout returns the library to a checkpoint, history and settings included. It
// first keeps the present state as a checkpoint, whose name it returns, so that a
// backout can be undone. Members that are being written keep their drafts only if
// the backout leaves them as they were.
func (l *Library) Backout(name string) (kept string, err error) {
	var before, after *state
	err = l.commitWith(func() (err error) {
		if before, err = l.pin(); err != nil {
			return err
		}
		err = l.transact(func(tx *Tx) error {
			c, err := tx.checkpoint(name)
			if err != nil {
				return err
			} else if err := l.reach(new(space.Set), c.contents.Roots()...); err != nil {
				return named("checkpoint "+name, err)
			}
			kept = fmt.Sprintf("BEFORE-BACKOUT-%d", tx.state.commit)
			err = tx.takeCheckpoint(kept)
			tx.state.contents, tx.adds = contentsOf(c.contents), false
			return err
		})
		if err != nil {
			return err
		}
		after = l.state
		l.dropStaleDrafts(before)
		return l.sweep()
	})
	if before != nil {
		defer l.unpin(before.commit)
	}
	if after != nil {
		l.announce(before, after, nil)
	}
	return kept, err
}
