package deck

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/librfs/librfs/internal/cards"
	"github.com/librfs/librfs/internal/codepage"
)

// A Card is one line or record of a deck.
type Card struct {
	Line int    // from 1
	Text string // UTF-8, without trailing blanks
	Err  error  // why Text may not be what was meant; such a card must not be used

	EBCDIC bool // it was read as EBCDIC, so Text stands for its exact bytes

	page    *codepage.Page // of an EBCDIC deck
	aligned bool           // the margin of an indented job has been taken off
}

// A LineError is a fault that lies in one card of a deck.
type LineError struct {
	Line     int
	Err      error
	InColumn bool // Err starts by naming a column
}

// Errorf returns a *LineError.
func Errorf(line int, format string, args ...any) error {
	return &LineError{Line: line, Err: fmt.Errorf(format, args...)}
}

func (e *LineError) Error() string {
	if e.InColumn {
		return fmt.Sprintf("line %d, %v", e.Line, e.Err)
	}
	return fmt.Sprintf("line %d: %v", e.Line, e.Err)
}

func (e *LineError) Unwrap() error { return e.Err }

// StartsWith reports whether the card has the two characters of a command's
// EOD operand in columns 1 and 2.
func (c Card) StartsWith(eod string) bool {
	start, _ := cut(c.Text, 2)
	return start == eod || c.page != nil && c.page.ReadNames(start) == eod
}

// byValue returns the text with the characters that job control and commands
// know by their bytes, which a national code page shows as others.
func (c Card) byValue() string {
	if c.page == nil {
		return c.Text
	}
	// The name of a file on a PC is text, not a VSE name.
	at := strings.Index(c.Text+"FILE='", "FILE='")
	text := c.page.ReadNames(c.Text[:at])
	if not := c.page.Rune(0x5F); not != '^' {
		text = strings.ReplaceAll(text, string(not), "¬")
	}
	return text + c.Text[at:]
}

// Statement returns the card as a command: every kind of white space is a
// blank, and a sequence number in columns 73-80 is gone.
func (c Card) Statement() string {
	text := strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) || r == '\x1a' {
			return ' '
		}
		return r
	}, ExpandTabs(c.byValue()))
	text = strings.TrimRight(text, " ")
	if len(text) <= 72 {
		return text
	}
	cols := []rune(text)
	if len(cols) > 72 && len(cols) <= Columns && isSequenceField(cols[71], string(cols[72:])) {
		return strings.TrimRight(string(cols[:72]), " ")
	}
	return text
}

// isSequenceField tells a number such as 00000120 or PAY00010 from the end of
// a long command. before is column 72, which may hold a continuation mark.
func isSequenceField(before rune, field string) bool {
	id := strings.TrimRight(field, "0123456789")
	digits := len(field) - len(id)
	switch {
	case digits == 8:
		return true
	case strings.TrimLeft(id, " ") == "":
		return digits >= 4 && (before == ' ' || id != "")
	}
	isOperand := strings.ContainsAny(id, "=.:,'")
	return len(field) == 8 && digits >= 3 && strings.ContainsRune(" -XC*+", before) && !isOperand
}

// ExpandTabs replaces each tab with blanks up to the next of the stops that
// editors and terminals set every 8 columns, and drops trailing blanks.
func ExpandTabs(text string) string {
	if !strings.Contains(text, "\t") {
		return text
	}
	var b strings.Builder
	column := 0
	for _, r := range text {
		if r != '\t' {
			b.WriteRune(r)
			column++
			continue
		}
		b.WriteString("        "[column%8:])
		column += 8 - column%8
	}
	return strings.TrimRight(b.String(), " ")
}

// Upper folds ASCII letters to upper case. Other letters stay, so that a name
// keeps its length and can still match exactly.
func Upper(s string) string {
	b := []byte(s)
	for i, c := range b {
		if 'a' <= c && c <= 'z' {
			b[i] = c - 'a' + 'A'
		}
	}
	return string(b)
}

// Field returns columns first to last of text, counted from 1, without the
// blanks around them.
func Field(text string, first, last int) string {
	_, rest := cut(text, first-1)
	field, _ := cut(rest, last-first+1)
	return strings.Trim(field, " ")
}

// SetField returns text with value in the columns from first on.
func SetField(text string, first int, value string) string {
	before, rest := cut(text, first-1)
	_, after := cut(rest, utf8.RuneCountInString(value))
	gap := strings.Repeat(" ", first-1-utf8.RuneCountInString(before))
	return strings.TrimRight(before+gap+value+after, " ")
}

// cut splits text after so many columns.
func cut(text string, columns int) (string, string) {
	if n := min(columns, len(text)); cards.Plain(text[:n]) {
		return text[:n], text[n:]
	}
	for at := range text {
		if columns == 0 {
			return text[:at], text[at:]
		}
		columns--
	}
	return text, ""
}
