package cards

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/librfs/librfs/internal/codepage"
)

// Columns is the width of a card.
const Columns = 80

// Encode appends text to dst as an EBCDIC record of the given length. Its
// error names the first column that does not fit or that page lacks.
func Encode(dst []byte, text string, page *codepage.Page, length int) ([]byte, error) {
	record, err := encode(dst, []byte(text), page, length)
	if err != nil {
		return dst, err
	}
	return codepage.Pad(record, len(dst)+length), nil
}

// encode is Encode without the padding.
func encode(dst, text []byte, page *codepage.Page, most int) ([]byte, error) {
	record, err := page.Encode(dst, text)
	columns := len(record) - len(dst)
	if err != nil || columns <= most {
		return record, err
	}
	nuls := ""
	if bytes.IndexByte(text, 0) >= 0 {
		nuls = " (NULs among them)"
	}
	return dst, fmt.Errorf("column %d: the line has %d columns%s, and a record holds %d", most+1, columns, nuls, most)
}

// Plain reports whether text is all printable ASCII, which every code page has.
// Nearly every card is, so this looks at eight bytes at a time.
func Plain[T string | []byte](text T) bool {
	const each = 0x0101010101010101
	for ; len(text) >= 8; text = text[8:] {
		// A byte below 0x20 borrows, and one above 0x7e carries, into its top bit.
		w := binary.LittleEndian.Uint64([]byte(text[:8]))
		if (w|(w-each*0x20)|(w+each))&(each*0x80) != 0 {
			return false
		}
	}
	for i := range len(text) {
		if text[i] < ' ' || text[i] > '~' {
			return false
		}
	}
	return true
}

// An Operator is a character that REXX and PL/I know by its EBCDIC value,
// whatever a code page shows for that value.
type Operator struct {
	Char    rune
	Meaning string
	Value   byte
}

var operators = []Operator{{'¬', "NOT", 0x5F}, {'|', "OR", 0x4F}, {'¦', "OR", 0x4F}}

// Advice says why page does not give the operator its value, and what does.
func (o Operator) Advice(page *codepage.Page) string {
	got, _ := page.Byte(o.Char)
	text := fmt.Sprintf("code page %03d makes %c X'%02X', but REXX and PL/I read %s as X'%02X': ",
		page.Number(), o.Char, got, o.Meaning, o.Value)
	if us, _ := codepage.Lookup(37); us.Rune(o.Value) == o.Char {
		text += "use --codepage 037, or "
	}
	return text + fmt.Sprintf("write %c", page.Rune(o.Value))
}

// Misplaced returns the operators among chars to which page gives another value.
func Misplaced(chars string, page *codepage.Page) (found []Operator) {
	for _, o := range operators {
		if page.Rune(o.Value) != o.Char && strings.ContainsRune(chars, o.Char) {
			found = append(found, o)
		}
	}
	return found
}
