package libr

// Programs on VSE read LISTDIR's output by counting its lines, its lines of
// dashes and its columns. docs/libr.md says what they count on.

import (
	"cmp"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/libr/internal/member"
	"github.com/librfs/librfs/libr/internal/selector"
)

var dashes = strings.Repeat("-", 68)

// displayHeading prints two lines of heading, and a line of dashes.
func (s *step) displayHeading(title, subject string) {
	now := s.opts.Now()
	s.showf("%-20s %-30s DATE: %s", title, subject, now.Format(time.DateOnly))
	s.showf("%51s TIME: %s", "", now.Format("15:04"))
	s.showf("%s", dashes)
}

// A memberTable prints the lines of a directory.
type memberTable struct {
	*step
	output  string
	members int
	row     []string // of OUTPUT=SHORT
}

// begin prints DIRECTORY DISPLAY and the five lines that programs skip after it.
func (t *memberTable) begin(sub sublibrary) {
	t.displayHeading("DIRECTORY DISPLAY", "SUBLIBRARY="+sub.String())
	t.columns()
}

func (t *memberTable) columns() {
	if t.output == "SHORT" {
		t.showf("%s", strings.Repeat(" M E M B E R            ", 3))
		t.showf("%s", strings.Repeat("NAME     TYPE           ", 3))
	} else {
		t.showf(" M E M B E R      CREATION   LAST     BYTES    LIBR CONT SVA  A- R-")
		t.showf("NAME     TYPE     DATE      UPDATE   RECORDS   BLKS STOR ELIG MODE")
	}
	t.showf("%s", dashes)
}

func (t *memberTable) add(tx *core.Tx, info core.Info) error {
	t.members++
	stem, memberType := core.SplitName(info.Name)
	name := fmt.Sprintf("%-8s %-8s", stem, memberType)
	if t.output == "SHORT" {
		t.row = append(t.row, fmt.Sprintf("%-23s", name))
		if len(t.row) == 3 {
			t.endRow()
		}
		return nil
	}
	size, unit := info.Size, "B"
	var attrs member.Attrs
	r, damage := member.Open(tx, info, t.page, t.opts.Encoding)
	if damage == nil {
		var records int64
		var counted bool
		attrs = r.Attrs()
		records, counted, damage = r.Count()
		if counted && damage == nil && !member.IsImage(info.Name) {
			size, unit = records, "R"
		}
	}
	if utf8.RuneCountInString(name) > 17 { // the other columns must not move
		t.showf("%s", name)
		name = ""
	}
	zone := t.opts.Now().Location()
	created, modified := info.Created.In(zone), info.Modified.In(zone)
	updated := "  -  -  "
	if !modified.Equal(created) {
		updated = modified.Format("06-01-02")
	}
	t.showf("%-17s %s %s%7d %s %7d YES   -   -   -  %s", name, created.Format("06-01-02"), updated,
		size, unit, info.Blocks, memberState(info, attrs, damage))
	if t.output == "FULL" {
		t.showf("    CREATED %s  UPDATED %s  LBID %d", created.Format(time.DateTime),
			modified.Format(time.DateTime), info.ID)
		t.showf("    LOCKID %s  FORMAT %s", cmp.Or(info.Lock, "-"), attrs)
	}
	if damage != nil {
		t.warnf(Warning, "%v", aboutMember(info.Name, damage))
	}
	return t.out.Err()
}

// memberState returns the words that follow VSE's columns on a member's line.
func memberState(info core.Info, attrs member.Attrs, damage error) string {
	var words []string
	for _, state := range []struct {
		word string
		set  bool
	}{
		{levelOf(attrs).String(), attrs.Version != 0 || attrs.Modification != 0},
		{"LOCKED", info.Lock != ""}, {"MSHP", attrs.MSHP}, {"DATA", attrs.Data}, {"DAMAGED", damage != nil},
	} {
		if state.set {
			words = append(words, state.word)
		}
	}
	return strings.Join(words, " ")
}

func (t *memberTable) endRow() {
	if len(t.row) > 0 {
		t.showf("%s", strings.Join(t.row, " "))
	}
	t.row = nil
}

type totals struct{ members, locked, bytes, blocks int64 }

func (s *step) addUp(sub sublibrary, entries []core.Entry, f filter) (t totals, err error) {
	err = s.eachPassing(sub, entries, f, func(info core.Info) error {
		t.members++
		t.bytes += info.Size
		t.blocks += info.Blocks
		if info.Lock != "" {
			t.locked++
		}
		return nil
	})
	return t, err
}

func (s *step) day(t time.Time) string { return t.In(s.opts.Now().Location()).Format(time.DateOnly) }

// sublibraryStatus prints the totals of entries. It has three lines of dashes,
// so that the column headings of a directory follow the fourth.
func (s *step) sublibraryStatus(sub sublibrary, entries []core.Entry, f filter) error {
	t, err := s.addUp(sub, entries, f)
	if err != nil {
		return err
	}
	reuse := "AUTOMATIC"
	if sub.info.Immediate {
		reuse = "IMMEDIATE"
	}
	s.displayHeading("STATUS DISPLAY", "SUBLIBRARY="+sub.String())
	s.showf("    CREATED %s", s.day(sub.info.Created))
	s.showf("%s", dashes)
	s.showf("    MEMBERS %d  LOCKED %d  BYTES %d  BLOCKS %d  REUSE=%s", t.members, t.locked, t.bytes, t.blocks, reuse)
	s.showf("%s", dashes)
	return nil
}

// sublibraryTable prints a library's status, with a row for each sublibrary
// after the second line of dashes.
func (s *step) sublibraryTable(l opened, f filter) error {
	subs, err := l.sublibraries("*")
	stats, statsErr := s.stats(l.name)
	if err = cmp.Or(err, statsErr, s.libraryStatus(l.name)); err != nil {
		return err
	}
	space := max(cmp.Or(stats.MaxBytes, stats.UsedBytes)>>10, 1)
	s.showf("%s", dashes)
	s.showf("SUBLIBRARY CREATION   SPACE     NO. OF      USED  DELAYED    %% LIBR.")
	s.showf("           DATE       REUSAGE   MEMBERS     LB'S  LB'S       SPACE")
	s.showf("%s", dashes)
	for _, sub := range subs {
		// Not allMembers, whose note on folders would be taken for a row.
		entries, err := selector.Entries(l.tx, sub.info.ID, func(e core.Entry) bool { return e.Type.IsRegular() })
		if err != nil {
			return err
		}
		t, err := s.addUp(sub, entries, f)
		if err != nil {
			return err
		}
		reuse := "AUTO"
		if sub.info.Immediate {
			reuse = "IMMED"
		}
		// Blocks wait for readers in the library as a whole, so none is delayed here.
		s.showf("%-10s %s   %-5s %9d %8d %8d %7d %%", sub.sublibrary, s.day(sub.info.Created), reuse,
			t.members, t.blocks, 0, min(t.blocks*100/space, 100))
	}
	return nil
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
	s.displayHeading("STATUS DISPLAY", "LIBRARY="+name)
	s.showf("    BLOCKS USED %d  DELAYED %d  AVAILABLE %d  LIMIT %s",
		stats.UsedBytes>>10, stats.WaitingBytes>>10, stats.AvailableBytes>>10, limit)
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
