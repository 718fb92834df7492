package member

import (
	"errors"
	"fmt"
	"io"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/cards"
	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/libr/internal/deck"
	"github.com/librfs/librfs/libr/internal/edit"
)

// Open returns a reader of a member's records, in the member's code page if it
// has one and else in page. Text that is not UTF-8 is read in encoding.
func Open(tx *core.Tx, info core.Info, page *codepage.Page, encoding string) (*cards.Reader, error) {
	attrs, stored, err := ReadAttrs(tx, info)
	if err != nil {
		return nil, err
	}
	if attrs.CodePage != 0 {
		if page, err = codepage.Lookup(attrs.CodePage); err != nil {
			return nil, err
		}
	}
	src, err := tx.Reader(info.ID)
	if err != nil {
		return nil, err
	}
	return cards.NewReader(src, info.Size, cards.Options{Attrs: attrs, Stored: stored, Page: page, Encoding: encoding})
}

// Shown returns a function that gives the lines of r for a listing, where a
// line in the wrong encoding is better shown than refused.
func Shown(r *cards.Reader) func() (string, error) {
	return func() (string, error) {
		text, err := r.Line()
		if cards.IsEncodingError(err) {
			return text, nil
		}
		return text, err
	}
}

// Edit writes the member that r reads to dst, as script and its added cards
// change it: as EBCDIC cards if it is binary, and else as lines of UTF-8. It
// returns the number of records.
func Edit(r *cards.Reader, script *edit.Script, added *Cards, dst io.Writer) (records int, err error) {
	attrs := r.Attrs()
	if added.Binary() && !attrs.Binary {
		return 0, errors.New("binary cards cannot go into a member that is text")
	}
	punch := deck.Punch{W: dst, Page: r.Page(), EBCDIC: attrs.Binary}
	var record []byte
	err = script.Apply(r.Card, added.Lines(), func(text string) (err error) {
		records++
		// The cards were checked against the run's code page, not the member's.
		if len(text) > attrs.Length || !cards.Plain(text) {
			if record, err = cards.Encode(record[:0], text, r.Page(), attrs.Length); err != nil {
				return fmt.Errorf("record %d of the result, %w", records, err)
			}
		}
		return punch.Card(text)
	})
	return records, err
}

// Each passes what next returns to fn, until io.EOF.
func Each(next func() (string, error), fn func(string) error) error {
	for {
		text, err := next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err == nil {
			err = fn(text)
		}
		if err != nil {
			return err
		}
	}
}
