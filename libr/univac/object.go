package univac

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"regexp"
	"strconv"

	"github.com/librfs/librfs/internal/cards"
	"github.com/librfs/librfs/libr/internal/deck"
)

// An object deck is a header card and then the module's bytes, 72 to a card.
// Columns 73-80 hold four characters of the name and a number that counts from
// the header's 0001. The manual does not give the header's layout; this one is
// "HDR name ll-uu bytes".
const (
	objectBytes = 72
	objectCycle = 10_000
)

var objectHeader = regexp.MustCompile(`^HDR (\S+) +([0-9]{2})-([0-9]{2}) ([0-9]{1,15})$`)

func objectField(name string, card int64) string {
	return fmt.Sprintf("%-4.4s%04d", deck.Upper(name), card%objectCycle)
}

func punchObject(punch *deck.Punch, name string, v version, src io.Reader, size int64) error {
	header := fmt.Sprintf("HDR %-8s %s %d", deck.Upper(name), v, size)
	if err := punch.Card(deck.SetField(header, objectBytes+1, objectField(name, 1))); err != nil {
		return err
	}
	buffered, data := bufio.NewReader(src), make([]byte, objectBytes)
	for card := int64(2); size > 0; card++ {
		n, err := io.ReadFull(buffered, data[:min(size, objectBytes)])
		if err == nil {
			text := string(punch.Page.Decode(nil, data[:n]))
			err = punch.Card(deck.SetField(text, objectBytes+1, objectField(name, card)))
		}
		if err != nil {
			return err
		}
		size -= int64(n)
	}
	return nil
}

// addObjectDeck adds a phase or an object module from cards.
func (p *pass) addObjectDeck(name string, refused error) error {
	var v version
	var count, left int64
	var record []byte
	p.scratch.Truncate(0)
	// The bytes of a card can spell anything, ENDCARD included.
	numbered := func(c deck.Card) bool {
		field := deck.Field(c.Text, objectBytes+1, deck.Columns)
		return count > 0 && len(field) == 8 && field[:4] == objectField(name, 0)[:4]
	}
	err := p.readCards(name, numbered, func(c deck.Card) {
		count++
		if refused != nil {
			return
		}
		m := objectHeader.FindStringSubmatch(deck.Field(c.Text, 1, objectBytes))
		switch field := deck.Field(c.Text, objectBytes+1, deck.Columns); {
		case count == 1 && (m == nil || m[1] != name):
			refused = fail("C0", name, "line %d is not the header card of %s, as DAPS punches it", c.Line, name)
		case field != objectField(name, count):
			refused = fail("EA", name, "line %d is numbered %q, where %q is due: "+
				"a card is missing or out of order", c.Line, field, objectField(name, count))
		case count == 1:
			v.level, _ = strconv.Atoi(m[2]) // the pattern has checked them
			v.update, _ = strconv.Atoi(m[3])
			left, _ = strconv.ParseInt(m[4], 10, 64)
		case left == 0:
			refused = fail("EA", name, "line %d is one card more than the header counts", c.Line)
		case !c.EBCDIC:
			refused = fail("S5", name,
				"object cards do not survive in a text deck: transfer it in binary, as 80-byte records")
		default:
			var err error
			record, err = cards.Encode(record[:0], c.Text, p.page, deck.Columns)
			if cmp.Or(c.Err, err) != nil {
				refused = fail("S5", name, "line %d: %v", c.Line, cmp.Or(c.Err, err))
				return
			}
			n, _ := p.scratch.Write(record[:min(left, objectBytes)]) // Err reports a failure
			left -= int64(n)
		}
	})
	err = firstOf(refused, err, p.scratch.Err())
	switch {
	case err != nil:
		return err
	case count == 0:
		return fail("C0", name, "the header card of %s is missing", name)
	case left > 0:
		return fail("EA", name, "the last %d bytes are missing from the cards", left)
	}
	return p.store(name, "ADDED", objectAttrs(v), p.scratch.Reader())
}
