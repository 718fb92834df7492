package ops

import (
	"slices"
	"time"

	"github.com/librfs/librfs/core"
)

// goBack is plan for a time. A member's versions may know that time better than the moments,
// which are thinned sooner.
func (r *restorer) goBack(tx *core.Tx, moments []core.Moment, act bool) error {
	p := r.path
	m, err := momentAt(moments, r.options.At, p, r.caller.Zone)
	h, _ := tx.History(p.Within) // Without one, the moment decides.
	v, found := versionAt(h, r.options.At)
	now, nowErr := tx.Resolve(p.Within)
	if !found || nowErr == nil && !now.Mode.IsRegular() || err == nil && !r.misses(tx, m, v) {
		if err != nil {
			return err
		}
		return r.fromMoment(tx, m, act)
	}
	r.result.Member = &Reverted{To: v}
	if v.Current {
		return nil
	}
	r.result.Member.SavedAs = newest(h).Number + 1
	if err := r.fromVersion(tx, p, v, act); err != nil || !act {
		return err
	}
	if h, err = tx.History(p.Within); err == nil {
		r.result.Member.SavedAs = newest(h).Number
		now, err = tx.Resolve(p.Within)
	}
	if err == nil {
		_, err = tx.Change(now.ID, func(info *core.Info) {
			info.Mode, info.UID, info.GID, info.Modified = v.Mode, v.UID, v.GID, v.Modified
		})
	}
	return p.Wrap(err)
}

// versionAt returns the version that was current at t. After a rename over the member, two
// may seem to have been, and then it returns neither.
func versionAt(h core.History, t time.Time) (core.Version, bool) {
	current := slices.DeleteFunc(slices.Clone(h.Versions), func(v core.Version) bool {
		return v.Saved.After(t) || !v.Current && !v.Until.After(t)
	})
	if len(current) != 1 {
		return core.Version{}, false
	}
	return current[0], true
}

// misses reports whether v is a save that was made after the moment m. The times alone do not
// tell, since a save becomes a version a little after it is written.
func (r *restorer) misses(tx *core.Tx, m core.Moment, v core.Version) bool {
	if !v.Saved.After(m.Time) || !v.Modified.After(m.Time) {
		return false
	}
	past, err := tx.At(m.Name)
	if err != nil {
		return false
	}
	then, err := past.Resolve(r.path.Within)
	if err != nil || !then.Mode.IsRegular() {
		return true
	}
	old, oldErr := past.Reader(then.ID)
	saved, savedErr := tx.ReadVersion(r.path.Within, v.Number)
	if oldErr != nil || savedErr != nil {
		return false
	}
	same, err := sameBytes(r.ctx, old, saved)
	return !same && err == nil
}
