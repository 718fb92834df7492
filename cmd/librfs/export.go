package main

import (
	"errors"
	"fmt"
	"path"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/internal/printable"
	"github.com/librfs/librfs/internal/tree"
)

func exportCommand(e *env) *cobra.Command {
	var from archiveFlags
	command := &cobra.Command{
		Use:   "export PATH DIR",
		Short: "Copy a library, or part of one, out to a folder",
		Long: `Copy the contents of PATH, or the one member PATH, into DIR, as they are at one
moment. DIR is made if need be, and files of the same names are replaced.

From a damaged library every readable member is saved. The others are listed,
leave no partial file, and make the exit status 1.

With --archive, PATH may be left out to copy the whole archive. The exit status
is then 8 if part of it is damaged, or else 4 if part is of a kind that is not read.`,
		Example: `  librfs export PROD/PAYROLL ./payroll
  librfs export --archive RFSLIB.AWS ./all-of-the-tape`,
		Args: func(command *cobra.Command, args []string) error {
			if from.files != nil {
				return cobra.RangeArgs(1, 2)(command, args)
			}
			return cobra.ExactArgs(2)(command, args)
		},
		RunE: func(_ *cobra.Command, args []string) error {
			last := len(args) - 1
			export := func(s source) error { return e.export(s, args[last]) }
			if from.files != nil {
				within := path.Join(args[:last]...)
				return from.read(e, someUnread, func(open opener) error { return open(within, export) })
			}
			return e.withStore(reads, func(store *catalog.Store) error { return openerOf(store)(args[0], export) })
		},
	}
	from.add(command)
	return command
}

func (e *env) export(s source, dir string) error {
	bar := e.progress("exporting")
	unreadable, err := ops.Export(e.ctx, s.fsys, s.Path, ops.ExportOptions{
		Open:       func() (tree.SinkCloser, error) { return e.WriteTree(dir) },
		Unreadable: func(err error) { e.note("not saved: %s", printable.String(err.Error())) },
		Progress:   bar.set,
	})
	bar.close()
	name := s.String()
	if name == "." {
		name = "the archive"
	}
	switch {
	case err != nil && errors.Is(err, e.ctx.Err()):
		return fmt.Errorf("interrupted; the files that are in %s are whole", dir)
	case err == nil && unreadable > 0:
		return partialError{fmt.Errorf("%s of %s could not be read; the rest is in %s",
			count(unreadable, "part", "parts"), name, dir)}
	}
	return err
}
