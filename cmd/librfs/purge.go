package main

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/internal/printable"
	"github.com/librfs/librfs/internal/timespec"
)

type purger struct {
	*env
	options       ops.PurgeOptions
	before        string
	destroy       bool
	onlyLibraries bool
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

If PATH is a library, the deleted libraries of that name go too, each as a whole.
For those, --before is the time of deletion and --keep counts libraries.

Moments keep what they have, unless a whole library is purged without --keep.

--destroy drops all of the library's moments, overwrites all of its free space with
zeros, and says which checkpoints and which journal still hold the data.`,
		Example: `  librfs purge PROD/PAYROLL/TAX.A --version 3
  librfs purge PROD --keep 5 --before 30d --dry-run
  librfs purge OLDPROD --libraries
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
	flags.BoolVar(&u.onlyLibraries, "libraries", false, "only the deleted libraries of that name, and no version of a present one")
	flags.BoolVar(&u.options.Named, "named", false, "named versions too")
	flags.BoolVar(&u.destroy, "destroy", false, "overwrite the data")
	flags.BoolVarP(&u.options.DryRun, "dry-run", "n", false, "list what would go, and change nothing")
	command.MarkFlagsMutuallyExclusive("destroy", "dry-run")
	command.MarkFlagsMutuallyExclusive("libraries", "version")
	return command
}

func (u *purger) run(store *catalog.Store, p ops.Path) error {
	before, err := timespec.Parse(u.before, u.location())
	if err != nil {
		return err
	}
	u.options.Before, u.options.AllowMissing = before.First, u.destroy
	deleted, err := ops.DeletedLibraries(store, p.Library)
	if err != nil {
		return err
	}
	_, missing := store.Library(p.Library)
	isPresent := !errors.Is(missing, fs.ErrNotExist)
	switch {
	case u.onlyLibraries && (p.Within != "." || len(deleted) == 0):
		return fmt.Errorf("%s is no deleted library; 'librfs find --deleted' lists them", p)
	case p.Within != "." || len(deleted) == 0 || u.options.Versions != nil:
		return u.purgeVersions(store, p, deleted)
	case isPresent && !u.onlyLibraries:
		if err := u.purgeVersions(store, p, nil); err != nil {
			return err
		}
	}
	return u.purgeLibraries(store, p.Library, ops.ChooseLibraries(deleted, isPresent && !u.onlyLibraries, u.options))
}

// purgeLibraries ends deleted libraries of one name.
func (u *purger) purgeLibraries(store *catalog.Store, name string, chosen []catalog.Deleted) error {
	if len(chosen) == 0 {
		return u.say("no deleted library %s meets the flags", name)
	}
	end, verb := store.Purge, "purged"
	if u.options.DryRun {
		end, verb = func(catalog.Deleted) error { return nil }, "would purge"
	} else if u.destroy {
		end, verb = store.Destroy, "overwrote and purged"
	}
	for _, d := range chosen {
		var lines []string
		if u.destroy {
			lines = describeRemains(store, d)
		}
		if err := end(d); err != nil {
			return err
		}
		done := verb
		if d.Link != "" && u.destroy {
			done = "purged"
		}
		done = fmt.Sprintf("%s the library %s that was deleted at %s", done, d.Name, u.formatTime(d.Time))
		if err := u.sayAll(append([]string{done}, lines...)); err != nil {
			return err
		}
	}
	return nil
}

// describeRemains says where the data of a deleted library stays when its file is overwritten.
func describeRemains(store *catalog.Store, d catalog.Deleted) (lines []string) {
	if d.Link != "" {
		lines = append(lines, "the store had only a link; "+d.Link+" is not overwritten, and still holds the data")
	}
	if dir := store.DeletedJournal(d); dir != "" {
		lines = append(lines, describeJournalRemains(dir))
	}
	if url := store.DeletedReplica(d); url != "" {
		lines = append(lines, "the replica in "+url+" still holds the data, until you delete its objects")
	}
	return lines
}

// purgeVersions purges within a present library. deleted are the others of its name that stay.
func (u *purger) purgeVersions(store *catalog.Store, p ops.Path, deleted []catalog.Deleted) error {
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
	lines := describeDestroyed(p.Library, destroyed)
	if len(deleted) > 0 {
		lines = append(lines, fmt.Sprintf("a deleted library %s may hold the data; run 'librfs purge %[1]s --libraries --destroy'", p.Library))
	}
	printErr := u.sayAll(lines)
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
	if result.Moments > 0 {
		lines = append(lines, fmt.Sprintf("%s %s of %s", verb, count(int64(result.Moments), "moment", "moments"), p))
	}
	if result.Spared > 0 {
		spared := count(result.Spared, "named version", "named versions")
		lines = append(lines, "kept "+spared+"; --named purges those too")
	}
	return lines
}

func describeDestroyed(library string, result ops.Destroyed) []string {
	lines := []string{"overwrote the free space of " + library}
	if result.Moments > 0 {
		lines = append(lines, "dropped "+count(int64(result.Moments), "moment", "moments")+", which may have held the data")
	}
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
		lines = append(lines, describeJournalRemains(result.Journal))
	}
	if result.Replica != "" {
		lines = append(lines, "the replica in "+result.Replica+" still holds the data, until that expires there; "+
			"a follower may, until its copy is deleted")
	}
	return lines
}

func describeJournalRemains(dir string) string {
	return "the journal in " + dir + " still holds whatever was saved while it was on, and so does any earlier image"
}
