package core

import (
	"cmp"
	"errors"
	"slices"
	"sync"

	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/open"
	"github.com/librfs/librfs/core/internal/record"
)

// Change tells a server that something it may have cached is out of date: the
// entry Name of the directory ID or, if Name is empty, the Info of ID.
type Change struct {
	ID       ID
	Name     string
	Contents bool // the member's bytes as well
}

// watcher is one server that has asked to hear of changes.
type watcher struct{ watch func(Change) }

// watchers is all of them. It is safe for concurrent use.
type watchers struct {
	mu   sync.Mutex
	list []*watcher // replaced, never changed
}

func (w *watchers) add(one *watcher) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.list = append(slices.Clone(w.list), one)
}

func (w *watchers) remove(one *watcher) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.list = slices.DeleteFunc(slices.Clone(w.list), func(other *watcher) bool { return other == one })
}

func (w *watchers) all() []*watcher {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.list
}

// anyBut reports whether there is a watcher other than author, which may be nil.
func (w *watchers) anyBut(author *watcher) bool {
	return slices.ContainsFunc(w.all(), func(other *watcher) bool { return other != author })
}

// tell gives c to every watcher but the one that made the change.
func (w *watchers) tell(c Change, author *watcher) {
	for _, one := range w.all() {
		if one != author {
			one.watch(c)
		}
	}
}

// announceAbandoned tells the watchers that a draft of id was dropped. It does not
// wait, since the caller holds the member's lock.
func (l *Library) announceAbandoned(id record.ID) {
	if l.watchers.anyBut(nil) {
		go l.watchers.tell(Change{ID: ID(id), Contents: true}, nil)
	}
}

// announceSaved tells of drafts that were published, likewise. A draft can be the
// work of several servers, so all hear of it; but one that is alone wrote it itself.
func (l *Library) announceSaved(saves []open.Save) {
	if len(l.watchers.all()) < 2 {
		return
	}
	for _, save := range saves {
		go l.watchers.tell(Change{ID: ID(save.ID), Contents: true}, nil)
	}
}

// announce tells every watcher but author how two pinned states differ.
func (l *Library) announce(before, after *state, author *watcher) {
	if before == after || !l.watchers.anyBut(author) {
		return
	}
	tell := func(c Change) { l.watchers.tell(c, author) }
	concerns := func(id ID) bool { return id == Root || l.members.InUse(record.ID(id)) }
	described := func(old, now *descriptor) {
		d := cmp.Or(old, now)
		rewritten := old == nil || now == nil || old.chain() != now.chain()
		tell(Change{ID: d.ID, Contents: !d.IsDir() && rewritten})
	}
	entered := func(dir ID, name string, _, _ bool) { tell(Change{ID: dir, Name: name}) }
	err := l.differences(before, after, concerns, described, entered)
	orphanErr := l.trees.Diff(before.orphans, after.orphans, func(old, now *index.Entry) error {
		if id := ID(index.KeyNumber(cmp.Or(old, now).Key)); concerns(id) {
			tell(Change{ID: id})
		}
		return nil
	})
	// A server cannot have read what is damaged.
	if err = errors.Join(err, orphanErr); err != nil && !errors.Is(err, ErrDamaged) {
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
