package libr

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"maps"
	"slices"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/libr/internal/selector"
)

// libraries is the store as one run sees it.
//
// An ordinary run makes a transaction for each command. An atomic or dry run
// holds one open on each library from its first change on, and makes each
// command a savepoint in it.
type libraries struct {
	store          *catalog.Store
	atomic, dryRun bool
	readOnly       bool
	user           uint32
	held           map[string]*library
	unsynced       map[string]*core.Library
	copies         []catalog.Deleted // that keepCopy has made of a library that is held
}

type library struct {
	name string
	core *core.Library

	// The rest is for a library that is held.
	tx      *core.Tx
	finish  func(keep bool) error // commits tx, or undoes it
	fresh   bool                  // the run has defined it, and the store does not have it yet
	deleted bool
}

// dryRuns has room for one dry run. Nothing else holds two libraries at once,
// and two that did so in opposite orders would wait for each other for ever.
var dryRuns = make(chan struct{}, 1)

// holding reports whether the run keeps its transactions open until it ends.
func (ls *libraries) holding() bool { return ls.atomic || ls.dryRun }

func (ls *libraries) names() ([]string, error) {
	names, err := ls.store.Names()
	names = slices.DeleteFunc(names, func(name string) bool { return ls.held[name] != nil })
	for name, l := range ls.held {
		if !l.deleted {
			names = append(names, name)
		}
	}
	slices.SortFunc(names, selector.Collate)
	return names, err
}

// find returns the library of that name, or else the one in another case.
func (ls *libraries) find(name string) (*library, error) {
	l, err := ls.exactly(name)
	if !errors.Is(err, fs.ErrNotExist) {
		return l, err
	}
	names, err := ls.names()
	if err != nil {
		return nil, err
	}
	found, err := selector.Among(names, name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, libraryKind.missing(name, name)
	} else if err != nil {
		return nil, err
	}
	return ls.exactly(found)
}

func (ls *libraries) exactly(name string) (*library, error) {
	if l := ls.held[name]; l != nil && l.deleted {
		return nil, fs.ErrNotExist
	} else if l != nil {
		return l, nil
	}
	lib, err := ls.store.Library(name)
	return &library{name: name, core: lib}, err
}

// view runs fn on the library as the run has left it.
func (ls *libraries) view(l *library, fn func(*core.Tx) error) error {
	if held := ls.held[l.name]; held != nil {
		return fn(held.tx)
	}
	return l.core.View(fn)
}

// apply makes the changes of fn, all or none. If the library is full, old
// versions are dropped and fn is called again.
func (ls *libraries) apply(ctx context.Context, l *library, fn func(*core.Tx) error) error {
	if ls.readOnly {
		return errReadOnly
	}
	act := func(tx *core.Tx) error {
		tx.As(ls.user)
		return fn(tx)
	}
	if !ls.holding() {
		err := l.core.ApplyWithRoom(act)
		if err == nil {
			if ls.unsynced == nil {
				ls.unsynced = map[string]*core.Library{}
			}
			ls.unsynced[l.name] = l.core
		}
		return err
	}
	if ls.held[l.name] == nil {
		if err := ls.hold(ctx, l, l.core.Update); err != nil {
			return err
		}
	}
	return ls.held[l.name].tx.Try(act)
}

var (
	errUndone   = errors.New("undone")
	errReadOnly = fmt.Errorf("the run is %w", core.ErrReadOnly)
)

// hold starts a transaction with transact, and keeps it open until release.
func (ls *libraries) hold(ctx context.Context, l *library, transact func(func(*core.Tx) error) error) error {
	for name := range ls.held {
		if ls.atomic {
			return severe(fmt.Errorf("an atomic run can change one library only, "+
				"and this one changes both %s and %s", name, l.name))
		}
	}
	if ls.dryRun && ls.held == nil {
		select {
		case dryRuns <- struct{}{}:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	if ls.held == nil {
		ls.held = map[string]*library{}
	}
	// transact takes a callback, so it runs as a coroutine that pauses inside that.
	var keep bool
	var err error
	next, stop := iter.Pull(func(yield func(*core.Tx) bool) {
		err = transact(func(tx *core.Tx) error {
			yield(tx)
			if !keep {
				return errUndone
			}
			return nil
		})
	})
	var ok bool
	l.tx, ok = next()
	if !ok {
		return err
	}
	l.finish = func(wanted bool) error {
		keep = wanted
		stop()
		if errors.Is(err, errUndone) {
			return nil
		}
		return err
	}
	ls.held[l.name] = l
	return nil
}

// release ends the transactions that are held.
func (ls *libraries) release(keep bool) (err error) {
	for _, l := range ls.held {
		err = cmp.Or(err, l.finish(keep && !l.deleted))
		if keep && l.deleted && !l.fresh {
			err = cmp.Or(err, ls.store.Remove(l.name))
		}
	}
	if !keep {
		ls.dropCopies(ls.copies...)
	}
	ls.copies = nil
	if ls.dryRun && ls.held != nil {
		<-dryRuns
	}
	ls.held = nil
	return err
}

// create defines a library, which must not exist.
func (ls *libraries) create(ctx context.Context, name string, root core.Info) error {
	if ls.readOnly {
		return errReadOnly
	}
	def := catalog.Definition{Root: root}
	if !ls.holding() {
		_, err := ls.store.Create(name, def)
		return err
	}
	if l := ls.held[name]; l != nil { // remove has emptied it
		l.deleted = false
		return nil
	}
	l := &library{name: name, fresh: true}
	return ls.hold(ctx, l, func(fn func(*core.Tx) error) error {
		def.Fill = func(lib *core.Library) error {
			l.core = lib
			return lib.Apply(fn)
		}
		_, err := ls.store.Create(name, def)
		return err
	})
}

func (ls *libraries) remove(ctx context.Context, l *library) error {
	if !ls.holding() && !ls.readOnly {
		delete(ls.unsynced, l.name)
		return ls.store.Remove(l.name)
	}
	err := ls.apply(ctx, l, func(tx *core.Tx) error { return empty(tx, core.Root) })
	if err == nil {
		ls.held[l.name].deleted = true
	}
	return err
}

// keepCopy leaves a deleted library of what l is now, before a REPLACE empties it. It returns
// none if there is nothing to keep.
func (ls *libraries) keepCopy(ctx context.Context, l *library) ([]catalog.Deleted, error) {
	if ls.dryRun || ls.readOnly || l.fresh || len(ls.copies) > 0 {
		return nil, nil
	}
	// While the run holds the library, its last commit is from before the run's changes.
	if ls.held[l.name] == nil {
		if err := l.core.Sync(); err != nil {
			return nil, fmt.Errorf("library %s: %w", l.name, err)
		}
	}
	d, kept, err := ls.store.KeepCopy(ctx, l.name)
	if !kept {
		return nil, err
	}
	if ls.atomic {
		ls.copies = append(ls.copies, d)
	}
	return []catalog.Deleted{d}, nil
}

// dropCopies takes back keepCopy, where the library was not emptied after all.
func (ls *libraries) dropCopies(copies ...catalog.Deleted) {
	for _, d := range copies {
		_ = ls.store.Purge(d) // One that is left harms nothing, and expires.
		ls.copies = slices.DeleteFunc(slices.Clone(ls.copies), func(other catalog.Deleted) bool { return other == d })
	}
}

// empty removes all that dir holds.
func empty(tx *core.Tx, dir core.ID) error {
	for e, err := range tx.List(dir, "") {
		if err == nil {
			err = tx.RemoveAll(dir, e.Name)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// sync puts every change so far on disk, but for those that are held.
func (ls *libraries) sync() error {
	for _, name := range slices.Sorted(maps.Keys(ls.unsynced)) {
		if err := ls.unsynced[name].Sync(); err != nil {
			return fmt.Errorf("library %s: %w", name, err)
		}
		delete(ls.unsynced, name)
	}
	return nil
}
