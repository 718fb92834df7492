package chain

import (
	"bytes"
	"errors"
	"io"
	"iter"
	"math/bits"
	"sync"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/space"
)

const (
	// pieceSize is the most bytes of a run that is sure to fit a quad.
	pieceSize = space.QuadBytes - block.ControlSize

	// denseBelow is the offset up to which runs take the dense codec. Beyond
	// it a member is large, and speed counts for more.
	denseBelow = 2 * SlotSize

	// A part is what a small read expands, and a small write stores anew. A slot is stored
	// in parts once it is patched, and from partsFrom on in any case.
	partSize     = 16 << 10
	partsPerSlot = SlotSize / partSize
	partsFrom    = 4 << 20
)

var (
	zeros       [SlotSize]byte
	slotBuffers = sync.Pool{New: func() any { return new([SlotSize]byte) }}
)

// parts is a set of the parts of a slot.
type parts uint8

const allParts parts = 1<<partsPerSlot - 1

// partsOf returns the parts that the bytes [from, to) of a slot lie in.
func partsOf(from, to int) parts {
	if from >= to {
		return 0
	}
	return allParts >> (partsPerSlot - 1 - (to-1)/partSize) &^ (1<<(from/partSize) - 1)
}

// ranges yields the bytes [from, to) of each series of parts in p.
func (p parts) ranges() iter.Seq2[int, int] {
	return func(yield func(from, to int) bool) {
		for p != 0 {
			first := bits.TrailingZeros8(uint8(p))
			end := first + bits.TrailingZeros8(uint8(^(p >> first)))
			if !yield(first*partSize, end*partSize) {
				return
			}
			p &^= partsOf(first*partSize, end*partSize)
		}
	}
}

// slot is the changed contents of one slot of a draft.
type slot struct {
	offset  int64
	data    []byte // zeros follow, up to the size of the draft
	absent  parts  // those that are as stored, and are not in data
	inParts bool   // it is to be stored so
	quads   int64  // promised for it
	drawn   int64  // of those, from the draft's Reservation

	ahead Compressed // what data may turn out to be

	flying bool // it is in a flight
	runs   []Run
	err    error
}

// quadsFor returns the promise that covers n bytes of a slot however they are
// stored, with the nodes of the run map that they may change.
func quadsFor(n int) int64 { return 2*int64((n+pieceSize-1)/pieceSize) + 8 }

// resize sets the length of the data; what is added is undefined.
func (s *slot) resize(n int) {
	if n > cap(s.data) {
		if n > SlotSize/4 {
			s.data = append(slotBuffers.Get().(*[SlotSize]byte)[:0], s.data...)
		} else {
			s.data = append(make([]byte, 0, max(n, min(2*cap(s.data), SlotSize/4))), s.data...)
		}
	}
	s.data = s.data[:n]
}

// recycle ends the use of data, which may lie in a slot buffer.
func recycle(data []byte) {
	if cap(data) == SlotSize {
		slotBuffers.Put((*[SlotSize]byte)(data[:SlotSize]))
	}
}

// store writes the slot as runs of owner, or sets s.err and writes none.
func (s *slot) store(store *block.Store, claim *space.Claim, owner int64) {
	s.runs, s.err = nil, nil
	size := SlotSize
	// A reservation does not cover the control fields of so many runs.
	if s.absent != 0 || s.inParts && s.drawn == 0 {
		size = partSize
	}
	for from, to := range (allParts &^ s.absent).ranges() {
		for at := from; at < min(to, len(s.data)) && s.err == nil; {
			images := s.pack(store, owner, at, min(to, len(s.data)), size)
			at = s.write(store, claim, images, min(to, len(s.data)))
			if errors.Is(s.err, space.ErrScattered) && size > pieceSize {
				size, s.err = max(size/pieceSize/2, 1)*pieceSize, nil
			}
		}
	}
	if s.err != nil {
		s.unstore(claim)
	}
}

// pack returns the images of runs of at most size bytes, for the bytes [from, to) that are
// not zeros.
func (s *slot) pack(store *block.Store, owner int64, from, to, size int) (images []*block.Image) {
	for at := from; at < to; at += size {
		piece := s.data[at:min(at+size, to)]
		stamp := block.Stamp{Kind: block.Run, Owner: owner, Position: s.offset + int64(at)}
		switch {
		case bytes.Equal(piece, zeros[:len(piece)]):
		case bytes.Equal(piece, s.ahead.Payload):
			images = append(images, store.PackCompressed(stamp, s.ahead))
		default:
			images = append(images, store.Pack(stamp, s.codec(), piece))
		}
	}
	return images
}

// write stores the images of some bytes that end at to, releases them, and returns how far it got.
func (s *slot) write(store *block.Store, claim *space.Claim, images []*block.Image, to int) int {
	var n int
	n, s.err = claim.WriteAll(store, images)
	for i, m := range images {
		stamp := m.Stamp()
		if i < n {
			s.runs = append(s.runs, Run{Offset: stamp.Position, Pointer: m.Pointer, Owner: stamp.Owner})
		} else if i == n {
			to = int(stamp.Position - s.offset)
		}
		m.Release()
	}
	return to
}

func (s *slot) unstore(claim *space.Claim) {
	for _, run := range s.runs {
		claim.Free(run.Pointer)
	}
	s.runs = nil
}

// Measure reads contents, and returns their size and the blocks that storing them
// would take.
func (s *Store) Measure(contents io.Reader) (size, blocks int64, err error) {
	buffer := slotBuffers.Get().(*[SlotSize]byte)
	defer slotBuffers.Put(buffer)
	for n := 0; err == nil; size += int64(n) {
		n, err = io.ReadFull(contents, buffer[:])
		if size+int64(n) > MaxInline && !bytes.Equal(buffer[:n], zeros[:n]) {
			m := s.Index.Store.Pack(block.Stamp{Kind: block.Run}, codecAt(size), buffer[:n])
			blocks += m.Pointer.Blocks()
			if size >= partsFrom {
				blocks += partsPerSlot
			}
			m.Release()
		}
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = nil
	}
	return size, blocks, err
}

// Compressed is the start of a chain, compressed before there is a draft.
type Compressed = block.Compressed

// Compress compresses the first slot of contents, for [Draft.Expect].
func Compress(contents []byte) Compressed {
	if len(contents) <= MaxInline {
		return Compressed{}
	}
	return block.Compress(codecAt(0), contents[:min(len(contents), SlotSize)])
}

// codec returns the quick one for a slot that is patched, since it is likely to be again.
func (s *slot) codec() block.Codec {
	if s.inParts {
		return block.S2
	}
	return codecAt(s.offset)
}

func codecAt(offset int64) block.Codec {
	if offset < denseBelow {
		return block.Zstd
	}
	return block.S2
}
