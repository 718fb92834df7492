package main

import (
	"fmt"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/ops"
)

// caller returns the user who gave the command, as operations know them.
func (e *env) caller() ops.Caller {
	c := e.Caller()
	return ops.Caller{UID: c.UID, GID: c.GID, Umask: c.Umask, Zone: e.location()}
}

// readPath runs fn on the store and a PATH argument that is only read.
func (e *env) readPath(arg string, fn func(*catalog.Store, ops.Path) error) error {
	return e.withStore(reads, func(store *catalog.Store) error { return fn(store, ops.ParsePath(arg)) })
}

// changePath runs fn on the store and a PATH argument that is to be changed. A path
// that cannot be is refused at once, without waiting for the store or making one.
func (e *env) changePath(arg string, fn func(*catalog.Store, ops.Path) error) error {
	p := ops.ParsePath(arg)
	if err := p.Changeable(); err != nil {
		return err
	}
	return e.withStore(writes, func(store *catalog.Store) error { return fn(store, p) })
}

// withLibrary runs fn on the library that a LIB argument names.
func (e *env) withLibrary(a access, arg string, fn func(name string, lib *core.Library) error) error {
	p := ops.ParsePath(arg)
	if p.Within != "." {
		return fmt.Errorf("%s is inside a library; name just the library, %s", p, p.Library)
	}
	return e.withStore(a, func(store *catalog.Store) error {
		lib, err := p.Open(store)
		if err != nil {
			return err
		}
		if err := fn(p.Library, lib); err != nil || a == reads {
			return err
		}
		return p.Wrap(lib.AwaitReplica())
	})
}
