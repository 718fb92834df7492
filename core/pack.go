package core

import (
	"bytes"
	"hash/crc32"
	"io"
	"slices"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/delta"
)

// An old version is kept as a delta against a later old one, never against the
// member. So the member's damage does not reach it, and dropping the oldest
// version disturbs no other. A named version, which outlives the automatic ones,
// rests only on a named one.
const (
	maxDeltaSource = 16 << 20 // the largest version that is packed or is a base
	maxDelta       = 1 << 20
	maxDeltaDepth  = 32
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// contents returns the bytes of a stored version.
func (tx *Tx) contents(l *line, v *version) (*io.SectionReader, error) {
	path := []*version{v}
	for ; v.distance > 0; path = append(path, v) {
		if v = l.number(v.Number + v.distance); v == nil || !v.stored || len(path) > 2*maxDeltaDepth {
			return nil, block.Damaged("the version that a delta rests on is missing")
		}
	}
	r := tx.reader(v.chain)
	for _, v := range slices.Backward(path[:len(path)-1]) {
		steps, err := tx.readAll(v.chain, maxDelta)
		if err == nil {
			r, err = delta.Apply(r, append(steps, v.inline...), v.Size)
		}
		if err != nil {
			return nil, err
		}
	}
	return r, nil
}

// isBase reports whether a delta rests on base.
func (l *line) isBase(base *version) bool { return l.depth(base) > 0 }

// depth returns the length of the longest series of deltas that rests on base.
func (l *line) depth(base *version) int {
	depths := map[int64]int{}
	for _, v := range l.versions {
		if v.distance > 0 {
			depths[v.Number+v.distance] = max(depths[v.Number+v.distance], depths[v.Number]+1)
		}
	}
	return depths[base.Number]
}

// sameContents reports whether a stored version is known to hold the bytes of c.
func (tx *Tx) sameContents(v *version, c chain.Chain) bool {
	return v.distance == 0 && tx.sameChains(v.chain, c)
}

func (tx *Tx) sameChains(a, b chain.Chain) bool {
	if a.Size != b.Size {
		return false
	}
	for at := int64(0); at < a.Size; {
		next, runs := tx.nextSlot(a, b, at)
		if next < 0 || !slices.Equal(runs[0], runs[1]) && !tx.sameSlot(a, b, next) {
			return false
		}
		at = next + chain.SlotSize
	}
	return true
}

// nextSlot returns the first slot from at on in which either chain has runs, or
// -1 after an error, and the runs of the first such slot of each.
func (tx *Tx) nextSlot(a, b chain.Chain, at int64) (slot int64, runs [2][]chain.Run) {
	slot = chain.MaxSize
	for i, c := range [...]chain.Chain{a, b} {
		for run, err := range tx.lib.chains.Runs(c, at, chain.MaxSize) {
			if err != nil {
				return -1, runs
			} else if len(runs[i]) > 0 && run.Offset/chain.SlotSize != runs[i][0].Offset/chain.SlotSize {
				break
			}
			runs[i], slot = append(runs[i], run), min(slot, run.Offset-run.Offset%chain.SlotSize)
		}
	}
	return slot, runs
}

// sameSlot reports whether two chains can be read and agree in the slot at.
func (tx *Tx) sameSlot(a, b chain.Chain, at int64) bool {
	var data [2][]byte
	for i, c := range [...]chain.Chain{a, b} {
		buffer := copyBuffers.Get().(*[chain.SlotSize]byte)
		defer copyBuffers.Put(buffer)
		data[i] = buffer[:max(0, min(c.Size-at, chain.SlotSize))]
		if _, err := tx.lib.chains.ReadAt(c, data[i], at); err != nil {
			return false
		}
	}
	return bytes.Equal(data[0], data[1])
}

// shareWithMember lets the old versions use those runs of d that hold the same
// bytes as their own, as after a copy over a large member.
func (tx *Tx) shareWithMember(l *line, d *descriptor) {
	tx.shareWith(l.versions[:len(l.versions)-1], d.chain())
}

// shareWith compares the last of versions with other, and has all of them give up
// the runs that it finds there too.
func (tx *Tx) shareWith(versions []*version, other chain.Chain) {
	if len(versions) == 0 || other.Size <= chain.SlotSize || tx.failed != nil {
		return
	}
	twins := tx.twins(versions[len(versions)-1].chain, other)
	for i := 0; i < len(versions) && len(twins) > 0; i++ {
		v := versions[i]
		runs, err := tx.runsOf(v.chain)
		changed := false
		for i, run := range runs {
			if twin, ok := twins[run]; ok {
				runs[i], changed = twin, true
			}
		}
		if changed && err == nil {
			old := v.chain
			v.chain = tx.chainOf(old, runs)
			tx.freeChain(old)
		}
	}
}

// twins maps runs of a to runs of b that hold the same bytes at the same place.
func (tx *Tx) twins(a, b chain.Chain) map[chain.Run]chain.Run {
	twins := map[chain.Run]chain.Run{}
	for at := int64(0); at < min(a.Size, b.Size); at += chain.SlotSize {
		var runs [2][]chain.Run
		if at, runs = tx.nextSlot(a, b, at); at < 0 {
			break
		} else if len(runs[0]) != 1 || len(runs[1]) != 1 {
			continue
		}
		// Equal bytes compress to equal lengths, which spares reading most others.
		x, y := runs[0][0], runs[1][0]
		if x != y && x.Offset == y.Offset && x.Pointer.Length == y.Pointer.Length && tx.sameRuns(a, x, b, y) {
			twins[x] = y
		}
	}
	return twins
}

// sameRuns reports whether two runs can be read and are stored alike.
func (tx *Tx) sameRuns(a chain.Chain, x chain.Run, b chain.Chain, y chain.Run) bool {
	first, err := tx.lib.chains.Open(a, x)
	if err != nil {
		return false
	}
	defer first.Release()
	second, err := tx.lib.chains.Open(b, y)
	if err != nil {
		return false
	}
	defer second.Release()
	return first.SamePayload(second)
}

// packNewest packs the versions that the newest old one can be the base of.
func (tx *Tx) packNewest(l *line) {
	old := l.versions[:len(l.versions)-1]
	if len(old) < 2 || !l.policy.deltas {
		return
	}
	base := old[len(old)-1]
	if before := old[len(old)-2]; before.Name == "" {
		tx.pack(l, before, base)
	}
	for _, v := range slices.Backward(old[:len(old)-1]) {
		if v.Name != "" && base.Name != "" {
			tx.pack(l, v, base)
			break
		}
	}
}

// pack makes v a delta against base if that pays. It is only a saving, so
// whatever stands in its way leaves v as it is.
func (tx *Tx) pack(l *line, v, base *version) {
	if v.distance > 0 || base.distance > 0 || max(v.Size, base.Size) > maxDeltaSource || l.depth(v) >= maxDeltaDepth-1 || tx.failed != nil {
		return
	}
	runs, err := tx.runsOf(v.chain)
	own, shared := v.chain.Blocks, map[chain.Run]bool{}
	baseRuns, _ := tx.runsOf(base.chain) // Reading it fails below.
	for _, run := range baseRuns {
		shared[run] = true
	}
	for _, run := range runs {
		own -= bitIf(shared[run], run.Pointer.Blocks())
	}
	if err != nil || own == 0 || own < v.chain.Blocks/2 {
		return
	}
	target, targetErr := tx.readAll(v.chain, maxDeltaSource)
	source, sourceErr := tx.readAll(base.chain, maxDeltaSource)
	if targetErr != nil || sourceErr != nil {
		return
	}
	steps := delta.Encode(source, target, min(max(len(target)/2, maxInlineDelta/4), maxDelta))
	packed := *v
	packed.distance, packed.sum = base.Number-v.Number, crc32.Checksum(target, castagnoli)
	// The whole copy is given up only for a delta that is seen to work.
	if r, err := delta.Apply(io.NewSectionReader(bytes.NewReader(source), 0, base.Size), steps, v.Size); err != nil || packed.verify(r) != nil {
		return
	}
	packed.chain, packed.inline = chain.Chain{Owner: int64(v.owner) + deltaOwner}, steps
	if len(steps) > maxInlineDelta {
		claim := tx.lib.space.Claim()
		defer claim.Rollback()
		if packed.chain, err = tx.writeChain(packed.chain.Owner, bytes.NewReader(steps), claim); err != nil || packed.chain.Blocks >= own {
			return
		}
		packed.inline = nil
		tx.editor.Claim.Merge(claim)
	}
	tx.freeChain(v.chain)
	*v = packed
}

// verify checks what the delta of v gives against its checksum.
func (v *version) verify(r io.Reader) error {
	sum := crc32.New(castagnoli)
	buffer := copyBuffers.Get().(*[chain.SlotSize]byte)
	defer copyBuffers.Put(buffer)
	if _, err := io.CopyBuffer(sum, r, buffer[:]); err != nil {
		return err
	} else if sum.Sum32() != v.sum {
		return block.Damaged("its delta gives other bytes than were saved")
	}
	return nil
}

// unpack gives v whole contents again.
func (tx *Tx) unpack(l *line, v *version) error {
	r, err := tx.contents(l, v)
	if err != nil {
		return err
	}
	whole, err := tx.writeChain(int64(v.owner), r, tx.editor.Claim)
	if err != nil {
		return err
	}
	tx.freeChain(v.chain)
	v.chain, v.distance, v.inline = whole, 0, nil
	return nil
}

func (tx *Tx) freeContents(v *version) {
	tx.freeChain(v.chain)
	for _, e := range v.attrs {
		tx.freeAttr(e, v.owner)
	}
}
