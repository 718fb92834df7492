package main

import (
	"io/fs"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
)

// source is what ls, cat and export read: the path within of a file system.
type source struct {
	place
	fsys fs.FS
	tx   *core.Tx // if fsys is a library
}

// opener runs fn on the source that a PATH argument names.
type opener func(arg string, fn func(source) error) error

func openerOf(store *catalog.Store) opener {
	return func(arg string, fn func(source) error) error {
		p := parsePlace(arg)
		return p.view(store, func(tx *core.Tx) error { return fn(source{p, tx.FS(), tx}) })
	}
}

// problems tells of errors that a command goes on after.
type problems struct {
	e *env
	n int64
}

func (p *problems) add(err error) {
	if err != nil {
		p.n++
		p.e.complain(err)
	}
}

// result returns err, or failing that the exit status for the problems.
func (p *problems) result(err error) error {
	if err == nil && p.n > 0 {
		return exitStatus(1)
	}
	return err
}
