package main

import (
	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/ops"
)

// place is an [ops.Path] in the form that the tape and search-chain flags use.
type place struct{ library, within string }

func parsePlace(arg string) place {
	p := ops.ParsePath(arg)
	return place{p.Library, p.Within}
}

func (p place) path() ops.Path { return ops.Path{Library: p.library, Within: p.within} }

func (p place) view(store *catalog.Store, fn func(*core.Tx) error) error {
	return p.path().View(store, fn)
}
