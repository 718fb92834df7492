package history

import (
	"cmp"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/edit"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/view"
)

// Cost is what the old versions of a library take; see core.HistoryCost.
type Cost struct {
	Versions, Named, Deleted, Bytes int64
}

// CostOf adds up the history, all of whose index it reads.
func CostOf(in *view.View) (cost Cost, err error) {
	seen := map[int64]int64{} // of shared runs
	nodes := index.Visitor{Node: func(p block.Pointer) bool {
		cost.Bytes += p.Blocks() * block.Size
		return true
	}}
	err = each(in, 0, func(h *History) error {
		if len(h.Versions) > 0 && h.Current() == nil {
			cost.Deleted++
		}
		for _, v := range h.Versions {
			if !v.Current {
				cost.Versions++
			}
			if v.Name != "" {
				cost.Named++
			}
			err := in.Chains.Walk(v.Chain, nodes, func(run chain.Run) error {
				share, err := in.Share(run.Pointer)
				seen[run.Pointer.Addr]++
				if seen[run.Pointer.Addr] > share.Others {
					delete(seen, run.Pointer.Addr)
					cost.Bytes += run.Pointer.Blocks() * block.Size
				}
				return err
			})
			if err != nil {
				return err
			}
		}
		return nil
	})
	return cost, errors.Join(err, in.Trees.Walk(in.State.History, nodes), in.Trees.Walk(in.State.Shares, nodes))
}

// entryCost is about what a version takes in the index, in bytes.
const entryCost = 128

// Scale weighs automatic versions, to choose those that give way. The older a version is,
// and the more it takes, the sooner it goes.
type Scale struct {
	Now time.Time

	// Pinned is the last commit of which a checkpoint or a reader keeps every block.
	// Dropping what was born by then would free nothing.
	Pinned int64
}

type weight struct {
	score float64 // of a version that is never dropped, 0
	bytes int64
}

// weigh returns the weight of each version of h. A delta never scores below its base, so
// whatever scores above some limit can go together.
func (s Scale) weigh(in *view.View, h *History) ([]weight, error) {
	weights, seen := make([]weight, len(h.Versions)), map[int64]int64{}
	series := make([]int64, len(h.Versions)) // bytes, with all that rest on it
	place := make(map[int64]int, len(h.Versions))
	for i, v := range h.Versions {
		place[v.Number] = i
	}
	for i, v := range h.Versions {
		var bytes int64
		err := in.Chains.Walk(v.Chain, index.Visitor{}, func(run chain.Run) error {
			share, err := in.Share(run.Pointer)
			seen[run.Pointer.Addr]++
			if seen[run.Pointer.Addr] > share.Others && run.Pointer.Birth > s.Pinned {
				bytes += run.Pointer.Blocks() * block.Size
			}
			return err
		})
		if block.UnlessDamage(err) != nil {
			return nil, err
		}
		if born := v.Chain.Ref.Pointer.Birth; automatic(v) && (born == 0 || born > s.Pinned) {
			weights[i].bytes = bytes + entryCost + int64(len(v.Inline)+len(v.Chain.Inline))
		}
		series[i] += weights[i].bytes
		if base, ok := place[v.Number+v.Distance]; ok && base != i {
			series[base] += series[i]
		}
	}
	for i, v := range slices.Backward(h.Versions) {
		base, isDelta := place[v.Number+v.Distance]
		isDelta = isDelta && base != i
		if isDelta && automatic(h.Versions[base]) {
			series[i] = series[base]
		}
		if weights[i].bytes > 0 && (!isDelta || weights[base].score > 0 || !automatic(h.Versions[base])) {
			weights[i].score = (1 + max(0, s.Now.Sub(v.Superseded).Seconds())) * float64(series[i])
		}
		if isDelta {
			weights[i].score = max(weights[i].score, weights[base].score)
		}
	}
	return weights, nil
}

// Weights is what all the automatic versions of a library take, by their scores.
type Weights struct {
	Bytes  int64
	sorted []weight
}

// Weigh reads the whole index of the history.
func (s Scale) Weigh(in *view.View) (w Weights, err error) {
	const most = 1 << 16
	byScore := func(a, b weight) int { return cmp.Compare(a.score, b.score) }
	err = each(in, 0, func(h *History) error {
		weights, err := s.weigh(in, h)
		for _, one := range weights {
			if one.score > 0 {
				w.sorted, w.Bytes = append(w.sorted, one), w.Bytes+one.bytes
			}
		}
		if len(w.sorted) > most { // Neighbours become one, which bounds the memory.
			slices.SortFunc(w.sorted, byScore)
			merged := w.sorted[:0]
			for pair := range slices.Chunk(w.sorted, 2) {
				one := pair[len(pair)-1]
				if len(pair) == 2 {
					one.bytes += pair[0].bytes
				}
				merged = append(merged, one)
			}
			w.sorted = merged
		}
		return err
	})
	slices.SortFunc(w.sorted, byScore)
	return w, block.UnlessDamage(err)
}

// Fit returns the lowest score that has to go for the rest to take at most allowance, and
// what the rest take. If all fit it is infinite.
func (w Weights) Fit(allowance int64) (cutoff float64, bytes int64) {
	for _, one := range w.sorted {
		if bytes+one.bytes > allowance {
			return one.score, bytes
		}
		bytes += one.bytes
	}
	return math.Inf(1), bytes
}

// Evict drops the versions of h that score cutoff or more, and returns how many.
func (s Scale) Evict(tx *edit.Tx, h *History, cutoff float64) (int, error) {
	weights, err := s.weigh(tx.View, h)
	picked := map[int64]bool{}
	for i, w := range weights {
		if w.score >= cutoff && automatic(h.Versions[i]) {
			picked[h.Versions[i].Number] = true
		}
	}
	wasLast := h.Last()
	h.remove(tx, picked)
	if last := h.Last(); last != nil && last != wasLast {
		last.Outdated = true
	}
	return len(picked), err
}
