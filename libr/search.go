package libr

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/libr/internal/command"
	"github.com/librfs/librfs/libr/internal/selector"
)

func (s *step) search(c *command.Command) error {
	places, err := s.searchPlaces(c)
	if err != nil {
		return err
	}
	f := filter{lockID: c.Option("LOCKID")}
	found := 0
	for _, item := range places {
		err := s.read(item.From.Library, func(l opened) error {
			return l.eachSublibrary(item, func(sub sublibrary) error {
				table := memberTable{step: s, output: c.Option("OUTPUT")}
				for _, p := range patternsOf(c.Sought) {
					// Every spelling is of interest here, so none is ambiguous.
					entries, err := selector.Select(sub.tx, sub.info.ID, p)
					if errors.As(err, new(*selector.AmbiguousError)) {
						entries, err = selector.Entries(sub.tx, sub.info.ID, func(e core.Entry) bool {
							return p.Match(e.Name)
						})
					}
					for _, e := range entries {
						err = cmp.Or(err, s.ctx.Err(), table.addFound(sub, e, f))
					}
					if err != nil {
						return err
					}
				}
				found += table.members
				return nil
			})
		})
		if err = s.tolerate(err); err != nil {
			return err
		}
	}
	if found == 0 {
		p := patternOf(c.Sought[0].From)
		return s.tolerate(memberKind.missing(p.String()+" in the sublibraries searched", p.Name, p.Type))
	}
	return nil
}

func (t *memberTable) addFound(sub sublibrary, e core.Entry, f filter) error {
	info, err := sub.tx.Lookup(sub.info.ID, e.Name)
	if err != nil || !info.Mode.IsRegular() || !f.passes(info) {
		return err
	}
	if t.members == 0 {
		t.heading("RESULT OF SEARCH", "SUBLIBRARY="+sub.String())
		t.showf("%s", dashes)
		t.columns()
	}
	return t.add(sub.tx, info)
}

// searchPlaces returns the libraries or sublibraries to search, in order.
func (s *step) searchPlaces(c *command.Command) (items []command.Item, err error) {
	given := 0
	for _, has := range []bool{c.Items != nil, c.Has("LBR"), c.Has("LIBDEF")} {
		if has {
			given++
		}
	}
	var places []place
	switch {
	case given > 1 || c.Has("LIBUSE") && !c.Has("LIBDEF"):
		return nil, errors.New("SEARCH takes one of LIB=, SUBLIB=, LBR= and LIBDEF=, and LIBUSE= with the last only")
	case c.Items != nil:
		return s.expandLibraries(c.Items)
	case c.Has("LIBDEF"):
		places, err = s.libdefPlaces(c)
	case c.Option("LBR") == "CONNECT" && s.from == place{}:
		err = errNoConnect
	case c.Option("LBR") == "CONNECT":
		places = slices.Compact([]place{s.from, s.to})
	case s.access == place{}:
		err = errNoAccess
	default:
		places = []place{s.access}
	}
	for _, p := range places {
		items = append(items, command.Item{From: command.Name{Library: p.library, Sublibrary: p.sublibrary}})
	}
	return items, err
}

func (s *step) expandLibraries(items []command.Item) (expanded []command.Item, err error) {
	for _, item := range items {
		if !strings.HasSuffix(item.From.Library, "*") {
			expanded = append(expanded, item)
			continue
		}
		names, err := s.names()
		if err != nil {
			return nil, err
		}
		for _, name := range names {
			if selector.MatchPart(item.From.Library, name) {
				expanded = append(expanded, command.Item{From: command.Name{Library: name}})
			}
		}
	}
	return expanded, nil
}

func (s *step) libdefPlaces(c *command.Command) (places []place, err error) {
	kind, use := c.Option("LIBDEF"), c.Option("LIBUSE")
	if kind == dumps && !c.Has("LIBUSE") {
		use = "CATALOG"
	}
	places, err = s.chainPlaces(kind, use)
	if err == nil && places == nil {
		err = fmt.Errorf("no // LIBDEF gives a %s chain for %s", use, kind)
	}
	return places, err
}
