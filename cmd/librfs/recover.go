package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
)

func recoverCommand(e *env) *cobra.Command {
	var image, journal, until string
	command := &cobra.Command{
		Use:   "recover NEWLIB --image FILE",
		Short: "Build a library from an image and a journal",
		Long: `Build and check a new library from an image copy and, with --journal, the commits
that followed it. It appears whole or not at all, never in place of another, and
has no journal. A gap, damage or another library's journal is refused, with the
last commit that can be reached; give that to --until.

POINT is the number of a commit, or a time: RFC 3339, local YYYY-MM-DD [HH:MM[:SS]],
or an age such as 90m. A time takes in the whole of its second, and a date the
whole day.`,
		Example: `  librfs recover PROD --image /backup/PROD.image --journal /disk2/PROD.journal
  librfs recover NOON --image PROD.image --journal PROD.journal --until '2026-03-02 12:00'
  ssh vault cat PROD.image | librfs recover COPY --image -`,
		Args: cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			end, err := e.parsePoint(until)
			from := core.Recovery{UntilCommit: end.commit, UntilTime: end.time.Last}
			switch {
			case err != nil:
			case image == "-" && e.Caller().InTerminal:
				err = errors.New("an image does not come from a terminal; name a file, or redirect the input")
			case journal != "":
				from.Journal, err = e.journalFolder(journal)
			case until != "":
				err = errors.New("--until needs --journal; an image alone is of one commit")
			}
			if err == nil && image == "-" && e.store == nil {
				err = e.awaitPipe()
			}
			if err != nil {
				return err
			}
			return e.withStore(writes, func(store *catalog.Store) error {
				return e.recoverLibrary(store, args[0], image, from)
			})
		},
	}
	command.Flags().StringVar(&image, "image", "", "the image copy `FILE`, or - for standard input")
	command.Flags().StringVar(&journal, "journal", "", "go on with the journal in `DIR`")
	command.Flags().StringVar(&until, "until", "", "stop after `POINT` (default: the end of the journal)")
	cobra.CheckErr(command.MarkFlagRequired("image"))
	return command
}

func (e *env) recoverLibrary(store *catalog.Store, name, image string, from core.Recovery) error {
	from.Image = e.Stdin()
	if image != "-" {
		file, err := e.OpenFile(image, os.O_RDONLY)
		if err != nil {
			return err
		}
		defer file.Close()
		from.Image = file
	}
	bar := e.progress("recovering")
	from.Progress = func(bytes int) { bar.done.Add(int64(bytes)) }
	lib, err := store.Recover(e.ctx, name, from)
	bar.close()
	switch {
	case errors.Is(err, fs.ErrExist):
		return fmt.Errorf("%w; recover never overwrites a library, so choose another name", err)
	case errors.Is(err, core.ErrDamaged):
		// As text: the advice for a damaged library does not fit an image or a journal.
		return fmt.Errorf("nothing was recovered: %s", err.Error())
	case err != nil:
		return fmt.Errorf("nothing was recovered: %w", e.explainRights(err))
	}
	stats, err := lib.Stats()
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	reached := e.describeCommit(core.Commit{Number: stats.Commit, Time: stats.Committed})
	return e.say("recovered %s to %s, with %s; it has no journal yet",
		name, reached, count(stats.Members, "member", "members"))
}
