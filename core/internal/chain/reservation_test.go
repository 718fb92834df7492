package chain

import (
	"errors"
	"testing"

	"github.com/librfs/librfs/blockdev"
)

func (f *fixture) available() int64 { return f.allocator.Usage(true).Available }

// exhaust has all the space that is left promised to someone else.
func (f *fixture) exhaust() {
	for quads := int64(1 << 12); quads > 0; {
		if f.allocator.Promise(quads, false) != nil {
			quads /= 2
		}
	}
}

func TestReservedBytesFitAFullLibrary(t *testing.T) {
	const half = 8 * SlotSize
	f, r := newFixture(t, 8<<20), new(Reservation)
	d := f.draft(Chain{Owner: owner})
	d.DrawOn(r)
	f.must(d.Reserve(0, 2*half))
	f.exhaust()
	data := noise(1, 2*half)
	if _, err := f.draft(Chain{Owner: owner}).WriteAt(data, 0); !errors.Is(err, blockdev.ErrNoSpace) {
		t.Fatalf("a draft with no reservation got %v", err)
	}
	_, err := d.WriteAt(data[:half], 0)
	f.must(err)

	// What is left serves the next draft.
	d = f.draft(f.commit(d))
	d.DrawOn(r)
	f.exhaust()
	_, err = d.WriteAt(data[half:], half)
	f.must(err)
	f.wantContents(f.commit(d), data)
}

func TestEveryRangeOfAReservationFits(t *testing.T) {
	const k = 1 << 10
	for name, ranges := range map[string][]byteRange{
		"between two others":   {{0, 4 * k}, {9000 * k, 9004 * k}, {2048 * k, 6144 * k}},
		"over two others":      {{100 * k, 200 * k}, {900 * k, 1000 * k}, {0, 2048 * k}},
		"at the end of a slot": {{SlotSize - 4*k, SlotSize}},
	} {
		f := newFixture(t, 16<<20)
		d := f.draft(Chain{Owner: owner})
		for _, r := range ranges {
			f.must(d.Reserve(r.from, r.to))
		}
		f.exhaust()
		last := ranges[len(ranges)-1]
		if n, err := d.WriteAt(noise(1, int(last.to-last.from)), last.from); err != nil {
			t.Errorf("%s: wrote %d bytes, %v", name, n, err)
		}
		f.commit(d)
	}
}

func TestAReservationTakesItsSpaceOnceAndGivesItBack(t *testing.T) {
	f, r := newFixture(t, 8<<20), new(Reservation)
	d := f.draft(Chain{Owner: owner})
	d.DrawOn(r)
	before := f.available()
	f.must(d.Reserve(0, 1<<20))
	reserved := f.available()
	if taken := before - reserved; taken < 1024 || taken > 2048 {
		t.Errorf("1,024 blocks took %d", taken)
	}
	f.must(d.Reserve(1000, 1<<20))
	if got := f.available(); got != reserved {
		t.Errorf("the same bytes took %d more blocks", reserved-got)
	}
	r.Release()
	r.Release()
	if got := f.available(); got != before {
		t.Errorf("%d blocks are available, and were %d", got, before)
	}
}

func TestAHopelessReservationTakesNothing(t *testing.T) {
	f := newFixture(t, 8<<20)
	d := f.draft(Chain{Owner: owner})
	available := f.available()
	size, err := f.device.Size()
	f.must(err)
	if err := d.Reserve(0, 9<<20); !errors.Is(err, blockdev.ErrNoSpace) {
		t.Errorf("more than the library holds: got %v", err)
	}
	if err := d.Reserve(MaxSize, MaxSize+1); !errors.Is(err, ErrTooLarge) {
		t.Errorf("past the limit: got %v", err)
	}
	if now, _ := f.device.Size(); now != size || f.available() != available {
		t.Errorf("the device went from %d to %d bytes, and %d of %d blocks are left", size, now, f.available(), available)
	}
}
