package dos

import (
	"errors"
	"fmt"

	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/libr/internal/deck"
)

// A compressed card has a blank in column 1, groups from column 2, X'00' after
// the last, and its number in columns 77-80. A group is a byte whose high half
// counts the characters that follow it, and whose low half counts the blanks
// after those. A line is complete at 80 columns, and may run on to the next card.
const numberOffset = 76

// An expander turns the compressed cards of one book into lines.
type expander struct {
	line []byte // that has been begun
}

// expand passes each line that an EBCDIC card completes to emit.
func (e *expander) expand(card []byte, emit func(line []byte)) error {
	if card[0] != codepage.Blank {
		return errors.New("column 1 is not blank")
	}
	for at := 1; card[at] != 0; {
		characters, blanks := int(card[at]>>4), int(card[at]&0xF)
		next := at + 1 + characters
		if next >= numberOffset {
			return errors.New("no X'00' ends its groups")
		}
		e.line = append(e.line, card[at+1:next]...)
		e.line = codepage.Pad(e.line, len(e.line)+blanks)
		if len(e.line) > deck.Columns {
			return fmt.Errorf("the group in column %d makes a line of %d columns", at+1, len(e.line))
		}
		if len(e.line) == deck.Columns {
			emit(e.line)
			e.line = e.line[:0]
		}
		at = next
	}
	return nil
}

// lastGroupColumn is where a card's groups must end, to leave room for X'00'.
const lastGroupColumn = 70

// A Compressor turns the lines of one book into compressed cards. It numbers
// them from 2, since the BKEND before them is card 1.
type Compressor struct {
	Emit  func(card []byte) error // gets each card, in EBCDIC
	cards int
	card  []byte
}

// Line adds an EBCDIC line of 80 columns.
func (c *Compressor) Line(line []byte) error {
	const most = 15
	for len(line) > 0 {
		characters := 0
		for characters < min(most, len(line)) && line[characters] != codepage.Blank {
			characters++
		}
		end := characters
		for end < min(characters+most, len(line)) && line[end] == codepage.Blank {
			end++
		}
		if len(c.card)+1+characters > lastGroupColumn {
			if err := c.endCard(); err != nil {
				return err
			}
		}
		c.card = codepage.Pad(c.card, 1)
		c.card = append(c.card, byte(characters<<4|(end-characters)))
		c.card = append(c.card, line[:characters]...)
		line = line[end:]
	}
	return nil
}

// Close ends the last card, and returns the number for the BKEND after it.
func (c *Compressor) Close() (number int, err error) {
	if len(c.card) > 0 {
		c.card = append(c.card, 0)
		err = c.endCard()
	}
	return c.cards + 2, err
}

func (c *Compressor) endCard() error {
	c.cards++
	card := codepage.Pad(append(c.card, 0), numberOffset)
	card, _ = codepage.Default().Encode(card, []byte(CardNumber(c.cards+1))) // digits are in every page
	c.card = card[:0]
	return c.Emit(card)
}

// CardNumber returns what columns 77-80 of a compressed book's nth card hold.
func CardNumber(n int) string { return fmt.Sprintf("%04d", n%10_000) }
