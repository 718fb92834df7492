package moment

import (
	"cmp"
	"slices"
	"time"

	"github.com/librfs/librfs/core/internal/record"
)

const day = 24 * time.Hour

// tiers say how far apart the moments up to each age are. Older ones go.
var tiers = []struct{ age, apart time.Duration }{
	{5 * time.Minute, time.Second},
	{2 * time.Hour, time.Minute},
	{2 * day, time.Hour},
	{90 * day, day},
}

const (
	// newest is how many moments stay whatever their age and distance.
	newest = 32

	// maxBeforeLoss is how many stay because something was lost after them.
	maxBeforeLoss = 1000
)

// Thin marks the moments that are not worth keeping at their age. Of each period of its
// tier the last stays, and so does any from before a loss, for keepDeleted.
func Thin(moments []record.Moment, now time.Time, keepDeleted time.Duration) []bool {
	marked := make([]bool, len(moments))
	var beforeLoss []int
	for i := range max(0, len(moments)-newest) {
		m := &moments[i]
		age := now.Sub(m.Time)
		// A library that rests makes no moments, so the loss may be much newer than m.
		if m.Lost > 0 && now.Sub(moments[i+1].Time) < keepDeleted {
			beforeLoss = append(beforeLoss, i)
		}
		marked[i] = true
		for _, tier := range tiers {
			if age < tier.age {
				marked[i] = m.Time.Truncate(tier.apart).Equal(moments[i+1].Time.Truncate(tier.apart))
				break
			}
		}
		// This is how things stood when the oldest tier begins.
		if oldest := tiers[len(tiers)-1].age; age >= oldest && now.Sub(moments[i+1].Time) < oldest {
			marked[i] = false
		}
	}
	if len(beforeLoss) > maxBeforeLoss {
		weight := func(i int) float64 {
			return float64(moments[i].Lost) / (1 + max(0, now.Sub(moments[i+1].Time).Hours()))
		}
		slices.SortFunc(beforeLoss, func(a, b int) int { return cmp.Compare(weight(b), weight(a)) })
		beforeLoss = beforeLoss[:maxBeforeLoss]
	}
	for _, i := range beforeLoss {
		marked[i] = false
	}
	return marked
}
