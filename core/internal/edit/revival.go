package edit

import (
	"slices"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/space"
)

// Revival lets a transaction give members the very runs that they had at a moment, so
// that bringing them back needs no space for their contents.
type Revival struct {
	Held  *space.Set // the blocks that only checkpoints and moments have
	Taken space.Set  // those of them that are a member's again

	freed space.Set // the runs that the transaction has given up
}

// take reports whether p is a held run that no chain has yet, and notes that one has now.
func (r *Revival) take(p block.Pointer) bool {
	span := record.SpanOf(p)
	return r.Held.Has(span) && r.Taken.Add(span) > 0
}

// Revive returns a chain of the LBID owner with the bytes of c, which is a moment's.
func (tx *Tx) Revive(c chain.Chain, owner int64) (chain.Chain, error) {
	runs, err := tx.Runs(c)
	if err != nil {
		return chain.Chain{}, err
	}
	inDoubt := func(run chain.Run) bool {
		span := record.SpanOf(run.Pointer)
		return tx.Revival.freed.Overlaps(span) || tx.Space.IsDropped(span)
	}
	// A run under another LBID needs a run map, which takes a block too.
	small := c.Blocks <= 1 && c.Size <= chain.SlotSize
	if small || tx.State.Unlisted || tx.State.LastDecided || slices.ContainsFunc(runs, inDoubt) {
		return tx.WriteChain(owner, tx.Reader(c), tx.Editor.Claim)
	}
	// A member must not be replaced by one that cannot be read.
	for _, run := range runs {
		if _, err := tx.Chains.Verify(c, run); err != nil {
			return chain.Chain{}, err
		}
	}
	return tx.ChainOf(chain.Chain{Owner: owner, Size: c.Size}, runs), nil
}
