package chain

import (
	"errors"
	"io"

	"github.com/librfs/librfs/core/internal/block"
)

// ReadAt reads c as an [io.ReaderAt] does.
func (s *Store) ReadAt(c Chain, p []byte, off int64) (int, error) {
	if off < 0 {
		return 0, errors.New("negative offset")
	}
	want := p[:max(0, min(int64(len(p)), c.Size-off))]
	for rest := want; len(rest) > 0; {
		n := int(min(int64(len(rest)), SlotSize-off%SlotSize))
		if err := s.readInSlot(c, rest[:n], off); err != nil {
			return 0, err
		}
		rest, off = rest[n:], off+int64(n)
	}
	if len(want) < len(p) {
		return len(want), io.EOF
	}
	return len(want), nil
}

// slotRuns appends the runs of the slot at offset to runs.
func (s *Store) slotRuns(runs []Run, c Chain, offset int64) ([]Run, error) {
	for run, err := range s.Runs(c, offset, offset+SlotSize) {
		if err != nil {
			return nil, err
		}
		runs = append(runs, run)
	}
	return runs, nil
}

// readInSlot fills dst with the bytes at off, which lie in one slot.
func (s *Store) readInSlot(c Chain, dst []byte, off int64) error {
	if c.Inline != "" {
		clear(dst[copy(dst, c.Inline[min(off, int64(len(c.Inline))):]):])
		return nil
	}
	var few [partsPerSlot]Run
	runs, err := s.slotRuns(few[:0], c, off-off%SlotSize)
	if err != nil {
		return err
	}
	if off >= denseBelow && off%SlotSize == 0 && len(runs) > 0 && s.readAhead(c, runs, dst) {
		return nil
	}
	filled := 0
	for i, run := range runs {
		if i+1 < len(runs) && runs[i+1].Offset <= off {
			continue
		}
		start := int(max(run.Offset-off, 0))
		if start >= len(dst) {
			break
		}
		if start < filled {
			return block.Damaged("the run at block %d overlaps another", run.Pointer.Addr)
		}
		clear(dst[filled:start])
		n, err := s.copyRun(c, run, dst[start:], int(max(off-run.Offset, 0)))
		if err != nil {
			return err
		}
		filled = start + n
	}
	clear(dst[filled:])
	return nil
}

// readAhead is for a read at the start of a slot that has the given runs. It has later
// slots fetched if the reader is going through in order, and fills dst if this one was.
func (s *Store) readAhead(c Chain, runs []Run, dst []byte) (filled bool) {
	s.Ahead.plan(s, c, runs[0].Offset-runs[0].Offset%SlotSize)
	f := s.Ahead.take(s, c, runs)
	if f == nil {
		return false
	}
	copy(dst, f.data)
	if len(dst) >= len(f.data) {
		recycle(f.data)
		return true
	}
	for i, run := range runs { // The reader will be back for the rest.
		s.Pool.Put(s.Index.Store, run.Pointer, f.data[run.Offset%SlotSize:f.ends[i]], cap(f.data)/len(runs))
	}
	return true
}

// copyRun copies the bytes of a run, from skip on, to dst. A run that is read whole is not
// buffered: whoever reads that way has a cache of their own.
func (s *Store) copyRun(c Chain, run Run, dst []byte, skip int) (int, error) {
	data, ok := s.Pool.Get(s.Index.Store, run.Pointer)
	if !ok {
		m, err := s.Open(c, run)
		if err != nil {
			return 0, err
		}
		defer m.Release()
		switch n := m.Len(); {
		case skip == 0 && len(dst) >= n:
			return n, m.Expand(dst[:n])
		case n <= partSize && c.Size > SlotSize: // Reading a part again costs little more than keeping it.
			scratch := slotBuffers.Get().(*[SlotSize]byte)
			defer slotBuffers.Put(scratch)
			data = scratch[:n]
			err = m.Expand(data)
		default:
			data = make([]byte, n)
			if err = m.Expand(data); err == nil {
				s.Pool.Put(s.Index.Store, run.Pointer, data, n)
			}
		}
		if err != nil {
			return 0, err
		}
	}
	return copy(dst, data[min(skip, len(data)):]), nil
}
