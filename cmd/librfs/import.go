package main

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/internal/ops"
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
			return e.withStore(writes, func(store *catalog.Store) error {
				return e.importTree(store, args[0], ops.ParsePath(args[1]))
			})
		},
	}
}

func (e *env) importTree(store *catalog.Store, dir string, to ops.Path) error {
	bar := e.progress("reading")
	source, err := e.ReadTree(dir, bar.step)
	bar.close()
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%w; import takes the folder first, then the path in the store", err)
	}
	if err != nil {
		return err
	}
	defer source.Close()
	bar = e.progress("importing")
	imported, err := ops.Import(e.ctx, store, e.caller(), source.Scan, to, bar.set)
	bar.close()
	if err != nil {
		return err
	}
	return e.say("imported %s, %v, into %s", count(imported.Members, "member", "members"), size(imported.Bytes), to)
}
