// Package xmit reads and writes NETDATA, the format of TSO's TRANSMIT command.
//
// A file is a series of segments, each with a length byte, a flag byte and up to
// 253 bytes of a record. Control records come first and describe the files that
// are sent. Then each file has a control record and its data records.
package xmit

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"iter"
	"sync"

	"github.com/librfs/librfs/internal/mvs/dataset"
)

const (
	segmentHeaderSize = 2
	maxSegment        = 255

	flagFirst    = 0x80
	flagLast     = 0x40
	flagControl  = 0x20
	flagReserved = 0x0F
)

// A control record starts with INMR0 and one of these digits.
const (
	controlPrefix = "\xC9\xD5\xD4\xD9\xF0"
	nameSize      = len(controlPrefix) + 1

	headerRecord = 0xF1 // who sends to whom
	fileRecord   = 0xF2 // a step that makes a file: its program and its format
	dataRecord   = 0xF3 // the next file's data follows
	endRecord    = 0xF6
)

var errSegment = errors.New("the chain of segments is broken")

// Sniff reports whether a file that begins with head is in this format.
func Sniff(head []byte) bool {
	return len(head) > segmentHeaderSize && controlKind(head[segmentHeaderSize:]) == headerRecord
}

// controlKind returns the digit in the name of a control record, or 0.
func controlKind(data []byte) byte {
	if len(data) < nameSize || !bytes.HasPrefix(data, []byte(controlPrefix)) {
		return 0
	}
	return data[nameSize-1]
}

func validSegment(header []byte, first bool) bool {
	return header[0] >= segmentHeaderSize && header[1]&flagReserved == 0 && first == (header[1]&flagFirst != 0)
}

// A record is a run of segments, from the offset start up to end.
type record struct {
	data       []byte
	control    bool
	start, end int64
}

// A reader holds the buffers for reading records.
type reader struct {
	in     *bufio.Reader
	offset int64
	data   []byte
}

var readers = sync.Pool{New: func() any { return &reader{in: bufio.NewReaderSize(nil, 16<<10)} }}

// records yields the records between two offsets. After a fault it goes on where
// the segments make sense again.
func records(file io.ReaderAt, start, end int64) iter.Seq2[record, error] {
	return func(yield func(record, error) bool) {
		r := readers.Get().(*reader)
		defer readers.Put(r)
		seek := func(offset int64) {
			r.in.Reset(io.NewSectionReader(file, offset, end-offset))
			r.offset = offset
		}
		for seek(start); r.offset < end; {
			rec, err := r.next()
			if err == nil {
				if !yield(rec, nil) {
					return
				}
				continue
			}
			if errors.Is(err, dataset.ErrCut) && dataset.GoesOn(file, end) {
				err = errSegment
			}
			if !yield(record{}, dataset.At(r.offset, err)) || !errors.Is(err, errSegment) {
				return
			}
			if r.offset == rec.start {
				seek(r.offset + 1)
			}
			if !r.findRecord() {
				return
			}
		}
	}
}

func (r *reader) next() (record, error) {
	rec := record{start: r.offset}
	r.data = r.data[:0]
	for first := true; ; first = false {
		segment, err := r.in.Peek(segmentHeaderSize)
		if err == nil {
			if !validSegment(segment, first) || len(r.data) > dataset.MaxRecord {
				return rec, errSegment
			}
			segment, err = r.in.Peek(int(segment[0]))
		}
		if errors.Is(err, io.EOF) {
			return rec, dataset.ErrCut
		}
		if err != nil {
			return rec, err
		}
		flags := segment[1]
		rec.control = rec.control || first && flags&flagControl != 0
		r.data = append(r.data, segment[segmentHeaderSize:]...)
		r.skip(len(segment))
		if flags&flagLast != 0 {
			rec.data, rec.end = r.data, r.offset
			return rec, nil
		}
	}
}

// skip passes over bytes that have been peeked at.
func (r *reader) skip(n int) {
	n, _ = r.in.Discard(n) // They are in the buffer.
	r.offset += int64(n)
}

// proof is how far sound segments must follow each other for a place to count as
// the start of a record. The segments of an XMIT file that is being sent inside
// this one never get so far, since the outer ones cut through them.
const proof = 4 * maxSegment

// findRecord moves on to the start of a record, and reports whether there is one.
func (r *reader) findRecord() bool {
	for {
		ahead, _ := r.in.Peek(proof + maxSegment) // It is shorter at the end.
		if len(ahead) < segmentHeaderSize {
			return false
		}
		if startsRecord(ahead) {
			return true
		}
		r.skip(1)
	}
}

func startsRecord(ahead []byte) bool {
	at := 0
	for first := true; at < proof && at+segmentHeaderSize <= len(ahead); {
		segment := ahead[at:]
		if !validSegment(segment, first) {
			return false
		}
		if segment[1]&flagControl != 0 && controlKind(segment[segmentHeaderSize:]) == endRecord {
			return len(ahead) < proof // Only padding may follow it.
		}
		first = segment[1]&flagLast != 0
		at += int(segment[0])
	}
	return at >= proof || at == len(ahead)
}
