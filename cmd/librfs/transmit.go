package main

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/cmd/librfs/internal/host"
	"github.com/librfs/librfs/internal/filekind"
	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/internal/printable"
)

func transmitCommand(e *env) *cobra.Command {
	var options ops.TransmitOptions
	var page codePageFlag
	command := &cobra.Command{
		Use:   "transmit PATH FILE",
		Short: "Write a sublibrary as an XMIT file for MVS",
		Long: `Write the sublibrary PATH as FILE, a TSO XMIT file of a partitioned data set.
A FILE of - is standard output. Members lose their types, and links become aliases.

What was imported from MVS goes back with its name, format and statistics. Other
text becomes an FB 80 library, or a VB one if a line is longer than a card.
What MVS cannot hold is named and left out, and makes the exit status 8.`,
		Example: `  librfs transmit PROD/PAYROLL payroll.xmi
  librfs transmit --dsname HERC01.REXX --recfm VB PROD/EXECS execs.xmi`,
		Args: cobra.ExactArgs(2),
		RunE: func(_ *cobra.Command, args []string) error {
			options.CodePage = int(page)
			return e.withStore(reads, func(store *catalog.Store) error {
				return e.transmit(store, ops.ParsePath(args[0]), args[1], options)
			})
		},
	}
	flags := command.Flags()
	flags.StringVar(&options.DataSet, "dsname", "",
		"the data set's `NAME` (default: the imported one, else LIBRARY.SUBLIBRARY)")
	flags.StringVar(&options.RECFM, "recfm", "", "the record `FORMAT`, FB or VB")
	flags.IntVar(&options.LRECL, "lrecl", 0, "the record length `N`, which for VB counts 4 bytes beside the data")
	flags.Var(&page, "codepage", "the EBCDIC code page `N` of members that have none of their own "+
		"(default: the imported one, else 1047)")
	return command
}

func (e *env) transmit(store *catalog.Store, from ops.Path, name string, options ops.TransmitOptions) error {
	var file host.NewFile
	options.Create = func() (_ io.Writer, err error) {
		if name == "-" {
			return e.Stdout(), nil
		}
		file, err = e.Create(name, 0o666, filekind.XMIT)
		return file, err
	}
	if name == "-" && e.Caller().OutTerminal {
		return errors.New("an XMIT file is not written to a terminal; name a file")
	}
	options.LeftOut = func(err error) { e.note("left out: %s", printable.String(err.Error())) }
	options.Warn = func(text string) { e.note("%s", printable.String(text)) }
	bar := e.progress("writing")
	options.Progress = bar.set
	written, err := ops.Transmit(e.ctx, store, e.caller(), from, options)
	bar.close()
	if file != nil {
		defer file.Close()
		if err == nil {
			err = file.Keep()
		}
	}
	if err != nil {
		return err
	}
	summary := fmt.Sprintf("wrote %s as %s, %v %d, to %s", count(written.Members, "member", "members"),
		written.DataSet, written.Format.RECFM, written.Format.LRECL, name)
	if name == "-" || name == "/dev/stdout" {
		e.note("%s", printable.String(summary))
	} else if err := e.say("%s", summary); err != nil {
		return err
	}
	if written.LeftOut > 0 {
		return someLost
	}
	return nil
}
