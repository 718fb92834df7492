package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/printable"
)

type purger struct {
	*env
	versions                        []string
	keep                            uint
	before                          string
	named, deleted, destroy, dryRun bool
}

// purged is what a purge did.
type purged struct {
	dropped, spared int64     // spared for their names
	earliest        time.Time // when the oldest that went was saved
	missing         bool      // the name has no history
	list            []string  // of a dry run
}

var errDryRun = errors.New("a dry run")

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
		RunE: func(_ *cobra.Command, args []string) error { return e.withPlace(args[0], u.run) },
	}
	flags := command.Flags()
	flags.StringArrayVar(&u.versions, "version", nil, "only version `V` of the member; may be repeated")
	flags.UintVar(&u.keep, "keep", 0, "leave the `N` newest versions of each member, the current one included")
	flags.StringVar(&u.before, "before", "", "only versions saved before `TIME`: "+momentForms)
	flags.BoolVar(&u.deleted, "deleted", false, "only the versions of deleted members")
	flags.BoolVar(&u.named, "named", false, "named versions too")
	flags.BoolVar(&u.destroy, "destroy", false, "overwrite the data")
	flags.BoolVarP(&u.dryRun, "dry-run", "n", false, "list what would go, and change nothing")
	command.MarkFlagsMutuallyExclusive("destroy", "dry-run")
	return command
}

func (u *purger) run(p place, lib *core.Library) error {
	before, err := u.parseMoment(u.before)
	if err != nil {
		return err
	}
	var result purged
	err = u.update(lib, func(tx *core.Tx) (err error) {
		if result, err = u.purge(tx, p, before.first); err == nil && u.dryRun {
			return errDryRun
		}
		return err
	})
	if err == nil && result.missing {
		u.note("%s has no history, or none any more; is the name right?", printable.String(p.String()))
	}
	verb := "purged"
	if errors.Is(err, errDryRun) {
		verb, err = "would purge", u.print(func(w io.Writer) error {
			for _, line := range result.list {
				fmt.Fprintln(w, printable.String(line))
			}
			return nil
		})
	}
	if err == nil {
		err = u.say("%s %s of %s", verb, count(result.dropped, "version", "versions"), p)
	}
	if err == nil && result.spared > 0 {
		err = u.say("kept %s; --named purges those too", count(result.spared, "named version", "named versions"))
	}
	if err != nil || !u.destroy {
		return err
	}
	return u.overwrite(p, lib, result.earliest)
}

func (u *purger) purge(tx *core.Tx, p place, before time.Time) (result purged, err error) {
	var chosen []int64
	for _, ref := range u.versions {
		v, err := p.findVersion(tx, p.within, ref)
		if err != nil {
			return result, err
		} else if v.Current {
			return result, fmt.Errorf("version %s is the current one of %s; delete or change the member first", ref, p)
		}
		chosen = append(chosen, v.Number)
	}
	var of string
	var h core.History
	var unread error
	result.dropped, err = tx.Purge(p.within, func(at string, v core.Version) bool {
		if at != of && unread == nil && (u.keep > 0 || u.deleted) {
			h, unread = tx.History(at)
			of = at
		}
		newest := h.Versions[len(h.Versions)-int(min(u.keep, uint(len(h.Versions)))):]
		switch {
		case chosen != nil && !slices.Contains(chosen, v.Number), !before.IsZero() && !v.Saved.Before(before),
			u.deleted && h.Deleted.IsZero(), len(newest) > 0 && v.Number >= newest[0].Number:
			return false
		case v.Name != "" && !u.named && chosen == nil:
			result.spared++
			return false
		case u.dryRun:
			result.list = append(result.list, path.Join(p.library, at)+" "+versionLabel(v))
		case result.earliest.IsZero() || v.Saved.Before(result.earliest):
			result.earliest = v.Saved
		}
		return true
	})
	if result.missing = errors.Is(err, fs.ErrNotExist); result.missing && u.destroy {
		return result, nil // The free space or a checkpoint may have it even so.
	} else if result.missing {
		return result, fmt.Errorf("%s: no member has or had this name, or its history is gone", p)
	}
	return result, p.wrap(cmp.Or(err, unread, u.ctx.Err()))
}

// overwrite wipes the free space, and says where the data of p may still be.
func (u *purger) overwrite(p place, lib *core.Library, earliest time.Time) error {
	bar := u.progress("overwriting")
	all, err := lib.Wipe(u.ctx, bar.setBlocks)
	bar.close()
	if err != nil {
		return fmt.Errorf("the versions are purged, but not all overwritten (%s); run the command again", err.Error())
	}
	lines := []string{"overwrote the free space of " + p.library}
	if !all {
		lines = append(lines, "a reader that is open may still hold the data; run this again when it has finished")
	}
	err = lib.View(func(tx *core.Tx) error {
		checkpoints, err := tx.Checkpoints()
		for _, c := range checkpoints {
			remedy := fmt.Sprintf("run 'librfs checkpoint %s %s --delete', and then this again", p.library, c.Name)
			if holds, err := u.holdsMore(tx, c.Name, p.within); holds {
				lines = append(lines, fmt.Sprintf("checkpoint %s still holds the data; %s", c.Name, remedy))
			} else if err != nil || !earliest.IsZero() && !c.Taken.Before(earliest) {
				lines = append(lines, fmt.Sprintf("checkpoint %s may hold the data under another name; %s", c.Name, remedy))
			}
		}
		dir, journalErr := tx.Journal()
		if dir != "" {
			lines = append(lines, fmt.Sprintf("the journal in %s still holds whatever was saved while it was on, and so does any earlier image", dir))
		}
		return cmp.Or(err, journalErr)
	})
	for _, line := range lines {
		err = cmp.Or(err, u.say("%s", line))
	}
	return p.wrap(err)
}

// holdsMore reports whether a checkpoint has a version, at or under a path, that
// the present state lacks.
func (u *purger) holdsMore(now *core.Tx, checkpoint, within string) (holds bool, err error) {
	then, err := now.At(checkpoint)
	if err != nil {
		return false, err
	}
	unlessMissing := func(err error) error {
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		return err
	}
	err = u.walkHistory(then, within, unlessMissing, func(at string, old core.History) error {
		h, err := now.History(at)
		for _, v := range old.Versions {
			if !slices.ContainsFunc(h.Versions, func(w core.Version) bool { return w.Number == v.Number && w.Saved.Equal(v.Saved) }) {
				holds = true
				return fs.SkipAll
			}
		}
		return unlessMissing(err)
	})
	return holds, err
}
