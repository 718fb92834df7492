package ops

import (
	"bytes"
	"io"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Charset is how the bytes of a member stand for text. Its value is the name that browsers know.
type Charset string

// The charsets that editors on Linux, macOS and Windows save in.
const (
	NoText      Charset = "" // binary data, or EBCDIC
	UTF8        Charset = "UTF-8"
	UTF16       Charset = "UTF-16" // with a byte order mark
	Windows1252 Charset = "Windows-1252"
)

const byteOrderMark = "\ufeff"

// CharsetOf judges a member by its start.
func CharsetOf(contents *io.SectionReader) (Charset, error) {
	start := make([]byte, min(contents.Size(), 8<<10))
	if _, err := io.ReadFull(io.NewSectionReader(contents, 0, contents.Size()), start); err != nil {
		return NoText, err
	}
	if isUTF16(start) {
		return UTF16, nil
	}
	invalid, multibyte := countBeyondASCII(start, int64(len(start)) < contents.Size())
	// Cards in EBCDIC are mostly blanks, which read as "@", and have no line feeds.
	likeCards := bytes.IndexByte(start, '\n') < 0 && bytes.Contains(start, []byte("@@@@"))
	switch {
	case bytes.IndexByte(start, 0) >= 0:
		return NoText, nil
	case invalid == 0:
		return UTF8, nil
	case likeCards || invalid*4 >= len(start):
		return NoText, nil
	case multibyte < invalid:
		return Windows1252, nil
	}
	return UTF8, nil
}

// isUTF16 reports whether start has a byte order mark, and then no NUL character.
func isUTF16(start []byte) bool {
	if !bytes.HasPrefix(start, []byte{0xff, 0xfe}) && !bytes.HasPrefix(start, []byte{0xfe, 0xff}) {
		return false
	}
	for i := 0; i+1 < len(start); i += 2 {
		if start[i] == 0 && start[i+1] == 0 {
			return false
		}
	}
	return true
}

// countBeyondASCII counts the bytes that are no UTF-8, and the characters of several bytes.
// If text is cut off, it may end in the middle of one.
func countBeyondASCII(text []byte, cutOff bool) (invalid, multibyte int) {
	for len(text) > 0 && (!cutOff || utf8.FullRune(text)) {
		r, size := utf8.DecodeRune(text)
		if size > 1 {
			multibyte++
		} else if r == utf8.RuneError {
			invalid++
		}
		text = text[size:]
	}
	return invalid, multibyte
}

// Decode returns a reader of contents as UTF-8, without a byte order mark. Of [NoText] it reads
// the bytes as they are.
func (c Charset) Decode(contents *io.SectionReader) io.Reader {
	all := io.NewSectionReader(contents, 0, contents.Size())
	switch c {
	case UTF16:
		return transform.NewReader(all, unicode.UTF16(unicode.LittleEndian, unicode.ExpectBOM).NewDecoder())
	case Windows1252:
		return transform.NewReader(all, charmap.Windows1252.NewDecoder())
	}
	start := make([]byte, len(byteOrderMark))
	n, _ := contents.ReadAt(start, 0) // Damage shows when the rest is read.
	if string(start[:n]) == byteOrderMark {
		return io.NewSectionReader(contents, int64(n), contents.Size()-int64(n))
	}
	return all
}
