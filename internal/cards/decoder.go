package cards

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"github.com/librfs/librfs/internal/codepage"
)

var charsets = map[string]*charmap.Charmap{
	"windows-1252": charmap.Windows1252,
	"iso-8859-1":   charmap.ISO8859_1,
	"iso-8859-15":  charmap.ISO8859_15,
	"cp437":        charmap.CodePage437,
	"cp850":        charmap.CodePage850,
	"macintosh":    charmap.Macintosh,
}

// CheckEncoding returns an error unless name is empty or a known encoding.
func CheckEncoding(name string) error {
	name = strings.ToLower(name)
	if name == "" || name == "utf-8" || name == "ebcdic" || charsets[name] != nil {
		return nil
	}
	return fmt.Errorf("unknown encoding %q: use utf-8, ebcdic, windows-1252, iso-8859-1, iso-8859-15, "+
		"cp437, cp850 or macintosh (UTF-16 is detected)", name)
}

// An EncodingError is a line that is not in the encoding of the others.
type EncodingError struct {
	// Other is the line that decided the encoding, or 0 if that was known.
	Other int
}

func (e *EncodingError) Error() string {
	if e.Other == 0 {
		return "the line is not valid UTF-8: name the encoding with --encoding"
	}
	return fmt.Sprintf("only one of this line and line %d is UTF-8: "+
		"save the text in one encoding, or name it with --encoding", e.Other)
}

// IsEncodingError reports whether err wraps an EncodingError.
func IsEncodingError(err error) bool { return errors.As(err, new(*EncodingError)) }

// A Decoder turns the lines of one text into UTF-8. With the zero value, the
// first line that is not ASCII decides between UTF-8 and Windows-1252.
type Decoder struct {
	known    bool             // a byte-order mark or the user has named the encoding
	charset  *charmap.Charmap // nil for UTF-8
	fallback *charmap.Charmap // takes the place of Windows-1252
	decided  int              // the line that decided
	buf      []byte
}

// DecoderOf returns a Decoder of text that is known to be in the named encoding.
func DecoderOf(encoding string) Decoder {
	return Decoder{known: true, charset: charsets[strings.ToLower(encoding)]}
}

// SingleByte reports whether each character is known to take one byte.
func (d *Decoder) SingleByte() bool { return d.charset != nil }

// Guessed returns the line that made d take the text for Windows-1252, or 0.
func (d *Decoder) Guessed() int {
	if d.charset == nil || d.fallback != nil {
		return 0
	}
	return d.decided
}

// Line decodes the line that has the given number. The result is valid until
// the next call. Beside an *EncodingError it is the best that can be shown.
func (d *Decoder) Line(line []byte, number int) ([]byte, error) {
	line = bytes.TrimRight(line, "\r")
	line = bytes.TrimPrefix(line, []byte(ByteOrderMark)) // on any line: files get joined
	if Plain(line) || !slices.ContainsFunc(line, func(b byte) bool { return b >= utf8.RuneSelf }) {
		return line, nil
	}
	valid := utf8.Valid(line)
	if !d.known && d.decided == 0 {
		d.decided = number
		if !valid {
			d.charset = cmp.Or(d.fallback, charmap.Windows1252)
		}
	}
	switch {
	case d.charset == nil && !valid:
		return line, &EncodingError{d.decided}
	case d.charset == nil:
		return line, nil
	case d.Guessed() == 0:
		return d.convert(line, d.charset), nil
	case slices.ContainsFunc(line, isControl):
		// A literal of raw bytes, such as the CICS translator puts in COBOL. The
		// download has mapped all 256 values, which only ISO 8859-1 can.
		return d.convert(line, charmap.ISO8859_1), nil
	case valid:
		return line, &EncodingError{d.decided}
	}
	return d.convert(line, d.charset), nil
}

func (d *Decoder) convert(line []byte, charset *charmap.Charmap) []byte {
	d.buf = d.buf[:0]
	for _, b := range line {
		r := charset.DecodeByte(b)
		if r == '\u0085' {
			r = codepage.Default().Rune(ebcdicNewLine)
		}
		d.buf = utf8.AppendRune(d.buf, r)
	}
	return d.buf
}

// isControl reports whether b is an ASCII control that no editor puts in text.
func isControl(b byte) bool { return b < ' ' && strings.IndexByte("\t\n\f\r"+CtrlZ, b) < 0 }
