package core

import (
	"cmp"
	"errors"

	"github.com/librfs/librfs/core/internal/index"
)

// Live is a library as a file server needs it: with the drafts of open members
// in view, and with word of what others change.
type Live struct{ lib *Library }

// Change tells a server that something it may have cached is out of date: the
// entry Name of the directory ID or, if Name is empty, the Info of ID.
type Change struct {
	ID       ID
	Name     string
	Contents bool // the member's bytes as well
}

// Live returns the server's view; a library has one server. Before Update or
// Apply returns it calls watch, with no lock held, for each change to the root
// and to what the server retains.
func (l *Library) Live(watch func(Change)) Live {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.watch = watch
	return Live{l}
}

func (l *Library) watcher() func(Change) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.watch
}

// announce tells the server how two pinned states differ.
func (l *Library) announce(before, after *state) {
	watch := l.watcher()
	if watch == nil || before == after {
		return
	}
	err := l.differences(before, after, func(id ID) bool { return id == Root || l.isRetained(id) }, func(old, now *descriptor) {
		d := cmp.Or(old, now)
		watch(Change{ID: d.ID, Contents: !d.IsDir() && (old == nil || now == nil || old.chain() != now.chain())})
	}, func(dir ID, name string, _, _ bool) { watch(Change{ID: dir, Name: name}) })
	err = errors.Join(err, l.trees.Diff(before.orphans, after.orphans, func(old, now *index.Entry) error {
		if id := ID(index.KeyNumber(cmp.Or(old, now).Key)); l.isRetained(id) {
			watch(Change{ID: id})
		}
		return nil
	}))
	// The server cannot have read what is damaged.
	if err != nil && !errors.Is(err, ErrDamaged) {
		l.warn(named("finding what changed", err))
	}
}

// differences compares two states. For the IDs that concern the caller it tells of
// each descriptor that differs, a missing one being nil, and of each such entry of
// a directory. It goes on after what it cannot read.
func (l *Library) differences(before, after *state, concerns func(ID) bool, described func(old, now *descriptor), entered func(dir ID, name string, was, is bool)) error {
	var lost error
	err := l.trees.Diff(before.descriptors, after.descriptors, func(old, now *index.Entry) error {
		key := cmp.Or(old, now).Key
		id := ID(index.KeyNumber(key))
		if key != idKey(id) || !concerns(id) {
			return nil
		}
		var sides [2]*descriptor
		trees := [2]index.Tree{{Owner: int64(id)}, {Owner: int64(id)}}
		for i, e := range [...]*index.Entry{old, now} {
			if e == nil {
				continue
			} else if d, err := decodeDescriptor(e); err != nil {
				lost = err
			} else if sides[i] = d; d.IsDir() {
				trees[i] = d.index()
			}
		}
		if sides[0] != nil || sides[1] != nil {
			described(sides[0], sides[1])
		}
		lost = cmp.Or(l.trees.Diff(trees[0], trees[1], func(old, now *index.Entry) error {
			if name, ok := keyName(cmp.Or(old, now).Key); ok {
				entered(id, name, old != nil, now != nil)
			}
			return nil
		}), lost)
		return nil
	})
	return cmp.Or(err, lost)
}

// Retain keeps id usable, even once deleted, until as many calls are undone by
// Forget. It costs about 40 bytes an ID.
func (v Live) Retain(id ID) { v.lib.retain(id) }

// Forget undoes n calls of Retain.
func (v Live) Forget(id ID, n int64) { v.lib.forget(id, n) }

// Apply is [Library.Apply] for the server's own changes, which watch is not told
// of. It may run fn again, after making room or publishing a draft.
func (v Live) Apply(fn func(*Tx) error) error {
	l := v.lib
	run := func(repeatable bool) error {
		return l.transact(func(tx *Tx) error {
			tx.repeatable = repeatable
			return fn(tx)
		})
	}
	return l.WithRoom(func() error {
		return l.asWriter(func() error {
			if err := run(true); !errors.Is(err, errUnpublished) {
				return err
			} else if err := l.publishDue(); err != nil {
				return err
			}
			return run(false)
		})
	})
}

// Open is [Library.OpenMember] for a user. made says that write control has
// let them in already: they have just created the member, or have it open.
func (v Live) Open(id ID, write bool, user uint32, made bool) (*Member, error) {
	return v.lib.openMember(id, write, user, made)
}

// Quiet reports whether no one has id open for writing, or has left a draft of it.
func (v Live) Quiet(id ID) bool {
	m := v.lib.opened(id)
	if m == nil {
		return true
	}
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.writers.Load() == 0 && m.draft == nil
}

// Stat describes id with its draft.
func (v Live) Stat(id ID) (info Info, err error) {
	if m := v.lib.opened(id); m != nil {
		m.mu.RLock()
		defer m.mu.RUnlock()
		defer m.overlay(&info)
	}
	err = v.lib.View(func(tx *Tx) error {
		info, err = tx.Stat(id)
		return err
	})
	return info, err
}

// Lookup describes what name stands for in dir, with its draft, and retains it.
func (v Live) Lookup(dir ID, name string) (info Info, err error) {
	var seen *state
	err = v.lib.View(func(tx *Tx) error {
		seen = tx.state
		info, err = tx.lookup(dir, name)
		return err
	})
	if err != nil {
		return info, err
	}
	l, id := v.lib, info.ID
	l.mu.Lock()
	l.retained[id]++
	fresh := l.open[id] == nil && l.state == seen
	l.mu.Unlock()
	if !fresh {
		if info, err = v.Stat(id); err != nil {
			l.forget(id, 1)
		}
	}
	return info, err
}

// Change is [Tx.Change] on id with its draft. A time of modification goes with
// the draft, so that a crash does not leave it on the old contents.
func (v Live) Change(id ID, user uint32, fn func(*Info)) (Info, error) {
	err := v.Apply(func(tx *Tx) error {
		tx.As(user)
		m := v.lib.opened(id)
		if m == nil {
			m = new(openMember)
		}
		m.mu.Lock()
		defer m.mu.Unlock()
		_, err := tx.Change(id, func(info *Info) {
			stored := info.Modified
			m.overlay(info)
			if fn(info); m.draft != nil {
				m.modified, info.Modified = info.Modified, stored
			}
		})
		return err
	})
	if err != nil {
		return Info{}, err
	}
	return v.Stat(id)
}

// Release is [Member.Close] without waiting for the writer. The draft is on disk as
// soon as it would be after Close, but [Library.View] sees it only after Settle.
func (v Live) Release(m *Member) error { return m.close(true) }

// Settle makes every released draft part of the library.
func (v Live) Settle() error {
	l := v.lib
	l.mu.Lock()
	due := len(l.due) > 0
	l.mu.Unlock()
	if !due {
		return nil
	}
	return l.WithRoom(func() error { return l.asWriter(l.publishDue) })
}
