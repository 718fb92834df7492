// Package markup cuts text into lines of classed spans: highlighted source, and the rows of
// a side-by-side diff. It makes no HTML, so a template escapes all that it returns.
package markup

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/librfs/librfs/internal/printable"
)

// MaxColumns is the most characters of a line that are shown.
const MaxColumns = 2000

// Span is a piece of a line. Class holds the names of CSS classes, if any.
type Span struct{ Class, Text string }

// Line is a line without its line feed.
type Line []Span

// The classes that do not come from a language.
const (
	markClass     = "mark"     // what was found, or what differs
	controlClass  = "control"  // stands for a character that cannot be shown
	sequenceClass = "sequence" // columns 73 to 80 of a card
)

func (l Line) String() string {
	var b strings.Builder
	for _, span := range l {
		b.WriteString(span.Text)
	}
	return b.String()
}

// add appends text, to the last span if that is of the same class.
func (l Line) add(class, text string) Line {
	switch last := len(l) - 1; {
	case text == "":
		return l
	case last >= 0 && l[last].Class == class:
		l[last].Text += text
		return l
	}
	return append(l, Span{class, text})
}

// mark returns l with the bytes from start to end marked.
func (l Line) mark(start, end int) (marked Line) {
	for _, span := range l {
		from := min(max(start, 0), len(span.Text))
		to := min(max(end, from), len(span.Text))
		marked = marked.add(span.Class, span.Text[:from])
		marked = marked.add(join(span.Class, markClass), span.Text[from:to])
		marked = marked.add(span.Class, span.Text[to:])
		start -= len(span.Text)
		end -= len(span.Text)
	}
	return marked
}

func join(class, other string) string { return strings.TrimSpace(class + " " + other) }

// Marked returns plain text as a line, with the bytes from start to end marked.
func Marked(text string, start, end int) Line {
	return Line{{Text: text}}.mark(start, end).visible()
}

// visible returns l with a sign in place of each character that would not show, or would
// turn the text around. It cuts l at [MaxColumns].
func (l Line) visible() (shown Line) {
	columns := 0
	for _, span := range l {
		start := 0
		for at, r := range span.Text {
			if columns == MaxColumns {
				return shown.add(span.Class, span.Text[start:at]).add(controlClass, "… (line cut)")
			}
			columns++
			if sign := signFor(r); sign != "" {
				shown = shown.add(span.Class, span.Text[start:at]).add(join(span.Class, controlClass), sign)
				_, size := utf8.DecodeRuneInString(span.Text[at:])
				start = at + size
			}
		}
		shown = shown.add(span.Class, span.Text[start:])
	}
	return shown
}

// signFor returns what stands for r, or nothing if r shows as itself. The sign of a byte is
// one character, so that columns stay in place.
func signFor(r rune) string {
	const pictures = '␀' // Unicode has one for each character below the blank.
	switch {
	case r == '\t' || ' ' <= r && r <= '~':
		return ""
	case r < ' ':
		return string(pictures + r)
	case r == utf8.RuneError:
		return string(r)
	case unicode.IsControl(r):
		return "·"
	case printable.String(string(r)) != string(r):
		return printable.String(string(r))
	}
	return ""
}
