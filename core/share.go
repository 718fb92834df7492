package core

import (
	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/wire"
)

// A version shares runs with the member that it was taken from, and with other
// versions. The tree of shares gives, by a run's first block, how many chains
// have it beyond the first. Run maps are never shared.

// sharesOf returns how many chains have the run p beyond the first.
func (tx *Tx) sharesOf(p block.Pointer) (int64, error) {
	e, err := tx.lib.trees.Get(tx.state.shares, index.NumberKey(p.Addr))
	if e == nil {
		return 0, err
	}
	r := wire.NewReader(e.Value)
	return max(r.Int(), 1), nil
}

func (tx *Tx) setShares(addr, n int64) {
	if key := index.NumberKey(addr); n == 0 {
		tx.delete(&tx.state.shares, key)
	} else {
		tx.put(&tx.state.shares, &index.Entry{Key: key, Value: wire.AppendInt(nil, n)})
	}
}

func (tx *Tx) shareRun(p block.Pointer) {
	n, err := tx.sharesOf(p)
	tx.check(err)
	tx.setShares(p.Addr, n+1)
}

// freeRun gives up one chain's claim to p. If damage hides whether there are
// others, the run is leaked.
func (tx *Tx) freeRun(p block.Pointer) {
	switch n, err := tx.sharesOf(p); {
	case err != nil:
		tx.check(block.UnlessDamage(err))
	case n > 0:
		tx.setShares(p.Addr, n-1)
	default:
		tx.editor.Claim.Free(p)
	}
}

func (tx *Tx) freeChain(c chain.Chain) {
	tx.check(tx.lib.chains.Release(c, tx.editor.Claim.Free, tx.freeRun))
}

func (tx *Tx) runsOf(c chain.Chain) (runs []chain.Run, err error) {
	err = tx.lib.chains.Walk(c, index.Visitor{}, func(run chain.Run) error {
		runs = append(runs, run)
		return nil
	})
	return runs, err
}

// chainOf returns a chain like c that shares the given runs.
func (tx *Tx) chainOf(c chain.Chain, runs []chain.Run) chain.Chain {
	runMap := index.Tree{Owner: c.Owner}
	c.Blocks = 0
	for _, run := range runs {
		tx.shareRun(run.Pointer)
		if c.Blocks += run.Pointer.Blocks(); len(runs) == 1 && run.Offset == 0 && run.Owner == c.Owner {
			runMap.Root.Pointer = run.Pointer
		} else {
			tx.put(&runMap, run.Entry(c.Owner))
		}
	}
	c.Ref = runMap.Root
	return c
}

// shareChain returns a second chain of the runs of c. After an error it has
// changed nothing.
func (tx *Tx) shareChain(c chain.Chain) (chain.Chain, error) {
	runs, err := tx.runsOf(c)
	for i := 0; i < len(runs) && err == nil; i++ {
		_, err = tx.sharesOf(runs[i].Pointer)
	}
	if err != nil {
		return chain.Chain{}, err
	}
	return tx.chainOf(c, runs), nil
}
