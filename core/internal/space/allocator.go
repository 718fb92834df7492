// Package space decides which blocks of a library may be written.
//
// A block is in one of five conditions. It is used if the bitmap of the commit
// under way says so. It is claimed if a transaction or an open member has taken
// it but not yet made it part of the library, so that a crash frees it. It is
// waiting, on the reclamation chain, if it was used and something can still
// reach it. It is free if none of these holds and the device has storage behind
// it, and otherwise it is unbacked.
//
// Promises of space are counted in quads, aligned groups of four free blocks.
// Any node fits a quad and any run can be cut to fit quads, so a promise holds
// however scattered the free blocks are.
package space

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core/internal/block"
)

// QuadBytes is the size of a quad.
const QuadBytes = 4 * block.Size

// ErrScattered means that no range of the wanted length is free.
var ErrScattered = fmt.Errorf("%w in one piece", blockdev.ErrNoSpace)

// Allocator is the free space of one library. It is safe for concurrent use.
type Allocator struct {
	device blockdev.Device

	// mu guards all that follows. Drafts take blocks outside any transaction, so the
	// writer's lock would not do. An unexported method needs mu held, unless it takes it.
	mu       sync.Mutex
	used     *Set
	free     Set
	unbacked Set                // below end
	adopted  Set                // past end, and to be used rather than free once it is backed
	changed  map[int64]struct{} // pages of used since the last commit
	waiting  []freed            // the reclamation chain
	waitLen  int64
	givenUp  int64 // blocks, by the commit under way

	dropped   []Dropped // given up by the commit under way, and still marked as used
	undecided Set       // the same blocks
	end       int64     // blocks; a whole number of extents
	limit     int64     // the most that end may be
	room      int64     // blocks that the device had to spare when last asked
	cursor    int64     // where the last allocation ended
	floor     int64     // nothing below it is taken
	noRange   int64     // if not 0, no free range is this long
	promised  int64     // quads
	returned  int64     // blocks freed since the last Trim
	probed    bool
	swept     bool // the extents that were empty at the start have been given back
}

// New returns the allocator of a library whose bitmap is used, and takes that
// over. The bitmap's own blocks are not in it, and are given as own.
func New(device blockdev.Device, used, own *Set, maxSize int64) (*Allocator, error) {
	size, err := device.Size()
	if err != nil {
		return nil, err
	}
	a := &Allocator{device: device, used: used, changed: map[int64]struct{}{}}
	a.SetMaxSize(maxSize)
	taken := []*Set{used, own}
	a.end = max(extent, min(size/block.Size/extent*extent, a.limit))
	for _, set := range taken {
		for span := range set.Spans() {
			a.end = max(a.end, roundUp(span.End()))
		}
	}
	a.free.Add(Span{block.First, a.end - block.First})
	for _, set := range taken {
		for span := range set.Spans() {
			a.free.Remove(span)
		}
	}
	// An extent that holds nothing may have been given back to the host.
	for span := range a.free.Spans() {
		a.unback(wholeExtents(span))
	}
	a.measureRoom()
	return a, nil
}

// SetMaxSize limits growth to so many bytes; 0 lifts the limit.
func (a *Allocator) SetMaxSize(bytes int64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.limit = bytes / block.Size / extent * extent
	if bytes == 0 {
		a.limit = block.Limit
	}
}

// LeastSize returns the lowest maximum size that the library could work within.
func (a *Allocator) LeastSize() int64 {
	a.mu.Lock()
	defer a.mu.Unlock()
	var last int64
	for span := range a.used.Spans() {
		last = span.End()
	}
	return roundUp(max(last, a.used.Len()+4*(a.reserveQuads()+a.bitmapQuads()))) * block.Size
}

// take returns n contiguous blocks, searching onward from the last ones.
func (a *Allocator) take(n int64) (int64, error) {
	for {
		if a.noRange == 0 || n < a.noRange {
			addr, ok := a.free.find(n, a.cursor, a.end)
			if !ok {
				addr, ok = a.free.find(n, a.floor, a.cursor)
			}
			if ok {
				a.free.Remove(Span{addr, n})
				a.cursor = addr + n
				return addr, nil
			}
			a.noRange = n
		}
		if err := a.grow(); errors.Is(err, blockdev.ErrNoSpace) {
			return 0, ErrScattered
		} else if err != nil {
			return 0, err
		}
	}
}

func (a *Allocator) release(span Span) {
	a.returned += a.free.Add(span)
	a.noRange = 0
}

// bitmapQuads bounds what the next commit needs for the bitmap itself: a leaf
// and a share of the branches for each changed page, two quads a node.
func (a *Allocator) bitmapQuads() int64 {
	return 3*min(int64(len(a.changed))+4, a.end/PageBlocks+1) + 4
}

// reserveQuads is kept back from everything that adds to a library, so that a
// full one can still delete. It grows with the library, as its indexes do.
func (a *Allocator) reserveQuads() int64 { return 96 + a.used.Len()/4/128 }

// ensure grows the library until quads are free beyond all that is promised.
func (a *Allocator) ensure(quads int64, useReserve bool) error {
	quads += a.bitmapQuads()
	if !useReserve {
		quads += a.reserveQuads()
	}
	for a.free.quads-a.promised < quads {
		if err := a.grow(); err != nil {
			return err
		}
	}
	return nil
}

// Promise sets quads aside until Redeem. With useReserve it may draw on the
// space that is kept for deleting.
func (a *Allocator) Promise(quads int64, useReserve bool) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if err := a.ensure(quads, useReserve); err != nil {
		return err
	}
	a.promised += quads
	return nil
}

// Redeem ends a promise, after its space was taken or found needless.
func (a *Allocator) Redeem(quads int64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.promised -= quads
}

// Cancel is Redeem for a promise so large that the library may have grown for it.
// The next Trim gives that storage back.
func (a *Allocator) Cancel(quads int64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.promised -= quads
	a.returned += 4 * quads
}

// Usage is a count of blocks.
type Usage struct {
	Used      int64
	Waiting   int64 // given up; some may yet be held for a checkpoint or a moment
	Available int64 // what members could still take, the waiting ones apart
}

// Usage returns the present counts. Unless measure is set it takes the device's
// room to be what it was at the last growth.
func (a *Allocator) Usage(measure bool) Usage {
	a.mu.Lock()
	defer a.mu.Unlock()
	if measure {
		a.measureRoom()
	}
	growth := max(0, min(a.limit-a.end+a.unbacked.Len(), a.room))
	available := growth + 4*(a.free.quads-a.promised-a.reserveQuads()-a.bitmapQuads())
	return Usage{a.used.Len() - a.undecided.Len(), a.waitLen + a.undecided.Len(), max(available, 0)}
}

// ReserveLow reports whether half of the space that is kept for deleting is gone.
func (a *Allocator) ReserveLow() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.ensure(a.reserveQuads()/2-a.waitLen/8, true) != nil
}

// ChangedPages returns the pages of the bitmap that differ from the last
// commit's, in their stored form.
func (a *Allocator) ChangedPages() (numbers []int64, pages [][]byte) {
	a.mu.Lock()
	defer a.mu.Unlock()
	numbers = slices.Sorted(maps.Keys(a.changed))
	for _, number := range numbers {
		pages = append(pages, a.used.Page(number))
	}
	return numbers, pages
}

func (a *Allocator) mark(span Span, used bool) {
	a.used.update(span, used)
	for number := span.Addr / PageBlocks; number*PageBlocks < span.End(); number++ {
		a.changed[number] = struct{}{}
	}
}
