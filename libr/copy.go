package libr

import (
	"cmp"
	"errors"
	"fmt"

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
type pair struct{ from, to selector.Pattern }

func pairsOf(items []command.Item) []pair {
	pairs := make([]pair, len(items))
	for i, item := range items {
		pairs[i] = pair{patternOf(item.From), patternOf(cmp.Or(item.To, item.From))}
	}
	return pairs
}

// An entry is a name in a directory.
type entry struct {
	dir  core.ID
	name string
}

// A shipment is one member or sublibrary, and where it is to go. It is kept
// small, since a command may select a million.
type shipment struct{ from, to entry }

// A planner lists the shipments between two libraries, before any is made.
type planner func(from, to opened) ([]shipment, error)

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
	return s.ship(from.library, to.library, t, func(src, dst opened) ([]shipment, error) {
		source, err := src.sublibrary(from.sublibrary)
		if err != nil {
			return nil, err
		}
		target, err := dst.sublibrary(to.sublibrary)
		if err != nil {
			return nil, err
		}
		return s.planMembers(source, target, pairs, t.quiet)
	})
}

func (s *step) planMembers(source, target sublibrary, pairs []pair, quiet bool) (plan []shipment, err error) {
	for _, p := range pairs {
		if quiet && source.lacks(p.from) {
			continue
		}
		err := s.eachMember(source, []selector.Pattern{p.from}, func(info core.Info) error {
			plan = append(plan, shipment{entry{source.info.ID, info.Name}, entry{target.info.ID, p.from.Rename(info.Name, p.to)}})
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	wanted := sorted(plan, func(sh shipment) entry { return sh.to })
	for i, sh := range plan {
		found, err := target.target(sh.to.name)
		switch other := (entry{sh.to.dir, found.Name}); {
		case err != nil:
		case found.ID == 0:
			err = checkNewParts(sh.from.name, sh.to.name)
		case wanted.has(other): // itself, or tax.a and TAX.A each on its way to its own name
		case other == sh.from && source.place == target.place: // a change of case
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
		err := s.ship(group[0].From.Library, group[0].To.Library, t, func(src, dst opened) ([]shipment, error) {
			return planSublibraries(src, dst, group)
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

func planSublibraries(src, dst opened, items []command.Item) (plan []shipment, err error) {
	for _, item := range items {
		err := src.eachSublibrary(item, func(sub sublibrary) error {
			name := item.To.Sublibrary
			if name == item.From.Sublibrary {
				name = sub.sublibrary
			}
			target, err := dst.sublibrary(name)
			if isMissing(err, sublibraryKind) || err == nil && src == dst && target.info.ID == sub.info.ID && name != sub.sublibrary {
				target.info, err = core.Info{Name: name}, nil
				if name != sub.sublibrary {
					err = sublibraryKind.checkName(name)
				}
			}
			plan = append(plan, shipment{entry{core.Root, sub.sublibrary}, entry{core.Root, target.info.Name}})
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return plan, nil
}
