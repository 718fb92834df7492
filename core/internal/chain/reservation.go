package chain

import (
	"fmt"
	"slices"
	"sort"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core/internal/space"
)

// Reservation is space that is set aside for writing parts of a chain. It can
// outlast a draft, and serve the next. The zero value holds none.
type Reservation struct {
	allocator *space.Allocator
	quads     int64
	margin    int64       // of the quads, those for the slots that are being written
	ranges    []byteRange // that it was made for: in order, and with gaps between
}

type byteRange struct{ from, to int64 }

// touching returns the bounds of those ranges that overlap or adjoin [from, to).
func (r *Reservation) touching(from, to int64) (first, end int) {
	first = sort.Search(len(r.ranges), func(i int) bool { return r.ranges[i].to >= from })
	end = sort.Search(len(r.ranges), func(i int) bool { return r.ranges[i].from > to })
	return first, end
}

// Release gives back what is left.
func (r *Reservation) Release() {
	if r.allocator != nil {
		r.allocator.Cancel(r.quads)
	}
	*r = Reservation{}
}

// refill takes back what a slot drew beyond the space that its runs took, and
// returns how many quads that is. A promise reckons with the worst case, which is
// twice the usual one.
func (r *Reservation) refill(s *slot) int64 {
	if r.allocator == nil {
		return 0
	}
	spare := s.drawn
	for _, run := range s.runs {
		spare -= (run.Pointer.Blocks()+3)/4 + 1
	}
	spare = max(0, min(spare, s.quads))
	r.quads += spare
	return spare
}

// DrawOn has the draft use the space of r before any other.
func (d *Draft) DrawOn(r *Reservation) { d.reserved = r }

// Reserve adds to the draft's Reservation, so that the bytes [from, to) can be
// written once however full the library gets.
func (d *Draft) Reserve(from, to int64) error {
	if to > MaxSize {
		return ErrTooLarge
	}
	r := d.reserved
	first, end := r.touching(from, to)
	covered, joined := int64(0), byteRange{from, to}
	for _, old := range r.ranges[first:end] {
		covered += min(to, old.to) - max(from, old.from)
		joined = byteRange{min(joined.from, old.from), max(joined.to, old.to)}
	}
	if covered == to-from {
		return nil
	}
	const quadsPerSlot = SlotSize/space.QuadBytes + 3 // with its control field and its share of the run map
	quads := ((to-from-covered)*quadsPerSlot + SlotSize - 1) / SlotSize
	// A slot in memory starts at its boundary, wherever in it the write does.
	margin := max(r.margin, 2*quadsFor(int(min(to-from+from%SlotSize, SlotSize))))
	quads += margin - r.margin
	// Asking first keeps a hopeless request from filling the host's disk on its way.
	if available := d.allocator.Usage(true).Available / 4; quads > available {
		return fmt.Errorf("%w for %d bytes", blockdev.ErrNoSpace, to-from)
	}
	if err := d.allocator.Promise(quads, false); err != nil {
		return err
	}
	r.allocator, r.margin = d.allocator, margin
	r.quads += quads
	r.ranges = slices.Replace(r.ranges, first, end, joined)
	return nil
}
