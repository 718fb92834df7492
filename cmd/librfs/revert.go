package main

import (
	"github.com/spf13/cobra"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/internal/ops"
)

func revertCommand(e *env) *cobra.Command {
	return &cobra.Command{
		Use:   "revert PATH [V]",
		Short: "Bring back an old version, or a deleted member",
		Long: `Save version V of a member again, as a new version; nothing is taken out of the
history. V is a number, a name, *HIGH or PREFIX*HIGH. For a deleted member V may
be left out, and means its last version.`,
		Example: `  librfs revert PROD/PAYROLL/TAX.A 3
  librfs revert PROD/PAYROLL/DELETED.A`,
		Args: cobra.RangeArgs(1, 2),
		RunE: func(_ *cobra.Command, args []string) error {
			var ref *string
			if len(args) == 2 {
				ref = &args[1]
			}
			return e.changePath(args[0], func(store *catalog.Store, p ops.Path) error {
				result, err := ops.Revert(e.ctx, store, e.caller(), p, ref)
				if err != nil {
					return err
				}
				label := ops.VersionLabel(result.To)
				if result.SavedAs == 0 {
					return e.say("%s already has the contents of version %s", p, label)
				}
				return e.say("%s is back at version %s, saved as version %d", p, label, result.SavedAs)
			})
		},
	}
}
