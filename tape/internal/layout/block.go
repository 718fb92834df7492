// Package layout encodes and decodes the blocks, items and records of a VSE
// LIBR backup. Integers are big-endian and text is EBCDIC.
package layout

import (
	"encoding/binary"
	"errors"
)

var be = binary.BigEndian

// A Tag is the four EBCDIC letters that say what a block or an item holds.
type Tag uint32

// The tags of blocks.
const (
	BackupID    Tag = 0xC2C6C9C4 // BFID
	FileHeader  Tag = 0xC6C8C4D9 // FHDR
	Data        Tag = 0xC4C1E3C1 // DATA
	Dummy       Tag = 0xC4D9C9C4 // DRID
	Failed      Tag = 0xC5D9D940 // ERR
	EndOfTape   Tag = 0xC5D6C240 // EOB
	EndOfVolume Tag = 0xC5D6E540 // EOV
	StackStart  Tag = 0xE2E3C1D9 // STAR, of START.OF.STACKED.TAPE
	StackEnd    Tag = 0xC5D5C44B // END., of END.OF.STACKED.TAPE
)

// The tags of items.
const (
	OfLibraries      Tag = 0xD3C9C2D9 // LIBR
	OfSublibraries   Tag = 0xE2E4C2D3 // SUBL
	OfMembers        Tag = 0xD4C5D4C2 // MEMB
	LibraryHeader    Tag = 0xD3C8C4D9 // LHDR
	Extent           Tag = 0xE7E3D5E3 // XTNT
	SublibraryHeader Tag = 0xE2C8C4D9 // SHDR
	MemberHeader     Tag = 0xD4C8C4D9 // MHDR
	MemberData       Tag = 0xD4C4C1E3 // MDAT
	EndOfSublibrary  Tag = 0xC4C8C4D9 // DHDR
	EndOfBackup      Tag = 0xC5D6C2C6 // EOBF
)

const (
	// BlockHeaderSize is the bytes before the items of a block.
	BlockHeaderSize = 16
	// ItemHeaderSize is the bytes before the body of an item.
	ItemHeaderSize = 6
	// MaxBlock is the longest block that VSE writes.
	MaxBlock = 16632
	// DummyBlocks follow a backup, one for each buffer that VSE reads ahead.
	DummyBlocks = 8
	// IDSize is the most characters in a backup's ID.
	IDSize = 16
)

// A Block is a tape block that starts with a backup block header.
type Block struct {
	Tag      Tag
	Sequence uint32
	Bytes    []byte // header included
}

// ParseBlock reports whether data starts with a plausible block header. If
// partial is set, data may be shorter than the header says.
func ParseBlock(data []byte, partial bool) (Block, bool) {
	if len(data) < BlockHeaderSize {
		return Block{}, false
	}
	length := int(be.Uint16(data))
	if length < BlockHeaderSize || length > len(data) && !partial {
		return Block{}, false
	}
	return Block{Tag(be.Uint32(data[8:])), be.Uint32(data[4:]), data[:min(length, len(data))]}, true
}

// ID returns the identification in a BackupID block, or "".
func (b Block) ID() string {
	id := b.Bytes[12:min(12+IDSize, len(b.Bytes))]
	return Text(trimField(id))
}

// SealBlock fills in the header at the start of block, and returns block.
func SealBlock(block []byte, tag Tag, sequence uint32) []byte {
	be.PutUint16(block, uint16(len(block)))
	be.PutUint32(block[4:], sequence)
	be.PutUint32(block[8:], uint32(tag))
	return block
}

// EmptyBlock returns a block that only signals. Tape drives take anything
// under 18 bytes for noise.
func EmptyBlock(tag Tag, sequence uint32) []byte {
	return SealBlock(make([]byte, 18), tag, sequence)
}

// IDBlock returns the block that opens a backup made from a list of the
// given length.
func IDBlock(id string, operands int) []byte {
	b := make([]byte, 48)
	b[3] = 1 // the format's level
	if id != "" {
		putText(b[12:12+IDSize], id)
	}
	be.PutUint32(b[28:], DummyBlocks)
	be.PutUint32(b[32:], uint32(operands))
	return SealBlock(b, BackupID, 1)
}

// An Item is one item of a block, header included.
type Item []byte

// ErrItem means that an item's length does not fit its block.
var ErrItem = errors.New("an item runs past the end of its block")

// ParseItem returns the item at the start of data.
func ParseItem(data []byte) (Item, error) {
	if len(data) < ItemHeaderSize {
		return nil, ErrItem
	}
	length := int(be.Uint16(data))
	if length < ItemHeaderSize || length > len(data) {
		return nil, ErrItem
	}
	return Item(data[:length]), nil
}

// NewItem returns an item of the given length with a body of zeros.
func NewItem(tag Tag, length int) Item { return SealItem(make([]byte, length), tag) }

// SealItem fills in the header at the start of item.
func SealItem(item []byte, tag Tag) Item {
	be.PutUint16(item, uint16(len(item)))
	be.PutUint32(item[2:], uint32(tag))
	return item
}

// Tag returns the item's tag.
func (it Item) Tag() Tag { return Tag(be.Uint32(it[2:])) }

// Body returns what follows the item's header.
func (it Item) Body() []byte { return it[ItemHeaderSize:] }
