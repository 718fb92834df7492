package main

import (
	"cmp"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/internal/printable"
	"github.com/librfs/librfs/internal/timespec"
)

type purger struct {
	*env
	options ops.PurgeOptions
	before  string
	destroy bool
}

func purgeCommand(e *env) *cobra.Command {
	u := &purger{env: e}
	command := &cobra.Command{
		Use:   "purge PATH",
		Short: "Drop old versions for good",
		Long: `Drop the old versions of a member, or of all that is or was in a directory or
library. A version goes if it meets every flag given. The current version always
stays, and a named one goes only with --named or --version. A deleted member is
gone with its last version.

--destroy then overwrites all of the library's free space with zeros, and says
which checkpoints and which journal still hold the data.`,
		Example: `  librfs purge PROD/PAYROLL/TAX.A --version 3
  librfs purge PROD --keep 5 --before 30d --dry-run
  librfs purge PROD/PAYROLL/SECRET.TXT --named --destroy`,
		Args: cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error { return e.changePath(args[0], u.run) },
	}
	flags := command.Flags()
	flags.StringArrayVar(&u.options.Versions, "version", nil, "only version `V` of the member; may be repeated")
	flags.UintVar(&u.options.Keep, "keep", 0,
		"leave the `N` newest versions of each member, the current one included")
	flags.StringVar(&u.before, "before", "", "only versions saved before `TIME`: "+timespec.Forms)
	flags.BoolVar(&u.options.Deleted, "deleted", false, "only the versions of deleted members")
	flags.BoolVar(&u.options.Named, "named", false, "named versions too")
	flags.BoolVar(&u.destroy, "destroy", false, "overwrite the data")
	flags.BoolVarP(&u.options.DryRun, "dry-run", "n", false, "list what would go, and change nothing")
	command.MarkFlagsMutuallyExclusive("destroy", "dry-run")
	return command
}

func (u *purger) run(store *catalog.Store, p ops.Path) error {
	before, err := timespec.Parse(u.before, u.location())
	if err != nil {
		return err
	}
	u.options.Before, u.options.AllowMissing = before.First, u.destroy
	result, err := ops.Purge(u.ctx, store, u.caller(), p, u.options)
	if err != nil {
		return err
	}
	if result.Missing {
		u.note("%s has no history, or none any more; is the name right?", printable.String(p.String()))
	}
	if err := u.sayAll(u.describePurged(p, result)); err != nil || !u.destroy {
		return err
	}
	bar := u.progress("overwriting")
	destroyed, err := ops.Destroy(u.ctx, store, p, result.Earliest, bar.set)
	bar.close()
	if !destroyed.Overwritten {
		return err
	}
	printErr := u.sayAll(describeDestroyed(p.Library, destroyed))
	return cmp.Or(err, printErr)
}

func (u *purger) describePurged(p ops.Path, result ops.Purged) (lines []string) {
	verb := "purged"
	if u.options.DryRun {
		verb = "would purge"
	}
	for _, v := range result.Versions {
		lines = append(lines, v.Path.String()+" "+ops.VersionLabel(v.Version))
	}
	lines = append(lines, fmt.Sprintf("%s %s of %s", verb, count(result.Dropped, "version", "versions"), p))
	if result.Spared > 0 {
		spared := count(result.Spared, "named version", "named versions")
		lines = append(lines, "kept "+spared+"; --named purges those too")
	}
	return lines
}

func describeDestroyed(library string, result ops.Destroyed) []string {
	lines := []string{"overwrote the free space of " + library}
	if result.OpenReader {
		lines = append(lines, "a reader that is open may still hold the data; run this again when it has finished")
	}
	for _, c := range result.Checkpoints {
		finding := "may hold the data under another name"
		if c.Certain {
			finding = "still holds the data"
		}
		remedy := fmt.Sprintf("run 'librfs checkpoint %s %s --delete', and then this again", library, c.Name)
		lines = append(lines, fmt.Sprintf("checkpoint %s %s; %s", c.Name, finding, remedy))
	}
	if result.Journal != "" {
		lines = append(lines, "the journal in "+result.Journal+
			" still holds whatever was saved while it was on, and so does any earlier image")
	}
	if result.Replica != "" {
		lines = append(lines, "the replica in "+result.Replica+" still holds the data, until that expires there")
	}
	return lines
}
