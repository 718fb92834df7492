package view

import (
	"bytes"
	"io"
	"slices"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/record"
)

type chainReader struct {
	chains *chain.Store
	chain  chain.Chain
}

func (r chainReader) ReadAt(p []byte, off int64) (int, error) {
	return r.chains.ReadAt(r.chain, p, off)
}

// Reader returns the bytes of a chain.
func (v *View) Reader(c chain.Chain) *io.SectionReader {
	return io.NewSectionReader(chainReader{v.Chains, c}, 0, c.Size)
}

// ReadAll returns the bytes of a chain that may have at most limit.
func (v *View) ReadAll(c chain.Chain, limit int64) ([]byte, error) {
	if c.Size > limit {
		return nil, block.Damaged("LBID %d is %d bytes, where at most %d can be", c.Owner, c.Size, limit)
	}
	data := make([]byte, c.Size)
	_, err := v.Chains.ReadAt(c, data, 0)
	return data, err
}

// Runs returns the runs of a chain, in order.
func (v *View) Runs(c chain.Chain) (runs []chain.Run, err error) {
	err = v.Chains.Walk(c, index.Visitor{}, func(run chain.Run) error {
		runs = append(runs, run)
		return nil
	})
	return runs, err
}

// Share returns what the tree of shares says of the run p.
func (v *View) Share(p block.Pointer) (record.Share, error) {
	e, err := v.Trees.Get(v.State.Shares, index.NumberKey(p.Addr))
	if e == nil {
		return record.Share{}, err
	}
	share := record.DecodeShare(e)
	if share == (record.Share{}) {
		share.Others = 1 // It is malformed, and the run is better leaked than freed twice.
	}
	return share, nil
}

// SameChains reports whether two chains can be read and hold the same bytes.
func (v *View) SameChains(a, b chain.Chain) bool {
	if a.Size != b.Size {
		return false
	}
	if a.Inline != "" || b.Inline != "" {
		return v.sameSlot(a, b, 0)
	}
	for at := int64(0); at < a.Size; {
		next, runs := v.nextSlot(a, b, at)
		if next < 0 || !slices.Equal(runs[0], runs[1]) && !v.sameSlot(a, b, next) {
			return false
		}
		at = next + chain.SlotSize
	}
	return true
}

// nextSlot returns the first slot from at on in which either chain has runs, or
// -1 after an error, and the runs of the first such slot of each.
func (v *View) nextSlot(a, b chain.Chain, at int64) (slot int64, runs [2][]chain.Run) {
	slot = chain.MaxSize
	for i, c := range [...]chain.Chain{a, b} {
		for run, err := range v.Chains.Runs(c, at, chain.MaxSize) {
			if err != nil {
				return -1, runs
			}
			if len(runs[i]) > 0 && run.Offset/chain.SlotSize != runs[i][0].Offset/chain.SlotSize {
				break
			}
			runs[i], slot = append(runs[i], run), min(slot, run.Offset-run.Offset%chain.SlotSize)
		}
	}
	return slot, runs
}

// sameSlot reports whether two chains can be read and agree in the slot at.
func (v *View) sameSlot(a, b chain.Chain, at int64) bool {
	var data [2][]byte
	for i, c := range [...]chain.Chain{a, b} {
		buffer := chain.Buffers.Get().(*[chain.SlotSize]byte)
		defer chain.Buffers.Put(buffer)
		data[i] = buffer[:max(0, min(c.Size-at, chain.SlotSize))]
		if _, err := v.Chains.ReadAt(c, data[i], at); err != nil {
			return false
		}
	}
	return bytes.Equal(data[0], data[1])
}

// EqualRuns maps runs of a to runs of b that hold the same bytes at the same place.
func (v *View) EqualRuns(a, b chain.Chain) map[chain.Run]chain.Run {
	equal := map[chain.Run]chain.Run{}
	for at := int64(0); at < min(a.Size, b.Size); at += chain.SlotSize {
		var runs [2][]chain.Run
		at, runs = v.nextSlot(a, b, at)
		if at < 0 {
			break
		}
		for i := range min(len(runs[0]), len(runs[1])) {
			// Equal bytes compress to equal lengths, which spares reading most others.
			x, y := runs[0][i], runs[1][i]
			if x != y && x.Offset == y.Offset && x.Pointer.Length == y.Pointer.Length && v.sameRuns(a, x, b, y) {
				equal[x] = y
			}
		}
	}
	return equal
}

// sameRuns reports whether two runs can be read and are stored alike.
func (v *View) sameRuns(a chain.Chain, x chain.Run, b chain.Chain, y chain.Run) bool {
	first, err := v.Chains.Open(a, x)
	if err != nil {
		return false
	}
	defer first.Release()
	second, err := v.Chains.Open(b, y)
	if err != nil {
		return false
	}
	defer second.Release()
	return first.SamePayload(second)
}
