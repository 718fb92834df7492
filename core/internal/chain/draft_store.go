package chain

import (
	"cmp"
	"maps"
	"slices"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/index"
)

// This file takes the changed slots of a draft to the device, and enters their runs in
// its run map.

// flight is slots that another goroutine is storing. Until done is closed their data
// may only be read, and their runs and errors may not be touched.
type flight struct {
	slots []*slot
	done  chan struct{}
}

// send starts to store slots in the background.
func (d *Draft) send(slots ...*slot) {
	f := flight{slots, make(chan struct{})}
	for _, s := range slots {
		s.flying = true
	}
	d.flights = append(d.flights, f)
	d.flying += len(slots)
	store, claim, owner := d.editor.Store, d.editor.Claim, d.chain.Owner
	go func() {
		for _, s := range slots {
			s.store(store, claim, owner)
		}
		close(f.done)
	}()
}

// sendAll is send for every changed slot, once those that were sent before have landed.
// Until it lands a slot has both its blocks and its promise, so where that would make
// space run short, sendAll stores them itself.
func (d *Draft) sendAll() error {
	if err := d.land(true); err != nil {
		return err
	}
	if d.allocator.Usage(false).Available < 2*block.Count(len(d.slots)*SlotSize) {
		return d.storeSlots()
	}
	d.send(d.slotsInOrder()...)
	return nil
}

func (d *Draft) slotsInOrder() []*slot {
	return slices.SortedFunc(maps.Values(d.slots), func(a, b *slot) int { return cmp.Compare(a.offset, b.offset) })
}

// land waits for the flights, all or just the excess, and enters their slots in the run
// map. One that could not be stored is kept for another try.
func (d *Draft) land(all bool) (err error) {
	for len(d.flights) > 0 && (all || len(d.flights) >= maxFlights) && d.broken == nil && err == nil {
		f := d.flights[0]
		<-f.done
		d.flights = d.flights[1:]
		d.flying -= len(f.slots)
		for _, s := range f.slots {
			s.flying = false
			if d.broken != nil {
				continue
			}
			if s.err != nil { // The trouble may have passed since.
				s.store(d.editor.Store, d.editor.Claim, d.chain.Owner)
			}
			err = cmp.Or(err, d.enter(s)) // An error must not leave the others' runs out of the map.
		}
	}
	return cmp.Or(err, d.broken)
}

// storeSlots stores every changed slot.
func (d *Draft) storeSlots() error {
	if err := d.land(true); err != nil {
		return err
	}
	for _, s := range d.slotsInOrder() {
		s.store(d.editor.Store, d.editor.Claim, d.chain.Owner)
		if err := d.enter(s); err != nil {
			return err
		}
	}
	return nil
}

// enter replaces the runs of a slot with the ones just stored.
func (d *Draft) enter(s *slot) error {
	if s.err != nil {
		return s.err
	}
	var few [partsPerSlot]Run
	old, err := d.store.slotRuns(few[:0], d.chain, s.offset)
	if err == nil {
		stays := func(run Run) bool { return s.absent&partsOf(int(run.Offset-s.offset), int(run.Offset-s.offset)+1) != 0 }
		err = d.exchange(slices.DeleteFunc(old, stays), s.runs)
	}
	if err != nil {
		s.unstore(d.editor.Claim)
		return err
	}
	kept := max(0, min(s.quads, d.editor.Quads()-d.mapQuads))
	s.quads -= kept
	d.mapQuads += kept
	d.drop(s)
	if d.editor.Dirty > maxDirty {
		return d.flushMap()
	}
	return nil
}

func (d *Draft) drop(s *slot) {
	d.allocator.Redeem(s.quads - d.reserved.refill(s))
	d.store.Unstored.Add(-int64(len(s.data)))
	delete(d.slots, s.offset)
	recycle(s.data)
	s.data = nil
}

// replace puts runs in place of those that start in [from, to).
func (d *Draft) replace(from, to int64, runs []Run) error {
	var old []Run
	for run, err := range d.store.Runs(d.chain, from, to) {
		if err != nil {
			return err
		}
		old = append(old, run)
	}
	return d.exchange(old, runs)
}

func (d *Draft) exchange(old, runs []Run) error {
	d.broken = d.edit(old, runs)
	if d.broken != nil {
		return d.broken
	}
	for _, run := range old {
		d.editor.Claim.FreeOwn(run.Pointer)
		d.chain.Blocks -= run.Pointer.Blocks()
	}
	for _, run := range runs {
		d.chain.Blocks += run.Pointer.Blocks()
	}
	return nil
}

func (d *Draft) edit(remove, add []Run) error {
	if d.chain.direct() {
		if len(remove) == 0 {
			add = append([]Run{d.chain.only()}, add...)
		}
		d.chain.Ref, remove = index.Ref{}, nil
	}
	tree := d.chain.runMap()
	for _, run := range remove {
		if err := d.editor.Delete(&tree, index.NumberKey(run.Offset)); err != nil {
			return err
		}
	}
	if tree.Root.IsZero() && len(add) == 1 && add[0].Offset == 0 && add[0].Owner == tree.Owner {
		tree.Root, add = index.Ref{Pointer: add[0].Pointer}, nil
	}
	for _, run := range add {
		if err := d.editor.Put(&tree, run.Entry(tree.Owner)); err != nil {
			return err
		}
	}
	d.chain.Ref = tree.Root
	return nil
}

// flushMap stores the run map. If that fails the draft keeps the map in memory.
func (d *Draft) flushMap() error {
	if d.editor.Dirty == 0 {
		return nil
	}
	flush := d.editor
	flush.Claim = d.allocator.Claim()
	ref, err := flush.Flush(d.chain.Ref)
	if err != nil {
		flush.Claim.Rollback()
		return err
	}
	d.editor.Claim.Merge(flush.Claim)
	d.allocator.Redeem(d.mapQuads)
	d.chain.Ref, d.editor.Dirty, d.mapQuads = ref, 0, 0
	return nil
}
