package archive

import (
	"errors"
	"io"
	"slices"
	"sort"
	"sync"
	"sync/atomic"

	"github.com/librfs/librfs/internal/cards"
	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/internal/mvs/dataset"
)

// pieceSize is about how many bytes of records are turned into content at a time.
const pieceSize = 128 << 10

var errChanged = errors.New("the archive has changed since it was opened")

// A content is the bytes that a member or data set shows as. It is read through
// once to be measured, and after that in pieces.
type content struct {
	records dataset.Stream
	once    sync.Once
	err     error
	told    sync.Once // that it is damaged or packed
	// kept has all the bytes, from the measuring until the first opening.
	kept atomic.Pointer[[]byte]

	format dataset.Format
	attrs  cards.Attrs // how its records show
	packed bool
	marks  []mark // where each piece starts, and where the last ends
}

// A mark is a place between two records.
type mark struct {
	resume int64
	offset int64  // in the content
	sum    uint32 // of the records before it
}

func (c *content) size() int64 { return c.marks[len(c.marks)-1].offset }
func (c *content) sum() uint32 { return c.marks[len(c.marks)-1].sum }

func (c *content) measure(format dataset.Format, page *codepage.Page, view View) error {
	type place struct {
		mark
		totals
	}
	s := newSurvey(format, page, view)
	copied := recordLists.Get().(*recordList)
	defer recordLists.Put(copied)
	copied.data, copied.ends = copied.data[:0], copied.ends[:0]
	places := []place{{}}
	var sum Checksum
	for record, err := range c.records(0) {
		if err != nil {
			return err
		}
		if record.Resume != 0 && s.weight()-places[len(places)-1].weight() >= pieceSize {
			places = append(places, place{mark{resume: record.Resume, sum: sum.Value}, s.totals})
		}
		s.add(record.Data)
		sum.Add(format, record.Data)
		if s.weight() <= keptSize {
			copied.add(record.Data)
		}
	}
	c.format, c.attrs, c.packed = format, s.attrs(), s.packed
	for _, p := range append(places, place{mark{sum: sum.Value}, s.totals}) {
		p.offset = p.shownSize(c.attrs)
		c.marks = append(c.marks, p.mark)
	}
	if s.weight() <= keptSize {
		c.keep(copied, page)
	}
	return nil
}

// A recordList is copies of records, back to back.
type recordList struct {
	data []byte
	ends []int32
}

var recordLists = sync.Pool{New: func() any { return new(recordList) }}

func (l *recordList) add(record []byte) {
	l.data = append(l.data, record...)
	l.ends = append(l.ends, int32(len(l.data)))
}

// keep makes the bytes of the content from all its records. It may take their memory.
func (c *content) keep(records *recordList, page *codepage.Page) {
	buffer := pieceBuffers.Get().(*[]byte)
	defer c.kept.Store(buffer)
	if c.attrs.Binary && c.attrs.Format != 'V' {
		*buffer, records.data = records.data, *buffer
		return
	}
	*buffer = slices.Grow((*buffer)[:0], int(c.size()))
	var start int32
	for _, end := range records.ends {
		*buffer = c.appendRecord(*buffer, records.data[start:end], page)
		start = end
	}
}

// appendRecord appends what a record, or a run of Fixed ones, shows as.
func (c *content) appendRecord(dst, data []byte, page *codepage.Page) []byte {
	for !c.attrs.Binary && c.attrs.Format == 'F' && len(data) > c.attrs.Length {
		dst, data = c.attrs.AppendRecord(dst, data[:c.attrs.Length], page), data[c.attrs.Length:]
	}
	if len(data) > 0 || c.attrs.Format == 'V' {
		dst = c.attrs.AppendRecord(dst, data, page)
	}
	return dst
}

// appendPiece appends the bytes between a mark and the next.
func (c *content) appendPiece(dst []byte, i int, page *codepage.Page) ([]byte, error) {
	start, end := c.marks[i], c.marks[i+1]
	size, sum := int(end.offset-start.offset), Checksum{Value: start.sum}
	for record, err := range c.records(start.resume) {
		if err != nil {
			return nil, err
		}
		if end.resume != 0 && record.Resume == end.resume || len(dst) > size {
			break
		}
		sum.Add(c.format, record.Data)
		dst = c.appendRecord(dst, record.Data, page)
	}
	if len(dst) != size || sum.Value != end.sum {
		return nil, errChanged
	}
	return dst, nil
}

var pieceBuffers = sync.Pool{New: func() any { return new([]byte) }}

// A pieceReader reads a content, and keeps the piece that it read last.
type pieceReader struct {
	content *content
	page    *codepage.Page

	mu     sync.Mutex
	buffer *[]byte
	start  int64 // of what is in buffer
}

// ReadAt is given only offsets within the content.
func (r *pieceReader) ReadAt(p []byte, offset int64) (n int, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.buffer == nil {
		r.buffer = pieceBuffers.Get().(*[]byte)
		*r.buffer = (*r.buffer)[:0]
	}
	for n < len(p) {
		at := offset + int64(n)
		if at < r.start || at >= r.start+int64(len(*r.buffer)) {
			if err := r.load(at); err != nil {
				return n, err
			}
		}
		n += copy(p[n:], (*r.buffer)[at-r.start:])
	}
	return n, nil
}

func (r *pieceReader) load(offset int64) (err error) {
	marks := r.content.marks
	next := sort.Search(len(marks), func(i int) bool { return marks[i].offset > offset })
	if next == len(marks) {
		return io.EOF
	}
	r.start = marks[next-1].offset
	*r.buffer, err = r.content.appendPiece((*r.buffer)[:0], next-1, r.page)
	return err
}

func (r *pieceReader) Close() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.buffer != nil {
		pieceBuffers.Put(r.buffer)
		r.buffer = nil
	}
	return nil
}
