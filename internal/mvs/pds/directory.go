// Package pds reads and writes the directory of a partitioned data set, and the
// ISPF statistics in its entries.
package pds

import (
	"bytes"
	"encoding/binary"
	"errors"
)

// A directory block has a key, which is the last name in it, and data.
const (
	KeySize   = 8
	BlockSize = 256
)

const (
	countSize = 2  // the count of bytes used, which starts a block
	entrySize = 12 // without user data

	// MaxUserData is the most bytes that an entry can carry.
	MaxUserData = 2 * halfwordBits
)

// The parts of the last byte of an entry.
const (
	aliasBit     = 0x80
	pointerBits  = 0x60
	pointerShift = 5
	halfwordBits = 0x1F
)

var (
	// ErrBlock means that a directory block is malformed.
	ErrBlock = errors.New("a directory block is damaged")
	// ErrDirectory means that a directory could not be read to its end.
	ErrDirectory = errors.New("part of the directory is lost, and with it the names of any members there")
)

// A Name is a member's name in EBCDIC, padded with blanks. It may be any bytes.
type Name [8]byte

// endName follows the last entry.
var endName = Name{0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF}

// Usable reports whether a directory can have an entry of this name.
func (n Name) Usable() bool { return n != endName }

// A TTR is the address of a block: two bytes for the track, counted from the
// start of the data set, and one for the record on it, counted from 1.
type TTR uint32

// NewTTR returns the address of a record on a track.
func NewTTR(track int, record byte) TTR { return TTR(track)<<8 | TTR(record) }

// Track returns the track of t.
func (t TTR) Track() int { return int(t >> 8) }

// Record returns the number of t on its track.
func (t TTR) Record() byte { return byte(t) }

// An Entry is a name in a directory.
type Entry struct {
	Name     Name
	TTR      TTR // of the member's first block; an alias shares it
	Alias    bool
	Pointers byte   // how many TTRs the user data starts with, as in a load module
	UserData []byte // an even number of bytes, up to MaxUserData
}

// ParseBlock returns the entries of a directory block, and whether the directory
// ends in it. A damaged block gives no entries.
func ParseBlock(block []byte) (entries []Entry, last bool, err error) {
	if len(block) != BlockSize {
		return nil, false, ErrBlock
	}
	used := int(binary.BigEndian.Uint16(block))
	if used < countSize || used > BlockSize {
		return nil, false, ErrBlock
	}
	for rest := bytes.Clone(block[countSize:used]); len(rest) > 0; {
		if bytes.HasPrefix(rest, endName[:]) {
			return entries, true, nil
		}
		if len(rest) < entrySize {
			return nil, false, ErrBlock
		}
		flags := rest[entrySize-1]
		size := entrySize + 2*int(flags&halfwordBits)
		if size > len(rest) {
			return nil, false, ErrBlock
		}
		entries = append(entries, Entry{
			Name:     Name(rest),
			TTR:      TTR(binary.BigEndian.Uint32(rest[len(Name{}):]) >> 8),
			Alias:    flags&aliasBit != 0,
			Pointers: flags & pointerBits >> pointerShift,
			UserData: rest[entrySize:size:size],
		})
		rest = rest[size:]
	}
	return entries, false, nil
}

// Blocks returns the directory of entries, which must be in the order of their
// names. Each block has its key before its data.
func Blocks(entries []Entry) (blocks [][]byte) {
	used := BlockSize
	add := func(e Entry) {
		size := entrySize + len(e.UserData)
		if used+size > BlockSize {
			blocks, used = append(blocks, make([]byte, KeySize+BlockSize)), countSize
		}
		block := blocks[len(blocks)-1]
		copy(block, e.Name[:])
		e.put(block[KeySize+used:])
		used += size
		binary.BigEndian.PutUint16(block[KeySize:], uint16(used))
	}
	for _, e := range entries {
		add(e)
	}
	add(Entry{Name: endName})
	return blocks
}

func (e Entry) put(dst []byte) {
	flags := e.Pointers<<pointerShift | byte(len(e.UserData)/2)
	if e.Alias {
		flags |= aliasBit
	}
	copy(dst, e.Name[:])
	binary.BigEndian.PutUint32(dst[len(e.Name):], uint32(e.TTR)<<8|uint32(flags))
	copy(dst[entrySize:], e.UserData)
}
