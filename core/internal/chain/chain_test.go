package chain

import (
	"bytes"
	"errors"
	"io"
	"maps"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/buffer"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/space"
)

const owner = 7

// fixture is a store of chains in memory.
type fixture struct {
	*Store
	t         *testing.T
	device    *blockdev.Fault
	allocator *space.Allocator
}

func newFixture(t *testing.T, maxSize int64) *fixture {
	f := &fixture{t: t, device: blockdev.NewFault(new(blockdev.Memory))}
	var err error
	f.allocator, err = space.New(f.device, new(space.Set), new(space.Set), maxSize)
	f.must(err)
	f.Store = &Store{
		Index: &index.Reader{Store: block.NewStore(f.device, [16]byte{}), Pool: buffer.New[*index.Node](1 << 20)},
		Pool:  buffer.New[[]byte](SlotSize * 2), Unstored: new(atomic.Int64), Ahead: new(Ahead),
	}
	t.Cleanup(func() { f.Ahead.Forget(f.Store) })
	return f
}

func (f *fixture) must(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatal(err)
	}
}

func (f *fixture) draft(c Chain) *Draft { return f.Draft(c, f.allocator, index.NodeSize) }

// commit ends a draft and keeps its blocks.
func (f *fixture) commit(d *Draft) Chain {
	f.t.Helper()
	c, err := d.Finish()
	f.must(err)
	d.Claim().Commit(1)
	d.Discard()
	return c
}

func (f *fixture) store(data []byte) Chain {
	f.t.Helper()
	d := f.draft(Chain{Owner: owner})
	_, err := d.WriteAt(data, 0)
	f.must(err)
	return f.commit(d)
}

func (f *fixture) read(c Chain) ([]byte, error) {
	data := bytes.Repeat([]byte{0xEE}, int(c.Size)) // Holes must be cleared.
	_, err := f.ReadAt(c, data, 0)
	return data, err
}

func (f *fixture) wantContents(c Chain, want []byte) {
	f.t.Helper()
	if got, err := f.read(c); err != nil || !bytes.Equal(got, want) {
		f.t.Fatalf("read %d bytes, %v; they are not the %d that were written", len(got), err, len(want))
	}
}

func (f *fixture) runs(c Chain) (runs []Run) {
	f.t.Helper()
	for run, err := range f.Runs(c, 0, MaxSize) {
		f.must(err)
		runs = append(runs, run)
	}
	return runs
}

// noise returns bytes that do not compress.
func noise(seed byte, n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data) // It never fails.
	return data
}

func resized(data []byte, n int) []byte {
	return append(data[:min(n, len(data))], make([]byte, max(0, n-len(data)))...)
}

// Random writes and truncations: a draft reads like a slice, the chain that it started from
// stays as it was, and Dropped names exactly the runs that the new chain lacks.
func TestDraftsAgreeWithASlice(t *testing.T) {
	f, rng := newFixture(t, 0), rand.New(rand.NewPCG(1, 1))
	place := func() int { // often at the edge of a slot or a part, or within a chain that has no run
		unit := []int{SlotSize, SlotSize, partSize, 3 * partSize, MaxInline / 4}[rng.IntN(5)]
		return max(0, rng.IntN(5)*unit+[]int{-1, 0, 0, 1, rng.IntN(unit)}[rng.IntN(5)])
	}
	c, model := Chain{Owner: owner}, []byte{}
	for round := range 600 {
		before, modelBefore := c, bytes.Clone(model)
		f.MaxWaiting = round % 3 // With 1 or 2, most steps find some slots in flight.
		d := f.draft(c)
		for range 1 + rng.IntN(5) {
			at := place()
			if op := rng.IntN(8); op < 2 {
				f.must(d.Truncate(int64(at)))
				model = resized(model, at)
			} else if op == 2 {
				end := at + place()
				f.must(d.Zero(int64(at), int64(end)))
				clear(model[min(at, len(model)):min(end, len(model))])
			} else {
				data := noise(byte(round), 1+place()/(1+rng.IntN(4)))
				_, err := d.WriteAt(data, int64(at))
				f.must(err)
				model = resized(model, max(len(model), at+len(data)))
				copy(model[at:], data)
			}
			got, err := io.ReadAll(io.NewSectionReader(d, 0, MaxSize))
			if err != nil || !bytes.Equal(got, model) {
				t.Fatalf("round %d: the draft has %d bytes, %v; they are not the model's %d", round, len(got), err, len(model))
			}
		}
		c = f.commit(d)
		f.wantContents(c, model)
		f.wantContents(before, modelBefore)
		f.checkRuns(before, c)
	}
	if n := f.Unstored.Load(); n != 0 {
		t.Errorf("%d bytes count as unstored, with no draft left", n)
	}
}

func (f *fixture) checkRuns(before, after Chain) {
	f.t.Helper()
	want, got := map[block.Pointer]bool{}, map[block.Pointer]bool{}
	for _, run := range f.runs(before) {
		want[run.Pointer] = true
	}
	var blocks int64
	for _, run := range f.runs(after) {
		delete(want, run.Pointer)
		blocks += run.Pointer.Blocks()
	}
	f.must(f.Dropped(before, after, func(p block.Pointer) { got[p] = true }))
	if !maps.Equal(got, want) || blocks != after.Blocks {
		f.t.Fatalf("dropped %d runs, want %d; the chain counts %d blocks of %d", len(got), len(want), after.Blocks, blocks)
	}
}

func TestAChangeRewritesItsSlotOnceAndThenOnlyItsPart(t *testing.T) {
	f := newFixture(t, 0)
	c := f.store(noise(1, 3*SlotSize))
	for _, want := range []int{partsPerSlot, 1, 1} {
		old, d := f.runs(c), f.draft(c)
		_, err := d.WriteAt([]byte("changed"), SlotSize+partSize+5)
		f.must(err)
		c = f.commit(d)
		if fresh := slices.DeleteFunc(f.runs(c), func(run Run) bool { return slices.Contains(old, run) }); len(fresh) != want {
			t.Errorf("%d runs are new, want %d", len(fresh), want)
		}
	}
}

func TestASmallReadOfALargeChainReadsOnePart(t *testing.T) {
	f := newFixture(t, 0)
	data := noise(1, partsFrom+2*SlotSize)
	c, got := f.store(data), make([]byte, 4096)
	const at = partsFrom + SlotSize + 3*partSize + 4096
	before := f.Index.Store.BytesRead.Load()
	_, err := f.ReadAt(c, got, at)
	f.must(err)
	if read := f.Index.Store.BytesRead.Load() - before; read > partSize+block.Size || !bytes.Equal(got, data[at:at+4096]) {
		t.Errorf("read %d bytes for it, or the wrong ones", read)
	}
	f.wantContents(c, data)
}

func TestAShortChainTakesNoBlock(t *testing.T) {
	f := newFixture(t, 0)
	for size, blocks := range map[int]int64{1: 0, MaxInline: 0, MaxInline + 1: 1} {
		data := noise(1, size)
		if c := f.store(data); c.Blocks != blocks {
			t.Errorf("%d bytes take %d blocks", size, c.Blocks)
		} else {
			f.wantContents(c, data)
		}
	}
}

func TestHolesTakeNoBlocksAndTheSizeIsLimited(t *testing.T) {
	f := newFixture(t, 0)
	d := f.draft(f.store(make([]byte, 2*SlotSize)))
	_, writeErr := d.WriteAt([]byte("xy"), MaxSize-1)
	if err := d.Truncate(MaxSize + 1); !errors.Is(err, ErrTooLarge) || !errors.Is(writeErr, ErrTooLarge) {
		t.Errorf("past the limit: got %v and %v", err, writeErr)
	}
	_, err := d.WriteAt([]byte("x"), MaxSize-1)
	f.must(err)
	c := f.commit(d)
	end := []byte("????")
	n, err := f.ReadAt(c, end, MaxSize-3)
	if string(end[:n]) != "\x00\x00x" || !errors.Is(err, io.EOF) || c.Blocks != 1 {
		t.Errorf("the end is %q, %v, and the chain takes %d blocks", end[:n], err, c.Blocks)
	}
}

func TestWhatAFullLibraryAcceptedIsStored(t *testing.T) {
	f := newFixture(t, 2<<20)
	available := f.allocator.Usage(true).Available
	data := noise(1, 3<<20)
	d := f.draft(Chain{Owner: owner})
	n, err := d.WriteAt(data, 0)
	if !errors.Is(err, blockdev.ErrNoSpace) || n < 1<<20 {
		t.Fatalf("wrote %d bytes, %v", n, err)
	}
	c, err := d.Finish()
	f.must(err)
	f.wantContents(c, data[:n])
	d.Discard()
	if got := f.allocator.Usage(true).Available; got != available {
		t.Errorf("%d blocks are available after discarding, and were %d", got, available)
	}
}

func TestADraftSurvivesAFailedWrite(t *testing.T) {
	f, errDevice := newFixture(t, 0), errors.New("the device failed")
	data := noise(1, 1000)
	d := f.draft(Chain{Owner: owner})
	_, err := d.WriteAt(data, 0)
	f.must(err)
	var failing atomic.Bool
	failing.Store(true)
	f.device.Intercept(func(op blockdev.Op, _, _ int64) error {
		if op == blockdev.OpWrite && failing.Load() {
			return errDevice
		}
		return nil
	})
	if _, err := d.Finish(); !errors.Is(err, errDevice) {
		t.Fatalf("got %v", err)
	}
	failing.Store(false)
	f.wantContents(f.commit(d), data)
}

// Scattered writes are stored in the background, many slots to a flight. Whichever of those
// the device refuses, the draft keeps every byte that it accepted, and leaks no block.
func TestScatteredWritesSurviveAFailingDevice(t *testing.T) {
	f, rng, errDevice := newFixture(t, 0), rand.New(rand.NewPCG(2, 2)), errors.New("the device failed")
	model := noise(1, 3*maxWaiting*SlotSize)
	before := f.store(model)
	used := f.allocator.Usage(false).Used
	var writes atomic.Int64
	f.device.Intercept(func(op blockdev.Op, _, _ int64) error {
		if op == blockdev.OpWrite && writes.Add(1)%5 == 0 {
			return errDevice
		}
		return nil
	})
	d, refused, mostFlying := f.draft(before), 0, 0
	for i := range 2000 {
		at, data := rng.IntN(len(model)-5000), noise(byte(i), 1+rng.IntN(5000))
		n, err := d.WriteAt(data, int64(at))
		if errors.Is(err, errDevice) {
			refused++
		} else {
			f.must(err)
		}
		copy(model[at:], data[:n])
		mostFlying = max(mostFlying, d.flying)
		at = rng.IntN(len(model) - len(data))
		if _, err := d.ReadAt(data, int64(at)); err != nil || !bytes.Equal(data, model[at:][:len(data)]) {
			t.Fatalf("write %d: the draft differs from the model at %d; %v", i, at, err)
		}
	}
	if refused == 0 || mostFlying < maxWaiting || mostFlying > 2*maxWaiting {
		t.Errorf("%d writes were refused, and at most %d slots were in flight", refused, mostFlying)
	}
	f.device.Intercept(nil)
	after := f.commit(d)
	f.wantContents(after, model)
	kept := f.runs(before)
	for _, run := range f.runs(after) {
		if !slices.Contains(kept, run) {
			used += run.Pointer.Blocks()
		}
	}
	count := func(c Chain, sign int64) {
		f.must(f.Release(c, func(p block.Pointer) { used += sign * p.Blocks() }, func(block.Pointer) {}))
	}
	count(after, 1)
	count(before, -1)
	if got := f.allocator.Usage(false).Used; got != used {
		t.Errorf("%d blocks are in use, want %d", got, used)
	}
}

// Readying the slot in which a cut falls can send off the very slots that are being cut.
func TestACutTakesAwaySlotsThatWereWaiting(t *testing.T) {
	const size, kept = 2 * maxWaiting * SlotSize, SlotSize + 1000
	for name, cut := range map[string]func(*Draft) error{
		"Truncate": func(d *Draft) error { return errors.Join(d.Truncate(kept), d.Truncate(size)) },
		"Zero":     func(d *Draft) error { return d.Zero(kept, size) },
	} {
		t.Run(name, func(t *testing.T) {
			f, data := newFixture(t, 0), noise(1, size)
			d := f.draft(f.store(data))
			f.patchSlots(d, maxWaiting)
			f.must(cut(d))
			if d.flying > 0 {
				t.Errorf("%d slots that were cut are still being stored", d.flying)
			}
			f.wantContents(f.commit(d), resized(data[:kept], size))
		})
	}
}

// patchSlots changes a few bytes in each of n slots, from the tenth on.
func (f *fixture) patchSlots(d *Draft, n int64) {
	f.t.Helper()
	for i := range n {
		_, err := d.WriteAt([]byte("patch"), (10+i)*SlotSize+5)
		f.must(err)
	}
}

func TestAFullLibraryCanZeroADraftWithManyChangedSlots(t *testing.T) {
	for waiting := int64(maxWaiting - 2); waiting <= maxWaiting+1; waiting++ {
		f, data := newFixture(t, 40<<20), noise(1, 48*SlotSize)
		d := f.draft(f.store(data))
		f.patchSlots(d, waiting)
		f.must(f.allocator.Promise(f.allocator.Usage(true).Available/4, false))
		const from, to = SlotSize + 9, 46*SlotSize + 9
		f.must(d.Zero(from, to))
		clear(data[from:to])
		f.wantContents(f.commit(d), data)
	}
}

func TestAFlightThatFailedIsTriedAgainAsItLands(t *testing.T) {
	f := newFixture(t, 0)
	d := f.draft(Chain{Owner: owner})
	f.device.Intercept(func(op blockdev.Op, _, _ int64) error {
		if op == blockdev.OpWrite {
			return errors.New("the device failed")
		}
		return nil
	})
	f.patchSlots(d, maxWaiting+1)
	<-d.flights[0].done
	f.device.Intercept(nil)
	if got := len(f.runs(f.commit(d))); got != maxWaiting+1 {
		t.Errorf("%d slots were stored", got)
	}
}

func TestWrongRunsAreDamage(t *testing.T) {
	f := newFixture(t, 0)
	ofAnother, tooShort := f.store(noise(1, 500)), f.store(noise(1, 500))
	ofAnother.Owner++
	tooShort.Size--
	flipped := f.store(noise(1, 2*SlotSize))
	_, err := f.device.WriteAt([]byte("flip"), f.runs(flipped)[1].Pointer.Addr*block.Size+500)
	f.must(err)
	for name, c := range map[string]Chain{"another owner": ofAnother, "past the size": tooShort, "flipped": flipped} {
		if _, err := f.read(c); !errors.Is(err, block.ErrDamaged) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

// Two readers go through compressed chains in order, so that runs are expanded ahead.
func TestReadingAheadGivesEachReaderItsOwnBytes(t *testing.T) {
	const size, piece = 24 * SlotSize, SlotSize / 2
	f := newFixture(t, 0)
	texts := [][]byte{bytes.Repeat(noise(1, 999), size/999+1), bytes.Repeat(noise(2, 999), size/999+1)}
	chains := []Chain{f.store(texts[0]), f.store(texts[1])}
	got, fetched := make([]byte, piece), false
	for at := 0; at < size; at += piece {
		for i, c := range chains {
			if _, err := f.ReadAt(c, got, int64(at)); err != nil || !slices.Equal(got, texts[i][at:at+piece]) {
				t.Fatalf("chain %d differs at %d: %v", i, at, err)
			}
		}
		f.Ahead.mu.Lock()
		fetched = fetched || len(f.Ahead.fetches) > 0
		f.Ahead.mu.Unlock()
	}
	if !fetched {
		t.Error("nothing was read ahead")
	}
}
