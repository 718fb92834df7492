package layout

import (
	"bytes"
	"fmt"
	"time"

	"github.com/librfs/librfs/internal/codepage"
)

// Text decodes a header field. Headers are read in one code page whatever the
// members', so that X'5B', X'7B' and X'7C' in a name are always $, # and @.
func Text(field []byte) string { return string(codepage.Default().Decode(nil, field)) }

// putText fills field with s and blanks. The caller has checked that s fits.
func putText(field []byte, s string) {
	for i := range field {
		field[i] = codepage.Blank
	}
	text, _ := codepage.Default().Encode(nil, []byte(s))
	copy(field, text)
}

func trimField(field []byte) []byte { return bytes.TrimRight(field, "\x00\x40") }

// NameRune reports whether VSE allows r in a name.
func NameRune(r rune) bool {
	return 'A' <= r && r <= 'Z' || '0' <= r && r <= '9' || r == '$' || r == '#' || r == '@'
}

// Name decodes a name so that it is safe as one element of a path and on a
// terminal: a byte that is not a letter, a digit or one of $#@_- becomes % and
// its EBCDIC value. The result is never empty.
func Name(field []byte) string {
	page := codepage.Default()
	name := make([]byte, 0, 24)
	for _, b := range field[:max(1, len(codepage.TrimBlanks(field)))] {
		if r := page.Rune(b); NameRune(r) || 'a' <= r && r <= 'z' || r == '_' || r == '-' {
			name = append(name, byte(r))
		} else {
			name = fmt.Appendf(name, "%%%02X", b)
		}
	}
	return string(name)
}

// A time stamp has a two-digit year, which is taken to lie in this range.
const (
	FirstYear = 1969
	LastYear  = FirstYear + 99
)

const stampSize = 10

// parseStamp reads six digits YYMMDD and a packed 0HHMMSS+ as a time in zone,
// since a tape names none. Anything else gives the zero time.
func parseStamp(field []byte, zone *time.Location) time.Time {
	var digits [12]int
	for i, b := range field[:6] {
		digits[i] = int(b ^ 0xF0)
		digits[6+i] = int(be.Uint32(field[6:]) >> (24 - 4*i) & 0xF)
	}
	var n [6]int
	for i, limit := range [6]int{99, 12, 31, 23, 59, 59} {
		n[i] = 10*digits[2*i] + digits[2*i+1]
		if digits[2*i+1] > 9 || n[i] > limit {
			return time.Time{}
		}
	}
	if n[1] == 0 || n[2] == 0 {
		return time.Time{}
	}
	year := FirstYear + (n[0]+100-FirstYear%100)%100
	return time.Date(year, time.Month(n[1]), n[2], n[3], n[4], n[5], 0, zone)
}

// putStamp stores t in its own zone, or blanks for the zero time. A field that
// already reads as t is left alone: it may name an hour that the zone skips.
func putStamp(field []byte, t time.Time) {
	if parseStamp(field, t.Location()).Equal(t) {
		return
	}
	if t.IsZero() {
		putText(field[:stampSize], "")
		return
	}
	putText(field[:6], t.Format("060102"))
	var packed uint32
	for _, digit := range t.Format("150405") {
		packed = packed<<4 | uint32(digit-'0')
	}
	be.PutUint32(field[6:], packed<<4|0xC)
}
