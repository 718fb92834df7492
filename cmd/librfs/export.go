package main

import (
	"errors"
	"fmt"
	"io/fs"
	"path"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/internal/printable"
	"github.com/librfs/librfs/internal/tree"
)

func exportCommand(e *env) *cobra.Command {
	var tape tapeFlags
	command := &cobra.Command{
		Use:   "export PATH DIR",
		Short: "Copy a library, or part of one, out to a folder",
		Long: `Copy the contents of PATH, or the one member PATH, into DIR, as they are at one
moment. DIR is made if need be, and files of the same names are replaced.

From a damaged library every readable member is saved. The others are listed,
leave no partial file, and make the exit status 1.

With --tape, PATH may be left out to copy the whole tape.`,
		Example: `  librfs export PROD/PAYROLL ./payroll
  librfs export --tape RFSLIB.AWS ./all-of-the-tape`,
		Args: func(command *cobra.Command, args []string) error {
			if tape.files != nil {
				return cobra.RangeArgs(1, 2)(command, args)
			}
			return cobra.ExactArgs(2)(command, args)
		},
		RunE: func(_ *cobra.Command, args []string) error {
			if last := len(args) - 1; tape.files != nil {
				return tape.read(e, func(open opener) error {
					return open(path.Join(args[:last]...), func(s source) error { return e.export(s, args[last]) })
				})
			}
			return e.withStore(reads, func(store *catalog.Store) error {
				return openerOf(store)(args[0], func(s source) error { return e.export(s, args[1]) })
			})
		},
	}
	tape.add(command)
	return command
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
	reader := tree.Reader{FS: s.fsys, Lost: func(name string, err error) {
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
