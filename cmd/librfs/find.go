package main

import (
	"cmp"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/internal/printable"
	"github.com/librfs/librfs/internal/timespec"
)

type finder struct {
	*env
	query                      ops.Query
	since, until               string
	createdSince, createdUntil string
	maxSize                    size
	long, json                 bool
}

// found is a row of find --json.
type found struct {
	Path      string               `json:"path"`
	PathBytes []byte               `json:"path_base64,omitempty"` // if the path is not UTF-8
	Version   listedVersion        `json:"version"`
	Modified  time.Time            `json:"modified"`
	Deleted   time.Time            `json:"deleted,omitzero"`
	Holder    string               `json:"holder,omitempty"`
	Lock      string               `json:"lock,omitempty"`
	Comment   string               `json:"comment,omitempty"`
	Secondary []core.SecondaryName `json:"secondary,omitempty"`
	Library   *foundLibrary        `json:"library,omitempty"` // if the row is a deleted library
}

// foundLibrary is what only a deleted library has.
type foundLibrary struct {
	Expires time.Time `json:"expires,omitzero"` // left out if it never does
	Size    int64     `json:"size"`
	Link    string    `json:"link,omitempty"`
}

func findCommand(e *env) *cobra.Command {
	f := &finder{env: e}
	command := &cobra.Command{
		Use:   "find [MASK]",
		Short: "Search for members and versions",
		Long: `List the members that match MASK and every flag. MASK is NAME.TYPE, or NAME for
any type, and may follow masks for a library, sublibrary and folders, each with a
slash after it. The search covers all that is under those. The path of a directory
stands for all that is in it.

  *        any string
  ?        one character; in a flag / is the same
  <A:F,X>  a string that sorts from A to F, with a length between theirs, or X
  -MASK    whatever MASK does not match
  \c       the character c itself

With --version there is a line for each version whose name or number matches, and
the dates and sizes are that version's. TIME is RFC 3339, local
YYYY-MM-DD [HH:MM[:SS]], or an age such as 12h or 7d.`,
		Example: `  librfs find 'TAX*.A'
  librfs find 'PROD/PAYROLL/<A:M>*.-OBJ' --since 7d -l
  librfs find PROD/ --version 'V*HIGH'
  librfs find PROD/ --holder '*'
  librfs find PROD/ --deleted`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			f.query.Mask = strings.Join(args, "")
			if command.Flags().Changed("max-size") {
				f.query.MaxSize = new(int64(f.maxSize))
			}
			return e.withStore(reads, f.run)
		},
	}
	flags := command.Flags()
	flags.Var(&f.query.Name, "name", "the name, without the type, matches")
	flags.Var(&f.query.Type, "type", "the type matches")
	flags.StringVar(&f.query.Version, "version", "",
		"list the versions that match `MASK`, or *HIGH or PREFIX*HIGH, or *LOW")
	flags.Var(&f.query.Secondary, "secondary", "a secondary name matches")
	flags.Var(&f.query.Attribute, "attribute", "the attribute of that secondary name matches")
	flags.Var(&f.query.Holder, "holder", "it is checked out by a user whose name or number matches")
	flags.Var(&f.query.Lock, "lock", "it has a lock that matches")
	flags.StringVar(&f.since, "since", "", "modified at or after `TIME`")
	flags.StringVar(&f.until, "until", "", "modified at or before `TIME`")
	flags.StringVar(&f.createdSince, "created-since", "", "created at or after `TIME`")
	flags.StringVar(&f.createdUntil, "created-until", "", "created at or before `TIME`")
	flags.Var((*size)(&f.query.MinSize), "min-size", "at least this large")
	flags.Var(&f.maxSize, "max-size", "at most this large")
	flags.BoolVar(&f.query.Deleted, "deleted", false, "search the deleted members and libraries instead")
	flags.BoolVarP(&f.long, "long", "l", false, "show details")
	flags.BoolVar(&f.json, "json", false, "print a JSON array with all the details")
	return command
}

func (f *finder) run(store *catalog.Store) error {
	modified, modifiedErr := timespec.Between(f.since, f.until, f.location())
	created, createdErr := timespec.Between(f.createdSince, f.createdUntil, f.location())
	if err := cmp.Or(modifiedErr, createdErr); err != nil {
		return err
	}
	f.query.Modified, f.query.Created = modified, created
	problems := problems{e: f.env}
	return problems.result(f.printRows(f.json, func(out *rows) error {
		list := func(match ops.Found) error {
			row := f.row(match)
			return out.add(row, printable.String(f.line(row, match.Version)))
		}
		if err := ops.Find(f.ctx, store, f.query, list, problems.add); err != nil || !f.query.Deleted {
			return err
		}
		return f.listDeletedLibraries(store, out)
	}))
}

// listDeletedLibraries adds a row for each deleted library that matches, and tells of those
// that only hold something that does.
func (f *finder) listDeletedLibraries(store *catalog.Store, out *rows) error {
	matching, holding, err := ops.FindDeletedLibraries(f.ctx, store, f.query)
	if err != nil {
		return err
	}
	for _, d := range holding {
		f.note("there are matches in %s", printable.String(f.describeDeleted(d)))
	}
	for _, d := range matching {
		row := found{
			Path: d.Name, Version: listedVersion{Size: d.Size, Saved: d.Time}, Modified: d.Time, Deleted: d.Time,
			Library: &foundLibrary{Expires: d.Expires, Size: d.Size, Link: d.Link},
		}
		if !utf8.ValidString(row.Path) {
			row.PathBytes = []byte(row.Path)
		}
		line := f.describeDeleted(d)
		if f.long {
			line = fmt.Sprintf("%-8s %10d  %s  %s", "-", d.Size, f.formatTime(d.Time), line)
		}
		if err := out.add(row, printable.String(line)); err != nil {
			return err
		}
	}
	return nil
}

func (e *env) describeDeleted(d catalog.Deleted) string {
	kept := "forever"
	if !d.Expires.IsZero() {
		kept = "until " + e.formatTime(d.Expires)
	}
	return fmt.Sprintf("%s  [library deleted %s, kept %s]", d.Name, e.formatTime(d.Time), kept)
}

func (f *finder) row(match ops.Found) found {
	h := match.History
	row := found{
		Path: match.Path.String(), Version: f.listedVersion(match.Version),
		Modified: match.Version.Modified.UTC(), Deleted: h.Deleted.UTC(),
		Lock: match.Lock, Comment: h.Notes[core.CommentNote], Secondary: h.SecondaryNames(),
	}
	if !utf8.ValidString(row.Path) {
		row.PathBytes = []byte(row.Path)
	}
	if h.Hold != nil {
		row.Holder = f.userName(h.Hold.By)
	}
	return row
}

func (f *finder) line(row found, v core.Version) string {
	text := row.Path
	if f.long || f.query.Version != "" {
		text += "  " + ops.VersionLabel(v)
	}
	if !f.long {
		return text
	}
	if row.Holder != "" {
		text += "  [held by " + row.Holder + "]"
	}
	if row.Lock != "" {
		text += "  [locked " + row.Lock + "]"
	}
	if f.query.Deleted {
		text += "  [deleted " + f.formatTime(row.Deleted) + "]"
	}
	return fmt.Sprintf("%-8s %10d  %s  %s", row.Version.User, v.Size, f.formatTime(v.Modified), text)
}
