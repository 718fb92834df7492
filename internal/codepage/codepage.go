// Package codepage converts between EBCDIC records and lines of UTF-8.
//
// Each page maps the 256 byte values to 256 distinct characters, so a record
// always decodes and its text always encodes back to the same bytes. The three
// bytes that would end a line show as Unicode control pictures: X'25' (line
// feed) as ␊, X'0D' (carriage return) as ␍ and X'15' (next line) as ␤. The
// characters they stand in for cannot be encoded, since they would come back
// changed.
package codepage

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"unicode/utf8"
)

// Blank is the EBCDIC space in every page.
const Blank = 0x40

// DefaultNumber is the page used when none is named.
const DefaultNumber = 1047

var standIns = strings.NewReplacer("\n", "␊", "\r", "␍", "\u0085", "␤")

// A Page is one single-byte EBCDIC code page. It is safe for concurrent use.
type Page struct {
	number int
	runes  [256]rune
	ascii  [256]byte  // the rune of each byte, or utf8.RuneSelf if that is not ASCII
	latin  [256]int16 // the byte of each rune below 256, or -1
	others map[rune]byte
}

var pages = sync.OnceValue(func() map[int]*Page {
	all := make(map[int]*Page, len(graphics))
	for number, chars := range graphics {
		all[number] = newPage(number, standIns.Replace(controls+chars))
	}
	return all
})

func newPage(number int, chars string) *Page {
	p := &Page{number: number, others: map[rune]byte{}}
	for r := range p.latin {
		p.latin[r] = -1
	}
	for b, r := range []rune(chars) {
		p.runes[b] = r
		p.ascii[b] = byte(min(r, utf8.RuneSelf))
		if int(r) < len(p.latin) {
			p.latin[r] = int16(b)
		} else {
			p.others[r] = byte(b)
		}
	}
	return p
}

// Default returns page 1047.
func Default() *Page { return pages()[DefaultNumber] }

// Numbers returns the numbers of all pages, in ascending order.
func Numbers() []int { return slices.Sorted(maps.Keys(graphics)) }

// Lookup returns the page with the given number. Zero means the default.
func Lookup(number int) (*Page, error) {
	if number == 0 {
		return Default(), nil
	}
	if p, ok := pages()[number]; ok {
		return p, nil
	}
	var known []string
	for _, n := range Numbers() {
		known = append(known, fmt.Sprintf("%03d", n))
	}
	return nil, fmt.Errorf("unknown code page %d: use one of %s", number, strings.Join(known, ", "))
}

// Number returns the page's number, such as 37 or 1047.
func (p *Page) Number() int { return p.number }

// Rune returns the character that b shows as.
func (p *Page) Rune(b byte) rune { return p.runes[b] }

// Byte returns the byte that shows as r, and whether the page has one.
func (p *Page) Byte(r rune) (byte, bool) {
	if r >= 0 && int(r) < len(p.latin) {
		b := p.latin[r]
		return byte(b), b >= 0
	}
	b, ok := p.others[r]
	return b, ok
}

// Decode appends the UTF-8 form of record to dst. The result holds no line
// end. Trailing blanks are kept; see TrimBlanks.
func (p *Page) Decode(dst, record []byte) []byte {
	dst = slices.Grow(dst, len(record))
	// Most records are all ASCII, and need no branch for each byte.
	out, ascii := dst[len(dst):][:len(record)], &p.ascii
	var all byte
	for i, b := range record {
		c := ascii[b]
		out[i] = c
		all |= c
	}
	if all < utf8.RuneSelf {
		return dst[:len(dst)+len(record)]
	}
	for _, b := range record {
		if r := p.runes[b]; r < utf8.RuneSelf {
			dst = append(dst, byte(r))
		} else {
			dst = utf8.AppendRune(dst, r)
		}
	}
	return dst
}

// Encode appends the EBCDIC form of line, one byte a character, to dst. The
// error is an *EncodeError, and dst then comes back at its original length.
func (p *Page) Encode(dst, line []byte) ([]byte, error) {
	start := len(dst)
	dst = slices.Grow(dst, len(line))
	for len(line) > 0 {
		r, size := rune(line[0]), 1
		if r >= utf8.RuneSelf {
			r, size = utf8.DecodeRune(line)
		}
		b, ok := p.Byte(r)
		if !ok {
			return dst[:start], &EncodeError{
				Page:    p.number,
				Column:  len(dst) - start + 1,
				Rune:    r,
				Invalid: r == utf8.RuneError && size == 1,
			}
		}
		dst = append(dst, b)
		line = line[size:]
	}
	return dst, nil
}

// TrimBlanks returns an EBCDIC record without its trailing blanks.
func TrimBlanks(record []byte) []byte {
	const eightBlanks = "\x40\x40\x40\x40\x40\x40\x40\x40"
	n := len(record)
	for n >= len(eightBlanks) && string(record[n-len(eightBlanks):n]) == eightBlanks {
		n -= len(eightBlanks)
	}
	for n > 0 && record[n-1] == Blank {
		n--
	}
	return record[:n]
}

// Pad extends an EBCDIC record with blanks to at least length bytes.
func Pad(record []byte, length int) []byte {
	for len(record) < length {
		record = append(record, Blank)
	}
	return record
}

// An EncodeError names the first character of a line that a page lacks.
type EncodeError struct {
	Page    int
	Column  int // in characters, from 1
	Rune    rune
	Invalid bool // the line is not UTF-8 at Column
}

func (e *EncodeError) Error() string {
	switch {
	case e.Invalid:
		return fmt.Sprintf("column %d: not valid UTF-8", e.Column)
	case e.Rune == '\n' || e.Rune == '\r' || e.Rune == '\u0085':
		return fmt.Sprintf("column %d: the line-end character %q cannot stand in a record", e.Column, e.Rune)
	}
	return fmt.Sprintf("column %d: %#U is not in code page %03d", e.Column, e.Rune, e.Page)
}
