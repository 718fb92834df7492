package libr

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/libr/internal/command"
	"github.com/librfs/librfs/libr/internal/deck"
	"github.com/librfs/librfs/libr/internal/selector"
)

// A transfer is how COPY, MOVE or RENAME treats what it is given.
type transfer struct {
	move, replace bool
	rename        bool // a target that exists is a failure
	onlyNew       bool // a target that exists is as it should be
	quiet         bool // so is a generic name that matches nothing
	oldDate, list bool
	targetLock    string // NORMAL, RESET or COPY
}

func (t transfer) done() string {
	switch {
	case t.rename:
		return "RENAMED"
	case t.move:
		return "MOVED"
	}
	return "COPIED"
}

// A pair is a source of members and their target.
type pair struct {
	from, to           selector.Pattern
	typedFrom, typedTo string // empty for the DOS/VS programs
}

// renamed returns the name that RENAME gives to a member that p.from matches.
func (p pair) renamed(name string) string {
	if p.from == p.to {
		return recased(name, p.typedFrom, p.typedTo)
	}
	// A part that is the same in both keeps its case, unless it is typed in another.
	stem, memberType := core.SplitName(p.from.Rename(name, p.to))
	fromStem, fromType := core.SplitName(p.typedFrom)
	toStem, toType := core.SplitName(p.typedTo)
	if fromStem != toStem && toStem == p.from.Name {
		stem = deck.Upper(stem)
	}
	if fromType != toType && toType == p.from.Type {
		memberType = deck.Upper(memberType)
	}
	return selector.Pattern{Name: stem, Type: memberType}.String()
}

func pairsOf(items []command.Item) []pair {
	pairs := make([]pair, len(items))
	for i, item := range items {
		pairs[i] = pair{patternOf(item.From), patternOf(cmp.Or(item.To, item.From)), item.TypedFrom, item.TypedTo}
	}
	return pairs
}

// An entry is a name in a directory.
type entry struct {
	dir  core.ID
	name string
}

// A route is one member or sublibrary and where it is to go. It is kept
// small, since a command may select a million.
type route struct{ from, to entry }

// A planner lists the routes between two libraries, before anything is copied.
type planner func(from, to opened) ([]route, error)

func (s *step) copy(c *command.Command) error {
	t := transfer{
		move: c.Verb == "MOVE", replace: c.Yes("REPLACE"), list: c.Yes("LIST"),
		oldDate: c.Option("DATE") == "OLD", targetLock: c.Option("TLOCK"),
	}
	if c.Level != command.Member {
		return s.transferSublibraries(c.Items, t)
	}
	if s.from == (place{}) {
		return errNoConnect
	}
	return s.transferMembers(s.from, s.to, pairsOf(c.Items), t)
}

var renaming = transfer{move: true, rename: true, oldDate: true, list: true}

func (s *step) rename(c *command.Command) error {
	if c.Level == command.Member {
		return s.transferMembers(s.access, s.access, pairsOf(c.Items), renaming)
	}
	for _, item := range c.Items {
		if item.From.Library != item.To.Library {
			return fmt.Errorf("%s and %s are in different libraries: use MOVE", item.From, item.To)
		}
	}
	return s.transferSublibraries(c.Items, renaming)
}

func (s *step) transferMembers(from, to place, pairs []pair, t transfer) error {
	if from == (place{}) {
		return errNoAccess
	}
	return s.transferPlanned(from.library, to.library, t, func(src, dst opened) ([]route, error) {
		source, err := src.sublibrary(from.sublibrary)
		if err != nil {
			return nil, err
		}
		target, err := dst.sublibrary(to.sublibrary)
		if err != nil {
			return nil, err
		}
		return s.planMembers(source, target, pairs, t)
	})
}

func (s *step) planMembers(source, target sublibrary, pairs []pair, t transfer) (plan []route, err error) {
	for _, p := range pairs {
		if t.quiet && source.lacks(p.from) {
			continue
		}
		add := func(info core.Info) error {
			name := p.from.Rename(info.Name, p.to)
			if t.rename {
				name = p.renamed(info.Name)
			}
			// Of many members, some may have the wanted case already.
			if name != info.Name || !t.rename || !p.from.Generic() {
				plan = append(plan, route{entry{source.info.ID, info.Name}, entry{target.info.ID, name}})
			}
			return nil
		}
		// Of tax.a and TAX.A, RENAME takes the one that is typed.
		exact, err := source.tx.Lookup(source.info.ID, p.typedFrom)
		if t.rename && !p.from.Generic() && err == nil && exact.Mode.IsRegular() {
			err = add(exact)
		} else {
			err = s.eachMember(source, []selector.Pattern{p.from}, add)
		}
		if err != nil {
			return nil, err
		}
	}
	wanted := sorted(plan, func(rt route) entry { return rt.to })
	for i, rt := range plan {
		if t.rename && deck.Upper(rt.to.name) == deck.Upper(rt.from.name) {
			continue // only a member of exactly that name is in the way
		}
		found, err := target.target(rt.to.name)
		switch other := (entry{rt.to.dir, found.Name}); {
		case err != nil:
		case found.ID == 0:
			err = checkNewParts(rt.from.name, rt.to.name)
		case wanted.has(other): // itself, or tax.a and TAX.A each on its way to its own name
		case other == rt.from && source.place == target.place: // a change of case
		default:
			plan[i].to = other
		}
		if err != nil {
			return nil, err
		}
	}
	return plan, nil
}

// checkNewParts applies VSE's rule to the parts of a name that the command made.
func checkNewParts(old, name string) (err error) {
	oldStem, oldType := core.SplitName(old)
	stem, memberType := core.SplitName(name)
	if stem != oldStem {
		err = memberKind.checkName(deck.Upper(stem))
	}
	if memberType != oldType {
		err = cmp.Or(err, memberKind.checkName(deck.Upper(memberType)))
	}
	return err
}

func (s *step) transferSublibraries(items []command.Item, t transfer) error {
	if changesTwice(items, t.move) {
		return errors.New("one library would change twice: give each pair of libraries a command of its own")
	}
	for rest := items; len(rest) > 0; {
		var group, others []command.Item
		for _, item := range rest {
			if item.From.Library == rest[0].From.Library && item.To.Library == rest[0].To.Library {
				group = append(group, item)
			} else {
				others = append(others, item)
			}
		}
		err := s.transferPlanned(group[0].From.Library, group[0].To.Library, t, func(src, dst opened) ([]route, error) {
			return planSublibraries(src, dst, group, t.rename)
		})
		if err != nil {
			return err
		}
		rest = others
	}
	return nil
}

// changesTwice reports whether a library is changed by two different pairs of
// libraries. One transaction in it could not cover both.
func changesTwice(items []command.Item, move bool) bool {
	changedBy := map[string][2]string{}
	for _, item := range items {
		both := [2]string{item.From.Library, item.To.Library}
		for i, name := range both {
			if i == 0 && !move {
				continue
			}
			if seen, ok := changedBy[name]; ok && seen != both {
				return true
			}
			changedBy[name] = both
		}
	}
	return false
}

func planSublibraries(src, dst opened, items []command.Item, rename bool) (plan []route, err error) {
	for _, item := range items {
		_, typedFrom, _ := strings.Cut(item.TypedFrom, ".")
		_, typedTo, _ := strings.Cut(item.TypedTo, ".")
		sameName := item.To.Sublibrary == item.From.Sublibrary
		if _, err := src.tx.Lookup(core.Root, typedFrom); rename && err == nil {
			item.From.Sublibrary = typedFrom
		}
		err := src.eachSublibrary(item, func(sub sublibrary) error {
			name := item.To.Sublibrary
			if sameName && rename {
				name = recased(sub.sublibrary, typedFrom, typedTo)
				plan = append(plan, route{entry{core.Root, sub.sublibrary}, entry{core.Root, name}})
				return nil
			} else if sameName {
				name = sub.sublibrary
			}
			target, err := dst.sublibrary(name)
			changesCase := err == nil && src == dst && target.info.ID == sub.info.ID && name != sub.sublibrary
			if isMissing(err, sublibraryKind) || changesCase {
				target.info, err = core.Info{Name: name}, nil
				if name != sub.sublibrary {
					err = sublibraryKind.checkName(name)
				}
			}
			plan = append(plan, route{entry{core.Root, sub.sublibrary}, entry{core.Root, target.info.Name}})
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return plan, nil
}
