package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/replica"
)

func recoverCommand(e *env) *cobra.Command {
	var image, journal, until, url string
	command := &cobra.Command{
		Use:   "recover NEWLIB {--image FILE | --from s3://BUCKET/PREFIX}",
		Short: "Build a library from an image and a journal, or from a bucket",
		Long: `Build and check a new library from an image copy and, with --journal, the commits
that followed it; or, with --from, from its replica. It appears whole or not at all,
never in place of another, and has no journal or replica. A gap, damage or another
library's journal is refused, with the last commit that can be reached; give that
to --until.

POINT is the number of a commit, or a time: RFC 3339, local YYYY-MM-DD [HH:MM[:SS]],
or an age such as 90m. A time takes in the whole of its second, and a date the
whole day.`,
		Example: `  librfs recover PROD --image /backup/PROD.image --journal /disk2/PROD.journal
  librfs recover NOON --image PROD.image --journal PROD.journal --until '2026-03-02 12:00'
  librfs recover PROD --from s3://vault/prod
  ssh vault cat PROD.image | librfs recover COPY --image -`,
		Args: cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			end, err := e.parsePoint(until)
			from := core.Recovery{UntilCommit: end.commit, UntilTime: end.time.Last}
			switch {
			case err != nil:
			case command.Flags().Changed("from"):
				return e.recoverFromBucket(args[0], url, replica.Point{Commit: end.commit, Time: end.time.Last})
			case strings.HasPrefix(image, "s3://"):
				err = errors.New("a bucket goes after --from, not --image")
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
	command.Flags().StringVar(&until, "until", "", "stop after `POINT` (default: the last commit)")
	command.Flags().StringVar(&url, "from", "", "the replica in `s3://BUCKET/PREFIX`")
	command.MarkFlagsOneRequired("image", "from")
	command.MarkFlagsMutuallyExclusive("image", "from")
	command.MarkFlagsMutuallyExclusive("journal", "from")
	return command
}

func (e *env) recoverFromBucket(name, url string, until replica.Point) error {
	if err := replica.CheckURL(url); err != nil {
		return err
	}
	e.lendKeys()
	return e.withStore(writes, func(store *catalog.Store) error {
		source := replica.Source{URL: url, Env: e.Caller().AWS, Until: until, Warn: e.complain}
		from := core.Recovery{Fill: func(replay *core.Replay) error { return source.Fill(e.ctx, replay) }}
		return e.build(store, name, from, fmt.Sprintf(
			"it is not replicated yet; 'librfs replicate %s %s --take-over' makes it the writer", name, url))
	})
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
	return e.build(store, name, from, "it has no journal yet")
}

// build recovers a library, and says so, ending with what it lacks.
func (e *env) build(store *catalog.Store, name string, from core.Recovery, lacks string) error {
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
	return e.say("recovered %s to %s, with %s; %s", name, reached, count(stats.Members, "member", "members"), lacks)
}
