package member

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/libr/internal/deck"
	"github.com/librfs/librfs/libr/internal/edit"
)

// maxLine is the longest line that can be read as one; VSE's records end at 32 KiB.
const maxLine = 1 << 20

// A Position is a place between two records.
type Position struct {
	offset  int64
	records int
}

// Records returns the number of records before the position.
func (p Position) Records() int { return p.records }

// A RecordError is a line that cannot be a record.
type RecordError struct {
	Line int
	Err  error // it names the column
}

func (e *RecordError) Error() string { return fmt.Sprintf("line %d, %v", e.Line, e.Err) }
func (e *RecordError) Unwrap() error { return e.Err }

// A Reader returns the records of a member, however the member holds them.
type Reader struct {
	src   io.ReaderAt
	size  int64
	attrs Attrs
	page  *codepage.Page
	buf   *bufio.Reader
	at    Position
	line  []byte
	card  []byte
}

// NewReader returns a Reader of the size bytes in src.
func NewReader(src io.ReaderAt, size int64, attrs Attrs, page *codepage.Page) *Reader {
	r := &Reader{src: src, size: size, attrs: attrs, page: page}
	r.buf = bufio.NewReaderSize(nil, int(min(size, 32<<10)))
	r.Point(Position{})
	return r
}

// Open returns a Reader of a member, in the member's code page if it has one
// and else in page.
func Open(tx *core.Tx, info core.Info, page *codepage.Page) (*Reader, error) {
	attrs, err := ReadAttrs(tx, info)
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
	return NewReader(src, info.Size, attrs, page), nil
}

// Attrs returns the member's attributes.
func (r *Reader) Attrs() Attrs { return r.attrs }

// Page returns the code page that records are read in.
func (r *Reader) Page() *codepage.Page { return r.page }

// SetPage changes that code page.
func (r *Reader) SetPage(page *codepage.Page) { r.page = page }

// Count returns the number of records, and false for a member that has none.
func (r *Reader) Count() (int64, bool, error) {
	if r.attrs.Binary {
		return r.size / int64(r.attrs.Length), r.attrs.HasRecords(r.size), nil
	}
	count, last := int64(0), byte('\n')
	buf := make([]byte, min(r.size, 128<<10))
	for at := int64(0); at < r.size; at += int64(len(buf)) {
		buf = buf[:min(int64(len(buf)), r.size-at)]
		if n, err := r.src.ReadAt(buf, at); n < len(buf) {
			return 0, true, err
		}
		count, last = count+int64(bytes.Count(buf, []byte("\n"))), buf[len(buf)-1]
	}
	if last != '\n' {
		count++
	}
	return count, true, nil
}

// Note returns the position of the next record.
func (r *Reader) Note() Position { return r.at }

// Point makes the record at p the next one.
func (r *Reader) Point(p Position) {
	r.at = p
	r.buf.Reset(io.NewSectionReader(r.src, p.offset, r.size-p.offset))
}

// Line returns the next record as text without trailing blanks, or io.EOF.
func (r *Reader) Line() (string, error) {
	if r.at.offset >= r.size {
		return "", io.EOF
	}
	r.at.records++
	if r.attrs.Binary {
		return r.decode()
	}
	r.line = r.line[:0]
	for {
		part, err := r.buf.ReadSlice('\n')
		r.at.offset += int64(len(part))
		r.line = append(r.line, part...)
		switch {
		case len(r.line) > maxLine:
			return "", r.fault(fmt.Errorf("column %d: the line is too long to be a record", deck.Columns+1))
		case errors.Is(err, bufio.ErrBufferFull):
			continue
		case errors.Is(err, io.EOF) && r.at.offset < r.size:
			return "", io.ErrUnexpectedEOF
		case err != nil && !errors.Is(err, io.EOF):
			return "", err
		}
		line := bytes.TrimSuffix(bytes.TrimSuffix(r.line, []byte("\n")), []byte("\r"))
		if r.at.records == 1 {
			line = bytes.TrimPrefix(line, []byte("\ufeff"))
		}
		return string(bytes.TrimRight(line, " ")), nil
	}
}

func (r *Reader) decode() (string, error) {
	if !r.attrs.HasRecords(r.size) {
		return "", fmt.Errorf("its %d bytes of binary data are not made of records", r.size)
	}
	r.card = append(r.card[:0], make([]byte, r.attrs.Length)...)
	if _, err := io.ReadFull(r.buf, r.card); errors.Is(err, io.EOF) {
		return "", io.ErrUnexpectedEOF
	} else if err != nil {
		return "", err
	}
	r.at.offset += int64(len(r.card))
	r.line = r.page.Decode(r.line[:0], codepage.TrimBlanks(r.card))
	return string(r.line), nil
}

func (r *Reader) fault(err error) error { return &RecordError{r.at.records, err} }

// Card is like Line, but refuses a line that no card can hold.
func (r *Reader) Card() (string, error) {
	text, err := r.Line()
	if err != nil || len(text) <= deck.Columns && deck.Plain(text) {
		return text, err
	}
	if r.card, err = deck.Encode(r.card[:0], text, r.page, deck.Columns); err != nil {
		return "", r.fault(err)
	}
	return text, nil
}

// Record appends the next record to dst in EBCDIC, padded to length.
func (r *Reader) Record(dst []byte, length int) ([]byte, error) {
	text, err := r.Line()
	if err != nil {
		return dst, err
	}
	if dst, err = deck.Encode(dst, text, r.page, length); err != nil {
		return dst, r.fault(err)
	}
	return dst, nil
}

// Edit writes the member to dst as script and its cards change it, in the form
// that the member has. It returns the number of records.
func (r *Reader) Edit(script *edit.Script, cards *Cards, dst io.Writer) (records int, err error) {
	if cards.Binary() && !r.attrs.Binary {
		return 0, errors.New("binary cards cannot go into a member that is text")
	}
	punch := deck.Punch{W: dst, Page: r.page, EBCDIC: r.attrs.Binary}
	var record []byte
	err = script.Apply(r.Card, cards.Lines(), func(text string) (err error) {
		records++
		// The cards were checked against the run's code page, not the member's.
		if len(text) > r.attrs.Length || !deck.Plain(text) {
			if record, err = deck.Encode(record[:0], text, r.page, r.attrs.Length); err != nil {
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
