package main

import (
	"errors"
	"fmt"
	"io/fs"
	"path"
	"strconv"
	"strings"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/printable"
)

// maxDepth bounds how deep a walk goes.
const maxDepth = 2048

// say writes a line to standard output, with whatever names it has made safe.
func (e *env) say(format string, args ...any) error {
	_, err := fmt.Fprintln(e.Stdout(), printable.String(fmt.Sprintf(format, args...)))
	return err
}

// update runs fn as a transaction of the caller. fn may run more than once, and
// must not use the caller's streams or files.
func (e *env) update(lib *core.Library, fn func(*core.Tx) error) error {
	return lib.WithRoom(func() error {
		return lib.Update(func(tx *core.Tx) error {
			tx.As(e.Caller().UID)
			return fn(tx)
		})
	})
}

// withPlace runs fn on the library of a PATH argument that is to be changed.
func (e *env) withPlace(arg string, fn func(place, *core.Library) error) error {
	p := parsePlace(arg)
	if err := p.changeable(); err != nil {
		return err
	}
	return e.withStore(writes, func(store *catalog.Store) error {
		lib, err := p.open(store)
		if err != nil {
			return err
		}
		return fn(p, lib)
	})
}

// viewPlace runs fn on a PATH argument, which may lie in a checkpoint.
func (e *env) viewPlace(arg string, fn func(p place, tx *core.Tx, within string) error) error {
	p := parsePlace(arg)
	return e.withStore(reads, func(store *catalog.Store) error {
		return p.view(store, func(tx *core.Tx) error {
			tx, within, err := p.state(tx)
			if err != nil {
				return err
			}
			return fn(p, tx, within)
		})
	})
}

// state returns the state of the library that p lies in, and the path in that.
func (p place) state(tx *core.Tx) (*core.Tx, string, error) {
	rest, ok := strings.CutPrefix(p.within, core.CheckpointsName+"/")
	if !ok {
		return tx, p.within, nil
	}
	name, within, _ := strings.Cut(rest, "/")
	tx, err := tx.At(name)
	return tx, path.Clean(within), p.wrap(err)
}

// changeable refuses the paths that only show the past.
func (p place) changeable() error {
	names := strings.Split(p.within, "/")
	if names[0] == core.CheckpointsName || len(names) > 1 && names[1] == core.VersionsName {
		return fmt.Errorf("%s is %w; name the member itself, as in PROD/PAYROLL/TAX.A", p, core.ErrReadOnly)
	}
	return nil
}

// wrap puts the library before an error of core, which knows only paths in it.
func (p place) wrap(err error) error {
	if err == nil {
		return nil
	} else if sublibrary, _, _ := strings.Cut(p.within, "/"); strings.HasPrefix(err.Error(), sublibrary+"/") || strings.HasPrefix(err.Error(), sublibrary+":") {
		return fmt.Errorf("%s/%w", p.library, err)
	}
	return fmt.Errorf("%s: %w", p, err)
}

// history returns the history of the member at within, which has a version.
func (p place) history(tx *core.Tx, within string) (core.History, error) {
	h, err := tx.History(within)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return h, fmt.Errorf("%s: no member has or had this name; 'librfs find --deleted %s/' lists those that have history", p, p.library)
	case err != nil || len(h.Versions) > 0:
		return h, p.wrap(err)
	case h.Folder:
		return h, fmt.Errorf("%s %w; name a member, or list them with 'librfs find %[1]s/'", p, core.ErrIsDir)
	}
	return h, fmt.Errorf("%s has no versions; only regular files have", p)
}

// version returns the version of h that ref stands for.
func (p place) version(h core.History, ref string) (core.Version, error) {
	v, err := h.Find(ref)
	if err != nil {
		err = fmt.Errorf("%s has no version %s; 'librfs log %[1]s' lists them", p, ref)
	}
	return v, err
}

// findVersion is history and version in one.
func (p place) findVersion(tx *core.Tx, within, ref string) (core.Version, error) {
	h, err := p.history(tx, within)
	if err != nil {
		return core.Version{}, err
	}
	return p.version(h, ref)
}

// versionLabel returns the number of v, and its name if it has one.
func versionLabel(v core.Version) string {
	if v.Name != "" {
		return fmt.Sprintf("%d (%s)", v.Number, v.Name)
	}
	return strconv.FormatInt(v.Number, 10)
}

// walkHistory calls fn for the name at, and for each that is or was under it. If
// fn returns fs.SkipDir the walk passes over what is under that name. lost is told
// of what cannot be read; the walk goes on if it returns nil.
func (e *env) walkHistory(tx *core.Tx, at string, lost func(error) error, fn func(string, core.History) error) error {
	h, err := tx.History(at)
	if err != nil {
		return lost(err)
	} else if err := fn(at, h); errors.Is(err, fs.SkipDir) {
		return nil
	} else if err != nil || !h.Folder {
		return err
	} else if strings.Count(at, "/") > maxDepth {
		return lost(fmt.Errorf("%s: folders nest deeper than the limit of %d", at, maxDepth))
	}
	for name, err := range tx.Names(at, "") {
		if err != nil {
			err = lost(err)
		} else if err = e.ctx.Err(); err == nil {
			err = e.walkHistory(tx, path.Join(at, name), lost, fn)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
