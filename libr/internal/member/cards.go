package member

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode"

	"github.com/librfs/librfs/internal/cards"
	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/libr/internal/deck"
	"github.com/librfs/librfs/libr/internal/spool"
)

// A Form says how cards are to be stored.
type Form int

// The forms.
const (
	Detect  Form = iota // as text with its tabs expanded, unless they look binary
	AsText              // as text, exactly
	AsBytes             // as EBCDIC records
)

// Cards collects the cards of one member, so that they are all at hand before
// a transaction starts. It keeps the first fault, and drops what follows it.
type Cards struct {
	page     *codepage.Page
	spool    *spool.Spool
	keepTabs bool
	record   []byte

	form   Form
	binary bool
	count  int
	tabs   int // the first line whose tabs were expanded
	nul    int // the first line of text that holds a NUL
	err    error
}

// NewCards returns an empty collection that is kept in s.
func NewCards(s *spool.Spool, page *codepage.Page, keepTabs bool) *Cards {
	return &Cards{spool: s, page: page, keepTabs: keepTabs}
}

// Reset empties the collection, for cards of the given form.
func (c *Cards) Reset(form Form) {
	c.spool.Truncate(0)
	c.form, c.binary, c.err = form, form == AsBytes, nil
	c.count, c.tabs, c.nul = 0, 0, 0
}

// Add appends a card of a deck.
func (c *Cards) Add(card deck.Card) {
	if c.err == nil {
		c.err = c.add(card)
	}
}

func (c *Cards) add(card deck.Card) (err error) {
	if card.Err != nil {
		return deck.Errorf(card.Line, "%w", card.Err)
	}
	text := card.Text
	if len(text) > deck.Columns || !cards.Plain(text) {
		if text, err = c.examine(card); err != nil {
			return err
		}
	}
	c.count++
	c.spool.WriteLine(text)
	return c.spool.Err()
}

// examine returns the text to store for a card that is out of the ordinary.
func (c *Cards) examine(card deck.Card) (text string, err error) {
	text = card.Text
	if !card.EBCDIC && c.form == Detect && strings.Contains(text, "\x00") {
		c.nul = cmp.Or(c.nul, card.Line)
	}
	switch {
	case card.EBCDIC: // no editor has put tabs in its blanks' place
		c.binary = c.binary || c.form == Detect && HasControls(text)
	case c.form != Detect:
	case strings.HasPrefix(text, "\x02"):
		return "", deck.Errorf(card.Line, "an object card, with its X'02' and NULs, does not survive in a text deck: "+
			"transfer the deck in binary, as 80-byte records")
	case !c.keepTabs && strings.Contains(text, "\t"):
		text, c.tabs = deck.ExpandTabs(text), cmp.Or(c.tabs, card.Line)
	}
	if c.record, err = cards.Encode(c.record[:0], text, c.page, deck.Columns); err != nil {
		if errors.As(err, new(*codepage.EncodeError)) {
			err = fmt.Errorf("%w (--codepage chooses another)", err)
		} else if text != card.Text {
			err = fmt.Errorf("%w (with its tabs expanded; --keep-tabs keeps them)", err)
		}
		return "", &deck.LineError{Line: card.Line, Err: err, InColumn: true}
	}
	return text, nil
}

// Len returns the number of cards.
func (c *Cards) Len() int { return c.count }

// Err returns the first fault.
func (c *Cards) Err() error { return c.err }

// Binary reports whether the cards are to be stored as EBCDIC records.
func (c *Cards) Binary() bool { return c.binary }

// Expanded returns the first line whose tabs were made blanks, or 0.
func (c *Cards) Expanded() int { return c.tabs }

// FirstNUL returns the first line of a text deck that has brought a NUL, or 0.
func (c *Cards) FirstNUL() int { return c.nul }

// HasControls reports whether text has a control character that no text has.
func HasControls(text string) bool {
	return strings.ContainsFunc(text, func(r rune) bool { return unicode.IsControl(r) && r != '\t' && r != '\f' })
}

// Lines returns a function that gives the cards one by one.
func (c *Cards) Lines() func() (string, error) {
	buf := bufio.NewReader(c.spool.Reader())
	return func() (string, error) {
		line, err := buf.ReadString('\n')
		return strings.TrimSuffix(line, "\n"), err
	}
}

// Content returns the member's bytes: lines of UTF-8, or EBCDIC records.
func (c *Cards) Content() io.Reader {
	if c.binary {
		return &encoder{next: c.Lines(), page: c.page}
	}
	return c.spool.Reader()
}

type encoder struct {
	next       func() (string, error)
	page       *codepage.Page
	card, rest []byte
}

func (e *encoder) Read(p []byte) (int, error) {
	if len(e.rest) == 0 {
		text, err := e.next()
		if err == nil {
			e.card, err = cards.Encode(e.card[:0], text, e.page, deck.Columns)
		}
		if err != nil {
			return 0, err
		}
		e.rest = e.card
	}
	n := copy(p, e.rest)
	e.rest = e.rest[n:]
	return n, nil
}
