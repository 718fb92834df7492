package libr

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/libr/internal/command"
	"github.com/librfs/librfs/libr/internal/member"
	"github.com/librfs/librfs/libr/internal/selector"
)

// A place names a sublibrary. It is looked up afresh by each command, since a
// mount may change the store between two of them.
type place struct{ library, sublibrary string }

func placeOf(n command.Name) place { return place{n.Library, n.Sublibrary} }

func (p place) String() string { return p.library + "." + p.sublibrary }

func patternOf(n command.Name) selector.Pattern {
	return selector.Pattern{Name: n.Member, Type: n.Type}
}

func patternsOf(items []command.Item) []selector.Pattern {
	patterns := make([]selector.Pattern, len(items))
	for i, item := range items {
		patterns[i] = patternOf(item.From)
	}
	return patterns
}

// A sublibrary is a place inside a transaction.
type sublibrary struct {
	place // as the store spells it
	tx    *core.Tx
	info  core.Info
}

// An opened is a library inside a transaction.
type opened struct {
	name string
	tx   *core.Tx
}

func (l opened) sublibrary(name string) (sublibrary, error) {
	info, err := selector.Find(l.tx, core.Root, name)
	if errors.Is(err, fs.ErrNotExist) {
		err = sublibraryKind.missing(place{l.name, name}.String(), name)
	}
	return sublibrary{place{l.name, info.Name}, l.tx, info}, err
}

// sublibraries returns those that a name matches, which may be generic.
func (l opened) sublibraries(name string) ([]sublibrary, error) {
	if name[len(name)-1] != '*' {
		sub, err := l.sublibrary(name)
		if err != nil {
			return nil, err
		}
		return []sublibrary{sub}, nil
	}
	entries, err := selector.Entries(l.tx, core.Root, func(e core.Entry) bool {
		return selector.MatchPart(name, e.Name)
	})
	subs := make([]sublibrary, len(entries))
	for i, e := range entries {
		if err == nil {
			subs[i], err = l.sublibrary(e.Name)
		}
	}
	if err == nil && len(subs) == 0 && name != "*" {
		err = sublibraryKind.missing(place{l.name, name}.String(), name)
	}
	if err != nil {
		return nil, err
	}
	return subs, nil
}

// read runs fn on a library.
func (s *step) read(name string, fn func(opened) error) error {
	l, err := s.reach(name)
	if err != nil {
		return err
	}
	s.tracef(level1, "READ %s", l.name)
	return s.view(l, func(tx *core.Tx) error { return fn(opened{l.name, tx}) })
}

// write makes the changes of fn to a library, all or none. If none, what fn has
// listed is taken back too. fn must not read cards, and may be called more than
// once, so it must start from scratch.
func (s *step) write(name string, fn func(opened) error) error {
	l, err := s.reach(name)
	if err != nil {
		return err
	}
	if err := s.syncBeforeChange(l.name); err != nil {
		return err
	}
	s.tracef(level1, "BEGIN %s", l.name)
	mark, result := s.listing.Len(), s.result
	err = s.apply(s.ctx, l, func(tx *core.Tx) error {
		s.listing.Truncate(mark)
		s.result = result
		return fn(opened{l.name, tx})
	})
	if err != nil {
		s.listing.Truncate(mark)
		s.tracef(level1, "ROLL BACK %s", l.name)
		return err
	}
	s.tracef(level1, "END %s", l.name)
	s.older.changed(l.name)
	return nil
}

var errNoAccess = errors.New("no sublibrary is accessed: put ACCESS SUBLIB=LIBRARY.SUBLIBRARY first, or give --sublib")

// in runs fn on the sublibrary p, through s.read or s.write.
func in(open func(string, func(opened) error) error, p place, fn func(sublibrary) error) error {
	if p == (place{}) {
		return errNoAccess
	}
	return open(p.library, func(l opened) error {
		sub, err := l.sublibrary(p.sublibrary)
		if err != nil {
			return err
		}
		return fn(sub)
	})
}

// byLibrary calls fn once for each library that items name, so that a command
// is one transaction in each.
func byLibrary(items []command.Item, fn func(library string, items []command.Item) error) error {
	for rest := slices.Clone(items); len(rest) > 0; {
		name := rest[0].From.Library
		other := func(item command.Item) bool { return item.From.Library != name }
		if err := fn(name, slices.DeleteFunc(slices.Clone(rest), other)); err != nil {
			return err
		}
		rest = slices.DeleteFunc(rest, func(item command.Item) bool { return !other(item) })
	}
	return nil
}

// eachSublibrary calls fn for the sublibraries of an item that is one or a library.
func (l opened) eachSublibrary(item command.Item, fn func(sublibrary) error) error {
	name := item.From.Sublibrary
	if name == "" {
		name = "*"
	}
	subs, err := l.sublibraries(name)
	for _, sub := range subs {
		if err == nil {
			err = fn(sub)
		}
	}
	return err
}

// members returns the members that p names in sub, or a missingError. Folders,
// links and special files are no members.
func (s *step) members(sub sublibrary, p selector.Pattern) ([]core.Entry, error) {
	s.tracef(level2, "FIND %s IN %s", p, sub)
	entries, err := selector.Select(sub.tx, sub.info.ID, p)
	if err != nil {
		return nil, err
	}
	all := len(entries)
	entries = slices.DeleteFunc(entries, func(e core.Entry) bool { return !e.Type.IsRegular() })
	if others := all - len(entries); others > 0 {
		s.printf("NOTE: %s in %s also names %s, passed over",
			p, sub, count(others, "folder, link or special file", "folders, links or special files"))
	}
	if len(entries) == 0 {
		return nil, memberKind.missing(fmt.Sprintf("%s in %s", p, sub), p.Name, p.Type)
	}
	return entries, nil
}

// eachMember calls fn for each member that the patterns name. A generic name
// that matches none is a warning.
func (s *step) eachMember(sub sublibrary, patterns []selector.Pattern, fn func(core.Info) error) error {
	for _, p := range patterns {
		entries, err := s.members(sub, p)
		if p.Generic() {
			err = s.tolerate(err)
		}
		if err != nil {
			return err
		}
		for _, e := range entries {
			info, err := sub.tx.Lookup(sub.info.ID, e.Name)
			err = errors.Join(s.ctx.Err(), err)
			if err == nil {
				err = fn(info)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// lacks reports whether p is generic and matches nothing in sub.
func (sub sublibrary) lacks(p selector.Pattern) bool {
	entries, err := selector.Select(sub.tx, sub.info.ID, p)
	return p.Generic() && err == nil && len(entries) == 0
}

// target returns what has the given name in sub, or an Info with no ID.
func (sub sublibrary) target(name string) (core.Info, error) {
	info, err := selector.Find(sub.tx, sub.info.ID, name)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return core.Info{Name: name}, nil
	case err == nil && !info.Mode.IsRegular():
		err = fmt.Errorf("%s in %s is a folder, a link or a special file, not a member", info.Name, sub)
	}
	return info, err
}

// changeable returns why top, or a member under it, may not be changed or
// deleted. With unlock, it takes off the locks instead of minding them.
func (s *step) changeable(tx *core.Tx, top core.Info, unlock bool) error {
	return ops.Walk(s.ctx, tx, top, func(info core.Info) error {
		if !info.Mode.IsRegular() {
			return nil
		}
		attrs, _, err := member.Stored(tx, info.ID)
		switch {
		case err != nil:
		case attrs.MSHP && !s.mshp:
			err = errMSHP
		case info.Lock != "" && unlock:
			_, err = tx.Change(info.ID, func(i *core.Info) { i.Lock = "" })
		case info.Lock != "":
			err = fmt.Errorf("%w with id %s", core.ErrLocked, info.Lock)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", tx.Path(info.ID), err)
		}
		return nil
	})
}

// newInfo describes something that the run creates.
func (r *run) newInfo(name string, mode fs.FileMode) core.Info {
	now := r.opts.Now()
	mode &^= r.opts.Umask.Perm()
	return core.Info{Name: name, Mode: mode, UID: r.opts.UID, GID: r.opts.GID, Created: now, Modified: now}
}

func (s *step) locate(p place) (found place, err error) {
	err = in(s.read, p, func(sub sublibrary) error {
		found = sub.place
		return nil
	})
	return found, err
}

func (s *step) accessCommand(c *command.Command) (err error) {
	switch {
	case c.Items != nil:
		s.access, err = s.locate(placeOf(c.Items[0].From))
	case s.access == place{}:
		s.printf("NO SUBLIBRARY IS ACCESSED")
	default:
		s.printf("ACCESS SUBLIB=%s", s.access)
	}
	return err
}

func (s *step) connect(c *command.Command) error {
	switch {
	case c.Items != nil:
		from, err := s.locate(placeOf(c.Items[0].From))
		if err != nil {
			return err
		}
		to, err := s.locate(placeOf(c.Items[0].To))
		if err != nil {
			return err
		}
		s.from, s.to = from, to
	case s.from == place{}:
		s.printf("NO SUBLIBRARIES ARE CONNECTED")
	default:
		s.printf("CONNECT SUBLIB=%s:%s", s.from, s.to)
	}
	return nil
}

var errNoConnect = errors.New("no sublibraries are connected: put CONNECT SUBLIB=SOURCE.SUB:TARGET.SUB first")

// drop ends an ACCESS or CONNECT to a sublibrary that is gone, or with no
// sublibrary to any in the library.
func (s *step) drop(gone ...place) {
	for _, g := range gone {
		hit := func(p place) bool {
			return p.library == g.library && (g.sublibrary == "" || p.sublibrary == g.sublibrary)
		}
		if hit(s.access) && s.access != s.home {
			s.access = place{}
		}
		if hit(s.from) || hit(s.to) {
			s.from, s.to = place{}, place{}
		}
	}
}

func count[N int | int64](n N, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return fmt.Sprintf("%d %s", n, many)
}
