package main

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/internal/printable"
	"github.com/librfs/librfs/internal/tree"
)

func exportCommand(e *env) *cobra.Command {
	return &cobra.Command{
		Use:   "export PATH DIR",
		Short: "Copy a library, or part of one, out to a folder",
		Long: `Copy the contents of PATH, or the one member PATH, into DIR, as they are at one
moment. DIR is made if need be, and files of the same names are replaced.

From a damaged library every readable member is saved. The others are listed,
leave no partial file, and make the exit status 1.`,
		Example: `  librfs export PROD/PAYROLL ./payroll`,
		Args:    cobra.ExactArgs(2),
		RunE: func(_ *cobra.Command, args []string) error {
			return e.withStore(reads, func(store *catalog.Store) error {
				return openerOf(store)(args[0], func(s source) error { return e.export(s, args[1]) })
			})
		},
	}
}

func (e *env) export(s source, dir string) error {
	if _, err := fs.Lstat(s.fsys, s.within); err != nil {
		return s.explain(s.within, err)
	}
	sink, err := e.WriteTree(dir)
	if err != nil {
		return err
	}
	var lost int64
	reader := tree.Reader{FS: s.fsys, Tx: s.tx, Lost: func(name string, err error) {
		lost++
		e.note("not saved: %s", printable.String(s.explain(name, err).Error()))
	}}
	bar := e.progress("exporting")
	err = reader.Read(s.within, tree.Watch(sink, bar.step))
	if closeErr := sink.Close(); err == nil {
		err = closeErr
	}
	bar.close()
	if err == nil && lost > 0 {
		err = fmt.Errorf("%s of %s could not be read; the rest is in %s", count(lost, "part", "parts"), s, dir)
	} else if errors.Is(err, e.ctx.Err()) && err != nil {
		err = fmt.Errorf("interrupted; the files that are in %s are whole", dir)
	}
	return err
}
