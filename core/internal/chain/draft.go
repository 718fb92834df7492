package chain

import (
	"cmp"
	"errors"
	"io"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/space"
)

// Bounds on what drafts hold in memory.
const (
	maxWaiting  = 32       // changed slots of one draft, before they are stored in the background
	maxFlights  = 6        // full slots, or such sets of slots, that are being stored
	maxDirty    = 256      // nodes of its run map
	maxUnstored = 32 << 20 // bytes of all drafts
)

// ErrTooLarge means that a chain would pass MaxSize.
var ErrTooLarge = errors.New("larger than the limit of 1 PiB")

// Draft is a chain that is being changed. It shares the untouched runs of the
// chain that it started from, and leaves that chain whole until its claim is
// committed. The runs that it drops from that chain may be shared further, and are
// the caller's to free; see [Store.Dropped]. Space is promised as bytes are accepted, so Finish does not run
// out of it. ReadAt calls may run together; no other calls may.
type Draft struct {
	store     *Store
	allocator *space.Allocator
	editor    index.Editor
	base      Chain
	chain     Chain
	edited    bool
	reserved  *Reservation
	slots     map[int64]*slot
	flights   []flight // oldest first
	flying    int      // the slots in them
	mapQuads  int64    // promised for the run map
	broken    error    // why the run map is unusable
	expected  Compressed
}

// Draft starts to change c.
func (s *Store) Draft(c Chain, allocator *space.Allocator, nodeSize int) *Draft {
	editor := s.Index.Edit(allocator.Claim(), nodeSize)
	return &Draft{
		store: s, allocator: allocator, editor: editor,
		base: c, chain: c, reserved: new(Reservation), slots: map[int64]*slot{},
	}
}

// Expect says what will probably be written. A run with just those bytes is not compressed again.
func (d *Draft) Expect(c Compressed) { d.expected = c }

// Claim returns the blocks that the draft has taken and given up.
func (d *Draft) Claim() *space.Claim { return d.editor.Claim }

// Allocator returns the free space that the draft takes from.
func (d *Draft) Allocator() *space.Allocator { return d.allocator }

// Base returns the chain that the draft started from.
func (d *Draft) Base() Chain { return d.base }

// Edited reports whether the draft may differ from its base.
func (d *Draft) Edited() bool { return d.edited || d.chain != d.base }

// Size returns the present size.
func (d *Draft) Size() int64 { return d.chain.Size }

// Broken reports whether an error has left the draft fit only to be discarded.
func (d *Draft) Broken() bool { return d.broken != nil }

// Blocks returns the blocks in use, with unstored bytes counted as they are.
func (d *Draft) Blocks() int64 {
	n := d.chain.Blocks + block.Count(len(d.chain.Inline))
	for _, s := range d.slots {
		n += block.Count(len(s.data))
	}
	return n
}

// ReadAt implements [io.ReaderAt].
func (d *Draft) ReadAt(p []byte, off int64) (int, error) {
	if d.broken != nil {
		return 0, d.broken
	}
	n := 0
	for n < len(p) && off < d.chain.Size {
		within := off % SlotSize
		part := p[n : n+int(min(int64(len(p)-n), SlotSize-within, d.chain.Size-off))]
		s := d.slots[off-within]
		if s != nil && s.absent != 0 {
			part = part[:min(len(part), partSize-int(within)%partSize)]
		}
		if s != nil && s.absent&partsOf(int(within), int(within)+len(part)) == 0 {
			clear(part[copy(part, s.data[min(int(within), len(s.data)):]):])
		} else if _, err := d.store.ReadAt(d.chain, part, off); err != nil {
			return n, err
		}
		n, off = n+len(part), off+int64(len(part))
	}
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

// WriteAt implements [io.WriterAt].
func (d *Draft) WriteAt(p []byte, off int64) (int, error) {
	if off > MaxSize-int64(len(p)) {
		return 0, ErrTooLarge
	}
	if err := d.spill(false); err != nil {
		return 0, err
	}
	n := 0
	for n < len(p) {
		from := int(off % SlotSize)
		to := min(from+len(p)-n, SlotSize)
		s, err := d.slot(off-int64(from), from, to, false)
		if err != nil {
			return n, err
		}
		n += copy(s.data[from:to], p[n:])
		off += int64(to - from)
		d.chain.Size = max(d.chain.Size, off)
		if to == SlotSize && s.absent == 0 {
			d.send(s)
		}
	}
	if d.store.Unstored.Load() > maxUnstored {
		_ = d.storeSlots() // The bytes are accepted either way, and Finish tells of trouble.
	}
	return n, nil
}

// slot returns the slot at offset, ready for its bytes [from, to) to be written.
func (d *Draft) slot(offset int64, from, to int, useReserve bool) (*slot, error) {
	s, err := d.trySlot(offset, from, to, useReserve)
	if !errors.Is(err, blockdev.ErrNoSpace) || len(d.slots) == 0 {
		return s, err
	}
	// Stored slots take less than was promised for them.
	if err := d.storeSlots(); err != nil {
		return nil, err
	}
	return d.trySlot(offset, from, to, useReserve)
}

func (d *Draft) trySlot(offset int64, from, to int, useReserve bool) (*slot, error) {
	s := d.slots[offset]
	if err := d.land(s != nil && s.flying); err != nil {
		return nil, err
	}
	s = d.slots[offset]
	if s == nil && len(d.slots)-d.flying >= cmp.Or(d.store.MaxWaiting, maxWaiting) {
		if err := d.sendAll(); err != nil {
			return nil, err
		}
	}
	had, size := 0, max(to, int(max(0, min(d.chain.Size-offset, SlotSize))))
	if s != nil {
		had, size = len(s.data), max(len(s.data), to)
	} else {
		s = &slot{offset: offset, inParts: offset >= partsFrom, absent: partsOf(0, size), ahead: d.expected}
	}
	more := max(0, quadsFor(size)-s.quads)
	drawn := min(more, d.reserved.quads)
	if more > drawn {
		if err := d.allocator.Promise(more-drawn, useReserve); err != nil {
			return nil, err
		}
	}
	s.resize(size)
	if err := d.load(s, had, from, to); err != nil {
		s.data = s.data[:had]
		d.allocator.Redeem(more - drawn)
		return nil, err
	}
	s.quads += more
	s.drawn += drawn
	d.reserved.quads -= drawn
	d.edited = true
	d.store.Unstored.Add(int64(size - had))
	d.slots[offset] = s
	return s, nil
}

// load readies the bytes [from, to) of s for being written. Its data has just grown from had
// bytes. Of a slot that is stored in parts it reads only those that the write falls in.
func (d *Draft) load(s *slot, had, from, to int) error {
	stored := int(max(0, min(d.chain.Size-s.offset, int64(len(s.data)))))
	wanted := partsOf(from, max(to, from+1))
	if d.slots[s.offset] == nil {
		s.absent, had = partsOf(0, stored), stored
		if from == 0 && to >= stored {
			s.absent = 0
		}
		separate, err := d.storedInParts(s)
		if err != nil {
			return err
		}
		if !separate {
			wanted = allParts
		}
	}
	if to > had { // The last part that it had grows.
		wanted |= partsOf(max(0, had-1), had)
	}
	for first, end := range (s.absent & wanted).ranges() {
		end = min(end, had)
		if from <= first && end <= to {
			continue
		}
		if _, err := d.store.ReadAt(d.chain, s.data[first:end], s.offset+int64(first)); err != nil {
			return err
		}
	}
	s.absent &^= wanted
	if had < from {
		clear(s.data[had:from])
	}
	return nil
}

// storedInParts reports whether no run of a new slot reaches from one part into the next. If
// the slot has runs that are about to be patched, it will be stored in parts from now on.
func (d *Draft) storedInParts(s *slot) (bool, error) {
	if s.absent == 0 || d.chain.Inline != "" {
		return false, nil
	}
	var few [partsPerSlot]Run
	runs, err := d.store.slotRuns(few[:0], d.chain, s.offset)
	if err != nil || len(runs) == 0 {
		return false, err
	}
	s.inParts = true
	var starts parts
	for _, run := range runs {
		if within := int(run.Offset - s.offset); within%partSize == 0 {
			starts |= partsOf(within, within+1)
		}
	}
	return starts&s.absent == s.absent, nil
}

// spill moves the bytes of a chain that holds them itself into a slot.
func (d *Draft) spill(useReserve bool) error {
	if d.chain.Inline == "" {
		return nil
	}
	if _, err := d.slot(0, 0, 0, useReserve); err != nil {
		return err
	}
	d.chain.Inline = ""
	return nil
}

// takeIn has a member's chain hold its bytes itself, if they are few and all in memory.
func (d *Draft) takeIn() error {
	s, size := d.slots[0], int(min(d.chain.Size, MaxInline+1))
	if s == nil || s.flying || s.absent != 0 || size == 0 || size > MaxInline || d.chain.Owner > maxInlineOwner {
		return nil
	}
	if err := d.replace(0, SlotSize, nil); err != nil {
		return err
	}
	d.chain.Inline = string(s.data) + string(zeros[len(s.data):size])
	d.drop(s)
	return nil
}

// Pressed reports whether drafts hold so much in memory that none should wait.
func (d *Draft) Pressed() bool { return d.store.Unstored.Load() > maxUnstored/2 }

// Adopt enters a run that is stored already, at a place where the draft has none.
func (d *Draft) Adopt(run Run) error {
	if err := d.replace(run.Offset, run.Offset+1, []Run{run}); err != nil || d.editor.Dirty <= maxDirty {
		return err
	}
	return d.flushMap()
}

// Truncate sets the size. Shrinking may draw on the reserve for deleting.
func (d *Draft) Truncate(size int64) error {
	if size > MaxSize {
		return ErrTooLarge
	}
	if size == 0 {
		d.chain.Inline = ""
	} else if size != d.chain.Size {
		if err := d.spill(true); err != nil {
			return err
		}
	}
	if size >= d.chain.Size {
		d.chain.Size = size
		return d.broken
	}
	within := int(size % SlotSize)
	var last *slot
	if within > 0 {
		var err error
		if last, err = d.slot(size-int64(within), within, within, true); err != nil {
			return err
		}
	}
	if err := d.cut(roundUp(size), MaxSize); err != nil {
		return err
	}
	if last != nil {
		d.store.Unstored.Add(int64(within - len(last.data)))
		last.data = last.data[:within]
		last.absent &= partsOf(0, within)
	}
	d.chain.Size = size
	return nil
}

// cut removes the slots in [from, to), stored or not.
func (d *Draft) cut(from, to int64) error {
	// One that is in flight would lose its data while it is stored, and then come back.
	if err := d.land(true); err != nil {
		return err
	}
	if from == 0 && to == MaxSize {
		// This way needs no space, and gets past a damaged run map.
		d.broken = d.store.Release(d.chain, d.editor.Claim.Free, d.editor.Claim.FreeOwn)
		if d.broken != nil {
			return d.broken
		}
		d.chain.Ref, d.chain.Blocks, d.editor.Dirty = index.Ref{}, 0, 0
	} else if err := d.replace(from, to, nil); err != nil {
		return err
	}
	for _, s := range d.slots {
		if s.offset >= from && s.offset < to {
			d.drop(s)
		}
	}
	return nil
}

// Finish stores all that the draft holds in memory, and returns the chain. The
// draft stays usable until its claim is merged into another.
func (d *Draft) Finish() (Chain, error) {
	if err := d.takeIn(); err != nil {
		return Chain{}, err
	}
	if err := d.storeSlots(); err != nil {
		return Chain{}, err
	}
	err := d.flushMap()
	return d.chain, err
}

// Discard frees whatever the draft still holds.
func (d *Draft) Discard() {
	for _, f := range d.flights {
		<-f.done
	}
	for _, s := range d.slots {
		d.drop(s)
	}
	d.allocator.Redeem(d.mapQuads)
	d.flights, d.flying, d.mapQuads = nil, 0, 0
	d.editor.Claim.Rollback()
}
