package univac

import (
	"cmp"
	"errors"
	"io/fs"
	"slices"
	"strings"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/libr/internal/deck"
	"github.com/librfs/librfs/libr/internal/selector"
)

// A master is a library in a transaction. The zero value is an empty one.
type master struct {
	name string
	tx   *core.Tx
}

// view runs fn on the library that plays the given role.
func view(store *catalog.Store, name, role string, fn func(master) error) error {
	lib, err := store.Library(name)
	if errors.Is(err, fs.ErrNotExist) {
		return fail("T8", role, "there is no library %s", name)
	} else if err != nil {
		return err
	}
	return lib.View(func(tx *core.Tx) error { return fn(master{name, tx}) })
}

// directory returns the sublibrary for l, or an Info with no ID.
func (m master) directory(l library) (core.Info, error) {
	if m.tx == nil {
		return core.Info{}, nil
	}
	dir, err := selector.Find(m.tx, core.Root, l.String())
	if errors.Is(err, fs.ErrNotExist) {
		return core.Info{}, nil
	}
	return dir, err
}

// modules returns the members of l that p names. A name is matched whole, since
// a module has no type.
func (m master) modules(l library, p selector.Pattern) ([]core.Info, error) {
	dir, err := m.directory(l)
	if dir.ID == 0 {
		return nil, err
	}
	entries, err := selector.Select(m.tx, dir.ID, p)
	if err == nil && entries == nil && l == load && !p.Generic() {
		entries, err = selector.Select(m.tx, dir.ID, selector.Pattern{Name: rootPhase(p.Name)})
	}
	var found []core.Info
	for _, e := range entries {
		if err == nil && e.Type.IsRegular() {
			var info core.Info
			info, err = m.tx.Lookup(dir.ID, e.Name)
			found = append(found, info)
		}
	}
	if errors.As(err, new(*selector.AmbiguousError)) {
		err = fail("S2", p.Name, "%v", err)
	}
	return found, err
}

// rootPhase returns the name of segment 00 of a program: PAY is PAY00000.
func rootPhase(name string) string {
	if len(name) > 6 {
		return name
	}
	return name + "00000000"[len(name):]
}

// spelled returns a pattern as a deck writes it.
func spelled(p selector.Pattern) string { return strings.Replace(p.Name, "*", ".ALL", 1) }

// notFound returns the fault for a name that l lacks. The manual tells a search
// that met a later name from one that reached the end of the library.
func (m master) notFound(l library, p selector.Pattern) error {
	all, err := m.modules(l, allModules)
	if err != nil {
		return err
	}
	atEnd := len(all) == 0 || before(all[len(all)-1].Name, strings.TrimSuffix(p.Name, "*"))
	code := "SA"
	switch {
	case p.Generic() && atEnd:
		code = "S8"
	case p.Generic():
		code = "S7"
	case atEnd:
		code = "S9"
	}
	return fail(code, spelled(p), "%s has no module %s in %s", cmp.Or(m.name, "the old master"), spelled(p), l)
}

var allModules = selector.Pattern{Name: "*"}

// before reports whether module a comes before b on a tape.
func before(a, b string) bool { return selector.Collate(deck.Upper(a), deck.Upper(b)) < 0 }

// find returns the modules of l that an operand names, or the fault for none.
func (m master) find(l library, operand string) ([]core.Info, selector.Pattern, error) {
	pattern, err := parseName(operand)
	if err != nil {
		return nil, pattern, err
	}
	modules, err := m.modules(l, pattern)
	if err == nil && len(modules) == 0 {
		err = m.notFound(l, pattern)
	}
	return inTapeOrder(modules), pattern, err
}

func inTapeOrder(modules []core.Info) []core.Info {
	slices.SortStableFunc(modules, func(a, b core.Info) int {
		return selector.Collate(deck.Upper(a.Name), deck.Upper(b.Name))
	})
	return modules
}
