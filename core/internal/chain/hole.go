package chain

// A hole is a slot that has no run. Slots that are partly zeros count as data.

// NextOffset returns the first offset from off on that lies in data or, if hole is set,
// in a hole. If there is none it returns the size of c.
func (s *Store) NextOffset(c Chain, off int64, hole bool) (int64, error) {
	if c.Inline != "" && hole {
		return c.Size, nil
	} else if c.Inline != "" {
		return min(off, c.Size), nil
	}
	for run, err := range s.Runs(c, off-off%SlotSize, c.Size) {
		if err != nil {
			return 0, err
		}
		start := run.Offset - run.Offset%SlotSize
		switch {
		case !hole:
			return min(max(start, off), c.Size), nil
		case start > off:
			return off, nil
		}
		off = start + SlotSize
	}
	if hole {
		return min(off, c.Size), nil
	}
	return c.Size, nil
}

// NextOffset is [Store.NextOffset] on the draft.
func (d *Draft) NextOffset(off int64, hole bool) (int64, error) {
	if d.broken != nil {
		return 0, d.broken
	}
	found, err := d.store.NextOffset(d.chain, off, hole)
	// The slots that are only in memory are data too.
	for hole && err == nil && found < d.chain.Size && d.slots[found-found%SlotSize] != nil {
		found, err = d.store.NextOffset(d.chain, found-found%SlotSize+SlotSize, true)
	}
	for start := range d.slots {
		if !hole && start+SlotSize > off {
			found = min(found, max(start, off))
		}
	}
	return found, err
}

// Zero makes the bytes [from, to) read as zeros, and keeps the size. The whole slots
// among them become holes. It may draw on the reserve for deleting.
func (d *Draft) Zero(from, to int64) error {
	to = min(to, d.chain.Size)
	if from >= to {
		return d.broken
	}
	if err := d.spill(true); err != nil {
		return err
	}
	if to == d.chain.Size {
		to = roundUp(to)
	}
	first, end := min(roundUp(from), to), max(to-to%SlotSize, from)
	if err := d.zeroWithinSlot(from, first); err != nil {
		return err
	}
	if err := d.zeroWithinSlot(max(end, first), to); err != nil {
		return err
	}
	if first >= end {
		return d.broken
	}
	return d.cut(first, end)
}

func (d *Draft) zeroWithinSlot(from, to int64) error {
	to = min(to, d.chain.Size)
	if from >= to {
		return nil
	}
	start := from - from%SlotSize
	s, err := d.slot(start, int(from-start), int(to-start), true)
	if err == nil {
		clear(s.data[from-start : to-start])
	}
	return err
}

// roundUp returns the first boundary of slots from off on.
func roundUp(off int64) int64 { return (off + SlotSize - 1) / SlotSize * SlotSize }
