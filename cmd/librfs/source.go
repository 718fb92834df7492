package main

import (
	"io/fs"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
)

// source is what ls, cat and export read: a path in one state of a library, or on a tape.
type source struct {
	place
	fsys fs.FS
}

// opener runs fn on the source that a PATH argument names.
type opener func(arg string, fn func(source) error) error

// openerOf returns the opener for the libraries of a store.
func openerOf(store *catalog.Store) opener {
	return func(arg string, fn func(source) error) error {
		p := parsePlace(arg)
		return p.view(store, func(tx *core.Tx) error { return fn(source{p, tx.FS()}) })
	}
}

// wrap puts the full path of the file name before an error from s.fsys.
func (s source) wrap(name string, err error) error { return s.path().WrapFS(name, err) }
