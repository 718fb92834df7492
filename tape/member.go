package tape

import (
	"encoding/binary"
	"io"
	"io/fs"
	"sort"
	"time"
	"unicode/utf8"

	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/tape/internal/layout"
)

// A Member is a whole member on a tape. It is its own [fs.FileInfo], and
// reads as its content.
type Member struct {
	tape     *Tape
	name     string
	size     int64
	modified int64
	first    uint32 // the block that holds its header
	blocks   uint32
	form     layout.Form
	at       uint16 // the header's offset in the first block
	binary   bool
}

// Name returns MEMBER.TYPE.
func (m *Member) Name() string { return m.name }

// Size returns the length of the content.
func (m *Member) Size() int64 { return m.size }

// ModTime returns when the member was updated, or else created, or else 1970.
func (m *Member) ModTime() time.Time {
	if t := time.Unix(m.modified, 0); !t.IsZero() {
		return t
	}
	return time.Unix(0, 0)
}

// Mode returns the mode that a copy of the member should get.
func (m *Member) Mode() fs.FileMode { return 0o644 }

// IsDir returns false.
func (m *Member) IsDir() bool { return false }

// Sys returns nil.
func (m *Member) Sys() any { return nil }

// Header reads the member's directory entry.
func (m *Member) Header() (Header, error) {
	block, err := m.tape.blocks.get(m.first)
	if err != nil {
		return Header{}, m.readError(err)
	}
	it, err := layout.ParseItem(block[m.at:])
	if err != nil {
		return Header{}, m.readError(err)
	}
	return m.tape.header(layout.Member(it), m.binary), nil
}

func (m *Member) readError(err error) error { return &fs.PathError{Op: "read", Path: m.name, Err: err} }

// ReadAt reads the content. It decodes only the tape blocks that it touches.
func (m *Member) ReadAt(p []byte, off int64) (n int, err error) {
	if off < 0 {
		return 0, m.readError(fs.ErrInvalid)
	}
	later := m.tape.blocks.refs[m.first+1 : m.first+m.blocks]
	for n < len(p) {
		if off >= m.size {
			return n, io.EOF
		}
		i := sort.Search(len(later), func(i int) bool { return later[i].position > off })
		start, end := int64(0), m.size
		if i > 0 {
			start = later[i-1].position
		}
		if i < len(later) {
			end = later[i].position
		}
		size := int(min(end-off, int64(len(p)-n)))
		if err := m.readPiece(p[n:n+size], uint32(i), int(off-start), int(end-start)); err != nil {
			return n, m.readError(err)
		}
		n, off = n+size, off+int64(size)
	}
	return n, nil
}

// A piece is the part of a member's content that one block holds.
type pieceKey struct {
	member *Member
	block  uint32
}

// readPiece fills p from an offset of a piece of the given size. A piece that
// is read in parts is cached, since the next read will want the next part.
func (m *Member) readPiece(p []byte, block uint32, offset, size int) (err error) {
	if len(p) == size {
		_, err := m.appendPiece(p[:0:size], block)
		return err
	}
	piece, ok := m.tape.pieces.Get(pieceKey{m, block})
	if !ok {
		if piece, err = m.appendPiece(make([]byte, 0, size), block); err != nil {
			return err
		}
		m.tape.pieces.Add(pieceKey{m, block}, piece)
	}
	copy(p, piece[offset:])
	return nil
}

func (m *Member) appendPiece(dst []byte, block uint32) ([]byte, error) {
	items, err := m.tape.blocks.get(m.first + block)
	if err != nil {
		return nil, err
	}
	if block == 0 {
		items = items[m.at:]
		items = items[binary.BigEndian.Uint16(items):]
	} else {
		items = items[layout.BlockHeaderSize:]
	}
	record := make([]byte, 0, 256)
	for {
		it, end := layout.ParseItem(items)
		if end != nil || it.Tag() != layout.MemberData {
			return dst, nil
		}
		items = items[len(it):]
		if m.form.Format == layout.Undefined {
			dst = append(dst, it.Body()...)
			continue
		}
		for body := it.Body(); len(body) > 0; {
			if record, body, err = m.form.Next(record[:0], body); err != nil {
				return nil, err
			}
			dst = m.show(dst, record)
		}
	}
}

// descriptorSize is the length of a record descriptor word: the record's
// length, counting the word, and two zero bytes.
const descriptorSize = 4

// show appends a record to the content, in shownSize(record) bytes.
func (m *Member) show(dst, record []byte) []byte {
	return attrsOf(m.form, m.binary).AppendRecord(dst, record, m.tape.page)
}

func (m *Member) shownSize(record []byte) int {
	switch {
	case !m.binary:
		size := len("\n")
		for _, b := range m.trim(record) {
			size += utf8.RuneLen(m.tape.page.Rune(b))
		}
		return size
	case m.form.Format == layout.Variable:
		return descriptorSize + len(record)
	}
	return len(record)
}

// trim drops padding. The blanks that end a Variable record are data.
func (m *Member) trim(record []byte) []byte {
	if m.form.Format == layout.Variable {
		return record
	}
	return codepage.TrimBlanks(record)
}
