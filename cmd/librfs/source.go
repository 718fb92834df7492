package main

import (
	"io/fs"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/ops"
)

// source is what ls, cat and export read: a path in one state of a library, or of an archive.
type source struct {
	ops.Path
	fsys fs.FS
}

// opener runs fn on the source that a PATH argument names.
type opener func(arg string, fn func(source) error) error

// openerOf returns the opener for the libraries of a store.
func openerOf(store *catalog.Store) opener {
	return func(arg string, fn func(source) error) error {
		p := ops.ParsePath(arg)
		return p.View(store, func(tx *core.Tx) error { return fn(source{p, tx.FS()}) })
	}
}

// wrap puts the full path of the file name before an error from s.fsys.
func (s source) wrap(name string, err error) error { return s.WrapFS(name, err) }
