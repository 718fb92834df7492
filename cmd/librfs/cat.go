package main

import (
	"io"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/catalog"
)

func catCommand(e *env) *cobra.Command {
	var tape tapeFlags
	var version string
	command := &cobra.Command{
		Use:   "cat PATH...",
		Short: "Write members to standard output",
		Example: `  librfs cat PROD/PAYROLL/TAX.A
  librfs cat --version 3 PROD/PAYROLL/TAX.A
  librfs cat --tape RFSLIB.AWS PRD2/RFSLIB/VIEW.PROC`,
		Args: cobra.MinimumNArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			if tape.files != nil {
				return tape.read(e, func(open opener) error { return e.cat(open, args) })
			}
			return e.withStore(reads, func(store *catalog.Store) error {
				if version != "" {
					return e.catVersions(openerOf(store), args, version)
				}
				return e.cat(openerOf(store), args)
			})
		},
	}
	command.Flags().StringVar(&version, "version", "", "write version `V`: a number, a name, *HIGH or PREFIX*HIGH")
	tape.add(command)
	command.MarkFlagsMutuallyExclusive("tape", "version")
	return command
}

func (e *env) cat(open opener, args []string) error {
	for _, arg := range args {
		err := open(arg, func(s source) error {
			file, err := s.fsys.Open(s.within)
			if err != nil {
				return s.explain(s.within, err)
			}
			defer file.Close()
			return e.copyOut(file, func(err error) error { return s.explain(s.within, err) })
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (e *env) catVersions(open opener, args []string, ref string) (err error) {
	for i := 0; i < len(args) && err == nil; i++ {
		err = open(args[i], func(s source) error {
			tx, within, err := s.state(s.tx)
			if err != nil {
				return err
			}
			v, err := s.findVersion(tx, within, ref)
			if err != nil {
				return err
			}
			contents, err := tx.ReadVersion(within, v.Number)
			if err != nil {
				return s.wrap(err)
			}
			return e.copyOut(contents, s.wrap)
		})
	}
	return err
}

// copyOut copies r to standard output. explain names the source in its errors.
func (e *env) copyOut(r io.Reader, explain func(error) error) error {
	for buffer := make([]byte, 128<<10); e.ctx.Err() == nil; {
		n, err := r.Read(buffer)
		if _, err := e.Stdout().Write(buffer[:n]); err != nil {
			return err
		}
		if err == io.EOF {
			return nil
		} else if err != nil {
			return explain(err)
		}
	}
	return e.ctx.Err()
}
