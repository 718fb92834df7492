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
	return tx.WriteChainFrom(owner, contents, chain.Compressed{}, claim)
}

// WriteChainFrom is WriteChain for contents whose first slot is compressed already.
func (tx *Tx) WriteChainFrom(
	owner int64, contents io.Reader, first chain.Compressed, claim *space.Claim,
) (chain.Chain, error) {
	if tx.Measured != nil {
		size, blocks, err := tx.Chains.Measure(contents)
		*tx.Measured += blocks
		return chain.Chain{Owner: owner, Size: size}, err
	}
	draft := tx.Draft(chain.Chain{Owner: owner})
	defer draft.Discard()
	draft.Expect(first)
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
// have it beyond the first, and when it left the member, since only the moments before
// that have it. Run maps are never shared.

// SetShare records what is known of the run at block addr.
func (tx *Tx) SetShare(addr int64, share record.Share) {
	if share == (record.Share{}) {
		tx.Delete(&tx.State.Shares, index.NumberKey(addr))
	} else {
		tx.Put(&tx.State.Shares, share.Entry(addr))
	}
}

func (tx *Tx) shareRun(p block.Pointer) {
	if tx.Revival != nil && tx.Revival.take(p) {
		return
	}
	share, err := tx.Share(p)
	tx.FailOn(err)
	share.Others++
	tx.SetShare(p.Addr, share)
}

// Holder is what has a chain. Moments keep the chains of members, and not those of versions.
type Holder bool

// The holders.
const (
	Member  Holder = true
	Version Holder = false
)

// FreeRun gives up one chain's claim to p. If damage hides whether there are
// others, the run is leaked.
func (tx *Tx) FreeRun(p block.Pointer, by Holder) {
	share, err := tx.Share(p)
	if err != nil {
		tx.FailOn(block.UnlessDamage(err))
		return
	}
	if share.Others > 0 {
		share.Others--
		if by == Member {
			share.Left = tx.State.Commit
			tx.State.VersionBytes += p.Blocks() * block.Size
		}
		tx.SetShare(p.Addr, share)
		return
	}
	if share.Left != 0 {
		tx.SetShare(p.Addr, record.Share{})
	}
	if tx.Revival != nil {
		tx.Revival.freed.Add(record.SpanOf(p))
	}
	tx.free(p, by, share.Left)
}

func (tx *Tx) free(p block.Pointer, by Holder, left int64) {
	if by == Member {
		tx.Editor.Claim.Free(p)
	} else {
		tx.Editor.Claim.FreeSince(p, left)
	}
}

// FreeChain frees the run map of c, and the runs that no other chain has.
func (tx *Tx) FreeChain(c chain.Chain, by Holder) {
	node := func(p block.Pointer) { tx.free(p, by, 0) }
	tx.FailOn(tx.Chains.Release(c, node, func(p block.Pointer) { tx.FreeRun(p, by) }))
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
		_, err = tx.Share(runs[i].Pointer)
	}
	if err != nil {
		return chain.Chain{}, err
	}
	return tx.ChainOf(c, runs), nil
}
