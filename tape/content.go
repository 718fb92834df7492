package tape

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"io"
	"math"

	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/tape/internal/layout"
)

const (
	cardSize = 80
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
	in     *bufio.Reader
	count  int64 // of the records so far
	record []byte
}

// configure readies the encoder for the content that h describes.
func (e *encoder) configure(h Header) (err error) {
	if e.page, err = codepage.Lookup(h.CodePage); err != nil {
		return unfit("%v", err)
	}
	format := h.Format
	if format == 0 {
		if format = Fixed; isImage(h.Type) {
			format = Undefined
		}
	}
	length := cmp.Or(h.RecordLength, cardSize)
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

// start goes to the beginning of the content.
func (e *encoder) start(content io.ReadSeeker) error {
	if e.in == nil {
		e.in = bufio.NewReaderSize(nil, 1<<16) // holds any line that fits a record
	}
	e.in.Reset(content)
	e.count = 0
	_, err := content.Seek(0, io.SeekStart)
	return err
}

// next returns the next Fixed or Variable record, or io.EOF.
func (e *encoder) next() (record []byte, err error) {
	if _, err := e.in.Peek(1); err != nil {
		return nil, err
	}
	if e.count++; e.count > maxCount {
		return nil, unfit("it has more than %d records", maxCount)
	}
	switch {
	case !e.binary:
		return e.line()
	case e.form.Format == layout.Fixed:
		return e.take(int(e.form.Length))
	}
	word, err := e.take(descriptorSize)
	if err != nil {
		return nil, err
	}
	length := int(binary.BigEndian.Uint16(word)) - descriptorSize
	if length < 0 || length > maxRecord || word[2] != 0 || word[3] != 0 {
		return nil, unfit("record %d has the bad descriptor word % X", e.count, word)
	}
	return e.take(length)
}

func (e *encoder) take(n int) ([]byte, error) {
	record, err := e.in.Peek(n)
	if errors.Is(err, io.EOF) {
		return nil, unfit("record %d has only %d of its %d bytes", e.count, len(record), n)
	}
	if err == nil {
		_, err = e.in.Discard(n)
	}
	return record, err
}

func (e *encoder) line() ([]byte, error) {
	limit := int(e.form.Length)
	if e.form.Format == layout.Variable {
		limit = maxRecord
	}
	line, err := e.in.ReadSlice('\n')
	if errors.Is(err, bufio.ErrBufferFull) {
		return nil, unfit("line %d is longer than %d columns", e.count, limit)
	}
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	if e.record, err = e.page.Encode(e.record[:0], bytes.TrimSuffix(line, []byte("\n"))); err != nil {
		return nil, unfit("line %d, %v", e.count, err)
	}
	if e.form.Format == layout.Fixed {
		e.record = codepage.Pad(codepage.TrimBlanks(e.record), limit)
	}
	if len(e.record) > limit {
		return nil, unfit("line %d has %d columns, and a record holds %d", e.count, len(e.record), limit)
	}
	return e.record, nil
}
