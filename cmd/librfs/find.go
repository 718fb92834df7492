package main

import (
	"cmp"
	"fmt"
	"io/fs"
	"math"
	"path"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/mask"
	"github.com/librfs/librfs/internal/printable"
)

type finder struct {
	*env
	dirs, names, types                     []mask.Mask
	name, memberType, secondary, attribute mask.Mask
	holder, lock                           mask.Mask
	version                                string
	versions                               mask.Mask
	since, until                           string
	createdSince, createdUntil             string
	modified, created                      period
	minSize, maxSize                       size
	deleted, long, json                    bool
}

// found is a row of find --json.
type found struct {
	Path      string          `json:"path"`
	PathBytes []byte          `json:"path_base64,omitempty"` // if the path is not UTF-8
	Version   listedVersion   `json:"version"`
	Modified  time.Time       `json:"modified"`
	Deleted   time.Time       `json:"deleted,omitzero"`
	Holder    string          `json:"holder,omitempty"`
	Lock      string          `json:"lock,omitempty"`
	Comment   string          `json:"comment,omitempty"`
	Secondary []secondaryName `json:"secondary,omitempty"`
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
			if !command.Flags().Changed("max-size") {
				f.maxSize = math.MaxInt64
			}
			return e.withStore(reads, func(store *catalog.Store) error {
				if err := f.parse(asMask(store, strings.Join(args, ""))); err != nil {
					return err
				}
				return f.run(store)
			})
		},
	}
	flags := command.Flags()
	flags.Var(&f.name, "name", "the name, without the type, matches")
	flags.Var(&f.memberType, "type", "the type matches")
	flags.StringVar(&f.version, "version", "", "list the versions that match `MASK`, or *HIGH or PREFIX*HIGH, or *LOW")
	flags.Var(&f.secondary, "secondary", "a secondary name matches")
	flags.Var(&f.attribute, "attribute", "the attribute of that secondary name matches")
	flags.Var(&f.holder, "holder", "it is checked out by a user whose name or number matches")
	flags.Var(&f.lock, "lock", "it has a lock that matches")
	flags.StringVar(&f.since, "since", "", "modified at or after `TIME`")
	flags.StringVar(&f.until, "until", "", "modified at or before `TIME`")
	flags.StringVar(&f.createdSince, "created-since", "", "created at or after `TIME`")
	flags.StringVar(&f.createdUntil, "created-until", "", "created at or before `TIME`")
	flags.Var(&f.minSize, "min-size", "at least this large")
	flags.Var(&f.maxSize, "max-size", "at most this large")
	flags.BoolVar(&f.deleted, "deleted", false, "search the deleted members instead")
	flags.BoolVarP(&f.long, "long", "l", false, "show details")
	flags.BoolVar(&f.json, "json", false, "print a JSON array with all the details")
	return command
}

// asMask returns arg, or if that is the path of a directory a mask for all in it.
func asMask(store *catalog.Store, arg string) string {
	p, isDir := parsePlace(arg), false
	err := p.view(store, func(tx *core.Tx) error {
		h, err := tx.History(p.within)
		isDir = h.Folder && len(h.Versions) == 0
		return err
	})
	if err != nil || !isDir {
		return arg
	}
	return mask.Quote(p.String()) + "/"
}

func (f *finder) parse(arg string) (err error) {
	parse := func(text string) mask.Mask {
		m, parseErr := mask.Parse(text)
		err = cmp.Or(err, parseErr)
		return m
	}
	parts := strings.Split(strings.TrimPrefix(arg, "/"), "/")
	for _, dir := range parts[:len(parts)-1] {
		f.dirs = append(f.dirs, parse(dir))
	}
	name, memberType := mask.SplitName(parts[len(parts)-1])
	f.names, f.types = []mask.Mask{f.name, parse(name)}, []mask.Mask{f.memberType, parse(memberType)}
	if f.versions = parse(f.version); err != nil {
		return err
	} else if f.modified, err = f.parsePeriod(f.since, f.until); err != nil {
		return err
	}
	f.created, err = f.parsePeriod(f.createdSince, f.createdUntil)
	return err
}

func (f *finder) run(store *catalog.Store) error {
	libraries, err := store.Names()
	if err != nil {
		return err
	}
	libraries = slices.DeleteFunc(libraries, func(name string) bool { return len(f.dirs) > 0 && !f.dirs[0].Match(name) })
	if len(libraries) == 0 && len(f.dirs) > 0 {
		return fmt.Errorf("no library matches %s; 'librfs ls' lists them, and in MASK one character is ?, not /", f.dirs[0])
	}
	problems := problems{e: f.env}
	return problems.result(f.printRows(f.json, func(out *rows) error {
		for _, library := range libraries {
			p := place{library, "."}
			lib, err := p.open(store)
			if problems.add(err); err != nil {
				continue
			}
			lost := func(err error) error {
				problems.add(p.wrap(err))
				return f.ctx.Err()
			}
			err = lib.View(func(tx *core.Tx) error {
				return f.walkHistory(tx, ".", lost, func(at string, h core.History) error { return f.visit(out, tx, place{library, at}, h, lost) })
			})
			if err != nil {
				return err
			}
		}
		return nil
	}))
}

// visit lists what matches of one name.
func (f *finder) visit(out *rows, tx *core.Tx, p place, h core.History, lost func(error) error) error {
	if depth := strings.Count(p.String(), "/"); depth < len(f.dirs) {
		if !f.dirs[depth].Match(path.Base(p.String())) {
			return fs.SkipDir
		}
		return nil
	}
	name, memberType := core.SplitName(path.Base(p.within))
	if len(h.Versions) == 0 || h.Deleted.IsZero() == f.deleted || !matchAll(f.names, name) || !matchAll(f.types, memberType) {
		return nil
	}
	info := core.Info{Created: h.Versions[0].Saved}
	if !f.deleted {
		var err error
		if info, err = tx.Resolve(p.within); err != nil {
			return lost(err)
		}
	}
	row := found{Path: p.String(), Deleted: h.Deleted.UTC(), Lock: info.Lock, Comment: h.Notes[commentNote], Secondary: secondaryNames(h)}
	if !utf8.ValidString(row.Path) {
		row.PathBytes = []byte(row.Path)
	}
	if h.Hold != nil {
		row.Holder = f.userName(h.Hold.By)
	}
	if !f.created.has(info.Created) || !f.hasAttributes(row, h.Hold) {
		return nil
	}
	for _, v := range f.chosen(h) {
		if f.modified.has(v.Modified) && size(v.Size) >= f.minSize && size(v.Size) <= f.maxSize {
			row.Version, row.Modified = f.listedVersion(v), v.Modified.UTC()
			if err := out.add(row, printable.String(f.line(row, v))); err != nil {
				return err
			}
		}
	}
	return nil
}

func matchAll(masks []mask.Mask, s string) bool {
	return !slices.ContainsFunc(masks, func(m mask.Mask) bool { return !m.Match(s) })
}

// matchEither is for what goes by two names: a mask matches if it matches one, and
// a negated mask if it matches both.
func matchEither(m mask.Mask, a, b string) bool {
	if strings.HasPrefix(m.String(), "-") {
		return m.Match(a) && m.Match(b)
	}
	return m.Match(a) || m.Match(b)
}

func (f *finder) hasAttributes(row found, hold *core.Hold) bool {
	secondary := func(s secondaryName) bool { return f.secondary.Match(s.Name) && f.attribute.Match(s.Attribute) }
	return (f.holder.String() == "" || hold != nil && matchEither(f.holder, row.Holder, fmt.Sprint(hold.By))) &&
		(f.lock.String() == "" || row.Lock != "" && f.lock.Match(row.Lock)) &&
		(f.secondary.String()+f.attribute.String() == "" || slices.ContainsFunc(row.Secondary, secondary))
}

// chosen returns the versions that --version asks for, or else the last.
func (f *finder) chosen(h core.History) []core.Version {
	prefix, high := strings.CutSuffix(f.version, "*HIGH")
	switch {
	case f.version == "":
		return h.Versions[len(h.Versions)-1:]
	case f.version == "*LOW":
		return h.Versions[max(0, slices.IndexFunc(h.Versions, func(v core.Version) bool { return v.Name != "" })):][:1]
	case high && !strings.ContainsAny(prefix, `*?/<\`) && !strings.HasPrefix(prefix, "-"):
		if v, err := h.Find(f.version); err == nil {
			return []core.Version{v}
		}
		return nil
	}
	return slices.DeleteFunc(slices.Clone(h.Versions), func(v core.Version) bool {
		number := fmt.Sprint(v.Number)
		return !matchEither(f.versions, number, cmp.Or(v.Name, number))
	})
}

func (f *finder) line(row found, v core.Version) string {
	text := row.Path
	if f.long || f.version != "" {
		text += "  " + versionLabel(v)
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
	if f.deleted {
		text += "  [deleted " + f.formatTime(row.Deleted) + "]"
	}
	return fmt.Sprintf("%-8s %10d  %s  %s", row.Version.User, v.Size, f.formatTime(v.Modified), text)
}
