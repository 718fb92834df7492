package main

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/printable"
	"github.com/librfs/librfs/internal/tree"
)

func importCommand(e *env) *cobra.Command {
	return &cobra.Command{
		Use:   "import DIR PATH",
		Short: "Copy the contents of a folder into a library",
		Long: `Copy the contents of DIR, or the one file DIR, into the directory PATH, with
modes, times, links and user attributes. Whatever is missing of PATH is defined,
and members of the same names are replaced. It is one transaction: everything
arrives, or nothing does.`,
		Example: `  librfs import ./payroll PROD/PAYROLL`,
		Args:    cobra.ExactArgs(2),
		RunE: func(_ *cobra.Command, args []string) error {
			return e.withStore(writes, func(store *catalog.Store) error { return e.importTree(store, args[0], parsePlace(args[1])) })
		},
	}
}

func (e *env) importTree(store *catalog.Store, dir string, to place) error {
	bar := e.progress("reading")
	source, err := e.ReadTree(dir, bar.step)
	bar.close()
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%w; import takes the folder first, then the path in the store", err)
	} else if err != nil {
		return err
	}
	defer source.Close()
	var members int64
	bar = e.progress("importing")
	err = updateOrCreate(store, to, e.owner(), func(tx *core.Tx) error {
		tx.As(e.Caller().UID)
		bar.set(0, 0)
		importer, err := tree.NewImporter(tx, to.within, e.owner())
		if err != nil {
			return err
		}
		defer func() { members = importer.Members }()
		return source.Scan(tree.Watch(importer, bar.step))
	})
	bar.close()
	if err != nil {
		return fmt.Errorf("nothing was imported into %s: %w", to, err)
	}
	_, err = fmt.Fprintf(e.Stdout(), "imported %s, %v, into %s\n", count(members, "member", "members"), size(bar.done.Load()), printable.String(to.String()))
	return err
}

// updateOrCreate runs fn on the library of p. One that is missing appears only if
// fn succeeds.
func updateOrCreate(store *catalog.Store, p place, owner core.Info, fn func(*core.Tx) error) error {
	lib, err := store.Library(p.library)
	if errors.Is(err, fs.ErrNotExist) {
		_, err = store.Create(p.library, catalog.Definition{Root: owner, Fill: func(lib *core.Library) error { return lib.Update(fn) }})
	} else if err == nil {
		err = lib.WithRoom(func() error { return lib.Update(fn) })
	}
	return err
}
