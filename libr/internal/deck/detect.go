package deck

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"strings"
	"unicode/utf8"

	"github.com/librfs/librfs/internal/cards"
	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/libr/internal/cardtape"
)

// form is how a deck was saved.
type form struct {
	ebcdic  bool
	end     string // what ends a line; empty for 80-column records
	blocked bool   // the blocks of a tape vouch for those records
}

// detect sets the form from the start of the deck, and returns what to split.
func (r *Reader) detect() (io.Reader, error) {
	head, err := peekLine(r.src)
	if err != nil {
		return nil, err
	}
	if cardtape.Sniff(head) {
		r.form = form{ebcdic: true, blocked: true}
		r.tape, err = cardtape.NewDeck(r.src)
		return r.tape, err
	}
	name := strings.ToLower(r.encoding)
	wide, _ := cards.WideEncoding(head)
	if name == "ebcdic" || name == "" && wide == nil && looksEBCDIC(head) {
		// The first card is a statement, so a line end in it is not data.
		r.form = form{ebcdic: true, end: cards.EBCDICLineEnd(head[:min(len(head), Columns+2)])}
		if r.form.end == "" && len(head) == headSize && !isPadded(head, codepage.Blank) {
			r.form.end = "\x15"
		}
		return r.src, nil
	}
	src := r.src
	if wide != nil {
		name, src = "utf-8", bufio.NewReader(cards.WideReader(src, wide))
		if head, err = peekLine(src); err != nil {
			return nil, err
		}
	}
	first, _, _ := bytes.Cut(head[:min(len(head), Columns)], []byte("\n"))
	if bytes.Count(first, []byte{0}) > 1 {
		return nil, errors.New("line 1 holds binary data, with NULs: this is not a card deck; " +
			"unpack it first if it is an archive")
	}
	head, marked := bytes.CutPrefix(head, []byte(cards.ByteOrderMark))
	if marked {
		_, _ = src.Discard(len(cards.ByteOrderMark)) // peeked, so it cannot fail
	}
	if marked || name != "" {
		r.decoder = cards.DecoderOf(name)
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
	if bytes.ContainsAny(head, " \n\x00") || bytes.HasPrefix(head, []byte(cards.ByteOrderMark)) {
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

// lineEnd returns what ends the lines of a deck that is not EBCDIC, or "" if it
// is made of 80-column records.
func lineEnd(head []byte) string {
	if end := cards.LineEnd(head); end != "" {
		return end
	}
	body := bytes.TrimRight(head, cards.CtrlZ+"\r\n")
	columns := utf8.RuneCount(body)
	if len(body) >= headSize-len(cards.ByteOrderMark) {
		if isPadded(body, ' ') {
			return ""
		}
	} else if columns > Columns && columns%Columns == 0 {
		return ""
	}
	return "\n"
}

// isPadded reports whether a long head without line ends can be cards. Among
// fifty of those, some have text and some are filled up with blanks.
func isPadded(head []byte, blank byte) bool {
	return bytes.Contains(head, bytes.Repeat([]byte{blank}, 8)) && bytes.Count(head, []byte{blank}) < len(head)
}
