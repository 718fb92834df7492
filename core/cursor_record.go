package core

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
)

// MaxRecord is the length of the longest record that a [Cursor] reads or writes.
const MaxRecord = 1 << 20

// recordReader keeps its place, so that reading in order reads each byte once. A
// transaction gives a member new contents only along with a new ID.
type recordReader struct {
	buffer *bufio.Reader
	id     ID
	offset int64
}

// after returns the record that follows at, which is a record or its member.
func (r *recordReader) after(tx *Tx, at position) (position, error) {
	if at.end >= at.Info.Size {
		return at, ErrEnd
	}
	if r.id != at.Info.ID || r.offset != at.end {
		contents, err := tx.Reader(at.Info.ID)
		if err != nil {
			return at, err
		}
		rest := io.NewSectionReader(contents, at.end, contents.Size()-at.end)
		*r = recordReader{bufio.NewReader(rest), at.Info.ID, at.end}
	}
	var line []byte
	err := bufio.ErrBufferFull
	for errors.Is(err, bufio.ErrBufferFull) && len(line) <= MaxRecord {
		var piece []byte
		piece, err = r.buffer.ReadSlice('\n')
		line = append(line, piece...)
	}
	r.offset += int64(len(line))
	at.Level, at.Record, at.Data = RecordLevel, at.Record+1, bytes.TrimSuffix(line, []byte("\n"))
	if len(at.Data) > MaxRecord {
		err = fmt.Errorf("%w: a record has at most %d bytes", ErrTooLarge, MaxRecord)
	}
	if err != nil && (!errors.Is(err, io.EOF) || len(line) == 0) {
		r.id = 0
		return at, fmt.Errorf("%s: record %d: %w", at.path(), at.Record, err)
	}
	at.start, at.end = at.end, r.offset
	return at, nil
}

// lines searches the records of a member.
func (s *cursorSearch) lines(member Segment, resumed bool) (position, error) {
	at, passed, only := position{Segment: member}, int64(0), s.tests[RecordLevel].Record
	if resumed {
		passed = s.from.Record
		if s.from.Info.ID == member.Info.ID {
			at.Record, at.end = passed, s.from.end
		}
	}
	for only == 0 || at.Record < only {
		var err error
		if at, err = s.records.after(s.tx, at); err != nil {
			return position{}, err
		}
		if at.Record > passed && (only == 0 || at.Record == only) && s.passes(at.Segment) {
			return at, nil
		}
	}
	return position{}, ErrEnd
}
