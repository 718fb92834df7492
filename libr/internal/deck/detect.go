package deck

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/librfs/librfs/internal/codepage"
)

// form is how a deck was saved.
type form struct {
	ebcdic   bool
	declared bool   // a mark or the caller has named the encoding
	end      string // what ends a line; empty for 80-column records
}

var charsets = map[string]*charmap.Charmap{
	"windows-1252": charmap.Windows1252,
	"iso-8859-1":   charmap.ISO8859_1,
	"iso-8859-15":  charmap.ISO8859_15,
	"cp437":        charmap.CodePage437,
	"cp850":        charmap.CodePage850,
	"macintosh":    charmap.Macintosh,
}

// CheckEncoding reports whether name is an encoding that a Reader takes.
func CheckEncoding(name string) error {
	switch name = strings.ToLower(name); {
	case name == "", name == "utf-8", name == "ebcdic", charsets[name] != nil:
		return nil
	}
	return fmt.Errorf("unknown encoding %q: use utf-8, ebcdic, windows-1252, iso-8859-1, iso-8859-15, cp437, cp850 or macintosh (UTF-16 is detected)", name)
}

// detect sets the form from the start of the deck, and returns what to split.
func (r *Reader) detect() (io.Reader, error) {
	head, err := peekLine(r.src)
	if err != nil {
		return nil, err
	}
	name := strings.ToLower(r.encoding)
	if name == "ebcdic" || name == "" && wideEncoding(head) == nil && looksEBCDIC(head) {
		r.form.ebcdic = true
		// The first card is a statement, so a line end in it is not data.
		first := head[:min(len(head), Columns+2)]
		if at := bytes.IndexAny(first, "\x15\x25"); at >= 0 {
			r.form.end = string(first[at])
		}
		return r.src, nil
	}
	src := r.src
	r.charset = charsets[name]
	r.form.declared = name != "" || bytes.HasPrefix(head, []byte(byteOrderMark))
	if wide := wideEncoding(head); wide != nil {
		r.form.declared, r.charset = true, nil
		src = bufio.NewReader(wide.NewDecoder().Reader(src))
		if head, err = peekLine(src); err != nil {
			return nil, err
		}
	}
	if first, _, _ := bytes.Cut(head[:min(len(head), Columns)], []byte("\n")); bytes.IndexByte(first, 0) >= 0 {
		return nil, errors.New("line 1 holds binary data: this is not a card deck; unpack it first if it is an archive")
	}
	if bytes.HasPrefix(head, []byte(byteOrderMark)) {
		head = head[len(byteOrderMark):]
		_, _ = src.Discard(len(byteOrderMark)) // peeked, so it cannot fail
	}
	r.form.end = lineEnd(head)
	return src, nil
}

const headSize = 4000

// peekLine returns the start of src: at least its first line, or headSize bytes.
func peekLine(src *bufio.Reader) ([]byte, error) {
	for want := 1; ; want = src.Buffered() + 1 {
		_, err := src.Peek(want)
		if err != nil && !errors.Is(err, io.EOF) {
			return nil, err
		}
		head, _ := src.Peek(min(src.Buffered(), headSize))
		if err != nil || len(head) == headSize || bytes.IndexByte(head, '\n') >= 0 {
			return head, nil
		}
	}
}

// bannerMarks are *, - and = in EBCDIC, which fill a comment card.
const bannerMarks = "\x5c\x60\x7e"

// looksEBCDIC reports whether the first card has neither an ASCII blank nor a
// line feed, and is mostly EBCDIC blanks, letters and digits.
func looksEBCDIC(head []byte) bool {
	head = head[:min(len(head), Columns)]
	if bytes.ContainsAny(head, " \n\x00") || bytes.HasPrefix(head, []byte(byteOrderMark)) {
		return false
	}
	first, _, _ := bytes.Cut(bytes.TrimLeft(head, "\x15"), []byte("\x15"))
	common := 0
	for _, b := range first {
		if b == codepage.Blank || b > 0x80 || strings.IndexByte(bannerMarks, b) >= 0 {
			common++
		}
	}
	return common*2 > len(first)
}

func wideEncoding(head []byte) encoding.Encoding {
	has := func(mark string) bool { return bytes.HasPrefix(head, []byte(mark)) }
	switch {
	case has("\xff\xfe\x00\x00"), has("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.ExpectBOM)
	case has("\xff\xfe"), has("\xfe\xff"):
		return unicode.UTF16(unicode.BigEndian, unicode.ExpectBOM)
	case len(head) < 4:
		return nil
	case head[0] != 0 && head[1] == 0 && head[2] != 0 && head[3] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case head[0] == 0 && head[1] != 0 && head[2] == 0 && head[3] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}

func lineEnd(head []byte) string {
	body := bytes.TrimRight(head, ctrlZ+"\r\n")
	switch columns := utf8.RuneCount(body); {
	case bytes.Contains(body, []byte("\n")):
		return "\n"
	case bytes.Contains(body, []byte("\r")):
		return "\r"
	case bytes.Contains(body, []byte("\u0085")):
		return "\u0085"
	case len(body) == headSize, columns > Columns && columns%Columns == 0:
		return ""
	}
	return "\n"
}
