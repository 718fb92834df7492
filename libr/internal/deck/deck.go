// Package deck reads card decks in the forms that people save them: lines of
// UTF-8, UTF-16 or Windows-1252 with any line end, 80-byte records of EBCDIC or
// ASCII, and tapes of such records. Every form gives the same cards.
package deck

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"github.com/librfs/librfs/internal/cards"
	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/libr/internal/cardtape"
)

// Columns is the width of a card.
const Columns = cards.Columns

// maxCard is the most bytes that a line may have to be of any use. Commands may
// be wider than a card.
const maxCard = 4096

// A deck without line ends could as well be one endless line. It is taken for
// that once it has this many blank cards in a row, cards of text in a row that
// have no blank, or cards that mean nothing.
const (
	maxBlankRun = 100_000
	maxSolidRun = 100_000
	maxRejected = 10_000
)

// A Reader returns the cards of one deck. It reads no further ahead than the
// source has ready, so it can serve a terminal; only Align does.
type Reader struct {
	src      *bufio.Reader
	page     *codepage.Page
	encoding string
	form     form
	decoder  cards.Decoder
	scanner  *bufio.Scanner
	tape     *cardtape.Deck // if the deck is one

	read     int  // the number of cards taken from src
	object   bool // the last of them is an object card set into a text deck
	blankRun int
	solidRun int
	rejected int
	err      error

	ahead    []Card // taken from src, but not yet returned
	back     *Card
	line     int // of the last card returned
	margin   int // the columns by which the job is indented
	examined int // the last line that Align has looked at
}

// NewReader returns a Reader of src. EBCDIC is read in page. An empty encoding
// is detected; any other is one that cards.CheckEncoding accepts.
func NewReader(src io.Reader, page *codepage.Page, encoding string) *Reader {
	return &Reader{src: bufio.NewReaderSize(src, 64<<10), page: page, encoding: encoding}
}

// NewRecordReader returns a Reader of what is known to be 80-byte EBCDIC records.
func NewRecordReader(src io.Reader, page *codepage.Page) *Reader {
	r := &Reader{page: page, form: form{ebcdic: true, blocked: true}}
	r.scan(src)
	return r
}

// EBCDIC reports whether the deck has turned out to be EBCDIC.
func (r *Reader) EBCDIC() bool { return r.form.ebcdic }

// Guessed returns the line that made the Reader take the deck for
// Windows-1252, or 0.
func (r *Reader) Guessed() int { return r.decoder.Guessed() }

// PassedOver says which files of a deck on tape held no cards, or returns "".
func (r *Reader) PassedOver() string {
	if r.tape == nil {
		return ""
	}
	return r.tape.PassedOver()
}

// Line returns the number of the last card read.
func (r *Reader) Line() int { return r.line }

// Unread makes c the next card. It holds one card.
func (r *Reader) Unread(c Card) { r.back = &c }

// Reject tells the Reader that the last card was no statement at all.
func (r *Reader) Reject() { r.rejected++ }

// Next returns the next card, or io.EOF. Every error is final; a fault in a
// single card comes in Card.Err instead.
func (r *Reader) Next() (Card, error) {
	if c := r.back; c != nil {
		r.back = nil
		return *c, nil
	}
	var c Card
	if len(r.ahead) > 0 {
		c, r.ahead = r.ahead[0], r.ahead[1:]
	} else {
		c = r.take()
		if r.err != nil {
			return Card{}, r.err
		}
	}
	r.line = c.Line
	return c.withoutMargin(r.margin), nil
}

// take returns the next card of src, or sets r.err.
func (r *Reader) take() Card {
	if r.scanner == nil && r.err == nil {
		r.err = r.start()
	}
	if r.err == nil {
		r.err = r.checkEndless()
	}
	if r.err != nil {
		return Card{}
	}
	if !r.scanner.Scan() {
		r.err = cmp.Or(r.scanner.Err(), io.EOF)
		if errors.Is(r.err, bufio.ErrTooLong) {
			r.err = fmt.Errorf("line %d is longer than the limit of %d MiB: this is not a card deck",
				r.read+1, cards.MaxLine>>20)
		}
		return Card{}
	}
	r.read++
	text, err := r.decode(r.scanner.Bytes())
	text = strings.TrimRight(text, " ")
	if len(text) > maxCard {
		err = fmt.Errorf("column %d: the line has %d columns, far more than a card",
			Columns+1, utf8.RuneCountInString(text))
		text = strings.TrimRight(strings.ToValidUTF8(text[:Columns], ""), " ")
	}
	r.blankRun++
	if text != "" {
		r.blankRun = 0
	}
	r.solidRun++
	if r.form.ebcdic || r.object || len(text) < Columns || strings.Contains(text, " ") {
		r.solidRun = 0
	}
	c := Card{Line: r.read, Text: text, Err: err, EBCDIC: r.form.ebcdic || r.object}
	if r.form.ebcdic {
		c.page = r.page
	}
	return c
}

func (r *Reader) checkEndless() error {
	const what = "line 1 does not end, and in pieces of 80 columns it is past the limit of %d %s: " +
		"this is not a card deck"
	switch {
	case r.form.end != "" || r.form.blocked:
	case r.blankRun > maxBlankRun:
		return fmt.Errorf(what, maxBlankRun, "blank cards in a row")
	case r.solidRun > maxSolidRun:
		return fmt.Errorf(what, maxSolidRun, "cards in a row with no blank")
	case r.rejected > maxRejected:
		return fmt.Errorf(what, maxRejected, "cards that are no statement")
	}
	return nil
}

func (r *Reader) start() error {
	text, err := r.detect()
	if err == nil {
		r.scan(text)
	}
	return err
}

func (r *Reader) scan(text io.Reader) {
	src := &failure{src: text}
	r.scanner = bufio.NewScanner(src)
	r.scanner.Buffer(make([]byte, 64<<10), cards.MaxLine)
	r.scanner.Split(func(data []byte, atEOF bool) (int, []byte, error) {
		// A Scanner says atEOF after a failed read too. Half a line must not
		// pass for the last card then: it could be a different command.
		return r.split(data, atEOF && !src.failed)
	})
}

// A failure remembers whether the last read of src has failed.
type failure struct {
	src    io.Reader
	failed bool
}

func (f *failure) Read(p []byte) (int, error) {
	n, err := f.src.Read(p)
	f.failed = err != nil && !errors.Is(err, io.EOF)
	return n, err
}

func (r *Reader) split(data []byte, atEOF bool) (int, []byte, error) {
	skip := 0
	if r.object { // its line end is optional
		skip = len(data) - len(bytes.TrimPrefix(bytes.TrimPrefix(data, []byte("\r")), []byte("\n")))
	}
	rest := data[skip:]
	object := !r.form.ebcdic && isObjectCard(rest)
	size, gap := -1, 0
	switch {
	case object || r.form.end == "" && (r.form.ebcdic || r.decoder.SingleByte()):
		if len(rest) >= Columns {
			size = Columns
		}
	case r.form.end == "":
		size = offsetOfColumn(rest, Columns)
	default:
		size, gap = bytes.Index(rest, []byte(r.form.end)), len(r.form.end)
	}
	if size >= 0 {
		r.object = object
		return skip + size + gap, rest[:size], nil
	}
	if !atEOF {
		return 0, nil, nil
	}
	r.object = object
	rest = cards.TrimEnd(rest)
	if len(rest) == 0 {
		return len(data), nil, nil
	}
	return len(data), rest, nil
}

// offsetOfColumn returns the length of the first n characters of b, or -1.
func offsetOfColumn(b []byte, n int) int {
	at := 0
	for ; n > 0; n-- {
		if !utf8.FullRune(b[at:]) {
			return -1
		}
		_, size := utf8.DecodeRune(b[at:])
		at += size
	}
	return at
}

// isObjectCard reports whether b starts with X'02' and one of the EBCDIC words
// ESD, TXT, RLD, END, SYM, REP and XSD.
func isObjectCard(b []byte) bool {
	if len(b) < 4 || b[0] != 2 {
		return false
	}
	switch string(b[1:4]) {
	case "\xc5\xe2\xc4", "\xe3\xe7\xe3", "\xd9\xd3\xc4", "\xc5\xd5\xc4",
		"\xe2\xe8\xd4", "\xd9\xc5\xd7", "\xe7\xe2\xc4":
		return true
	}
	return false
}

func (r *Reader) decode(b []byte) (string, error) {
	if r.form.ebcdic || r.object {
		if r.form.end != "" && !r.object {
			return string(r.page.Decode(nil, bytes.TrimSuffix(b, []byte("\r")))), nil
		}
		text := string(r.page.Decode(nil, b))
		// A terminator may have lost its padding; any other card may have lost more.
		if len(b) < Columns && text[0] != '/' && strings.Trim(text, " ") != "" {
			return text, fmt.Errorf("the deck is cut short: its last record has %d of %d bytes", len(b), Columns)
		}
		return text, nil
	}
	text, err := r.decoder.Line(b, r.read)
	return string(text), err
}
