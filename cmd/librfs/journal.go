package main

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/mask"
	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/internal/printable"
	"github.com/librfs/librfs/internal/timespec"
)

// journalListing is the filters and the form of a listing of commits.
type journalListing struct {
	*env
	since, until, user string
	member             mask.Mask
	json               bool
}

// listedCommit is a row of journal --json.
type listedCommit struct {
	Commit  int64          `json:"commit"`
	Time    time.Time      `json:"time"`
	Users   []string       `json:"users"`
	Changes []listedChange `json:"changes"`
	Omitted int64          `json:"omitted,omitempty"`
	Merged  bool           `json:"merged,omitempty"`
}

type listedChange struct {
	Kind string `json:"kind"`
	Path string `json:"path"`
}

func journalCommand(e *env) *cobra.Command {
	l := &journalListing{env: e}
	var dir, from string
	var off bool
	command := &cobra.Command{
		Use:   "journal [LIB]",
		Short: "Start, end or list the journal of a library",
		Long: `With --dir, write every commit of a library to a folder as well, from now on and
whoever opens it. An image taken after that and the journal are all that 'librfs
recover' needs. While the journal cannot be written the library refuses changes.

Otherwise list the commits: number, time, users, and the paths added (A), modified
(M) and deleted (D). --from reads a journal's folder, and needs no library. POINT is
the number of a commit or a time, as for recover.`,
		Example: `  librfs journal PROD --dir /disk2/PROD.journal
  librfs journal PROD --since 2h --member 'TAX*'
  librfs journal --from /disk2/PROD.journal
  librfs journal PROD --off`,
		Args: func(command *cobra.Command, args []string) error {
			if from != "" {
				return cobra.ExactArgs(0)(command, args)
			}
			return cobra.ExactArgs(1)(command, args)
		},
		RunE: func(command *cobra.Command, args []string) error {
			switch {
			case from != "":
				return l.list(from)
			case command.Flags().Changed("dir"):
				return e.startJournal(args[0], dir)
			case off:
				return e.withLibrary(writes, args[0], e.stopJournal)
			}
			return e.withLibrary(reads, args[0], func(name string, lib *core.Library) error {
				dir, err := ops.JournalFolder(lib)
				if err == nil && dir == "" {
					return fmt.Errorf("%s has no journal; 'librfs journal %[1]s --dir DIR' starts one", name)
				}
				if err == nil {
					err = l.list(dir)
				}
				return ops.ParsePath(name).Wrap(err)
			})
		},
	}
	flags := command.Flags()
	flags.StringVar(&dir, "dir", "", "start the journal in `DIR`, best on another disk")
	flags.BoolVar(&off, "off", false, "end the journal, and leave its folder as it is")
	flags.StringVar(&from, "from", "", "list the journal in `DIR`")
	flags.StringVar(&l.since, "since", "", "list from `POINT` on")
	flags.StringVar(&l.until, "until", "", "list up to `POINT`")
	flags.StringVar(&l.user, "user", "", "list the commits that `USER` had a part in")
	flags.Var(&l.member, "member", "list the changes whose path, or its last name, matches")
	flags.BoolVar(&l.json, "json", false, "print a JSON array")
	for _, listing := range []string{"from", "since", "until", "user", "member", "json"} {
		command.MarkFlagsMutuallyExclusive("dir", "off", listing)
	}
	return command
}

func (e *env) startJournal(arg, folder string) error {
	if folder == "" {
		return errors.New("--dir needs a folder")
	}
	dir, err := e.journalFolder(folder)
	if err != nil {
		return err
	}
	return e.withLibrary(writes, arg, func(name string, lib *core.Library) error {
		if err := lib.StartJournal(dir); err != nil {
			return fmt.Errorf("%s: %w", name, e.explainRights(err))
		}
		return e.say("%s is journaled in %s; recovery needs an image from now on: librfs image %[1]s FILE",
			name, dir)
	})
}

func (e *env) stopJournal(name string, lib *core.Library) error {
	if dir, err := ops.JournalFolder(lib); dir == "" && err == nil {
		return e.say("%s has no journal", name)
	}
	if err := lib.StopJournal(); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return e.say("ended the journal of %s; later commits cannot be recovered from it", name)
}

// point is a place in a journal: the number of a commit, or else a time.
type point struct {
	commit int64
	time   timespec.Period
}

// parsePoint reads a POINT. An empty text is the zero point.
func (e *env) parsePoint(text string) (point, error) {
	commit, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		period, err := timespec.Parse(text, e.location())
		return point{time: period}, err
	}
	if commit < 1 {
		return point{}, fmt.Errorf("there is no commit %d; they are numbered from 1", commit)
	}
	return point{commit: commit}, nil
}

func (l *journalListing) filter() (ops.CommitFilter, error) {
	since, sinceErr := l.parsePoint(l.since)
	until, err := l.parsePoint(l.until)
	filter := ops.CommitFilter{
		First: since.commit, Last: until.commit, Member: l.member,
		Time: timespec.Period{First: since.time.First, Last: until.time.Last},
	}
	if err == nil && l.user != "" {
		filter.User = new(uint32)
		*filter.User, err = ops.LookUpUser(l.user)
	}
	return filter, errors.Join(sinceErr, err)
}

func (l *journalListing) list(dir string) error {
	filter, err := l.filter()
	if err != nil {
		return err
	}
	gap := func(first, last int64) {
		l.note("the journal lacks commits %d to %d; recovery cannot cross that gap", first, last)
	}
	return l.printRows(l.json, func(out *rows) error {
		return ops.ListCommits(l.ctx, dir, filter, func(c core.Commit) error { return out.add(l.row(c)) }, gap)
	})
}

func (l *journalListing) row(c core.Commit) (listedCommit, string) {
	row := listedCommit{c.Number, c.Time.UTC(), []string{}, []listedChange{}, c.Omitted, c.Merged}
	for _, uid := range c.Users {
		row.Users = append(row.Users, l.userName(uid))
	}
	var text strings.Builder
	head := fmt.Sprintf("commit %d  %s  %s", c.Number, l.formatTime(c.Time), strings.Join(row.Users, ","))
	text.WriteString(strings.TrimSpace(head))
	if c.Merged {
		text.WriteString("  [merged]")
	}
	for _, change := range c.Changes {
		row.Changes = append(row.Changes, listedChange{string(change.Kind), change.Path})
		text.WriteString("\n  " + printable.String(string(change.Kind)+" "+change.Path))
	}
	if c.Omitted > 0 {
		fmt.Fprintf(&text, "\n  and %d more", c.Omitted)
	}
	return row, text.String()
}
