package space

import (
	"errors"
	"fmt"
	"slices"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core/internal/block"
)

const (
	// extent is the unit, in blocks, in which storage is got from the device
	// and given back.
	extent = 256

	// maxGrowth is the most blocks that are got at once.
	maxGrowth = 64 << 10
)

// ErrMaxSize is a lack of space that is due to the library's own limit, and not to its device.
var ErrMaxSize = fmt.Errorf("%w: the library is at its maximum size", blockdev.ErrNoSpace)

func roundUp(blocks int64) int64 { return (blocks + extent - 1) / extent * extent }

func wholeExtents(span Span) Span {
	start := roundUp(span.Addr)
	return Span{start, max(0, span.End()/extent*extent-start)}
}

func (a *Allocator) unback(span Span) {
	a.free.Remove(span)
	a.unbacked.Add(span)
}

// growth is how many blocks to ask the device for.
func (a *Allocator) growth() int64 {
	return min(max(roundUp((a.end-a.unbacked.Len())/8), 4*extent), maxGrowth)
}

// grow backs more blocks: the lowest unbacked ones, else new ones at the end.
func (a *Allocator) grow() error {
	start := a.unbacked.next(a.floor, a.end, true)
	span := Span{start, min(a.growth(), a.limit-start)}
	if start < a.end {
		span.Len = a.unbacked.next(start, start+a.growth(), false) - start
	}
	if span.Len <= 0 {
		return ErrMaxSize
	}
	err := a.back(span)
	for errors.Is(err, blockdev.ErrNoSpace) && span.Len > extent {
		span.Len = roundUp(span.Len / 2)
		err = a.back(span)
	}
	if errors.Is(err, blockdev.ErrNoSpace) && a.probe() {
		err = nil
	}
	a.measureRoom()
	return err
}

// measureRoom refreshes an estimate, so a failure just leaves the old one.
func (a *Allocator) measureRoom() {
	if room, err := a.device.Room(); err == nil {
		a.room = room / block.Size
	}
}

func (a *Allocator) back(span Span) error {
	if err := a.device.Reserve(span.Addr*block.Size, span.Len*block.Size); err != nil {
		return err
	}
	a.unbacked.Remove(span)
	a.free.Add(span)
	a.end, a.noRange = max(a.end, span.End()), 0
	a.markAdopted()
	return nil
}

// probe finds, once, the empty extents that still had storage when the library
// was opened. On a full host disk they are the reserve for deleting.
func (a *Allocator) probe() (found bool) {
	if a.probed {
		return false
	}
	a.probed = true
	for span := range a.unbacked.Spans() {
		for at := span.Addr; at < span.End(); at += extent {
			found = a.back(Span{at, extent}) == nil || found
		}
	}
	return found
}

// Trim gives free extents back to the device, highest first. It keeps the
// reserve and, unless the library is closing, one step of growth.
func (a *Allocator) Trim(closing bool) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	keep := a.promised + a.reserveQuads() + a.bitmapQuads()
	if !closing {
		if a.returned < 2*a.growth() {
			return nil
		}
		keep += a.growth() / 4
	}
	a.returned = 0
	defer a.measureRoom()
	if !a.swept && a.free.quads >= keep {
		a.swept = true
		for span := range a.unbacked.Spans() {
			if err := a.device.Release(span.Addr*block.Size, span.Len*block.Size); err != nil {
				return err
			}
		}
	}
	for _, span := range slices.Backward(slices.Collect(a.free.Spans())) {
		span = wholeExtents(span)
		n := min(span.Len, (a.free.quads-keep)*4/extent*extent)
		if n <= 0 {
			continue
		}
		span = Span{span.End() - n, n}
		a.unback(span)
		if err := a.device.Release(span.Addr*block.Size, span.Len*block.Size); err != nil {
			return err
		}
	}
	for a.unbacked.Remove(Span{a.end - extent, extent}) > 0 {
		a.end -= extent
	}
	a.cursor = a.floor // What is written next lies low, so that the end can come free.
	return a.device.Release(a.end*block.Size, (block.Limit-a.end)*block.Size)
}
