package history

import (
	"bytes"
	"io"
	"slices"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/delta"
	"github.com/librfs/librfs/core/internal/edit"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/view"
)

// An old version is kept as a delta against a later old one, never against the
// member. So the member's damage does not reach it, and dropping the oldest
// version disturbs no other. A named version, which outlives the automatic ones,
// rests only on a named one.

// maxDeltaDepth bounds a series of deltas that rest on each other.
const maxDeltaDepth = 32

// Contents returns the bytes of a stored version.
func (h *History) Contents(in *view.View, v *record.Version) (*io.SectionReader, error) {
	path := []*record.Version{v}
	for ; v.Distance > 0; path = append(path, v) {
		v = h.Version(v.Number + v.Distance)
		if v == nil || !v.Stored || len(path) > 2*maxDeltaDepth {
			return nil, block.Damaged("the version that a delta rests on is missing")
		}
	}
	r := in.Reader(v.Chain)
	for _, v := range slices.Backward(path[:len(path)-1]) {
		steps, err := in.ReadAll(v.Chain, record.MaxDelta)
		if err == nil {
			r, err = delta.Apply(r, append(steps, v.Inline...), v.Size)
		}
		if err != nil {
			return nil, err
		}
	}
	return r, nil
}

// isBase reports whether a delta rests on base.
func (h *History) isBase(base *record.Version) bool { return h.depth(base) > 0 }

// depth returns the length of the longest series of deltas that rests on base.
func (h *History) depth(base *record.Version) int {
	depths := make(map[int64]int, len(h.Versions))
	for _, v := range h.Versions {
		if v.Distance > 0 {
			depths[v.Number+v.Distance] = max(depths[v.Number+v.Distance], depths[v.Number]+1)
		}
	}
	return depths[base.Number]
}

// ShareWithMember lets the old versions use those runs of d that hold the same
// bytes as their own, as after a copy over a large member.
func (h *History) ShareWithMember(tx *edit.Tx, d *record.Descriptor) {
	shareWith(tx, h.Versions[:len(h.Versions)-1], d.Chain())
}

// shareWith compares the last of versions with other, and has all of them give up
// the runs that it finds there too.
func shareWith(tx *edit.Tx, versions []*record.Version, other chain.Chain) {
	if len(versions) == 0 || other.Size <= chain.SlotSize || tx.Failed != nil {
		return
	}
	equal := tx.EqualRuns(versions[len(versions)-1].Chain, other)
	for i := 0; i < len(versions) && len(equal) > 0; i++ {
		v := versions[i]
		runs, err := tx.Runs(v.Chain)
		changed := false
		for i, run := range runs {
			if same, ok := equal[run]; ok {
				runs[i], changed = same, true
			}
		}
		if changed && err == nil {
			old := v.Chain
			v.Chain = tx.ChainOf(old, runs)
			tx.FreeChain(old, edit.Version)
		}
	}
}

// makeDeltas turns into deltas the versions that the newest old one can be the base of.
func (h *History) makeDeltas(tx *edit.Tx) {
	if slices.ContainsFunc(h.Versions, func(v *record.Version) bool { return v.Name != "" }) {
		h.complete(tx) // Named versions rest on each other however far apart.
	}
	old := h.Versions[:len(h.Versions)-1]
	if len(old) < 2 || !h.Policy.Deltas {
		return
	}
	base := old[len(old)-1]
	if before := old[len(old)-2]; before.Name == "" && !before.Deleted {
		h.makeDelta(tx, before, base)
	}
	for _, v := range slices.Backward(old[:len(old)-1]) {
		if v.Name != "" && base.Name != "" {
			h.makeDelta(tx, v, base)
			break
		}
	}
}

// makeDelta makes v a delta against base if that pays. It is only a saving, so
// whatever stands in its way leaves v as it is.
func (h *History) makeDelta(tx *edit.Tx, v, base *record.Version) {
	if v.Distance > 0 || base.Distance > 0 || max(v.Size, base.Size) > record.MaxDeltaSource ||
		h.depth(v) >= maxDeltaDepth-1 || tx.Failed != nil {
		return
	}
	runs, err := tx.Runs(v.Chain)
	own, shared := v.Chain.Blocks, map[chain.Run]bool{}
	baseRuns, _ := tx.Runs(base.Chain) // Reading it fails below.
	for _, run := range baseRuns {
		shared[run] = true
	}
	for _, run := range runs {
		if shared[run] {
			own -= run.Pointer.Blocks()
		}
	}
	if err != nil || own == 0 || own < v.Chain.Blocks/2 {
		return
	}
	target, targetErr := tx.ReadAll(v.Chain, record.MaxDeltaSource)
	source, sourceErr := tx.ReadAll(base.Chain, record.MaxDeltaSource)
	if targetErr != nil || sourceErr != nil {
		return
	}
	steps := delta.Encode(source, target, min(max(len(target)/2, record.MaxInlineDelta/4), record.MaxDelta))
	asDelta := *v
	asDelta.Distance, asDelta.Sum = base.Number-v.Number, record.Checksum(target)
	// The whole copy is given up only for a delta that is seen to work.
	r, err := delta.Apply(io.NewSectionReader(bytes.NewReader(source), 0, base.Size), steps, v.Size)
	if err != nil || asDelta.Verify(r) != nil {
		return
	}
	asDelta.Chain, asDelta.Inline = chain.Chain{Owner: int64(v.Owner) + record.DeltaOwner}, steps
	if len(steps) > record.MaxInlineDelta {
		claim := tx.Space.Claim()
		defer claim.Rollback()
		asDelta.Chain, err = tx.WriteChain(asDelta.Chain.Owner, bytes.NewReader(steps), claim)
		if err != nil || asDelta.Chain.Blocks >= own {
			return
		}
		asDelta.Inline = nil
		tx.Editor.Claim.Merge(claim)
	}
	tx.FreeChain(v.Chain, edit.Version)
	*v = asDelta
}

// Expand gives v whole contents again.
func (h *History) Expand(tx *edit.Tx, v *record.Version) error {
	r, err := h.Contents(tx.View, v)
	if err != nil {
		return err
	}
	whole, err := tx.WriteChain(int64(v.Owner), r, tx.Editor.Claim)
	if err != nil {
		return err
	}
	tx.FreeChain(v.Chain, edit.Version)
	v.Chain, v.Distance, v.Inline = whole, 0, nil
	tx.State.VersionBytes += whole.Blocks * block.Size
	return nil
}

// FreeContents frees the chain and the attributes of a stored version.
func FreeContents(tx *edit.Tx, v *record.Version) {
	tx.FreeChain(v.Chain, edit.Version)
	for _, e := range v.Attrs {
		tx.FreeAttr(e, v.Owner, edit.Version)
	}
}
