package edit

import (
	"io"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/space"
)

// Draft starts a draft of c.
func (tx *Tx) Draft(c chain.Chain) *chain.Draft { return tx.Chains.Draft(c, tx.Space, tx.NodeSize) }

// WriteChain stores contents as a new chain, whose blocks it adds to claim.
func (tx *Tx) WriteChain(owner int64, contents io.Reader, claim *space.Claim) (chain.Chain, error) {
	draft := tx.Draft(chain.Chain{Owner: owner})
	defer draft.Discard()
	buffer := chain.Buffers.Get().(*[chain.SlotSize]byte)
	defer chain.Buffers.Put(buffer)
	if _, err := io.CopyBuffer(io.NewOffsetWriter(draft, 0), struct{ io.Reader }{contents}, buffer[:]); err != nil {
		return chain.Chain{}, err
	}
	c, err := draft.Finish()
	if err == nil {
		claim.Merge(draft.Claim())
	}
	return c, err
}

// A version shares runs with the member that it was taken from, and with other
// versions. The tree of shares gives, by a run's first block, how many chains
// have it beyond the first. Run maps are never shared.

// SetShares records that n chains beyond the first have the run at block addr.
func (tx *Tx) SetShares(addr, n int64) {
	if n == 0 {
		tx.Delete(&tx.State.Shares, index.NumberKey(addr))
	} else {
		tx.Put(&tx.State.Shares, record.ShareEntry(addr, n))
	}
}

func (tx *Tx) shareRun(p block.Pointer) {
	n, err := tx.Shares(p)
	tx.FailOn(err)
	tx.SetShares(p.Addr, n+1)
}

// FreeRun gives up one chain's claim to p. If damage hides whether there are
// others, the run is leaked.
func (tx *Tx) FreeRun(p block.Pointer) {
	switch n, err := tx.Shares(p); {
	case err != nil:
		tx.FailOn(block.UnlessDamage(err))
	case n > 0:
		tx.SetShares(p.Addr, n-1)
	default:
		tx.Editor.Claim.Free(p)
	}
}

// FreeChain frees the run map of c, and the runs that no other chain has.
func (tx *Tx) FreeChain(c chain.Chain) {
	tx.FailOn(tx.Chains.Release(c, tx.Editor.Claim.Free, tx.FreeRun))
}

// ChainOf returns a chain like c that shares the given runs.
func (tx *Tx) ChainOf(c chain.Chain, runs []chain.Run) chain.Chain {
	runMap := index.Tree{Owner: c.Owner}
	c.Blocks = 0
	for _, run := range runs {
		tx.shareRun(run.Pointer)
		c.Blocks += run.Pointer.Blocks()
		if len(runs) == 1 && run.Offset == 0 && run.Owner == c.Owner {
			runMap.Root.Pointer = run.Pointer
		} else {
			tx.Put(&runMap, run.Entry(c.Owner))
		}
	}
	c.Ref = runMap.Root
	return c
}

// ShareChain returns a second chain of the runs of c. After an error it has
// changed nothing.
func (tx *Tx) ShareChain(c chain.Chain) (chain.Chain, error) {
	runs, err := tx.Runs(c)
	for i := 0; i < len(runs) && err == nil; i++ {
		_, err = tx.Shares(runs[i].Pointer)
	}
	if err != nil {
		return chain.Chain{}, err
	}
	return tx.ChainOf(c, runs), nil
}
