package main

import (
	"io"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/catalog"
)

func catCommand(e *env) *cobra.Command {
	var tape tapeFlags
	command := &cobra.Command{
		Use:   "cat PATH...",
		Short: "Write members to standard output",
		Example: `  librfs cat PROD/PAYROLL/TAX.A
  librfs cat --tape RFSLIB.AWS PRD2/RFSLIB/VIEW.PROC`,
		Args: cobra.MinimumNArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			if tape.files != nil {
				return tape.read(e, func(open opener) error { return e.cat(open, args) })
			}
			return e.withStore(reads, func(store *catalog.Store) error { return e.cat(openerOf(store), args) })
		},
	}
	tape.add(command)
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
