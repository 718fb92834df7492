package deck

import (
	"encoding/binary"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/librfs/librfs/internal/codepage"
)

// A Card is one line or record of a deck.
type Card struct {
	Line int    // from 1
	Text string // UTF-8, without trailing blanks
	Err  error  // why Text may not be what was meant; such a card must not be used

	EBCDIC bool // it was read as EBCDIC, so Text stands for its exact bytes
}

// Statement returns the card as a command: every kind of white space is a
// blank, and a sequence number in columns 73-80 is gone.
func (c Card) Statement() string {
	text := strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) || r == '\x1a' {
			return ' '
		}
		return r
	}, ExpandTabs(c.Text))
	text = strings.TrimRight(text, " ")
	if len(text) <= 72 {
		return text
	}
	if cols := []rune(text); len(cols) > 72 && len(cols) <= Columns && isSequenceField(cols[71], string(cols[72:])) {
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
	return len(field) == 8 && digits >= 3 && strings.ContainsRune(" -XC*+", before) && !strings.ContainsAny(id, "=.:,'")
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

// Encode appends text to dst as an EBCDIC record of the given length. Its
// error names the first column that does not fit or that page lacks.
func Encode(dst []byte, text string, page *codepage.Page, length int) ([]byte, error) {
	start := len(dst)
	dst, err := page.Encode(dst, []byte(text))
	if err != nil {
		return dst, err
	}
	if len(dst)-start > length {
		return dst[:start], fmt.Errorf("column %d: the line has %d columns, and a record holds %d", length+1, utf8.RuneCountInString(text), length)
	}
	return codepage.Pad(dst, start+length), nil
}

// Plain reports whether text is all printable ASCII, which every code page has.
// Nearly every card is, so this looks at eight bytes at a time.
func Plain(text string) bool {
	const each = 0x0101010101010101
	for ; len(text) >= 8; text = text[8:] {
		// A byte below 0x20 borrows, and one above 0x7e carries, into its top bit.
		w := binary.LittleEndian.Uint64([]byte(text[:8]))
		if (w|(w-each*0x20)|(w+each))&(each*0x80) != 0 {
			return false
		}
	}
	return !strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' })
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
	if n := min(columns, len(text)); Plain(text[:n]) {
		return text[:n], text[n:]
	}
	for at := range text {
		if columns--; columns < 0 {
			return text[:at], text[at:]
		}
	}
	return text, ""
}
