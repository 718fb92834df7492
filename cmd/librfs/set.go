package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/libr"
)

// The notes of a member. That of a secondary name holds NAME or NAME:ATTRIBUTE.
const (
	commentNote   = "comment"
	secondaryNote = "secondary:"
)

func setCommand(e *env) *cobra.Command {
	var memberType string
	command := &cobra.Command{
		Use:   "set PATH KEY=VALUE...",
		Short: "Change the settings of a library, sublibrary, type or member",
		Long: `Change settings, all or none. An empty VALUE takes a setting away.

Of a library or sublibrary, or with --type of one type in it:

  history        on or off: whether saves leave automatic versions
  keep           how many versions a member keeps, named ones apart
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
			return e.withPlace(args[0], func(p place, lib *core.Library) error {
				return e.update(lib, func(tx *core.Tx) error { return p.wrap(set(tx, p.within, memberType, args[1:])) })
			})
		},
	}
	command.Flags().StringVar(&memberType, "type", "", "set for the members of the type `T`")
	return command
}

// settable returns what a path stands for and, unless that is a member, its scope.
func settable(tx *core.Tx, within, memberType string) (info core.Info, scope core.Scope, err error) {
	switch info, err = tx.Resolve(within); {
	case err != nil:
	case info.IsDir() && strings.Contains(within, "/"):
		err = errors.New("a folder has no settings of its own; name its sublibrary")
	case !info.IsDir() && memberType != "":
		err = errors.New("--type goes with a library or sublibrary, not a member")
	case info.ID != core.Root:
		scope.Sublibrary, _, _ = strings.Cut(within, "/")
	}
	scope.Type = memberType
	return info, scope, err
}

func set(tx *core.Tx, within, memberType string, pairs []string) error {
	info, scope, err := settable(tx, within, memberType)
	for i := 0; i < len(pairs) && err == nil; i++ {
		switch key, value, ok := strings.Cut(pairs[i], "="); {
		case !ok:
			err = fmt.Errorf("%q is not KEY=VALUE; 'librfs set --help' lists the keys", key)
		case info.IsDir():
			err = setInScope(tx, info.ID, scope, key, value)
		default:
			err = setOnMember(tx, info.ID, within, key, value)
		}
	}
	return err
}

func setInScope(tx *core.Tx, dir core.ID, scope core.Scope, key, value string) error {
	switch key {
	case "max-size":
		var limit size
		if scope != (core.Scope{}) {
			return errors.New("only a library has max-size")
		} else if value != "" && value != "none" {
			if err := limit.Set(value); err != nil {
				return fmt.Errorf("max-size=%s: %w", value, err)
			}
		}
		return tx.SetMaxSize(int64(limit))
	case "reuse":
		if scope.Sublibrary == "" || scope.Type != "" {
			return errors.New("only a sublibrary has reuse")
		} else if value != "" && value != "automatic" && value != "immediate" {
			return fmt.Errorf("reuse=%s: it is automatic or immediate", value)
		}
		_, err := tx.Change(dir, func(info *core.Info) { info.Immediate = value == "immediate" })
		return err
	}
	return tx.Set(scope, key, value)
}

func setOnMember(tx *core.Tx, id core.ID, within, key, value string) error {
	switch key {
	case "comment":
		return tx.SetNote(within, commentNote, value)
	case "codepage":
		var page codePageFlag
		if value != "" {
			if err := page.Set(value); err != nil {
				return err
			}
		}
		return libr.SetCodePage(tx, id, int(page))
	case "secondary":
		h, err := tx.History(within)
		for _, name := range secondaryNames(h) {
			if err == nil {
				err = tx.SetNote(within, secondaryNote+name.Name, "")
			}
		}
		if err != nil || value == "" {
			return err
		}
		return setSecondary(tx, within, value, true)
	case "secondary+", "secondary-":
		return setSecondary(tx, within, value, key == "secondary+")
	}
	return fmt.Errorf("a member has no setting %q; it has comment, codepage and secondary, and takes the rest from its type, sublibrary and library", key)
}

func setSecondary(tx *core.Tx, within, list string, add bool) error {
	for item := range strings.SplitSeq(list, ",") {
		name, _, _ := strings.Cut(item, ":")
		if name == "" {
			return fmt.Errorf("%q is not a list of secondary names, such as TAXCALC,TAXINIT:ENTRY", list)
		} else if !add {
			item = ""
		}
		if err := tx.SetNote(within, secondaryNote+name, item); err != nil {
			return err
		}
	}
	return nil
}
