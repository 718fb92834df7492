package space

import (
	"bytes"
	"errors"
	"io"

	"github.com/librfs/librfs/core/internal/block"
)

// Steer has what follows taken from the block floor upward, until the next call.
// As far as it can it first backs the next n blocks, so that they are taken in
// order. It returns the floor that it used, a whole number of extents.
func (a *Allocator) Steer(floor, n int64) int64 {
	a.mu.Lock()
	defer a.mu.Unlock()
	floor = roundUp(floor)
	if floor > a.end {
		a.unbacked.Add(Span{a.end, floor - a.end})
		a.end = floor
	}
	a.floor, a.cursor, a.noRange = floor, floor, 0
	for span := range a.unbacked.Spans() {
		from, to := max(span.Addr, floor), min(span.End(), roundUp(floor+n))
		if from < to && a.back(Span{from, to - from}) != nil {
			break
		}
	}
	return floor
}

// Wipe overwrites with zeros whatever the blocks that are not in use still hold.
// progress is told of the blocks done, and stops the work if it returns an error.
func (a *Allocator) Wipe(progress func(done, total int64) error) error {
	data, zeros := make([]byte, extent*block.Size), make([]byte, extent*block.Size)
	size, err := a.device.Size()
	for at, end := int64(0), size/block.Size; at < end && err == nil; at += extent {
		if err = a.wipe(Span{at, min(extent, end-at)}, data, zeros); err == nil {
			err = progress(at, end)
		}
	}
	if err != nil {
		return err
	}
	return a.device.Sync()
}

func (a *Allocator) wipe(within Span, data, zeros []byte) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	for at := within.Addr; at < within.End(); {
		to := within.End()
		if at < a.end && !a.unbacked.Has(Span{at, 1}) {
			at = a.free.next(at, to, true)
			to = a.free.next(at, to, false)
		}
		n := (to - at) * block.Size
		if n == 0 {
			break
		}
		// A file may have shrunk meanwhile, and a hole must not be filled.
		got, err := a.device.ReadAt(data[:n], at*block.Size)
		if err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		if !bytes.Equal(data[:got], zeros[:got]) {
			if _, err := a.device.WriteAt(zeros[:got], at*block.Size); err != nil {
				return err
			}
		}
		at = to
	}
	return nil
}
