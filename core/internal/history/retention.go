package history

import (
	"cmp"
	"slices"
	"time"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/edit"
	"github.com/librfs/librfs/core/internal/policy"
	"github.com/librfs/librfs/core/internal/record"
)

// automatic reports whether v is an old version that may be dropped unasked.
func automatic(v *record.Version) bool { return v.Name == "" && !v.Current }

// dropAutomatic drops automatic versions, oldest first, up to the first that is not
// due. In that order no delta loses its base.
func (h *History) dropAutomatic(tx *edit.Tx, due func(*record.Version) bool) {
	h.complete(tx)
	if h.partial {
		return // Damage hides what rests on what.
	}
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

// prune drops the automatic versions beyond the number to keep, if one is set. Switching
// history off stops new ones, and leaves those that there are.
func (h *History) prune(tx *edit.Tx) {
	if h.Policy.Keep == 0 {
		return
	}
	h.complete(tx)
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

// ScheduleExpiry has a commit look at h when its deleted member is due to go, or its
// versions to be thinned.
func (h *History) ScheduleExpiry(tx *edit.Tx) {
	if at := h.nextLook(tx.Now.Unix()); at != 0 && (tx.State.Expiry == 0 || at < tx.State.Expiry) {
		tx.State.Expiry = at
	}
}

// nextLook returns when something of h may be due to go, in seconds since 1970, or 0.
func (h *History) nextLook(now int64) int64 {
	at := h.expiry()
	if tomorrow := now + int64(day/time.Second); h.Policy.Keep == 0 && len(h.Versions) > alwaysKept {
		return min(cmp.Or(at, tomorrow), tomorrow)
	}
	return at
}

// Expire drops the automatic versions of a deleted member whose time is up, and thins
// others. It returns when to look at h again, in seconds since 1970, or 0.
func (h *History) Expire(tx *edit.Tx) (next int64, err error) {
	settings, err := tx.Settings()
	if h.Folder != 0 && !hasAny(tx.View, h.Folder) {
		h.Folder = 0
	}
	if err != nil || len(h.Versions) == 0 {
		return 0, err
	}
	_, memberType := record.SplitName(h.Name)
	h.Policy = settings.For(h.Last().Sublibrary, memberType)
	now := tx.Now.Unix()
	if at := h.expiry(); at == 0 || at > now {
		return h.nextLook(now), h.thin(tx)
	}
	h.dropAutomatic(tx, func(*record.Version) bool { return true })
	if len(h.Versions) == 0 {
		h.Notes = nil
	}
	return now, nil // Its directory may have nothing left now.
}

const (
	day = 24 * time.Hour

	// alwaysKept is how many of the newest versions are never thinned.
	alwaysKept = 20
)

// thin leaves, of the versions that were replaced over a day ago, the last of each hour;
// after a week the last of each day; and after 90 days the last of each week.
func (h *History) thin(tx *edit.Tx) error {
	if h.Policy.Keep != 0 {
		return nil
	}
	picked := map[int64]bool{}
	for i, v := range h.Versions[:max(0, len(h.Versions)-alwaysKept)] {
		var apart time.Duration
		switch age := tx.Now.Sub(v.Superseded); {
		case age < day || !automatic(v) || v.Deleted || h.Hold != nil && h.Hold.Base == v.Number:
			continue
		case age < 7*day:
			apart = time.Hour
		case age < 90*day:
			apart = day
		default:
			apart = 7 * day
		}
		if v.Saved.Truncate(apart).Equal(h.Versions[i+1].Saved.Truncate(apart)) {
			picked[v.Number] = true
		}
	}
	expanded, err := h.drop(tx, picked)
	if err != nil {
		return block.UnlessDamage(err)
	}
	for i, v := range h.Versions[:len(h.Versions)-1] {
		if next := h.Versions[i+1]; slices.Contains(expanded, v) && automatic(v) && !v.Deleted && !next.Current {
			h.makeDelta(tx, v, next)
		}
	}
	return nil
}

// drop drops the versions whose numbers are picked. It returns those that rested on one of
// them, and are now stored whole.
func (h *History) drop(tx *edit.Tx, picked map[int64]bool) (expanded []*record.Version, err error) {
	for _, v := range h.Versions {
		if !picked[v.Number] && v.Distance > 0 && picked[v.Number+v.Distance] {
			if err := h.Expand(tx, v); err != nil {
				return nil, err
			}
			expanded = append(expanded, v)
		}
	}
	h.remove(tx, picked)
	return expanded, nil
}

// remove drops versions on which no others rest.
func (h *History) remove(tx *edit.Tx, picked map[int64]bool) {
	h.Versions = slices.DeleteFunc(h.Versions, func(v *record.Version) bool {
		if picked[v.Number] {
			FreeContents(tx, v)
		}
		return picked[v.Number]
	})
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
	if _, err := h.drop(tx, picked); err != nil {
		return 0, err
	}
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
