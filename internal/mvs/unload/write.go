package unload

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/librfs/librfs/internal/mvs/dataset"
	"github.com/librfs/librfs/internal/mvs/pds"
)

// An unload that is written here claims to come from one extent of a 3390.
const (
	heads3390 = 15
	// device3390 is the device type, largest block, cylinders, heads, track length
	// and overheads, as the first header record has them.
	device3390 = "\x30\x30\x20\x0F\x00\x00\x7F\xF8\x27\x21\x00\x0F\xE5\xA2\x00\x00\x22\x52\x00\x00"
	trackCells = 1729
	maxTracks  = math.MaxUint16
	firstTrack = heads3390 // Cylinder 0 has the volume's label.

	headerSize  = 56
	partitioned = 0x0200
)

// MaxBlock is the largest block that fits a record of an unload.
const MaxBlock = 32760 - 2*dataset.WordSize - blockHeaderSize

var (
	errTooLarge = fmt.Errorf("a partitioned data set has at most %d tracks", maxTracks)
	errChanged  = errors.New("a member has changed while it was being written")
)

// An Input is a member to write.
type Input struct {
	// Entries are its name and its aliases. Their TTRs are ignored.
	Entries []pds.Entry
	// Sizes are the lengths of its blocks, as a [Blocker] makes them.
	Sizes []int
	// Blocks passes those blocks to emit.
	Blocks func(emit func(block []byte) error) error
}

// A Plan is a library whose blocks have been given their addresses.
type Plan struct {
	Format dataset.Format

	inputs    []Input
	directory [][]byte
	start     position // after the directory
	end       position
}

// NewPlan lays out a library. The names of its members must differ.
func NewPlan(format dataset.Format, inputs []Input) (*Plan, error) {
	var entries []pds.Entry
	var owners []int // for each entry, the index of its input
	for i, in := range inputs {
		for _, e := range in.Entries {
			e.TTR = pds.TTR(len(owners)) // which finds its owner after sorting
			entries, owners = append(entries, e), append(owners, i)
		}
	}
	slices.SortFunc(entries, func(a, b pds.Entry) int { return bytes.Compare(a.Name[:], b.Name[:]) })
	p := &Plan{Format: format, inputs: inputs}
	for range pds.Blocks(entries) {
		p.start.add(pds.KeySize, pds.BlockSize)
	}
	p.start.add(0, 0)
	p.end = p.start
	starts := make([]pds.TTR, len(inputs))
	for i, in := range inputs {
		for n, size := range append(slices.Clip(in.Sizes), 0) {
			p.end.add(0, size)
			if n == 0 {
				starts[i] = pds.NewTTR(p.end.track, p.end.record)
			}
		}
	}
	if p.end.track >= maxTracks {
		return nil, errTooLarge
	}
	for i := range entries {
		entries[i].TTR = starts[owners[entries[i].TTR]]
	}
	p.directory = pds.Blocks(entries)
	return p, nil
}

// DirectoryBlocks returns the length of the directory.
func (p *Plan) DirectoryBlocks() int { return len(p.directory) }

// Size returns the bytes of the tracks that the library takes.
func (p *Plan) Size() int64 { return int64(p.end.track+1) * trackCells * cellSize }

// Container returns the format of the data set that holds the unload.
func (p *Plan) Container() dataset.Format {
	lrecl := dataset.WordSize + max(extentsSize, blockHeaderSize+p.Format.BLKSIZE)
	return dataset.NewFormat(dataset.Variable|dataset.Spanned, lrecl, lrecl+dataset.WordSize)
}

// Write passes the records of the unload to emit.
func (p *Plan) Write(emit func(record []byte) error) error {
	records := [][]byte{p.header(), p.extents()}
	for _, b := range p.directory {
		header := make([]byte, blockHeaderSize)
		header[atKeyLength] = pds.KeySize
		be.PutUint16(header[atDataLength:], pds.BlockSize)
		records = append(records, append(header, b...))
	}
	for _, record := range append(records, make([]byte, blockHeaderSize)) {
		if err := emit(record); err != nil {
			return err
		}
	}
	at := p.start
	var record []byte
	put := func(data []byte) error {
		at.add(0, len(data))
		record = append(record[:0], make([]byte, blockHeaderSize)...)
		putTrack(record[atTrack:], at.track)
		record[atRecord] = at.record
		be.PutUint16(record[atDataLength:], uint16(len(data)))
		record = append(record, data...)
		return emit(record)
	}
	for _, in := range p.inputs {
		if err := in.write(put); err != nil {
			return err
		}
	}
	return nil
}

// write passes the blocks and the end of a member to put.
func (in Input) write(put func([]byte) error) error {
	sizes := in.Sizes
	err := in.Blocks(func(data []byte) error {
		if len(sizes) == 0 || sizes[0] != len(data) {
			return errChanged
		}
		sizes = sizes[1:]
		return put(data)
	})
	if err != nil {
		return err
	}
	if len(sizes) > 0 {
		return errChanged
	}
	return put(nil)
}

func (p *Plan) header() []byte {
	const atHeaderCount, atLastBlock = 36, 49
	record := make([]byte, headerSize)
	copy(record[atMark:], mark)
	be.PutUint16(record[atDSORG:], partitioned)
	be.PutUint16(record[atBLKSIZE:], uint16(p.Format.BLKSIZE))
	be.PutUint16(record[atLRECL:], uint16(p.Format.LRECL))
	record[atRECFM] = byte(p.Format.RECFM)
	be.PutUint16(record[atUnloadSize:], uint16(p.Container().BLKSIZE))
	copy(record[atDevice:], device3390)
	be.PutUint16(record[atHeaderCount:], 2)
	be.PutUint16(record[atLastBlock:], uint16(p.end.track))
	record[atLastBlock+2] = p.end.record
	return record
}

func (p *Plan) extents() []byte {
	record := make([]byte, extentsSize)
	record[0] = 1
	e := record[atExtents:]
	putTrack(e[atFirstTrack:], 0)
	putTrack(e[atLastTrack:], p.end.track)
	be.PutUint16(e[atTracks:], uint16(p.end.track+1))
	return record
}

// putTrack writes the cylinder and head of a track of the library.
func putTrack(cchh []byte, track int) {
	be.PutUint16(cchh, uint16((firstTrack+track)/heads3390))
	be.PutUint16(cchh[2:], uint16((firstTrack+track)%heads3390))
}

// A position is that of the last block that was put on a 3390.
type position struct {
	track  int
	record byte
	cells  int // that are used on the track
}

// cellSize is the unit in which a 3390 gives out a track.
const cellSize = 34

// add moves p to one more block.
func (p *position) add(keyLength, dataLength int) {
	const countCells, fieldCells, checked, checkSize = 10, 9, 232, 6
	field := func(length int) int {
		length += checkSize
		length += checkSize * ((length + checked - 1) / checked)
		return fieldCells + (length+cellSize-1)/cellSize
	}
	cells := countCells + field(dataLength)
	if keyLength > 0 {
		cells += field(keyLength)
	}
	if p.cells+cells > trackCells {
		*p = position{track: p.track + 1}
	}
	p.record++
	p.cells += cells
}

// A Blocker gathers Fixed or Variable records into blocks.
type Blocker struct {
	Format dataset.Format
	Emit   func(block []byte) error
	block  []byte
}

// Add takes a record, without a descriptor word, that fits the format.
func (b *Blocker) Add(record []byte) error {
	variable, size := b.Format.RECFM.Kind() == dataset.Variable, len(record)
	if variable {
		size += dataset.WordSize
	}
	if len(b.block)+size > b.Format.BLKSIZE || b.Format.RECFM&dataset.Blocked == 0 {
		if err := b.Flush(); err != nil {
			return err
		}
	}
	if variable {
		if len(b.block) == 0 {
			b.block = dataset.AppendWord(b.block, 0)
		}
		b.block = dataset.AppendWord(b.block, len(record))
		be.PutUint16(b.block, uint16(len(b.block)+len(record)))
	}
	b.block = append(b.block, record...)
	return nil
}

// Flush emits the records that are waiting.
func (b *Blocker) Flush() error {
	block := b.block
	if len(block) == 0 {
		return nil
	}
	b.block = block[:0]
	return b.Emit(block)
}
