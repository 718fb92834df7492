package cards

import (
	"bytes"
	"io"
	"slices"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"

	"github.com/librfs/librfs/internal/codepage"
)

// The marks that PCs put around text.
const (
	ByteOrderMark = "\ufeff"
	CtrlZ         = "\x1a"
)

const (
	ebcdicNewLine  = 0x15
	ebcdicLineFeed = 0x25
)

// wideLine is wider than the lines of any source text or listing.
const wideLine = 255

// TrimEnd takes the marks of a text's end off its last line: line ends, Ctrl-Z,
// and the NULs with which a transfer has filled its block after a Ctrl-Z.
func TrimEnd(line []byte) []byte {
	if unfilled := bytes.TrimRight(line, "\x00"); bytes.HasSuffix(unfilled, []byte(CtrlZ)) {
		line = unfilled
	}
	return bytes.TrimRight(line, CtrlZ+"\r\n")
}

// WideEncoding returns the UTF-16 or UTF-32 of a text that starts with head, or
// nil. marked says that a byte-order mark tells so, and not just zero bytes.
func WideEncoding(head []byte) (wide encoding.Encoding, marked bool) {
	has := func(mark string) bool { return bytes.HasPrefix(head, []byte(mark)) }
	switch {
	case has("\xff\xfe\x00\x00"), has("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.ExpectBOM), true
	case has("\xff\xfe"), has("\xfe\xff"):
		return unicode.UTF16(unicode.BigEndian, unicode.ExpectBOM), true
	case len(head) < 4:
	case head[0] != 0 && head[1] == 0 && head[2] != 0 && head[3] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), false
	case head[0] == 0 && head[1] != 0 && head[2] == 0 && head[3] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), false
	}
	return nil, false
}

// WideReader returns the text of src, which is in a [WideEncoding], as UTF-8.
func WideReader(src io.Reader, wide encoding.Encoding) io.Reader {
	return transform.NewReader(src, transform.Chain(dropOddCtrlZ{}, wide.NewDecoder()))
}

// dropOddCtrlZ passes pairs of bytes on, and drops a Ctrl-Z that is left over at the
// end. The COPY command of DOS and Windows adds one whatever the encoding.
type dropOddCtrlZ struct{ transform.NopResetter }

func (dropOddCtrlZ) Transform(dst, src []byte, atEOF bool) (written, read int, err error) {
	n := copy(dst[:len(dst)&^1], src[:len(src)&^1])
	switch rest := src[n:]; {
	case len(rest) == 0, atEOF && string(rest) == CtrlZ:
		return n, len(src), nil
	case len(rest) > 1 || n == len(dst):
		return n, n, transform.ErrShortDst
	case !atEOF:
		return n, n, transform.ErrShortSrc
	}
	return n + copy(dst[n:], src[n:]), len(src), nil
}

// LineEnd returns what stands between the lines of a text that starts with
// head, or "" if head has only one. The text is not EBCDIC, UTF-16 or UTF-32.
func LineEnd(head []byte) string {
	body := bytes.TrimRight(head, CtrlZ+"\r\n")
	for _, end := range [...]string{"\n", "\r", "\u0085"} {
		if bytes.Contains(body, []byte(end)) {
			return end
		}
	}
	// A transfer to ISO 8859-1 turns EBCDIC's new line into X'85'. In
	// Windows-1252 that is an ellipsis, and in UTF-8 a part of other characters.
	at := bytes.IndexByte(body, 0x85)
	oneLine := at == bytes.LastIndexByte(body, 0x85) && bytes.HasSuffix(head, []byte("\n"))
	if at >= 0 && at <= wideLine && !oneLine && !validUTF8(body) {
		return "\x85"
	}
	return ""
}

// EBCDICLineEnd returns the first byte of head that ends a line in EBCDIC, or "".
func EBCDICLineEnd(head []byte) string {
	at := slices.IndexFunc(head, func(b byte) bool { return b == ebcdicNewLine || b == ebcdicLineFeed })
	if at < 0 {
		return ""
	}
	return string(head[at : at+1])
}

// validUTF8 is utf8.Valid for the start of a text, which may end inside a character.
func validUTF8(head []byte) bool {
	for at := max(len(head)-utf8.UTFMax+1, 0); at < len(head); at++ {
		if !utf8.FullRune(head[at:]) {
			return utf8.Valid(head[:at])
		}
	}
	return utf8.Valid(head)
}

// IsEBCDIC reports whether a file that starts with head is text in EBCDIC.
func IsEBCDIC(head []byte) bool {
	start := head[:min(len(head), HeadSize)]
	if bytes.IndexByte(start, ' ') >= 0 || bytes.IndexByte(start, '\n') >= 0 {
		return false
	}
	if bytes.Contains(start, bytes.Repeat([]byte{codepage.Blank}, 12)) && bytes.IndexByte(start, 0) < 0 {
		return true
	}
	common := 0
	for _, b := range head {
		r := codepage.Default().Rune(b)
		if ' ' <= r && r <= '~' || b == '\r' || b == ebcdicNewLine || b == ebcdicLineFeed {
			common++
		}
	}
	return common*10 >= len(head)*9 && !validUTF8(head) && (len(head) >= Columns || EBCDICLineEnd(head) != "")
}

// ebcdicLines returns the line end of an EBCDIC file, or "" if it has records.
// A record may hold any byte, so only a byte that recurs throughout counts.
func ebcdicLines(sample []byte) string {
	end := EBCDICLineEnd(sample)
	if end == "" {
		return ""
	}
	for line := range bytes.SplitSeq(sample, []byte(end)) {
		if len(line) > wideLine {
			return ""
		}
	}
	whole := len(sample) < sampleSize
	if whole && len(sample)%Columns == 0 && !bytes.HasSuffix(sample, []byte(end)) {
		return ""
	}
	return end
}

// paddedCards reports whether a text with no line ends is made of cards, and is
// not one long line. A card ends in blanks or in a sequence number.
func paddedCards(sample []byte) bool {
	count, padded := 0, 0
	for card := range slices.Chunk(sample[:len(sample)/Columns*Columns], Columns) {
		count++
		tail := card[Columns-2:]
		if len(bytes.Trim(tail, " 0123456789")) == 0 && bytes.Contains(card, []byte("  ")) {
			padded++
		}
	}
	return count > 1 && padded*2 >= count
}

// EndLikeCards reports whether most of the 80-byte records in head end in EBCDIC
// blanks or a sequence number, as cards do whatever else they hold.
func EndLikeCards(head []byte) bool {
	isOther := func(b byte) bool { return b != codepage.Blank && (b < 0xF0 || b > 0xF9) }
	count, padded := 0, 0
	for card := range slices.Chunk(head[:len(head)/Columns*Columns], Columns) {
		count++
		if !slices.ContainsFunc(card[Columns-4:], isOther) {
			padded++
		}
	}
	return padded*2 > count
}
