package chain

import (
	"bytes"
	"errors"
	"io"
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
)

var (
	zeros       [SlotSize]byte
	slotBuffers = sync.Pool{New: func() any { return new([SlotSize]byte) }}
)

// slot is the changed contents of one slot of a draft.
type slot struct {
	offset int64
	data   []byte // zeros follow, up to the size of the draft
	quads  int64  // promised for it
	drawn  int64  // of those, from the draft's Reservation

	// While done is open the slot is being stored: data may only be read, and
	// runs and err may not be touched.
	done chan struct{}
	runs []Run
	err  error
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
	codec := codecAt(s.offset)
	s.runs, s.err = nil, nil
	for at, size := 0, len(s.data); at < len(s.data) && s.err == nil; {
		piece := s.data[at:min(at+size, len(s.data))]
		if bytes.Equal(piece, zeros[:len(piece)]) {
			at += len(piece)
			continue
		}
		run := Run{Offset: s.offset + int64(at), Owner: owner}
		m := store.Pack(block.Stamp{Kind: block.Run, Owner: owner, Position: run.Offset}, codec, piece)
		run.Pointer, s.err = claim.Write(store, m)
		m.Release()
		if errors.Is(s.err, space.ErrScattered) && size > pieceSize {
			size, s.err = max(size/pieceSize/2, 1)*pieceSize, nil
		} else if s.err == nil {
			s.runs = append(s.runs, run)
			at += len(piece)
		}
	}
	if s.err != nil {
		s.unstore(claim)
	}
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
		if !bytes.Equal(buffer[:n], zeros[:n]) {
			m := s.Index.Store.Pack(block.Stamp{Kind: block.Run}, codecAt(size), buffer[:n])
			blocks += m.Pointer.Blocks()
			m.Release()
		}
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = nil
	}
	return size, blocks, err
}

func codecAt(offset int64) block.Codec {
	if offset < denseBelow {
		return block.Zstd
	}
	return block.S2
}
