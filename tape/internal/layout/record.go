package layout

import (
	"errors"
	"fmt"
	"slices"

	"github.com/librfs/librfs/internal/codepage"
)

// A Form says how records lie in MemberData items. A Fixed or Variable record
// never spans items. An Undefined member is one string of bytes that does.
type Form struct {
	Length     uint32 // of a record; the longest, if they vary
	Format     Flag   // Fixed, Variable or Undefined
	Compressed bool
}

var errRecord = errors.New("a record runs past the end of its item")

// Next takes the first Fixed or Variable record off the body of a MemberData
// item, and appends it to dst.
func (f Form) Next(dst, body []byte) (record, rest []byte, err error) {
	size := int64(f.Length)
	if f.prefixed() {
		if len(body) < 2 {
			return nil, nil, errRecord
		}
		size, body = int64(be.Uint16(body)), body[2:]
	} else if size == 0 {
		return nil, nil, errors.New("the record length is 0")
	}
	if size > int64(len(body)) {
		return nil, nil, errRecord
	}
	if !f.Compressed {
		return append(dst, body[:size]...), body[size:], nil
	}
	record, err = expand(dst, body[:size])
	if n := len(record) - len(dst); err == nil && f.Format == Fixed && int64(n) != int64(f.Length) {
		err = fmt.Errorf("a record has %d bytes instead of %d", n, f.Length)
	}
	return record, body[size:], err
}

// Append appends the stored form of a Fixed or Variable record to dst.
func (f Form) Append(dst, record []byte) []byte {
	if !f.prefixed() {
		return append(dst, record...)
	}
	start := len(dst)
	dst = append(dst, 0, 0)
	if f.Compressed {
		dst = compress(dst, record)
	} else {
		dst = append(dst, record...)
	}
	be.PutUint16(dst[start:], uint16(len(dst)-start-2))
	return dst
}

func (f Form) prefixed() bool { return f.Compressed || f.Format == Variable }

// A compressed record is a series of tokens. The high half of a token's first
// byte counts the literal bytes that follow, the low half the blanks after them.
const maxToken = 15

const blanks = "\x40\x40\x40\x40\x40\x40\x40\x40\x40\x40\x40\x40\x40\x40\x40"

func expand(dst, tokens []byte) ([]byte, error) {
	for len(tokens) > 0 {
		end := 1 + int(tokens[0]>>4)
		if end > len(tokens) {
			return nil, errors.New("a compressed record ends inside a token")
		}
		dst = append(dst, tokens[1:end]...)
		dst = append(dst, blanks[:tokens[0]&0xF]...)
		tokens = tokens[end:]
	}
	return dst, nil
}

// compress encodes as VSE does: greedily, with at most maxToken bytes a token.
func compress(dst, record []byte) []byte {
	dst = slices.Grow(dst, len(record))
	for len(record) > 0 {
		limit := min(maxToken, len(record))
		literal := 0
		for literal < limit && record[literal] != codepage.Blank {
			literal++
		}
		end := literal
		for end < limit && record[end] == codepage.Blank {
			end++
		}
		dst = append(dst, byte(literal<<4|(end-literal)))
		dst = append(dst, record[:literal]...)
		record = record[end:]
	}
	return dst
}
