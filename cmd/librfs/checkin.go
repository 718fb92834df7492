package main

import (
	"fmt"
	"path"
	"strings"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/core"
)

func checkinCommand(e *env) *cobra.Command {
	var c core.CheckIn
	var forUser string
	command := &cobra.Command{
		Use:   "checkin PATH",
		Short: "Name the current version of a member, and end the hold",
		Long: `Give the current version of a member a name and a comment, and end your hold on
it. A named version is kept until it is purged. A working copy is first saved as
the member and deleted; PATH may name either.

Without --version the name follows from the base by the type's convention: V001,
V002 and so on by default. '--version PREFIX*HIGH' is the same as --prefix: the
name after the highest. With write control on, the hold is required and work on a
stale base is refused.`,
		Example: `  librfs checkin PROD/PAYROLL/TAX.A -m 'New rates'
  librfs checkin PROD/PAYROLL/TAX.A --version RELEASE-2
  librfs checkin PROD/PAYROLL/TAX.A --prefix TEST
  librfs checkin PROD/PAYROLL/TAX.A --base 1.2`,
		Args: cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			if prefix, ok := strings.CutSuffix(c.Name, "*HIGH"); ok && prefix != "" {
				c.Name, c.Prefix = "", prefix
			} else if ok && c.Base == "" {
				c.Name, c.Base = "", c.Name
			}
			return e.changeHold(args[0], forUser, func(p place, tx *core.Tx) (string, error) { return checkIn(p, tx, c) })
		},
	}
	flags := command.Flags()
	flags.StringVarP(&c.Comment, "message", "m", "", "the version's comment `TEXT`")
	flags.StringVar(&c.Name, "version", "", "call the version `NAME`")
	flags.StringVar(&c.Prefix, "prefix", "", "take the next name in the sequence that starts with `PREFIX`")
	flags.StringVar(&c.Base, "base", "", "the named version `V` that the work started from (default: the one checked out)")
	addUserFlag(command, &forUser)
	command.MarkFlagsMutuallyExclusive("version", "prefix")
	return command
}

func checkIn(p place, tx *core.Tx, c core.CheckIn) (string, error) {
	h, err := tx.History(p.within)
	if err != nil {
		return "", p.wrap(err)
	}
	original := p
	if _, rest, _ := strings.Cut(p.within, "/"); h.Hold != nil && h.Hold.Origin != "" {
		original.within = path.Join(h.Hold.Origin, rest)
	}
	if c.Base != "" {
		if _, err := original.findVersion(tx, original.within, c.Base); err != nil {
			return "", err
		}
	}
	v, err := tx.CheckIn(p.within, c)
	return fmt.Sprintf("checked in %s as version %s", original, versionLabel(v)), original.wrap(err)
}
