// Package journal reads and writes image copies and journal segments, which have
// one format.
//
// A file is a mark and a version, then records. A record is the summaries of one
// or more commits in a row, the blocks that they wrote, and an end. An image is
// one record with every block in use. Each of these parts is a frame, and a
// frame's checksum goes on from that of the one before it in the record.
package journal

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/header"
	"github.com/librfs/librfs/core/internal/wire"
)

// Kind tells images from segments.
type Kind string

// The kinds, which are also the marks that the files start with.
const (
	Image   Kind = "\x89LIBRFSI"
	Segment Kind = "\x89LIBRFSJ"
)

const (
	// layout is the version of the frames. Each header in them names its own format, so one
	// segment can hold commits from before and after a library's migration.
	layout    = 1
	startSize = len(Image) + 4

	frameMark   = "LBJ"
	frameSize   = len(frameMark) + 1 + 4 + 4
	maxPayload  = 2 << 20
	maxBlocks   = 1 << 20 // bytes in one frame
	summaryType = 'S'
	blocksType  = 'B'
	endType     = 'E'

	// MaxChanges bounds the paths in a summary, in bytes.
	MaxChanges = 1 << 20
)

var (
	le         = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// Change is a name that a commit added ('A'), modified ('M') or deleted ('D').
type Change struct {
	Kind byte
	Path string
}

// Summary tells of one commit.
type Summary struct {
	header.Header
	Changes []Change
	Omitted int64
}

// Encoder writes a file. After an error every call returns it.
type Encoder struct {
	out    *bufio.Writer
	sum    uint32
	last   header.Header
	addr   int64  // of blocks
	blocks []byte // gathered, since they follow each other
}

// NewEncoder starts a file on w. With no kind it goes on with one.
func NewEncoder(w io.Writer, kind Kind) *Encoder {
	e := &Encoder{out: bufio.NewWriterSize(w, 256<<10)}
	if kind != "" {
		_, _ = e.out.Write(le.AppendUint32([]byte(kind), layout))
	}
	return e
}

func (e *Encoder) frame(kind byte, parts ...[]byte) error {
	n := 0
	for _, part := range parts {
		n += len(part)
	}
	start := le.AppendUint32(append([]byte(frameMark), kind), uint32(n))
	e.sum = crc32.Update(e.sum, castagnoli, start)
	for _, part := range parts {
		e.sum = crc32.Update(e.sum, castagnoli, part)
	}
	_, err := e.out.Write(le.AppendUint32(start, e.sum))
	for _, part := range parts {
		_, err = e.out.Write(part)
	}
	return err
}

// Summary adds a commit to the record, before any blocks.
func (e *Encoder) Summary(s *Summary) error {
	b := wire.AppendInt(s.Encode(), s.Omitted)
	for _, c := range s.Changes {
		b = wire.AppendBytes(append(b, c.Kind), c.Path)
	}
	e.last = s.Header
	return e.frame(summaryType, b)
}

// Blocks adds whole blocks to the record, at most 1 MiB of them.
func (e *Encoder) Blocks(addr int64, data []byte) (err error) {
	if addr != e.addr+block.Count(len(e.blocks)) || len(e.blocks)+len(data) > maxBlocks {
		err = e.flushBlocks()
		e.addr = addr
	}
	e.blocks = append(e.blocks, data...)
	return err
}

func (e *Encoder) flushBlocks() (err error) {
	if len(e.blocks) > 0 {
		err = e.frame(blocksType, wire.AppendInt(nil, e.addr), e.blocks)
	}
	e.blocks = e.blocks[:0]
	return err
}

// End ends the record and writes it out. The last frame repeats the last header,
// so that it can be found from the end of the file.
func (e *Encoder) End() error {
	defer func() { e.sum = 0 }()
	if err := e.flushBlocks(); err != nil {
		return err
	}
	if err := e.frame(endType, e.last.Encode()); err != nil {
		return err
	}
	return e.out.Flush()
}

// Frame is a summary, some blocks or, if it has neither, the end of a record.
type Frame struct {
	Summary *Summary
	Addr    int64
	Blocks  []byte // valid until the next frame is read
}

// Decoder reads a file.
type Decoder struct {
	in      *bufio.Reader
	sum     uint32
	last    *header.Header // in this record
	blocks  bool           // some were in this record
	payload []byte

	// Offset is where the last frame ended, and Whole where the last record did.
	Offset, Whole int64
}

// NewDecoder reads the start of a file.
func NewDecoder(r io.Reader, kind Kind) (*Decoder, error) {
	d := resume(r, int64(startSize))
	start := make([]byte, startSize)
	what := map[Kind]string{Image: "an image copy of a library", Segment: "a segment of a journal"}[kind]
	_, err := io.ReadFull(d.in, start)
	if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, err
	} else if err != nil || !bytes.HasPrefix(start, []byte(kind)) {
		return nil, block.Damaged("it is not %s", what)
	} else if version := le.Uint32(start[len(kind):]); version != layout {
		return nil, fmt.Errorf("frame format %d %w, which reads frame format %d", version, header.ErrFormat, layout)
	}
	return d, nil
}

// resume reads on from the start of a record.
func resume(r io.Reader, offset int64) *Decoder {
	return &Decoder{in: bufio.NewReaderSize(r, 64<<10), Offset: offset, Whole: offset}
}

func (d *Decoder) damaged(cause string) error {
	return block.Damaged("at byte %d it %s", d.Offset, cause)
}

// Next returns the next frame, or io.EOF after the last record.
func (d *Decoder) Next() (f Frame, err error) {
	kind, err := d.read()
	if err != nil {
		return f, err
	}
	r := wire.NewReader(d.payload)
	switch {
	case kind == summaryType && !d.blocks:
		if f.Summary, err = decodeSummary(&r); err != nil {
			return f, err
		}
		if d.last != nil && !f.Summary.Follows(d.last) {
			r.Fail()
		}
		d.last = &f.Summary.Header
	case kind == blocksType && d.last != nil:
		f.Addr, d.blocks = r.Upto(block.Limit-maxBlocks/block.Size), true
		f.Blocks = r.Fixed(len(d.payload) / block.Size * block.Size)
		if len(f.Blocks) == 0 || len(f.Blocks) > maxBlocks || f.Addr < block.First {
			r.Fail()
		}
	case kind == endType && d.last != nil && bytes.Equal(r.Fixed(header.Size), d.last.Encode()):
		d.last, d.blocks, d.sum = nil, false, 0
	default:
		r.Fail()
	}
	if !r.OK() || r.More() {
		return Frame{}, d.damaged("is malformed")
	}
	d.Offset += int64(frameSize + len(d.payload))
	if d.last == nil {
		d.Whole = d.Offset
	}
	return f, nil
}

func (d *Decoder) read() (kind byte, err error) {
	var start [frameSize]byte
	if _, err = io.ReadFull(d.in, start[:]); err == nil {
		n := int(le.Uint32(start[len(frameMark)+1:]))
		if string(start[:len(frameMark)]) != frameMark || n > maxPayload {
			return 0, d.damaged("has no frame")
		}
		d.payload = slices.Grow(d.payload[:0], n)[:n]
		_, err = io.ReadFull(d.in, d.payload)
	} else if errors.Is(err, io.EOF) && d.last == nil {
		return 0, io.EOF
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return 0, d.damaged("is cut short")
	}
	if err != nil {
		return 0, err
	}
	d.sum = crc32.Update(crc32.Update(d.sum, castagnoli, start[:frameSize-4]), castagnoli, d.payload)
	if d.sum != le.Uint32(start[frameSize-4:]) {
		return 0, d.damaged("fails its checksum")
	}
	return start[len(frameMark)], nil
}

func decodeSummary(r *wire.Reader) (s *Summary, err error) {
	s = new(Summary)
	s.Header, err = header.Decode(r.Fixed(header.Size))
	if errors.Is(err, header.ErrNotLibrary) {
		r.Fail()
	} else if err != nil {
		return nil, err
	}
	for s.Omitted = r.Int(); r.More(); {
		s.Changes = append(s.Changes, Change{byte(r.Upto('Z')), string(r.Bytes())})
	}
	return s, nil
}
