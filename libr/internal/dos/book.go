package dos

import (
	"cmp"
	"strconv"
	"strings"

	"github.com/librfs/librfs/internal/cards"
	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/libr/internal/deck"
	"github.com/librfs/librfs/libr/internal/selector"
)

// A Book follows the cards after CATALS to their end: a book between two BKEND
// cards, or a macro from MACRO to MEND. After a fault it still finds that end,
// so that the text is not taken for statements.
type Book struct {
	Name selector.Pattern // that CATALS gives
	Page *codepage.Page
	Add  func(deck.Card) // gets each line of the book

	count      int       // of the cards so far
	header     Statement // the first BKEND
	headerLine int
	malformed  bool   // it starts with neither BKEND nor MACRO
	depth      int    // of macros
	number     string // of the last card
	expander   expander
	ended      bool
	err        error
}

// Ended reports whether the book is over.
func (b *Book) Ended() bool { return b.ended }

// Err returns the first fault.
func (b *Book) Err() error { return b.err }

func (b *Book) fail(line int, format string, args ...any) {
	b.err = cmp.Or(b.err, deck.Errorf(line, format, args...))
}

// Takes reports whether the next card belongs to the book.
func (b *Book) Takes(c deck.Card) bool {
	b.count++
	switch {
	case b.count == 1 && IsBookEnd(c.Text):
		b.start(c)
	case b.headerLine != 0 && IsBookEnd(c.Text):
		b.finish(c)
	case b.header.Has("CMPRSD"):
		b.checkCardNumber(c)
		b.expand(c)
	case b.headerLine != 0:
		b.checkSequence(c)
		b.Add(c)
	case b.malformed || b.count == 1 && Operation(c.Text) != "MACRO":
		b.malformed = true
		b.fail(c.Line, "a book must start with BKEND, or a macro with MACRO")
		next := strings.HasPrefix(c.Text, "/*") || Parse(c.Text).Verb == "CATALx"
		b.ended = next || IsBookEnd(c.Text)
		return !next
	default:
		switch Operation(c.Text) {
		case "MACRO":
			b.depth++
		case "MEND":
			b.depth--
		}
		b.ended = b.depth == 0
		b.Add(c)
	}
	return true
}

func (b *Book) start(c deck.Card) {
	b.header, b.headerLine = Parse(c.Statement()), c.Line
	if b.header.Has("CMPRSD") {
		b.number = deck.Field(c.Text, 77, 80)
	}
	name := b.header.Operand(0)
	if book, err := Source.Member(name); err == nil && strings.Contains(name, ".") && book != b.Name {
		b.fail(c.Line, "BKEND names %s, which is not the book of the CATALS before it", name)
	}
}

func (b *Book) finish(c deck.Card) {
	b.ended = true
	if b.header.Has("CMPRSD") {
		b.checkCardNumber(c)
	}
	if len(b.expander.line) > 0 {
		b.fail(c.Line, "the compressed book ends inside a line")
	}
	for _, operand := range b.header.Operands {
		if n, err := strconv.Atoi(operand); err == nil && n != b.count {
			b.fail(b.headerLine, "BKEND counts %d cards, but the book has %d, both BKEND cards included", n, b.count)
		}
	}
}

func (b *Book) checkSequence(c deck.Card) {
	if !b.header.Has("SEQNCE") {
		return
	}
	field := deck.Field(c.Text, 76, 80)
	if selector.Collate(field, b.number) <= 0 {
		b.fail(c.Line, "SEQNCE: %q in columns 76-80 does not come after %q", field, b.number)
	}
	b.number = field
}

// checkCardNumber notices a compressed card that is lost or out of place, which
// would garble the lines around it. DOS numbers such cards one by one.
func (b *Book) checkCardNumber(c deck.Card) {
	field := deck.Field(c.Text, 77, 80)
	last, errLast := strconv.Atoi(b.number)
	n, err := strconv.Atoi(field)
	if errLast == nil && err == nil && n != (last+1)%10_000 {
		b.fail(c.Line, "card %s of the compressed book follows card %s", field, b.number)
	}
	b.number = field
}

func (b *Book) expand(c deck.Card) {
	if b.err != nil {
		return
	}
	card, err := cards.Encode(nil, c.Text, b.Page, deck.Columns)
	err = cmp.Or(c.Err, err)
	if err == nil {
		err = b.expander.expand(card, func(line []byte) {
			b.Add(deck.Card{Line: c.Line, Text: string(b.Page.Decode(nil, codepage.TrimBlanks(line))), EBCDIC: true})
		})
	}
	if err != nil && c.EBCDIC {
		b.fail(c.Line, "this is no compressed card: %w", err)
	} else if err != nil {
		b.fail(c.Line, "compressed cards do not survive in a text deck: transfer it in binary, as 80-byte records")
	}
}
