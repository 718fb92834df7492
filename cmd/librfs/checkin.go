package main

import (
	"github.com/spf13/cobra"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/internal/ops"
)

func checkinCommand(e *env) *cobra.Command {
	var options ops.CheckInOptions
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
			return e.changePath(args[0], func(store *catalog.Store, p ops.Path) error {
				result, err := ops.CheckIn(e.ctx, store, e.caller(), p, options)
				if err != nil {
					return err
				}
				return e.say("checked in %s as version %s", result.Member, ops.VersionLabel(result.Version))
			})
		},
	}
	flags := command.Flags()
	flags.StringVarP(&options.Comment, "message", "m", "", "the version's comment `TEXT`")
	flags.StringVar(&options.Name, "version", "", "call the version `NAME`")
	flags.StringVar(&options.Prefix, "prefix", "", "take the next name in the sequence that starts with `PREFIX`")
	flags.StringVar(&options.Base, "base", "",
		"the named version `V` that the work started from (default: the one checked out)")
	addUserFlag(command, &options.User)
	command.MarkFlagsMutuallyExclusive("version", "prefix")
	return command
}
