package history

import (
	"cmp"
	"errors"
	"math"
	"slices"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/edit"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/policy"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/view"
)

// automatic reports whether v is an old version that may be dropped unasked.
func automatic(v *record.Version) bool { return v.Name == "" && !v.Current }

// dropAutomatic drops automatic versions, oldest first, up to the first that is not
// due. In that order no delta loses its base.
func (h *History) dropAutomatic(tx *edit.Tx, due func(*record.Version) bool) {
	stopped := false
	h.Versions = slices.DeleteFunc(h.Versions, func(v *record.Version) bool {
		if stopped || !automatic(v) {
			return false
		}
		if !due(v) {
			stopped = true
			return false
		}
		FreeContents(tx, v)
		return true
	})
}

// prune drops the automatic versions beyond the number that h keeps. Switching
// history off stops new ones, and leaves those that there are.
func (h *History) prune(tx *edit.Tx) {
	excess := -h.Policy.Keep
	for _, v := range h.Versions {
		if v.Name == "" {
			excess++
		}
	}
	h.dropAutomatic(tx, func(*record.Version) bool {
		excess--
		return excess >= 0
	})
}

// expiry returns when the automatic versions of a deleted member go, in seconds
// since 1970, or 0.
func (h *History) expiry() int64 {
	if h.Current() != nil || h.Hold != nil || h.Policy.KeepDeleted == policy.Forever ||
		!slices.ContainsFunc(h.Versions, automatic) {
		return 0
	}
	return max(1, h.Last().Superseded.Add(h.Policy.KeepDeleted).Unix()+1)
}

// ScheduleExpiry has a commit look at h when its deleted member is due to go.
func (h *History) ScheduleExpiry(tx *edit.Tx) {
	if at := h.expiry(); at != 0 && (tx.State.Expiry == 0 || at < tx.State.Expiry) {
		tx.State.Expiry = at
	}
}

// Expire drops the automatic versions of a deleted member whose time is up. It returns
// when to look at h again, or 0. Times are in seconds since 1970.
func (h *History) Expire(tx *edit.Tx, now int64) (next int64, err error) {
	settings, err := tx.Settings()
	if h.Folder != 0 && !hasAny(tx.View, h.Folder) {
		h.Folder = 0
	}
	if err != nil || len(h.Versions) == 0 {
		return 0, err
	}
	_, memberType := record.SplitName(h.Name)
	h.Policy = settings.For(h.Last().Sublibrary, memberType)
	if at := h.expiry(); at == 0 || at > now {
		return at, nil
	}
	h.dropAutomatic(tx, func(*record.Version) bool { return true })
	if len(h.Versions) == 0 {
		h.Notes = nil
	}
	return now, nil // Its directory may have nothing left now.
}

// Evict drops the automatic versions that were superseded by cutoff, which is from
// EvictionCutoff, and returns how many.
func (h *History) Evict(tx *edit.Tx, cutoff int64) int {
	before := len(h.Versions)
	h.dropAutomatic(tx, func(v *record.Version) bool { return v.Superseded.UnixNano() <= cutoff })
	return before - len(h.Versions)
}

// EvictionCutoff returns the time, in nanoseconds, by which so many 64ths of the
// automatic versions, by size, were superseded. If there are none it is math.MinInt64.
func EvictionCutoff(in *view.View, parts int64) (int64, error) {
	type weight struct{ at, blocks int64 }
	const most = 1 << 16
	var weights []weight
	var total int64
	byAge := func(a, b weight) int { return cmp.Compare(a.at, b.at) }
	err := each(in, 0, func(h *History) error {
		for _, v := range h.Versions {
			// Dropping what a checkpoint has too would free nothing.
			born := v.Chain.Ref.Pointer.Birth
			if automatic(v) && (born > in.State.Pinned || born == 0 && in.State.Pinned == 0) {
				weights = append(weights, weight{v.Superseded.UnixNano(), 1 + v.Chain.Blocks})
				total += 1 + v.Chain.Blocks
			}
		}
		if len(weights) > most { // Neighbours in age become one, which bounds the memory.
			slices.SortFunc(weights, byAge)
			for i := range (len(weights) + 1) / 2 {
				merged := weights[2*i]
				if 2*i+1 < len(weights) {
					merged = weight{weights[2*i+1].at, merged.blocks + weights[2*i+1].blocks}
				}
				weights[i] = merged
			}
			weights = weights[:(len(weights)+1)/2]
		}
		return nil
	})
	slices.SortFunc(weights, byAge)
	cutoff, want := int64(math.MinInt64), total*min(parts, 64)/64
	for _, w := range weights {
		cutoff, want = w.at, want-w.blocks
		if want <= 0 {
			break
		}
	}
	return cutoff, block.UnlessDamage(err)
}

// Purge drops the old versions that pick chooses, stores the history, and returns how
// many it dropped.
func (loc Location) Purge(tx *edit.Tx, pick func(*record.Version) bool) (int64, error) {
	h, picked := loc.History, map[int64]bool{}
	for _, v := range h.Versions {
		if !v.Current && pick(v) {
			picked[v.Number] = true
		}
	}
	if len(picked) > 0 {
		if err := h.Permit(tx.User, loc.Present); err != nil {
			return 0, err
		}
	}
	for _, v := range h.Versions {
		if !picked[v.Number] && v.Distance > 0 && picked[v.Number+v.Distance] {
			if err := h.Expand(tx, v); err != nil {
				return 0, err
			}
		}
	}
	h.Versions = slices.DeleteFunc(h.Versions, func(v *record.Version) bool {
		if picked[v.Number] {
			FreeContents(tx, v)
		}
		return picked[v.Number]
	})
	if v := h.Current(); v != nil {
		h.makeCurrent(tx, v) // It may have had contents of its own only as a base.
	}
	if len(h.Versions) == 0 && loc.Present == nil {
		h.Notes = nil
	}
	if h.Folder != 0 && !hasAny(tx.View, h.Folder) {
		h.Folder = 0
	}
	h.Store(tx)
	return int64(len(picked)), tx.Done()
}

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
				shares, err := in.Shares(run.Pointer)
				seen[run.Pointer.Addr]++
				if seen[run.Pointer.Addr] > shares {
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
