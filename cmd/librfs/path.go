package main

import (
	"errors"
	"fmt"
	"io/fs"
	"path"
	"strings"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
)

// place is a PATH argument: a library, and a path in it that is "." for its root.
type place struct{ library, within string }

func parsePlace(arg string) place {
	library, within, _ := strings.Cut(strings.TrimPrefix(path.Clean("/"+arg), "/"), "/")
	return place{library, path.Clean(within)}
}

func (p place) String() string { return path.Join(p.library, p.within) }

// open returns the library of p.
func (p place) open(store *catalog.Store) (*core.Library, error) {
	if p.library == "" {
		return nil, errors.New("a path starts with a library, as in PROD/PAYROLL/TAX.A")
	}
	lib, err := store.Library(p.library)
	if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("there is no library %s in %s; 'librfs ls' lists them, and a path is written LIBRARY/SUBLIBRARY/MEMBER.TYPE", p.library, store.Dir())
	}
	return lib, err
}

// view runs fn on one state of the library of p.
func (p place) view(store *catalog.Store, fn func(*core.Tx) error) error {
	lib, err := p.open(store)
	if err != nil {
		return err
	}
	return lib.View(fn)
}

// explain returns err, if there is one, as an error about a path in the library
// of p. The path of an fs.PathError takes the place of within.
func (p place) explain(within string, err error) error {
	if err == nil {
		return nil
	}
	if pathErr, ok := err.(*fs.PathError); ok { //nolint:errorlint // A wrapped one is about a file of the host.
		within, err = pathErr.Path, pathErr.Err
	}
	return fmt.Errorf("%s: %w", path.Join(p.library, within), err)
}

// withLibrary runs fn on the library that a LIB argument names.
func (e *env) withLibrary(a access, arg string, fn func(name string, lib *core.Library) error) error {
	p := parsePlace(arg)
	if p.within != "." {
		return fmt.Errorf("%s is inside a library; name just the library, %s", p, p.library)
	}
	return e.withStore(a, func(store *catalog.Store) error {
		lib, err := p.open(store)
		if err != nil {
			return err
		}
		return fn(p.library, lib)
	})
}
