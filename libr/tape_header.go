package libr

import (
	"cmp"
	"errors"
	"io"
	"math"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/cards"
	"github.com/librfs/librfs/libr/internal/deck"
	"github.com/librfs/librfs/libr/internal/member"
	"github.com/librfs/librfs/tape"
)

var (
	tapeFormats   = map[byte]tape.Format{'F': tape.Fixed, 'V': tape.Variable, 'U': tape.Undefined}
	formatLetters = map[tape.Format]byte{tape.Fixed: 'F', tape.Variable: 'V', tape.Undefined: 'U'}
)

// attrsOf returns what is kept with a member that had the header h on a tape.
func attrsOf(h tape.Header) member.Attrs {
	attrs := member.Attrs{
		Format: formatLetters[h.Format], Binary: h.Binary, CodePage: h.CodePage,
		MSHP: h.MSHP, Bypassed: h.Bypassed, Data: h.SYSIPT, EOD: h.EOD,
		Version: int(h.Version), Modification: int(h.Modification),
	}
	if h.Format != tape.Undefined {
		attrs.Length = int(min(h.RecordLength, math.MaxInt32))
	}
	return attrs
}

// headerOf undoes attrsOf, and describes a member that was never on a tape too.
func (s *step) headerOf(tx *core.Tx, info core.Info, attrs member.Attrs) (h tape.Header, err error) {
	if attrs.Version > math.MaxUint8 || attrs.Modification > math.MaxUint8 {
		return tape.Header{}, &tape.UnfitError{Reason: "its version or modification is over 255"}
	}
	zone := s.opts.Now().Location()
	h = tape.Header{
		Created: info.Created.In(zone), LockID: deck.Upper(info.Lock),
		Format: tapeFormats[attrs.Format], RecordLength: int64(attrs.Length), Binary: attrs.Binary,
		CodePage: cmp.Or(attrs.CodePage, s.page.Number()),
		MSHP:     attrs.MSHP, Bypassed: attrs.Bypassed, SYSIPT: attrs.Data, EOD: attrs.EOD,
		Version: byte(attrs.Version), Modification: byte(attrs.Modification),
	}
	h.Name, h.Type = core.SplitName(deck.Upper(info.Name))
	if !info.Modified.Equal(info.Created) {
		h.Updated = info.Modified.In(zone)
	}
	h.Entry, err = tx.Attr(info.ID, member.TapeAttr)
	if errors.Is(err, core.ErrNoAttr) {
		return h, nil
	}
	return h, err
}

// tapeAttrs returns the attributes with which a member goes on a tape, and
// whether they are stored with it. A plain file of binary data that is not a deck
// of cards goes as one string of bytes, so that it does not come back as text.
func tapeAttrs(tx *core.Tx, info core.Info, content io.ReaderAt) (attrs member.Attrs, stored bool, err error) {
	attrs, stored, err = member.ReadAttrs(tx, info)
	if err != nil || stored || !attrs.Binary {
		return attrs, stored, err
	}
	_, typ := core.SplitName(deck.Upper(info.Name))
	head, err := io.ReadAll(io.NewSectionReader(content, 0, cards.HeadSize))
	isCards := typ == "OBJ" || cards.IsObjectDeck(head) || cards.IsEBCDIC(head) || cards.EndLikeCards(head)
	if !isCards || member.IsImage(info.Name) {
		attrs.Format = 'U'
	}
	return attrs, false, err
}
