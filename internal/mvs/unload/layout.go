// Package unload reads and writes the form in which IEBCOPY puts a library into
// a sequential data set.
//
// Two header records describe the library and the disk extents that it had. The
// other records hold its blocks, each behind its address on that disk: first the
// directory, then the members. A block without data ends the directory and each
// member. The address is all that ties a member to its name.
package unload

import (
	"bytes"
	"encoding/binary"
	"errors"

	"github.com/librfs/librfs/internal/mvs/dataset"
	"github.com/librfs/librfs/internal/mvs/pds"
)

var be = binary.BigEndian

// The first header record.
const (
	mark = "\xCA\x6D\x0F"

	atMark       = 1
	atDSORG      = 4
	atBLKSIZE    = 6
	atLRECL      = 8
	atRECFM      = 10
	atUnloadSize = 14
	atDevice     = 16
	atHeads      = 26

	wasPDSE    = 0x01
	stateBits  = 0xC0
	incomplete = 0x80
)

// The second header record.
const (
	extentsSize = 276
	maxExtents  = 16
	atExtents   = 16
	extentSize  = 16

	atFirstTrack = 6 // these three are offsets in an extent
	atLastTrack  = 10
	atTracks     = 14
)

// The header of a block.
const (
	blockHeaderSize = 12

	atExtent     = 1
	atTrack      = 4
	atRecord     = 8
	atKeyLength  = 9
	atDataLength = 10

	attributeFlags = 0x06 // in a PDSE: the block is about a member, not of it
)

var errBlocks = errors.New("the lengths of the blocks in a record do not add up")

// parseFormat returns the format of the library, if first is the first record of an unload.
func parseFormat(first []byte) (dataset.Format, bool) {
	if len(first) < atHeads+2 || !bytes.HasPrefix(first[atMark:], []byte(mark)) {
		return dataset.Format{}, false
	}
	lrecl, blksize := be.Uint16(first[atLRECL:]), be.Uint16(first[atBLKSIZE:])
	return dataset.NewFormat(dataset.RECFM(first[atRECFM]), int(lrecl), int(blksize)), true
}

// A block is a block of the library, with its header.
type block []byte

func (b block) keyLength() int { return int(b[atKeyLength]) }
func (b block) data() []byte   { return b[blockHeaderSize+b.keyLength():] }
func (b block) isEnd() bool    { return len(b.data()) == 0 }

// split appends the blocks of a record to blocks.
func split(blocks []block, record []byte) ([]block, error) {
	for len(record) > 0 {
		if len(record) < blockHeaderSize {
			return nil, errBlocks
		}
		size := blockHeaderSize + int(record[atKeyLength]) + int(be.Uint16(record[atDataLength:]))
		if size > len(record) {
			return nil, errBlocks
		}
		blocks, record = append(blocks, record[:size]), record[size:]
	}
	return blocks, nil
}

// A disk is where the library lay.
type disk struct {
	heads   int
	extents []extent
}

type extent struct {
	first  int // its first track, counted from the start of the disk
	before int // the tracks of the extents before it
}

func parseDisk(heads int, record []byte) (disk, bool) {
	if len(record) < atExtents+maxExtents*extentSize {
		return disk{}, false
	}
	d, before := disk{heads: heads}, 0
	for i := range maxExtents {
		e := record[atExtents+i*extentSize:]
		d.extents = append(d.extents, extent{d.track(e[atFirstTrack:]), before})
		before += int(be.Uint16(e[atTracks:]))
	}
	return d, true
}

// track turns a cylinder and head into the number of a track.
func (d disk) track(cchh []byte) int {
	cylinder, head := int(be.Uint16(cchh)), int(be.Uint16(cchh[2:]))
	if d.heads == heads3390 { // On the largest of these, cylinders borrow the head's high bits.
		cylinder, head = head>>4<<16|cylinder, head&0xF
	}
	return cylinder*d.heads + head
}

// ttr returns the address of b in the library, or 0 if it has none.
func (d disk) ttr(b block) pds.TTR {
	if int(b[atExtent]) >= len(d.extents) {
		return 0
	}
	e := d.extents[b[atExtent]]
	track := d.track(b[atTrack:]) - e.first
	if track < 0 || b[atRecord] == 0 {
		return 0
	}
	return pds.NewTTR(e.before+track, b[atRecord])
}
