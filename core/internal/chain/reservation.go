package chain

import (
	"fmt"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core/internal/space"
)

// Reservation is space that is set aside for writing parts of a chain. It can
// outlast a draft, and serve the next. The zero value holds none.
type Reservation struct {
	allocator *space.Allocator
	quads     int64
	from, to  int64 // the bytes that it was made for lie between these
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
	covered := max(0, min(to, r.to)-max(from, r.from))
	if covered == to-from {
		return nil
	}
	const quadsPerSlot = SlotSize/space.QuadBytes + 3 // with its control field and its share of the run map
	quads := ((to-from-covered)*quadsPerSlot + SlotSize - 1) / SlotSize
	if r.allocator == nil {
		quads += 2 * quadsFor(int(min(to-from, SlotSize))) // for the slots that are being written
	}
	// Asking first keeps a hopeless request from filling the host's disk on its way.
	if available := d.allocator.Usage(true).Available / 4; quads > available {
		return fmt.Errorf("%w for %d bytes", blockdev.ErrNoSpace, to-from)
	}
	if err := d.allocator.Promise(quads, false); err != nil {
		return err
	}
	if r.allocator == nil {
		r.allocator, r.from, r.to = d.allocator, from, to
	}
	r.quads += quads
	r.from, r.to = min(r.from, from), max(r.to, to)
	return nil
}
