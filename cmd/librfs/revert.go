package main

import (
	"errors"
	"fmt"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/internal/timespec"
	"github.com/spf13/cobra"
)

type reverter struct {
	*env
	at     string
	dryRun bool
}

func revertCommand(e *env) *cobra.Command {
	r := &reverter{env: e}
	command := &cobra.Command{
		Use:   "revert PATH [V]",
		Short: "Bring back a deleted thing, an old version, or how anything was at a time",
		Long: `Bring back a deleted member, folder, sublibrary or library, whole, as it was before
the deletion began. A directory that has been emptied counts as deleted.

With --at, make PATH exactly what it was at that time: contents, names, links, modes,
times and attributes. What has been added since is deleted. 'librfs log' of a
directory gives the time that undoes each change.

With V, save that version of a member again. V is a number, a name, *HIGH or
PREFIX*HIGH.

A revert is one transaction, takes nothing out of the history, and can itself be
reverted.`,
		Example: `  librfs revert PROD/PAYROLL
  librfs revert PROD/PAYROLL --at 2h --dry-run
  librfs revert PROD/PAYROLL/TAX.A 3`,
		Args: cobra.RangeArgs(1, 2),
		RunE: func(command *cobra.Command, args []string) error {
			if command.Flags().Changed("at") && (len(args) == 2 || r.at == "") {
				return errors.New("--at takes a time, and no version; write " + timespec.Forms)
			}
			return e.changePath(args[0], func(store *catalog.Store, p ops.Path) error {
				if len(args) == 2 {
					return withAdviceOnRoom(r.toVersion(store, p, args[1]))
				}
				return withAdviceOnRoom(r.restore(store, p))
			})
		},
	}
	command.Flags().StringVar(&r.at, "at", "", "go back to `TIME`: "+timespec.Forms)
	command.Flags().BoolVarP(&r.dryRun, "dry-run", "n", false, "list what would change, and change nothing")
	return command
}

// withAdviceOnRoom replaces the usual advice for a full library. Deleting members frees nothing
// for a revert, since they stay in the history.
func withAdviceOnRoom(err error) error {
	if !errors.Is(err, core.ErrNoSpace) {
		return err
	}
	return errors.New(err.Error() + "; no history gives way to a revert, " +
		"so raise max-size with 'librfs set', or free space on the host, and try again")
}

func (r *reverter) toVersion(store *catalog.Store, p ops.Path, ref string) error {
	result, err := ops.Revert(r.ctx, store, r.caller(), p, ref, r.dryRun)
	if err != nil {
		return err
	}
	return r.say("%s", r.describeReverted(p, result))
}

func (r *reverter) describeReverted(p ops.Path, result ops.Reverted) string {
	label := ops.VersionLabel(result.To)
	if result.SavedAs == 0 {
		return fmt.Sprintf("%s already has the contents of version %s", p, label)
	}
	return fmt.Sprintf("%s %s back at version %s, saved as version %d", p, r.verb(), label, result.SavedAs)
}

func (r *reverter) verb() string {
	if r.dryRun {
		return "would be"
	}
	return "is"
}

func (r *reverter) restore(store *catalog.Store, p ops.Path) error {
	at, err := timespec.Parse(r.at, r.location())
	if err != nil {
		return err
	}
	result, err := ops.Restore(r.ctx, store, r.caller(), p, ops.RestoreOptions{At: at.Last, DryRun: r.dryRun})
	if err != nil {
		return err
	}
	var lines []string
	if r.dryRun {
		for _, c := range result.Changes {
			lines = append(lines, describeChange(c))
		}
	}
	if result.Undeleted {
		lines = append(lines, fmt.Sprintf("the deleted library %s %s back", p.Library, r.verb()))
	}
	if result.Displaced {
		lines = append(lines, fmt.Sprintf("the one that had its name %s deleted; 'librfs revert %s' swaps them again",
			r.verb(), p.Library))
	}
	return r.sayAll(append(lines, r.describeRestored(p, result)...))
}

func (r *reverter) describeRestored(p ops.Path, result ops.Restored) []string {
	switch {
	case result.Member != nil:
		return []string{r.describeReverted(p, *result.Member)}
	case len(result.Changes) == 0 && result.Undeleted:
		return nil
	case len(result.Changes) == 0:
		return []string{fmt.Sprintf("%s is already as it was at %s", p, r.formatTime(result.To))}
	case result.To.IsZero():
		return []string{fmt.Sprintf("no moment has %s, so it %s back from the versions of its members: %s",
			p, r.verb(), countChanges(result.Changes))}
	}
	lines := []string{fmt.Sprintf("%s %s back as it was at %s: %s",
		p, r.verb(), r.formatTime(result.To), countChanges(result.Changes))}
	if r.at != "" && !r.dryRun && !result.Displaced && !result.Undo.IsZero() {
		lines = append(lines, "to undo this, revert it with --at "+ops.ExactTime(result.Undo))
	}
	return lines
}
