package dataset

import (
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
)

// WordSize is the size of the descriptor word before a Variable block, record
// or segment. The word starts with the length, which counts the word.
const WordSize = 4

// Bits in the third byte of a segment's word. A whole record has neither.
const (
	notLast  = 1
	notFirst = 2
)

var (
	errWords    = errors.New("the descriptor words of a block do not fit its length")
	errSegments = errors.New("a segment of a spanned record is missing")
	errLong     = fmt.Errorf("%w: a record may have %d bytes", ErrLimit, MaxRecord)
)

// AppendWord appends the descriptor word for size bytes of data.
func AppendWord(dst []byte, size int) []byte {
	return binary.BigEndian.AppendUint32(dst, uint32(WordSize+size)<<16)
}

// Segments returns what follows the word of a Variable block, and whether that
// divides exactly into segments.
func Segments(block []byte) ([]byte, bool) {
	if len(block) < WordSize {
		return nil, false
	}
	length := int(binary.BigEndian.Uint16(block))
	if block[0]&0x80 != 0 && length != len(block) { // the word of a large block
		length = int(binary.BigEndian.Uint32(block) &^ (1 << 31))
	}
	if length < WordSize || length > len(block) { // A short block may be padded.
		return nil, false
	}
	rest := block[WordSize:length]
	for len(rest) >= WordSize {
		size := int(binary.BigEndian.Uint16(rest))
		if size < WordSize || size > len(rest) {
			break
		}
		rest = rest[size:]
	}
	return block[WordSize:length], len(rest) == 0
}

// Deblock returns the records, as a [DataSet] gives them, of blocks in format f.
func (f Format) Deblock(blocks Stream) Stream {
	if f.RECFM.Kind() != Variable {
		return blocks
	}
	return func(from int64) iter.Seq2[Record, error] {
		return func(yield func(Record, error) bool) {
			d := deblocker{yield: yield, seeking: from != 0}
			for block, err := range blocks(from) {
				if !d.block(block, err) {
					return
				}
			}
			if d.open {
				d.fail(errSegments)
			}
		}
	}
}

// A deblocker joins segments into records. Its methods return false once the
// reader wants no more.
type deblocker struct {
	yield   func(Record, error) bool
	spanned Record
	open    bool // spanned awaits more segments
	seeking bool // segments are passed over until one starts a record
}

func (d *deblocker) fail(err error) bool {
	d.open, d.seeking = false, true
	return d.yield(Record{}, err)
}

func (d *deblocker) block(block Record, err error) bool {
	if err != nil {
		return d.fail(err)
	}
	rest, ok := Segments(block.Data)
	if !ok {
		return d.fail(errWords)
	}
	for resume := block.Resume; len(rest) > 0; {
		size, code := binary.BigEndian.Uint16(rest), rest[2]
		if !d.segment(Record{rest[WordSize:size], resume}, code) {
			return false
		}
		if code&notFirst == 0 {
			resume = 0 // It belongs to the first record that starts in the block.
		}
		rest = rest[size:]
	}
	return true
}

func (d *deblocker) segment(s Record, code byte) bool {
	first, last := code&notFirst == 0, code&notLast == 0
	switch {
	case first:
		if d.open && !d.fail(errSegments) {
			return false
		}
		d.seeking = false
		if last {
			return d.yield(s, nil)
		}
		d.spanned = Record{d.spanned.Data[:0], s.Resume}
	case d.seeking:
		return true
	case !d.open:
		return d.fail(errSegments)
	case len(d.spanned.Data)+len(s.Data) > MaxRecord:
		return d.fail(errLong)
	}
	d.spanned.Data = append(d.spanned.Data, s.Data...)
	d.open = !last
	return d.open || d.yield(d.spanned, nil)
}
