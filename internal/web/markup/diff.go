package markup

import (
	"context"
	"strings"
	"unicode/utf8"

	"github.com/librfs/librfs/internal/linediff"
)

// Side is one half of a row of a diff.
type Side struct {
	Number int // from 1; 0 if this side has no line here
	Line   Line
}

// Row is a row of a side-by-side diff.
type Row struct {
	Before, After Side
	Changed       bool
	Skipped       int // if not 0, the row stands for so many lines that are the same
}

// Diff is a part of the rows of a diff, and the figures of the whole.
type Diff struct {
	Rows           []Row
	Total          int // rows
	Added, Removed int // lines
}

// DiffOptions say which rows are wanted.
type DiffOptions struct {
	Name         string // of the member, for its language
	Context      int    // the lines to show on each side of a change
	First, Limit int
}

// SideBySide compares two texts.
func SideBySide(ctx context.Context, before, after string, options DiffOptions) (Diff, error) {
	edits, err := linediff.Edits(ctx, before, after)
	if err != nil {
		return Diff{}, err
	}
	d := differ{DiffOptions: options}
	at := 0
	for i := 0; i < len(edits); {
		// Edits that touch are one change, so that old and new lines stand side by side.
		start, end, added := edits[i].Start, edits[i].Start, 0
		for ; i < len(edits) && edits[i].Start == end; i++ {
			end = edits[i].End
			added += countLines(edits[i].New)
		}
		d.same(countLines(before[at:start]), true)
		d.changed(countLines(before[start:end]), added)
		at = end
	}
	d.same(countLines(before[at:]), false)
	d.fill(ctx, before, after)
	return d.Diff, ctx.Err()
}

func countLines(text string) int {
	if text == "" {
		return 0
	}
	return strings.Count(strings.TrimSuffix(text, "\n"), "\n") + 1
}

type differ struct {
	Diff
	DiffOptions
	before, after int // the lines that were passed
}

func (d *differ) add(row Row) {
	if d.Total >= d.First && len(d.Rows) < d.Limit {
		d.Rows = append(d.Rows, row)
	}
	d.Total++
}

// same passes n lines that both texts have, and shows those that are near a change.
func (d *differ) same(n int, changeFollows bool) {
	head, tail := 0, 0
	if d.Added+d.Removed > 0 {
		head = d.Context
	}
	if changeFollows {
		tail = d.Context
	}
	skipped := n - head - tail
	for i := range n {
		d.before++
		d.after++
		switch {
		case skipped <= 1 || i < head || i >= head+skipped:
			d.add(Row{Before: Side{Number: d.before}, After: Side{Number: d.after}})
		case i == head:
			d.add(Row{Skipped: skipped})
		}
	}
}

func (d *differ) changed(removed, added int) {
	d.Removed += removed
	d.Added += added
	for i := range max(removed, added) {
		row := Row{Changed: true}
		if i < removed {
			d.before++
			row.Before.Number = d.before
		}
		if i < added {
			d.after++
			row.After.Number = d.after
		}
		d.add(row)
	}
}

// fill gives the rows their text.
func (d *differ) fill(ctx context.Context, before, after string) {
	// Carriage returns are noise, unless only one of the texts has them.
	hideReturns := strings.Contains(before, "\r\n") == strings.Contains(after, "\r\n") || before == "" || after == ""
	left, right := splitLines(before, hideReturns), splitLines(after, hideReturns)
	language := Detect(d.Name, right)
	if after == "" {
		language = Detect(d.Name, left)
	}
	old, current := newText(ctx, language, before, left), newText(ctx, language, after, right)
	for i := range d.Rows {
		row := &d.Rows[i]
		a, b := old.line(row.Before.Number), current.line(row.After.Number)
		if row.Changed && row.Before.Number > 0 && row.After.Number > 0 {
			a, b = markDifference(a, b)
		}
		row.Before.Line = old.finish(a, row.Before.Number, row.Changed)
		row.After.Line = current.finish(b, row.After.Number, row.Changed)
	}
}

func splitLines(text string, hideReturns bool) (lines []string) {
	for line := range strings.Lines(text) {
		line = strings.TrimSuffix(line, "\n")
		if hideReturns {
			line = strings.TrimSuffix(line, "\r")
		}
		lines = append(lines, line)
	}
	return lines
}

// sideText is one of the two texts.
type sideText struct {
	lines       []string
	highlighted []Line // nil if the text is too long
	unended     bool   // its last line has no line feed
}

func newText(ctx context.Context, language *Language, text string, lines []string) sideText {
	t := sideText{lines: lines, unended: !strings.HasSuffix(text, "\n")}
	if len(text) <= MaxHighlighted {
		t.highlighted = tokenize(ctx, language, lines)
	}
	return t
}

func (t sideText) line(number int) Line {
	switch {
	case number == 0:
		return nil
	case t.highlighted != nil:
		return t.highlighted[number-1]
	}
	return Line{{Text: t.lines[number-1]}}
}

func (t sideText) finish(line Line, number int, changed bool) Line {
	line = line.visible()
	if changed && t.unended && number > 0 && number == len(t.lines) {
		line = append(line, Span{controlClass, " (no line end)"})
	}
	return line
}

// markDifference marks what lies between the start and the end that two lines share. Lines
// that share nothing but blanks are left alone.
func markDifference(a, b Line) (Line, Line) {
	x, y := a.String(), b.String()
	start := 0
	for start < min(len(x), len(y)) && x[start] == y[start] {
		start++
	}
	for start > 0 && start < len(x) && !utf8.RuneStart(x[start]) {
		start--
	}
	tail := 0
	for tail < min(len(x), len(y))-start && x[len(x)-1-tail] == y[len(y)-1-tail] {
		tail++
	}
	for tail > 0 && !utf8.RuneStart(x[len(x)-tail]) {
		tail--
	}
	if strings.TrimSpace(x[:start]+x[len(x)-tail:]) == "" {
		return a, b
	}
	return a.mark(start, len(x)-tail), b.mark(start, len(y)-tail)
}
