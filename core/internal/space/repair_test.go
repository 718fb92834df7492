package space

import (
	"testing"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core/internal/block"
)

// adopting returns the allocator of an empty file of so many extents that has
// adopted span.
func adopting(t *testing.T, extents int64, span Span) (*Allocator, blockdev.Device) {
	device := new(blockdev.Memory)
	_ = device.Reserve(0, extents*extent*block.Size)
	a, err := New(device, new(Set), new(Set), 0)
	if err != nil {
		t.Fatal(err)
	}
	var blocks Set
	blocks.Add(span)
	a.Adopt(&blocks)
	return a, device
}

func TestAdoptedBlocksAreNeverTaken(t *testing.T) {
	for _, span := range []Span{{100, 3}, {extent + 7, 3}, {2*extent - 1, 2}, {2 * extent, 1}, {6*extent - 9, 130}} {
		a, _ := adopting(t, 2, span)
		for range 12 * extent {
			if addr, err := a.take(1); err != nil || addr >= span.Addr && addr < span.End() {
				t.Fatalf("after adopting %v: took %d, %v", span, addr, err)
			}
		}
		if used := a.Used(); !used.Has(span) || used.Len() != span.Len {
			t.Errorf("after adopting %v, %d blocks are used", span, used.Len())
		}
	}
}

func TestTrimKeepsAnAdoptedBlock(t *testing.T) {
	span := Span{8*extent - 5, 1}
	a, device := adopting(t, 8, span)
	err := a.Trim(true)
	if size, _ := device.Size(); err != nil || size < span.End()*block.Size {
		t.Errorf("the file was cut to %d bytes, %v", size, err)
	}
}
