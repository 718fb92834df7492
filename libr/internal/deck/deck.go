// Package deck reads card decks in the forms that people save them: lines of
// UTF-8, UTF-16 or Windows-1252 with any line end, and 80-byte records of
// EBCDIC or ASCII. Every form gives the same cards.
package deck

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"github.com/librfs/librfs/internal/codepage"
)

// Columns is the width of a card.
const Columns = 80

// maxLine bounds what one line may cost, so that a file that is no deck is
// refused quickly.
const maxLine = 1 << 20

// maxCard is the most bytes that a line may have to be of any use. Commands may
// be wider than a card.
const maxCard = 4096

const (
	byteOrderMark = "\ufeff"
	ctrlZ         = "\x1a"
)

// A Reader returns the cards of one deck. It reads no further ahead than the
// source has ready, so it can serve a terminal.
type Reader struct {
	src      *bufio.Reader
	page     *codepage.Page
	encoding string
	form     form
	scanner  *bufio.Scanner

	line    int
	object  bool // the last token is an object card set into a text deck
	charset *charmap.Charmap
	// decided is the first line that is not ASCII, once it has chosen between
	// UTF-8 and Windows-1252 for the whole deck.
	decided int
	back    *Card
	err     error
}

// NewReader returns a Reader of src. EBCDIC is read in page. An empty encoding
// is detected; any other is one that CheckEncoding accepts.
func NewReader(src io.Reader, page *codepage.Page, encoding string) *Reader {
	return &Reader{src: bufio.NewReaderSize(src, 64<<10), page: page, encoding: encoding}
}

// EBCDIC reports whether the deck has turned out to be EBCDIC.
func (r *Reader) EBCDIC() bool { return r.form.ebcdic }

// Guessed returns the line that made the Reader take the deck for
// Windows-1252, or 0.
func (r *Reader) Guessed() int {
	if r.charset == nil {
		return 0
	}
	return r.decided
}

// Line returns the number of the last card read.
func (r *Reader) Line() int { return r.line }

// Unread makes c the next card. It holds one card.
func (r *Reader) Unread(c Card) { r.back = &c }

// Next returns the next card, or io.EOF. Every error is final; a fault in a
// single card comes in Card.Err instead.
func (r *Reader) Next() (Card, error) {
	if c := r.back; c != nil {
		r.back = nil
		return *c, nil
	}
	if r.scanner == nil && r.err == nil {
		r.err = r.start()
	}
	if r.err != nil {
		return Card{}, r.err
	}
	if !r.scanner.Scan() {
		switch r.err = r.scanner.Err(); {
		case r.err == nil:
			r.err = io.EOF
		case errors.Is(r.err, bufio.ErrTooLong):
			r.err = fmt.Errorf("line %d is longer than %d bytes: this is not a card deck", r.line+1, maxLine)
		}
		return Card{}, r.err
	}
	r.line++
	text, err := r.decode(r.scanner.Bytes())
	if text = strings.TrimRight(text, " "); len(text) > maxCard {
		err = fmt.Errorf("column %d: the line has %d columns, far more than a card", Columns+1, utf8.RuneCountInString(text))
		text = strings.TrimRight(strings.ToValidUTF8(text[:Columns], ""), " ")
	}
	return Card{Line: r.line, Text: text, Err: err, EBCDIC: r.form.ebcdic || r.object}, nil
}

func (r *Reader) start() error {
	text, err := r.detect()
	if err != nil {
		return err
	}
	src := &failure{src: text}
	r.scanner = bufio.NewScanner(src)
	r.scanner.Buffer(make([]byte, 64<<10), maxLine)
	r.scanner.Split(func(data []byte, atEOF bool) (int, []byte, error) {
		// A Scanner says atEOF after a failed read too. Half a line must not
		// pass for the last card then: it could be a different command.
		return r.split(data, atEOF && !src.failed)
	})
	return nil
}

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
	case object || r.form.end == "" && (r.form.ebcdic || r.charset != nil):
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
	if rest = bytes.TrimRight(rest, ctrlZ+"\r\n"); len(rest) == 0 {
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
	case "\xc5\xe2\xc4", "\xe3\xe7\xe3", "\xd9\xd3\xc4", "\xc5\xd5\xc4", "\xe2\xe8\xd4", "\xd9\xc5\xd7", "\xe7\xe2\xc4":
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
	b = bytes.TrimRight(b, "\r")
	if bytes.HasPrefix(b, []byte(byteOrderMark)) { // also where files were joined
		b = b[len(byteOrderMark):]
	}
	text := string(b)
	if Plain(text) || utf8.RuneCountInString(text) == len(text) && utf8.ValidString(text) {
		return text, nil
	}
	valid := utf8.Valid(b)
	if r.decided == 0 && !r.form.declared {
		r.decided = r.line
		if !valid {
			r.charset = charmap.Windows1252
		}
	}
	if r.charset != nil {
		text, _ = r.charset.NewDecoder().String(text) // a charmap decodes every byte
	}
	switch {
	case r.charset == nil && !valid && r.form.declared:
		return text, errors.New("the line is not valid UTF-8: name the deck's encoding with --encoding")
	case !r.form.declared && valid == (r.charset != nil):
		return text, fmt.Errorf("only one of this line and line %d is UTF-8: save the deck in one encoding, or name it with --encoding", r.decided)
	}
	return text, nil
}
