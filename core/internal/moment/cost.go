package moment

import (
	"cmp"
	"math/bits"
	"slices"
	"time"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/held"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/view"
)

// Cost is the space that moments hold, by which of them hold it.
type Cost struct {
	Bytes   int64 // all that dropping moments would free
	moments []record.Moment
	groups  map[[2]int]int64 // bytes, by the range of the moments that have them
}

// CostOf reads the list of held blocks. It leaves out what a checkpoint has too, and
// the blocks that were born by the commit pinned, which a reader keeps from reuse.
func CostOf(in *view.View, pinned int64) (*Cost, error) {
	timeline, err := in.Timeline()
	if err != nil {
		return nil, err
	}
	c := &Cost{moments: timeline.Moments, groups: map[[2]int]int64{}}
	return c, held.Each(in, func(h record.Held) {
		if h.Birth > pinned && !timeline.HasCheckpoint(h.Lifetime) {
			from, to := timeline.MomentsIn(h.Lifetime)
			c.groups[[2]int{from, to}] += h.Blocks() * block.Size
			c.Bytes += h.Blocks() * block.Size
		}
	})
}

// Fit marks the moments that have to go so that the rest hold at most allowance, and
// returns the bytes that the rest hold. One that does not fit costs no others their place.
func (c *Cost) Fit(allowance int64, now time.Time) (marked []bool, bytes int64) {
	marked = make([]bool, len(c.moments))
	if c.Bytes <= allowance {
		return marked, c.Bytes
	}
	type group struct {
		from, to int
		bytes    int64
	}
	var unpaid []group
	for moments, bytes := range c.groups {
		unpaid = append(unpaid, group{moments[0], moments[1], bytes})
	}
	for _, i := range byWorth(c.moments, now) {
		has := func(g group) bool { return g.from <= i && i < g.to }
		var price int64
		for _, g := range unpaid {
			if has(g) {
				price += g.bytes
			}
		}
		if price > 0 && bytes+price > allowance {
			marked[i] = true
		} else {
			bytes, unpaid = bytes+price, slices.DeleteFunc(unpaid, has)
		}
	}
	return marked, bytes
}

// byWorth returns the indexes of moments, the most valuable first: those from before a
// loss, newest first, and then the others so that they spread over all ages.
func byWorth(moments []record.Moment, now time.Time) []int {
	order, rank := make([]int, len(moments)), make([]int, len(moments))
	ofAge := map[int]int{} // how many were seen of each power of two, in seconds
	for i, m := range moments {
		order[i] = i
		if m.Lost == 0 {
			age := bits.Len64(uint64(max(0, now.Sub(m.Time)/time.Second)))
			ofAge[age]++
			rank[i] = ofAge[age]
		}
	}
	if last := len(moments) - 1; last >= 0 {
		rank[last] = 0 // It undoes the last command.
	}
	slices.SortFunc(order, func(a, b int) int { return cmp.Or(cmp.Compare(rank[a], rank[b]), cmp.Compare(b, a)) })
	return order
}
