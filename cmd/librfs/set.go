package main

import (
	"github.com/spf13/cobra"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/libr"
)

func setCommand(e *env) *cobra.Command {
	var memberType string
	command := &cobra.Command{
		Use:   "set PATH KEY=VALUE...",
		Short: "Change the settings of a library, sublibrary, type or member",
		Long: `Change settings, all or none. An empty VALUE takes a setting away.

Of a library or sublibrary, or with --type of one type in it:

  history        on or off: whether saves leave automatic versions; of a library,
                 also whether it makes moments
  history-size   of a library: the space for versions and moments, or auto
  keep           how many versions a member keeps, named ones apart; auto goes by age
  keep-deleted   how long a deleted member stays: 0, 12h, 7d or forever
  keep-below     the greatest size that gets automatic versions
  storage        delta or full
  convention     none, sequence, multi-sequence or tree
  example        the first name of a sequence
  initial-mode   of a new member, in octal, or none
  write-control  on or off: whether only its holder may change a member
  supertype      of a type: the type that it takes its settings from
  reuse          of a sublibrary: automatic or immediate
  max-size       of a library: the most that it may grow to, or none
  low-space      of a library: warn when less than this is available

Of a member:

  comment        a line of text
  codepage       its EBCDIC code page on decks and tapes, such as 037
  secondary      NAME or NAME:ATTRIBUTE, with commas between; += adds, -= removes`,
		Example: `  librfs set PROD keep=50 keep-deleted=30d max-size=20G low-space=1G
  librfs set PROD --type OBJ history=off
  librfs set PROD/PAYROLL/TAX.A comment='Income tax' secondary+=TAXCALC:ENTRY`,
		Args: cobra.MinimumNArgs(2),
		RunE: func(_ *cobra.Command, args []string) error {
			options := ops.SetOptions{Pairs: args[1:], Type: memberType, SetCodePage: setCodePage}
			return e.changePath(args[0], func(store *catalog.Store, p ops.Path) error {
				return ops.Set(e.ctx, store, e.caller(), p, options)
			})
		},
	}
	command.Flags().StringVar(&memberType, "type", "", "set for the members of the type `T`")
	return command
}

// setCodePage takes the number as --codepage does. An empty value takes the code page away.
func setCodePage(tx *core.Tx, member core.ID, value string) error {
	var page codePageFlag
	if value != "" {
		if err := page.Set(value); err != nil {
			return err
		}
	}
	return libr.SetCodePage(tx, member, int(page))
}
