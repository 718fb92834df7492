package chain

import (
	"bytes"
	"io"
	"math/rand/v2"
	"testing"
)

// sparse returns a draft of 5.5 slots, with data in the given ones.
func (f *fixture) sparse(slots ...int64) *Draft {
	f.t.Helper()
	d := f.draft(Chain{Owner: owner})
	f.must(d.Truncate(5*SlotSize + SlotSize/2))
	for _, slot := range slots {
		_, err := d.WriteAt([]byte("data"), slot*SlotSize+100)
		f.must(err)
	}
	return d
}

func TestNextOffsetFindsDataAndHoles(t *testing.T) {
	const s, size = SlotSize, 5*SlotSize + SlotSize/2
	for _, c := range []struct {
		slots           []int64
		from, data, gap int64
	}{
		{nil, 0, size, 0},
		{[]int64{1, 2, 4}, 7, s, 7},
		{[]int64{1, 2, 4}, s, s, 3 * s},
		{[]int64{1, 2, 4}, 3*s - 1, 3*s - 1, 3 * s},
		{[]int64{1, 2, 4}, 3 * s, 4 * s, 3 * s},
		{[]int64{1, 2, 4}, 5 * s, size, 5 * s},
		{[]int64{4, 5}, 4 * s, 4 * s, size},
		{[]int64{1}, size + s, size, size},
	} {
		f := newFixture(t, 0)
		check := func(what string, next func(int64, bool) (int64, error)) {
			data, err := next(c.from, false)
			f.must(err)
			gap, err := next(c.from, true)
			f.must(err)
			if data != c.data || gap != c.gap {
				t.Errorf("%s, %+v: got data at %d and a hole at %d", what, c, data, gap)
			}
		}
		d := f.sparse(c.slots...)
		check("in memory", d.NextOffset)
		stored := f.commit(d)
		check("stored", func(off int64, hole bool) (int64, error) { return f.NextOffset(stored, off, hole) })
	}
}

func TestASlotInMemoryJoinsTheStoredOnes(t *testing.T) {
	f := newFixture(t, 0)
	d := f.draft(f.commit(f.sparse(0, 2)))
	_, err := d.WriteAt([]byte("between"), SlotSize)
	f.must(err)
	if gap, err := d.NextOffset(0, true); gap != 3*SlotSize || err != nil {
		t.Errorf("the first hole is at %d, %v", gap, err)
	}
}

// A range reads as zeros, the size stays, and the whole slots in the range have no run.
func TestZeroAgreesWithASlice(t *testing.T) {
	const size = 4*SlotSize + 1000
	f, rng := newFixture(t, 0), rand.New(rand.NewPCG(2, 2))
	place := func() int64 {
		return max(0, rng.Int64N(6)*SlotSize+[]int64{-1, 0, 1, rng.Int64N(SlotSize)}[rng.IntN(4)])
	}
	full := noise(1, size)
	base := f.store(full)
	for range 60 {
		d, model := f.draft(base), bytes.Clone(full)
		at := min(place(), size-5)
		_, err := d.WriteAt([]byte("dirty"), at)
		f.must(err)
		copy(model[at:], "dirty")
		a, b := place(), place()
		from, to := min(a, b), max(a, b)
		f.must(d.Zero(from, to))
		clear(model[min(from, size):min(to, size)])

		if got, err := io.ReadAll(io.NewSectionReader(d, 0, MaxSize)); err != nil || !bytes.Equal(got, model) {
			t.Fatalf("[%d, %d): the draft has %d other bytes, %v", from, to, len(got), err)
		}
		c, err := d.Finish()
		f.must(err)
		f.wantContents(c, model)
		f.checkRuns(base, c)
		for _, run := range f.runs(c) {
			if from <= run.Offset && min(run.Offset+SlotSize, size) <= to {
				t.Fatalf("[%d, %d): the slot at %d still has a run", from, to, run.Offset)
			}
		}
		d.Discard()
	}
	f.wantContents(base, full)
}
