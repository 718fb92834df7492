package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"time"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/archive"
	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/internal/printable"
	"github.com/librfs/librfs/internal/tree"
)

func lsCommand(e *env) *cobra.Command {
	l := &lister{e: e, problems: problems{e: e}}
	var from archiveFlags
	command := &cobra.Command{
		Use:   "ls [PATH]",
		Short: "List libraries, sublibraries or members",
		Long: `List the libraries of the store, or what PATH holds, by type and then by name.
With -l each line has the mode, owner, size, time of modification and any lock.
What comes from MVS has its ISPF level and user too, or its record format.`,
		Example: `  librfs ls
  librfs ls -l PROD/PAYROLL
  librfs ls --json PROD/PAYROLL/TAX.A
  librfs ls -l --archive file571.xmi CBT.V483.FILE571.PDS`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			arg := path.Join(args...)
			if from.files != nil {
				return from.read(e, nil, func(open opener) error { return open(arg, l.source) })
			}
			return e.withStore(reads, func(store *catalog.Store) error {
				if ops.ParsePath(arg).Library == "" {
					return l.print(func() error { return l.libraries(store) })
				}
				return openerOf(store)(arg, l.source)
			})
		},
	}
	command.Flags().BoolVarP(&l.long, "long", "l", false, "show details")
	command.Flags().BoolVar(&l.json, "json", false, "print a JSON array with all the details")
	from.add(command)
	return command
}

type lister struct {
	e          *env
	long, json bool
	problems   problems
	out        *rows
}

// print runs fn, which adds the rows.
func (l *lister) print(fn func() error) error {
	return l.problems.result(l.e.printRows(l.json, func(out *rows) error {
		l.out = out
		return fn()
	}))
}

func (l *lister) libraries(store *catalog.Store) error {
	names, err := store.Names()
	for _, name := range names {
		l.problems.add(openerOf(store)(name, func(s source) error { return l.row(s, name, ".") }))
	}
	return err
}

func (l *lister) source(s source) error {
	stat, err := fs.Lstat(s.fsys, s.Within)
	if err != nil {
		return s.wrap(s.Within, err)
	}
	return l.print(func() error {
		if !stat.IsDir() {
			return l.row(s, stat.Name(), s.Within)
		}
		unreadable := func(err error) { l.problems.add(s.wrap(s.Within, err)) }
		return tree.Entries(s.fsys, s.Within, unreadable, func(entry fs.DirEntry) error {
			l.problems.add(l.row(s, entry.Name(), path.Join(s.Within, entry.Name())))
			return l.e.ctx.Err()
		})
	})
}

// listed is a row of ls --json.
type listed struct {
	Name      string    `json:"name"`
	NameBytes []byte    `json:"name_base64,omitempty"` // if the name is not UTF-8
	Kind      string    `json:"kind"`
	Size      int64     `json:"size"`
	Mode      string    `json:"mode"`
	UID       uint32    `json:"uid"`
	GID       uint32    `json:"gid"`
	Links     int64     `json:"links"`
	Created   time.Time `json:"created"`
	Modified  time.Time `json:"modified"`
	LBID      core.ID   `json:"lbid,omitempty"`
	Lock      string    `json:"lock,omitempty"`
	Target    string    `json:"target,omitempty"`
	listedOrigin
	remark string
}

func kindName(mode fs.FileMode) string {
	switch mode.Type() {
	case 0:
		return "member"
	case fs.ModeDir:
		return "directory"
	case fs.ModeSymlink:
		return "symlink"
	}
	return "special"
}

// row lists the file within under the given name. It fails only for what is wrong with
// that file: the output keeps an error of its own for the end.
func (l *lister) row(s source, name, within string) error {
	if !l.long && !l.json {
		fmt.Fprintln(l.out, printable.String(name))
		return nil
	}
	row, err := describeFile(s, name, within)
	if err != nil {
		return s.wrap(within, err)
	}
	if !l.json {
		fmt.Fprintln(l.out, l.longLine(row))
		return nil
	}
	err = l.out.add(row, "")
	if _, unfit := errors.AsType[*json.MarshalerError](err); unfit { // such as a year past 9999
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

func describeFile(s source, name, within string) (listed, error) {
	stat, err := fs.Lstat(s.fsys, within)
	if err != nil {
		return listed{}, err
	}
	info := tree.InfoOf(stat)
	details, err := archive.Describe(stat)
	if err != nil {
		return listed{}, err
	}
	if s.Library != "" {
		details.Origin = storedOrigin(s.fsys, within)
	}
	info.Created, info.Lock = cmp.Or(details.Created, info.Created), cmp.Or(details.Lock, info.Lock)
	row := listed{
		Name: name, Kind: kindName(info.Mode), Size: info.Size, Mode: stat.Mode().String(),
		UID: info.UID, GID: info.GID, Links: info.Links,
		Created: info.Created.UTC(), Modified: info.Modified.UTC(), LBID: info.ID, Lock: info.Lock,
		listedOrigin: listOrigin(details.Origin),
	}
	row.remark = row.summary(!stat.IsDir() && !details.Sequential)
	if !utf8.ValidString(name) {
		row.NameBytes = []byte(name)
	}
	if stat.Mode().Type() == fs.ModeSymlink {
		row.Target, err = fs.ReadLink(s.fsys, within)
	}
	return row, err
}

func (l *lister) longLine(row listed) string {
	name := row.Name
	if row.Target != "" {
		name += " -> " + row.Target
	}
	if row.remark != "" {
		name += "  [" + row.remark + "]"
	}
	if row.Lock != "" {
		name += "  [locked " + row.Lock + "]"
	}
	return fmt.Sprintf("%-11s %-8s %10d  %s  %s",
		row.Mode, l.e.userName(row.UID), row.Size, l.e.formatTime(row.Modified), printable.String(name))
}
