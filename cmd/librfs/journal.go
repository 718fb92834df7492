package main

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/mask"
	"github.com/librfs/librfs/internal/printable"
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
				dir, err := journalOf(lib)
				if err == nil && dir == "" {
					return fmt.Errorf("%s has no journal; 'librfs journal %[1]s --dir DIR' starts one", name)
				} else if err == nil {
					err = l.list(dir)
				}
				return place{name, "."}.wrap(err)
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

func journalOf(lib *core.Library) (dir string, err error) {
	err = lib.View(func(tx *core.Tx) error { dir, err = tx.Journal(); return err })
	return dir, err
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
		return e.say("%s is journaled in %s; recovery needs an image from now on: librfs image %[1]s FILE", name, dir)
	})
}

func (e *env) stopJournal(name string, lib *core.Library) error {
	if dir, err := journalOf(lib); dir == "" && err == nil {
		return e.say("%s has no journal", name)
	} else if err := lib.StopJournal(); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return e.say("ended the journal of %s; later commits cannot be recovered from it", name)
}

// parsePoint reads the number of a commit, or else a time.
func (e *env) parsePoint(text string) (commit int64, at moment, err error) {
	if commit, err = strconv.ParseInt(text, 10, 64); err != nil {
		at, err = e.parseMoment(text)
		return 0, at, err
	} else if commit < 1 {
		err = fmt.Errorf("there is no commit %d; they are numbered from 1", commit)
	}
	return commit, at, err
}

// filter returns whether a commit is within --since, --until and --user.
func (l *journalListing) filter() (func(core.Commit) bool, error) {
	first, from, sinceErr := l.parsePoint(l.since)
	last, to, err := l.parsePoint(l.until)
	if last == 0 {
		last = math.MaxInt64
	}
	var uid uint32
	if err == nil && l.user != "" {
		uid, err = lookUpUser(l.user)
	}
	return func(c core.Commit) bool {
		return c.Number >= first && c.Number <= last && period{from.first, to.last}.has(c.Time) && (l.user == "" || slices.Contains(c.Users, uid))
	}, errors.Join(sinceErr, err)
}

func (l *journalListing) list(dir string) error {
	wanted, err := l.filter()
	if err != nil {
		return err
	}
	return l.printRows(l.json, func(out *rows) error {
		var last int64
		err := core.ReadJournal(dir, func(c core.Commit) error {
			if last != 0 && c.Number > last+1 {
				l.note("the journal lacks commits %d to %d; recovery cannot cross that gap", last+1, c.Number-1)
			}
			last, c.Changes = c.Number, slices.DeleteFunc(c.Changes, func(change core.NameChange) bool {
				return !matchEither(l.member, change.Path, change.Path[strings.LastIndexByte(change.Path, '/')+1:])
			})
			// What was omitted may match too.
			if err := l.ctx.Err(); err != nil || !wanted(c) || l.member.String() != "" && len(c.Changes) == 0 && c.Omitted == 0 {
				return err
			}
			return out.add(l.row(c))
		})
		if err == nil && last == 0 {
			return fmt.Errorf("%s holds no commits of a journal", dir)
		}
		return err
	})
}

func (l *journalListing) row(c core.Commit) (listedCommit, string) {
	row := listedCommit{c.Number, c.Time.UTC(), []string{}, []listedChange{}, c.Omitted, c.Merged}
	for _, uid := range c.Users {
		row.Users = append(row.Users, l.userName(uid))
	}
	var text strings.Builder
	text.WriteString(strings.TrimSpace(fmt.Sprintf("commit %d  %s  %s", c.Number, l.formatTime(c.Time), strings.Join(row.Users, ","))))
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
