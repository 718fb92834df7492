package deck

import (
	"io"

	"github.com/librfs/librfs/internal/cards"
	"github.com/librfs/librfs/internal/codepage"
)

// A Punch writes cards, as lines of UTF-8 or as 80-byte EBCDIC records.
type Punch struct {
	W      io.Writer
	Page   *codepage.Page
	EBCDIC bool
	card   []byte
}

// Statement writes a card of commands, on which $, # and @ have the bytes that
// VSE knows them by.
func (p *Punch) Statement(text string) error {
	if p.EBCDIC {
		text = p.Page.SpellNames(text)
	}
	return p.Card(text)
}

// Card writes one card of data.
func (p *Punch) Card(text string) (err error) {
	if !p.EBCDIC {
		p.card = append(append(p.card[:0], text...), '\n')
	} else if p.card, err = cards.Encode(p.card[:0], text, p.Page, Columns); err != nil {
		return err
	}
	_, err = p.W.Write(p.card)
	return err
}
