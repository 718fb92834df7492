package core

import (
	"cmp"
	"errors"
	"slices"
	"sync"

	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/open"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/view"
)

// Change tells a server that something it may have cached is out of date: the
// entry Name of the directory ID or, if Name is empty, the Info of ID.
type Change struct {
	ID       ID
	Name     string
	Contents bool // the member's bytes as well
	Owner    bool // the entry may stand for the same as before, but that has another owner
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
func (l *Library) announce(before, after *view.State, author *watcher) {
	if before == after || !l.watchers.anyBut(author) {
		return
	}
	tell := func(c Change) { l.watchers.tell(c, author) }
	concerns := func(id record.ID) bool { return id == record.Root || l.members.InUse(id) }
	described := func(old, now *record.Descriptor) {
		d := cmp.Or(old, now)
		rewritten := old == nil || now == nil || old.Chain() != now.Chain()
		tell(Change{ID: ID(d.ID), Contents: !d.IsDir() && rewritten})
		if old != nil && now != nil && d.ID != record.Root && (old.UID != now.UID || old.GID != now.GID) {
			tell(Change{ID: ID(now.Parent), Name: now.Name, Owner: true})
		}
	}
	entered := func(dir record.ID, name string, _, _ bool) { tell(Change{ID: ID(dir), Name: name}) }
	err := l.viewOf(after).Diff(before, view.Differences{Concerns: concerns, Descriptor: described, Name: entered})
	orphanErr := l.trees.Diff(before.Orphans, after.Orphans, func(old, now *index.Entry) error {
		if id := record.KeyID(cmp.Or(old, now).Key); concerns(id) {
			tell(Change{ID: ID(id)})
		}
		return nil
	})
	// A server cannot have read what is damaged.
	err = errors.Join(err, orphanErr)
	if err != nil && !errors.Is(err, ErrDamaged) {
		l.warn(named("finding what changed", err))
	}
}
