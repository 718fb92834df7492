package tape

import (
	"cmp"
	"errors"
	"io"
	"math"

	"github.com/librfs/librfs/internal/cards"
	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/tape/internal/layout"
)

const (
	// maxRecord leaves a record room in one block even if compression
	// lengthens it by a fifteenth.
	maxRecord = 15000
	// maxCount is the most records, or bytes of an Undefined member.
	maxCount = math.MaxInt32
)

// An encoder cuts a member's content into records.
type encoder struct {
	form   layout.Form
	binary bool
	page   *codepage.Page
	in     *cards.Reader
	count  int64 // of the records so far
	record []byte
}

// configure readies the encoder for the content that h describes.
func (e *encoder) configure(h Header) (err error) {
	if e.page, err = codepage.Lookup(h.CodePage); err != nil {
		return unfit("%v", err)
	}
	format := h.Format
	if format == 0 && isImage(h.Type) {
		format = Undefined
	} else if format == 0 {
		format = Fixed
	}
	length := cmp.Or(h.RecordLength, cards.Columns)
	switch {
	case format == Undefined:
		length = 0 // known once the content is measured
	case format != Fixed && format != Variable:
		return unfit("unknown record format %#x", byte(format))
	case length < 0 || length > maxRecord:
		return unfit("its record length is %d, and a tape block holds %d", length, maxRecord)
	}
	e.form = layout.Form{Format: layout.Flag(format), Length: uint32(length), Compressed: format != Undefined}
	if was := layout.NewMember(h.Entry).Form(); h.Entry != nil && was.Format == e.form.Format {
		e.form.Compressed = was.Compressed
	}
	e.binary = h.Binary
	return nil
}

// attrsOf says how the content of a member of the given form holds its records.
func attrsOf(form layout.Form, binary bool) cards.Attrs {
	attrs := cards.Attrs{Format: 'F', Length: int(form.Length), Binary: binary}
	if form.Format == layout.Variable {
		attrs.Format = 'V'
	}
	return attrs
}

// A cardSource is content that brings its own reader of records. BACKUP's does,
// since it has the user's options, and tells the user what the reader has met.
type cardSource interface{ Cards() *cards.Reader }

// start goes to the beginning of the content.
func (e *encoder) start(content io.ReadSeeker) error {
	e.count = 0
	if source, ok := content.(cardSource); ok {
		e.in = source.Cards()
		e.in.Point(cards.Position{})
		return nil
	}
	size, err := content.Seek(0, io.SeekEnd)
	if err != nil {
		return err
	}
	options := cards.Options{Attrs: attrsOf(e.form, e.binary), Stored: true, Page: e.page}
	e.in, err = cards.NewReader(content, size, options)
	return err
}

// next returns the next Fixed or Variable record, or io.EOF.
func (e *encoder) next() (record []byte, err error) {
	if e.form.Format == layout.Variable {
		e.record, err = e.in.Variable(e.record[:0], maxRecord)
	} else {
		e.record, err = e.in.Record(e.record[:0], int(e.form.Length))
	}
	switch {
	case errors.As(err, new(*cards.RecordError)):
		return nil, unfit("%v", err)
	case err != nil:
		return nil, err
	case e.count == maxCount:
		return nil, unfit("it has more than %d records", maxCount)
	}
	e.count++
	return e.record, nil
}
