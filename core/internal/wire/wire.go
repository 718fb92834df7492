// Package wire reads and writes the variable-length fields that stored
// records are made of.
package wire

import (
	"encoding/binary"
	"math"
	"time"
)

// AppendInt appends a number that is not negative.
func AppendInt(b []byte, n int64) []byte { return binary.AppendUvarint(b, uint64(n)) }

// AppendBytes appends s behind its length.
func AppendBytes[S string | []byte](b []byte, s S) []byte {
	return append(AppendInt(b, int64(len(s))), s...)
}

// AppendTime appends t as seconds since 1970 and nanoseconds.
func AppendTime(b []byte, t time.Time) []byte {
	return AppendInt(binary.AppendVarint(b, t.Unix()), int64(t.Nanosecond()))
}

// Reader takes fields off a record. After a field that is cut short or out of
// range it returns zero values, and OK reports false.
type Reader struct {
	rest []byte
	bad  bool
}

// NewReader returns a Reader of record.
func NewReader(record []byte) Reader { return Reader{rest: record} }

// OK reports whether every field so far was well formed.
func (r *Reader) OK() bool { return !r.bad }

// Len returns how many bytes remain.
func (r *Reader) Len() int { return len(r.rest) }

// More reports whether bytes remain.
func (r *Reader) More() bool { return len(r.rest) > 0 }

// Fail marks the record as malformed.
func (r *Reader) Fail() { r.rest, r.bad = nil, true }

// Upto reads a number from 0 to limit.
func (r *Reader) Upto(limit int64) int64 {
	v, n := binary.Uvarint(r.rest)
	if n <= 0 || limit < 0 || v > uint64(limit) {
		r.Fail()
		return 0
	}
	r.rest = r.rest[n:]
	return int64(v)
}

// Int reads a number that is not negative.
func (r *Reader) Int() int64 { return r.Upto(math.MaxInt64) }

// Uint32 reads a number that fits 32 bits.
func (r *Reader) Uint32() uint32 { return uint32(r.Upto(math.MaxUint32)) }

// Fixed returns the next n bytes, without copying them.
func (r *Reader) Fixed(n int) []byte {
	if n > len(r.rest) {
		r.Fail()
		return nil
	}
	field := r.rest[:n:n]
	r.rest = r.rest[n:]
	return field
}

// Bytes reads a field written by AppendBytes, without copying it.
func (r *Reader) Bytes() []byte { return r.Fixed(int(r.Upto(int64(len(r.rest))))) }

// Time reads a field written by AppendTime.
func (r *Reader) Time() time.Time {
	seconds, n := binary.Varint(r.rest)
	if n <= 0 {
		r.Fail()
		return time.Time{}
	}
	r.rest = r.rest[n:]
	return time.Unix(seconds, r.Upto(999_999_999))
}

// AppendBool appends 1 for true, and else 0.
func AppendBool(b []byte, value bool) []byte {
	if value {
		return append(b, 1)
	}
	return append(b, 0)
}
