package main

import (
	"io"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/ops"
)

func catCommand(e *env) *cobra.Command {
	var from archiveFlags
	var version string
	command := &cobra.Command{
		Use:   "cat PATH...",
		Short: "Write members to standard output",
		Example: `  librfs cat PROD/PAYROLL/TAX.A
  librfs cat --version 3 PROD/PAYROLL/TAX.A
  librfs cat --archive file571.xmi CBT.V483.FILE571.PDS/XMIT370`,
		Args: cobra.MinimumNArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			if from.files != nil {
				return from.read(e, nil, func(open opener) error { return e.cat(open, args) })
			}
			return e.withStore(reads, func(store *catalog.Store) error {
				if version != "" {
					return e.catVersions(store, args, version)
				}
				return e.cat(openerOf(store), args)
			})
		},
	}
	command.Flags().StringVar(&version, "version", "", "write version `V`: a number, a name, *HIGH or PREFIX*HIGH")
	from.add(command, "version")
	return command
}

func (e *env) cat(open opener, args []string) error {
	for _, arg := range args {
		err := open(arg, func(s source) error {
			file, err := s.fsys.Open(s.Within)
			if err != nil {
				return s.wrap(s.Within, err)
			}
			defer file.Close()
			return e.copyOut(file, func(err error) error { return s.wrap(s.Within, err) })
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (e *env) catVersions(store *catalog.Store, args []string, ref string) error {
	for _, arg := range args {
		p := ops.ParsePath(arg)
		err := ops.ReadVersion(store, p, ref, func(_ core.Version, contents *io.SectionReader) error {
			return e.copyOut(contents, p.Wrap)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// copyOut copies r to standard output. wrap names the source in the errors of r.
func (e *env) copyOut(r io.Reader, wrap func(error) error) error {
	buffer := make([]byte, 128<<10)
	for e.ctx.Err() == nil {
		n, readErr := r.Read(buffer)
		if _, err := e.Stdout().Write(buffer[:n]); err != nil {
			return err
		}
		if readErr == io.EOF {
			return nil
		}
		if readErr != nil {
			return wrap(readErr)
		}
	}
	return e.ctx.Err()
}
