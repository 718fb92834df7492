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
	"github.com/librfs/librfs/libr/internal/member"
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
		return in(s.read, s.access, func(sub sublibrary) error { return s.directory(sub, patternsOf(c.Items), f, output) })
	}
	for _, item := range c.Items {
		err := s.read(item.From.Library, func(l opened) error {
			if c.Level == command.Library && (output == "STATUS" || output == "FULL") {
				if err := s.libraryStatus(l.name); err != nil {
					return err
				}
			}
			empty := true
			err := l.eachSublibrary(item, func(sub sublibrary) error {
				empty = false
				return s.directory(sub, nil, f, output)
			})
			if empty && err == nil {
				s.showf("LIBRARY %s HAS NO SUBLIBRARIES", l.name)
			}
			return err
		})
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
		if entries, err = s.members(sub, selector.Everything); err != nil && !isMissing(err, memberKind) {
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

	table := memberTable{step: s, output: output}
	table.begin(sub)
	for _, e := range slices.Compact(entries) {
		info, err := sub.tx.Lookup(sub.info.ID, e.Name)
		if err = errors.Join(s.ctx.Err(), err); err == nil && f.passes(info) {
			err = table.add(sub.tx, info)
		}
		if err != nil {
			return err
		}
	}
	table.end(sub)
	return nil
}

// A memberTable prints member lines in the columns that programs read them from.
type memberTable struct {
	*step
	output                         string
	members, locked, bytes, blocks int64
	row                            []string // of OUTPUT=SHORT
}

func (t *memberTable) begin(sub sublibrary) {
	if t.output == "STATUS" {
		t.heading("STATUS DISPLAY", "SUBLIBRARY="+sub.String())
		return
	}
	t.heading("DIRECTORY DISPLAY", "SUBLIBRARY="+sub.String())
	t.columns()
}

func (t *memberTable) columns() {
	t.showf("%s", rule)
	if t.output == "SHORT" {
		t.showf("%s", strings.Repeat(" M E M B E R            ", 3))
		t.showf("%s", strings.Repeat("NAME     TYPE           ", 3))
	} else {
		t.showf(" M E M B E R      CREATION   LAST    BYTES     LIBR  CHANGE")
		t.showf("NAME     TYPE     DATE      UPDATE  RECORDS    BLKS  LEVEL   STATE")
	}
	t.showf("%s", rule)
}

func (t *memberTable) add(tx *core.Tx, info core.Info) error {
	t.members, t.bytes, t.blocks = t.members+1, t.bytes+info.Size, t.blocks+info.Blocks
	if info.Lock != "" {
		t.locked++
	}
	stem, memberType := core.SplitName(info.Name)
	name := fmt.Sprintf("%-8s %-8s", stem, memberType)
	switch t.output {
	case "STATUS":
		return nil
	case "SHORT":
		if t.row = append(t.row, fmt.Sprintf("%-23s", name)); len(t.row) == 3 {
			t.endRow()
		}
		return nil
	}
	size, unit := info.Size, "B"
	var attrs member.Attrs
	r, damage := member.Open(tx, info, t.page)
	if damage == nil {
		var records int64
		var counted bool
		attrs = r.Attrs()
		if records, counted, damage = r.Count(); counted && damage == nil && !member.IsImage(info.Name) {
			size, unit = records, "R"
		}
	}
	if len([]rune(name)) > 17 { // the other columns must not move
		t.showf("%s", name)
		name = ""
	}
	zone := t.opts.Now().Location()
	updated := "  -  -  "
	if !info.Modified.Equal(info.Created) {
		updated = info.Modified.In(zone).Format("06-01-02")
	}
	level := ""
	if attrs.Version != 0 || attrs.Modification != 0 {
		level = fmt.Sprintf("%d.%d", attrs.Version, attrs.Modification)
	}
	var state []string
	for _, flag := range []struct {
		word string
		set  bool
	}{{"LOCKED", info.Lock != ""}, {"MSHP", attrs.MSHP}, {"DATA", attrs.Data}, {"DAMAGED", damage != nil}} {
		if flag.set {
			state = append(state, flag.word)
		}
	}
	t.showf("%-17s %s %s%7d %s %6d  %-7s %s", name, info.Created.In(zone).Format("06-01-02"), updated,
		size, unit, info.Blocks, level, strings.Join(state, " "))
	if t.output == "FULL" {
		const stamp = "2006-01-02 15:04:05"
		t.showf("    CREATED %s  UPDATED %s  LBID %d", info.Created.In(zone).Format(stamp), info.Modified.In(zone).Format(stamp), info.ID)
		t.showf("    LOCKID %s  FORMAT %s", cmp.Or(info.Lock, "-"), attrs)
	}
	if damage != nil {
		t.warnf(Warning, "%v", aboutMember(info.Name, damage))
	}
	return t.out.Err()
}

func (t *memberTable) endRow() {
	if len(t.row) > 0 {
		t.showf("%s", strings.Join(t.row, " "))
	}
	t.row = nil
}

func (t *memberTable) end(sub sublibrary) {
	if t.endRow(); t.output != "STATUS" && t.output != "FULL" {
		return
	}
	reuse := "AUTOMATIC"
	if sub.info.Immediate {
		reuse = "IMMEDIATE"
	}
	t.showf("    MEMBERS %d  LOCKED %d  BYTES %d  BLOCKS %d  REUSE=%s", t.members, t.locked, t.bytes, t.blocks, reuse)
}

// libraryStatus prints a library's space, in blocks of 1 KiB.
func (s *step) libraryStatus(name string) error {
	stats, err := s.stats(name)
	if err != nil {
		return err
	}
	limit := "NONE"
	if stats.MaxBytes != 0 {
		limit = fmt.Sprint(stats.MaxBytes >> 10)
	}
	s.heading("STATUS DISPLAY", "LIBRARY="+name)
	s.showf("    BLOCKS USED %d  DELAYED %d  AVAILABLE %d  LIMIT %s", stats.UsedBytes>>10, stats.WaitingBytes>>10, stats.AvailableBytes>>10, limit)
	return nil
}

// stats returns a library's figures with the run's changes counted in.
func (s *step) stats(name string) (core.Stats, error) {
	l, err := s.find(name)
	if err != nil {
		return core.Stats{}, err
	}
	if err := s.sync(); err != nil {
		return core.Stats{}, severe(err)
	}
	return l.core.Stats()
}
