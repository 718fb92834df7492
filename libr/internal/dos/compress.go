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
