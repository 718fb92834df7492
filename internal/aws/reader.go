// Package aws reads and writes the AWS tape container, and reads HET, which is
// AWS with each block compressed.
//
// A file is a series of chunks, each behind six bytes: its length and the
// length of the chunk before (little-endian), a flag byte and a spare.
package aws

import (
	"bytes"
	"compress/bzip2"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/klauspost/compress/zlib"
)

const (
	// HeaderSize is the length of the header before each chunk.
	HeaderSize = 6
	// MaxBlock bounds a block, packed and unpacked. It is the most that one
	// channel command transfers.
	MaxBlock = 1<<16 - 1
)

const (
	flagFirst = 0x80
	flagMark  = 0x40
	flagLast  = 0x20
	flagBzip2 = 0x02
	flagZlib  = 0x01
	flagPack  = flagBzip2 | flagZlib
)

var (
	// ErrCut means that the file ends inside a block.
	ErrCut = errors.New("the tape is cut short")
	// ErrChunk means that the chunks cannot be followed any further.
	ErrChunk = errors.New("bad chunk header")
	// ErrUnpack means that one block is unreadable. The next may be sound.
	ErrUnpack = errors.New("a compressed block does not unpack")
)

// A Block is a tape block or a tapemark.
type Block struct {
	Offset int64 // of its first chunk header
	Mark   bool
	Data   []byte
}

// Sniff reports whether a file that begins with head may be a tape.
func Sniff(head []byte) bool {
	return len(head) >= HeaderSize && head[2] == 0 && head[3] == 0 &&
		validChunk(int(binary.LittleEndian.Uint16(head)), head[4], true)
}

func validChunk(length int, flags byte, first bool) bool {
	if flags&flagMark != 0 {
		return first && length == 0
	}
	return length > 0 && first == (flags&flagFirst != 0) &&
		flags&^(flagFirst|flagLast|flagPack) == 0 && flags&flagPack != flagPack
}

// A Reader reads blocks in order. It reads no further than the block it returns.
type Reader struct {
	r        io.Reader
	offset   int64
	header   [HeaderSize]byte
	packed   []byte
	unpacked bytes.Buffer
	inflater io.ReadCloser
}

// NewReader returns a Reader of r, which must stand at the start of a block.
func NewReader(r io.Reader) *Reader { return &Reader{r: r} }

// Reset makes the Reader start anew on src, keeping its buffers.
func (r *Reader) Reset(src io.Reader) { r.r, r.offset = src, 0 }

// Offset returns the number of bytes read so far.
func (r *Reader) Offset() int64 { return r.offset }

// Next returns the next block, whose data is valid until the next call, or
// io.EOF. With ErrCut it returns what there is of an uncompressed block.
func (r *Reader) Next() (Block, error) {
	b := Block{Offset: r.offset}
	flags, err := r.readChunks()
	switch {
	case flags&flagPack == 0:
		b.Mark, b.Data = flags&flagMark != 0, r.packed
	case err == nil:
		b.Data, err = r.unpack(flags)
	}
	return b, err
}

// Skip is like Next, but spares the work of unpacking and returns no data.
func (r *Reader) Skip() (Block, error) {
	offset := r.offset
	flags, err := r.readChunks()
	return Block{Offset: offset, Mark: flags&flagMark != 0}, err
}

// readChunks gathers one block in r.packed and returns its first flag byte.
func (r *Reader) readChunks() (flags byte, err error) {
	r.packed = r.packed[:0]
	for first := true; ; first = false {
		if n, err := r.fill(r.header[:]); err != nil {
			if first && n == 0 && errors.Is(err, io.EOF) {
				return 0, io.EOF
			}
			return flags, cut(err)
		}
		length, have := int(binary.LittleEndian.Uint16(r.header[:])), len(r.packed)
		if !validChunk(length, r.header[4], first) {
			return flags, fmt.Errorf("%w % X", ErrChunk, r.header)
		}
		if have+length > MaxBlock {
			return flags, fmt.Errorf("%w: a block of more than %d bytes", ErrChunk, MaxBlock)
		}
		if first {
			flags = r.header[4]
		}
		r.packed = slices.Grow(r.packed, length)
		n, err := r.fill(r.packed[have : have+length])
		r.packed = r.packed[:have+n]
		if err != nil {
			return flags, cut(err)
		}
		if r.header[4]&(flagLast|flagMark) != 0 {
			return flags, nil
		}
	}
}

func (r *Reader) fill(p []byte) (int, error) {
	n, err := io.ReadFull(r.r, p)
	r.offset += int64(n)
	return n, err
}

func cut(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return ErrCut
	}
	return err
}

func (r *Reader) unpack(flags byte) ([]byte, error) {
	r.unpacked.Reset()
	src, err := r.unpacker(flags)
	if err == nil {
		_, err = r.unpacked.ReadFrom(io.LimitReader(src, MaxBlock+1))
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %s", ErrUnpack, err.Error())
	}
	if r.unpacked.Len() > MaxBlock {
		return nil, fmt.Errorf("%w: it holds more than %d bytes", ErrUnpack, MaxBlock)
	}
	return r.unpacked.Bytes(), nil
}

func (r *Reader) unpacker(flags byte) (_ io.Reader, err error) {
	src := bytes.NewReader(r.packed)
	if flags&flagBzip2 != 0 {
		// The fourth byte sizes the decoder's tables in units of 100 kB, and
		// one unit holds any tape block.
		if len(r.packed) > 3 {
			r.packed[3] = '1'
		}
		return bzip2.NewReader(src), nil
	}
	if z, ok := r.inflater.(zlib.Resetter); ok {
		return r.inflater, z.Reset(src, nil)
	}
	r.inflater, err = zlib.NewReader(src)
	return r.inflater, err
}
