// Package held keeps the list of the blocks that a library has given up and that its
// checkpoints and moments still have.
//
// Each entry has the lifetime of its blocks: the commit that wrote them, and the one
// that gave them up. They are needed for as long as something that is kept lies in
// that lifetime. The list is ordered by death and then birth, so dropping a checkpoint
// or a moment reads only entries that it had and its successor has not. The idea is
// that of the dead lists of ZFS.
package held

import (
	"cmp"
	"maps"
	"slices"

	"github.com/librfs/librfs/core/internal/edit"
	"github.com/librfs/librfs/core/internal/errs"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/space"
	"github.com/librfs/librfs/core/internal/view"
)

// byLifetime gathers blocks that are about to be listed.
type byLifetime map[record.Lifetime][]space.Span

// store lists the blocks, and returns how many they are.
func (groups byLifetime) store(tx *edit.Tx) (blocks int64) {
	byKey := func(a, b record.Lifetime) int {
		return cmp.Or(cmp.Compare(a.Death, b.Death), cmp.Compare(a.Birth, b.Birth))
	}
	for _, life := range slices.SortedFunc(maps.Keys(groups), byKey) {
		for spans := range slices.Chunk(joined(groups[life]), record.MaxHeldSpans) {
			h := record.Held{Lifetime: life, Spans: spans}
			tx.Put(&tx.State.HeldList, h.Entry())
			blocks += h.Blocks()
		}
		if tx.Done() != nil {
			break
		}
	}
	return blocks
}

func (groups byLifetime) add(life record.Lifetime, span space.Span) {
	spans := groups[life]
	if n := len(spans); n > 0 && spans[n-1].End() == span.Addr {
		spans[n-1].Len += span.Len
	} else {
		groups[life] = append(spans, span)
	}
}

// joined sorts spans, and makes one of those that touch.
func joined(spans []space.Span) []space.Span {
	slices.SortFunc(spans, func(a, b space.Span) int { return cmp.Compare(a.Addr, b.Addr) })
	out := spans[:1]
	for _, span := range spans[1:] {
		if last := &out[len(out)-1]; last.End() == span.Addr {
			last.Len += span.Len
		} else {
			out = append(out, span)
		}
	}
	return out
}

// Settle lists those of the dropped blocks that something that is kept may have, and
// frees the others.
func Settle(tx *edit.Tx, dropped []space.Dropped) error {
	timeline, err := tx.Timeline()
	if err != nil {
		return err
	}
	groups := byLifetime{}
	for _, d := range dropped {
		inLibrary := record.Lifetime{Birth: d.Birth, Death: tx.State.Commit}
		inMembers := record.Lifetime{Birth: d.Birth, Death: min(max(d.Left, tx.State.Rebased), tx.State.Commit)}
		switch {
		case timeline.HasCheckpoint(inLibrary):
			groups.add(inLibrary, d.Span)
		case timeline.HasMoment(inMembers):
			groups.add(inMembers, d.Span)
		default:
			tx.Editor.Claim.Discard(d.Span, d.Birth)
		}
	}
	tx.Edits++
	tx.State.Held += groups.store(tx)
	return tx.Done()
}

// Release frees the blocks that were held for a commit alone. The caller has taken that
// out of the timeline.
func Release(tx *edit.Tx, commit int64) error {
	timeline, err := tx.Timeline()
	if err != nil {
		return err
	}
	gap := timeline.Gap(commit)
	for from := (record.Lifetime{Birth: gap.Birth, Death: commit + 1}); from.Death <= gap.Death; {
		e, err := tx.Trees.Seek(tx.State.HeldList, from.Key()).Next()
		if e == nil {
			return err
		}
		h, err := record.DecodeHeld(e)
		if err != nil || h.Death > gap.Death {
			return err
		}
		from.Death = h.Death
		if h.Birth < gap.Birth {
			continue // The next look passes over all of this death that is older too.
		}
		for _, span := range h.Spans {
			tx.Editor.Claim.Discard(span, h.Birth)
		}
		tx.State.Held = max(0, tx.State.Held-h.Blocks())
		tx.Delete(&tx.State.HeldList, e.Key)
		if err := tx.Done(); err != nil {
			return err
		}
	}
	return nil
}

// Each calls fn for every entry of the list.
func Each(in *view.View, fn func(record.Held)) error {
	for e, err := range in.Trees.Range(in.State.HeldList, "", "") {
		var h record.Held
		if err == nil {
			h, err = record.DecodeHeld(e)
		}
		if err != nil {
			return errs.Named("held blocks", err)
		}
		fn(h)
	}
	return nil
}

// Blocks returns all that is listed.
func Blocks(in *view.View) (*space.Set, error) {
	all := new(space.Set)
	return all, Each(in, func(h record.Held) {
		for _, span := range h.Spans {
			all.Add(span)
		}
	})
}

// Remove takes blocks off the list that the library has again.
func Remove(tx *edit.Tx, blocks *space.Set) error {
	if blocks.Len() == 0 {
		return nil
	}
	var touched []record.Held
	err := Each(tx.View, func(h record.Held) {
		if slices.ContainsFunc(h.Spans, blocks.Overlaps) {
			touched = append(touched, h)
		}
	})
	if err != nil {
		return err
	}
	rest := byLifetime{}
	for _, h := range touched {
		tx.Delete(&tx.State.HeldList, h.Key())
		for _, span := range h.Spans {
			for part := range blocks.Gaps(span) {
				rest.add(h.Lifetime, part)
			}
		}
	}
	rest.store(tx)
	tx.State.Held = max(0, tx.State.Held-blocks.Len())
	return tx.Done()
}
