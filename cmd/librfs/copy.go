package main

import (
	"strings"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/internal/ops"
)

func copyCommand(e *env) *cobra.Command {
	var options ops.CopyOptions
	command := &cobra.Command{
		Use:   "copy PATH PATH",
		Short: "Copy a member, directory or library, with its history if asked",
		Long: `Copy the first PATH to the second, in one transaction, within a library or between
two. Of a directory or library the contents are copied, whatever is missing of the
target is defined, and members of the same names are replaced. A member goes into
the target if that is a sublibrary, a folder or ends in a slash.

Attributes go along, and locks and holds do not. A library that is copied to a new
one takes its settings along. The source may lie in a checkpoint.`,
		Example: `  librfs copy PROD/PAYROLL/TAX.A TEST/PAYROLL
  librfs copy --history PROD ARCHIVE
  librfs copy PROD/.checkpoints/FRIDAY/PAYROLL PROD/FRIDAY`,
		Args: cobra.ExactArgs(2),
		RunE: func(_ *cobra.Command, args []string) error {
			from, to := ops.ParsePath(args[0]), ops.ParsePath(args[1])
			options.Into = strings.HasSuffix(args[1], "/")
			if err := ops.CheckCopyTarget(to); err != nil {
				return err
			}
			return e.withStore(writes, func(store *catalog.Store) error {
				bar := e.progress("copying")
				options.Progress = bar.set
				members, err := ops.Copy(e.ctx, store, e.caller(), from, to, options)
				bar.close()
				if err != nil {
					return err
				}
				return e.say("copied %s from %s to %s", count(members, "member", "members"), from, to)
			})
		},
	}
	command.Flags().BoolVar(&options.History, "history", false,
		"take along old versions, deleted members, comments and secondary names")
	return command
}
