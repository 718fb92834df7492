package libr

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"math"

	"github.com/librfs/librfs/core"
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
func (s *step) headerOf(tx *core.Tx, info core.Info, content io.ReaderAt) (tape.Header, error) {
	attrs, stored, err := member.Stored(tx, info.ID)
	if err == nil && !stored {
		attrs, err = guessAttrs(tx, info, content)
	}
	if err != nil {
		return tape.Header{}, err
	}
	if attrs.Version > math.MaxUint8 || attrs.Modification > math.MaxUint8 {
		return tape.Header{}, &tape.UnfitError{Reason: "its version or modification is over 255"}
	}
	zone := s.opts.Now().Location()
	h := tape.Header{
		Created: info.Created.In(zone), LockID: info.Lock,
		Format: tapeFormats[attrs.Format], RecordLength: int64(attrs.Length), Binary: attrs.Binary,
		CodePage: cmp.Or(attrs.CodePage, s.page.Number()),
		MSHP:     attrs.MSHP, Bypassed: attrs.Bypassed, SYSIPT: attrs.Data, EOD: attrs.EOD,
		Version: byte(attrs.Version), Modification: byte(attrs.Modification),
	}
	h.Name, h.Type = core.SplitName(info.Name)
	if !info.Modified.Equal(info.Created) {
		h.Updated = info.Modified.In(zone)
	}
	if h.Entry, err = tx.Attr(info.ID, member.TapeAttr); errors.Is(err, core.ErrNoAttr) {
		return h, nil
	}
	return h, err
}

// guessAttrs describes a plain file. Binary data that is not a deck of cards
// goes as one string of bytes, so that it does not come back as text.
func guessAttrs(tx *core.Tx, info core.Info, content io.ReaderAt) (member.Attrs, error) {
	attrs, err := member.ReadAttrs(tx, info)
	if err != nil {
		return attrs, err
	}
	_, typ := core.SplitName(info.Name)
	head, err := io.ReadAll(io.NewSectionReader(content, 0, 1024))
	cards := typ == "OBJ" || bytes.HasPrefix(head, []byte{2}) || bytes.IndexByte(head, 0) < 0
	if attrs.Binary && (!cards || member.IsImage(info.Name)) {
		attrs.Format = 'U'
	}
	return attrs, err
}
