package cardtape

import (
	"errors"
	"fmt"
	"io"
)

// A Deck reads the cards of all the files on a tape, as 80-byte records.
type Deck struct {
	tape    *Reader
	any     bool // a file has had cards
	others  int  // the files that had none
	firstAt int  // the tapemarks before the first of those
}

// NewDeck returns a Deck of the tape in src.
func NewDeck(src io.Reader) (*Deck, error) {
	tape, err := NewReader(src)
	return &Deck{tape: tape}, err
}

func (d *Deck) Read(p []byte) (int, error) {
	for {
		n, err := d.tape.Read(p)
		if !errors.Is(err, io.EOF) {
			return n, err
		}
		err = d.tape.NextFile(0)
		switch {
		case errors.Is(err, io.EOF) && !d.any:
			return 0, errors.New("the deck is a tape that has no file of 80- or 81-byte cards")
		case err != nil:
			return 0, err
		case d.tape.HasCards():
			d.any = true
		case d.others == 0:
			d.others, d.firstAt = 1, d.tape.Marks()
		default:
			d.others++
		}
	}
}

// PassedOver says which files so far have held no cards, or returns "".
func (d *Deck) PassedOver() string {
	switch d.others {
	case 0:
		return ""
	case 1:
		return fmt.Sprintf("the file after tapemark %d holds no cards, and was passed over", d.firstAt)
	}
	return fmt.Sprintf("%d files hold no cards, and were passed over; the first is after tapemark %d",
		d.others, d.firstAt)
}
