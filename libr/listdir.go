package libr

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/libr/internal/command"
	"github.com/librfs/librfs/libr/internal/selector"
)

// A filter is the DATE and LOCKID of a command. The zero value passes all.
type filter struct {
	from, until time.Time
	lockID      string
}

func (f filter) passes(info core.Info) bool {
	within := func(t time.Time) bool { return !t.Before(f.from) && (f.until.IsZero() || t.Before(f.until)) }
	return (f.from.IsZero() && f.until.IsZero() || within(info.Created) || within(info.Modified)) &&
		(f.lockID == "" || info.Lock != "" && selector.MatchPart(f.lockID, info.Lock))
}

func (s *step) filterOf(c *command.Command) (f filter, err error) {
	f.lockID = c.Option("LOCKID")
	if c.Verb != "LISTDIR" || !c.Has("DATE") {
		return f, nil
	}
	text := strings.Join(c.Values("DATE"), ":")
	first, last, isRange := strings.Cut(strings.ReplaceAll(text, " ", ""), ":")
	if !isRange {
		last = first
	}
	zone := s.opts.Now().Location()
	var errFirst, errLast error
	f.from, _, errFirst = parseDate(first, zone)
	_, f.until, errLast = parseDate(last, zone)
	if cmp.Or(errFirst, errLast) != nil || first+last == "" || !f.until.IsZero() && !f.from.Before(f.until) {
		return f, fmt.Errorf("DATE=%q is not 'yyyy/mm/dd-hh.mi:yyyy/mm/dd-hh.mi', with the earlier date first", text)
	}
	return f, nil
}

// parseDate returns the start and the end of a minute or a day, or of all time.
func parseDate(text string, zone *time.Location) (start, end time.Time, err error) {
	if text == "" {
		return start, end, nil
	}
	if start, err = time.ParseInLocation("2006/01/02", text, zone); err == nil {
		return start, start.AddDate(0, 0, 1), nil
	}
	start, err = time.ParseInLocation("2006/01/02-15.04", text, zone)
	return start, start.Add(time.Minute), err
}

func (s *step) listdir(c *command.Command) error {
	f, err := s.filterOf(c)
	if err != nil {
		return err
	}
	output := c.Option("OUTPUT")
	if c.Level == command.Member {
		return in(s.read, s.access, func(sub sublibrary) error {
			return s.directory(sub, patternsOf(c.Items), f, output)
		})
	}
	for _, item := range c.Items {
		err := s.read(item.From.Library, func(l opened) error {
			if c.Level == command.Library && output == "STATUS" {
				return s.sublibraryTable(l, f)
			}
			if c.Level == command.Library && output == "FULL" {
				if err := s.libraryStatus(l.name); err != nil {
					return err
				}
			}
			listed := 0
			err := l.eachSublibrary(item, func(sub sublibrary) error {
				if listed > 0 {
					s.showf("") // to a program, a blank line ends the members
				}
				listed++
				return s.directory(sub, nil, f, output)
			})
			if listed == 0 && err == nil {
				s.showf("LIBRARY %s HAS NO SUBLIBRARIES", l.name)
			}
			return err
		})
		if isMissing(err, libraryKind) { // programs take this id, and L042I, for "not found"
			s.printf("L252I no directory can be listed for %s", item.From)
		}
		if err = s.tolerate(err); err != nil {
			return err
		}
	}
	return nil
}

// directory lists the members of sub that pass the filter and match a pattern,
// if there are patterns.
func (s *step) directory(sub sublibrary, patterns []selector.Pattern, f filter, output string) (err error) {
	var entries []core.Entry
	if patterns == nil {
		entries, err = s.allMembers(sub)
		if err == nil {
			err = s.sublibraryStatus(sub, entries, f)
		}
		if err != nil || output == "STATUS" {
			return err
		}
	}
	for _, p := range patterns {
		found, err := s.members(sub, p)
		if err = s.tolerate(err); err != nil {
			return err
		}
		entries = append(entries, found...)
	}
	if len(entries) == 0 && patterns != nil {
		return nil
	}
	slices.SortFunc(entries, func(a, b core.Entry) int { return selector.Compare(a.Name, b.Name) })

	entries = slices.Compact(entries)
	if output == "STATUS" {
		return s.sublibraryStatus(sub, entries, f)
	}
	table := memberTable{step: s, output: output}
	table.begin(sub)
	err = s.eachPassing(sub, entries, f, func(info core.Info) error { return table.add(sub.tx, info) })
	table.endRow()
	return err
}

func (s *step) allMembers(sub sublibrary) ([]core.Entry, error) {
	entries, err := s.members(sub, selector.Everything)
	if isMissing(err, memberKind) {
		return nil, nil
	}
	return entries, err
}

// eachPassing calls fn for those of sub's entries that pass the filter.
func (s *step) eachPassing(sub sublibrary, entries []core.Entry, f filter, fn func(core.Info) error) error {
	for _, e := range entries {
		info, err := sub.tx.Lookup(sub.info.ID, e.Name)
		err = errors.Join(s.ctx.Err(), err)
		if err == nil && f.passes(info) {
			err = fn(info)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
