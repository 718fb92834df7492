package ops

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"time"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
)

// PurgeOptions choose the versions to drop. A version goes if it meets all that are
// set. The current version always stays.
type PurgeOptions struct {
	Versions []string  // only these versions of the one member, as for [core.History.Find]
	Keep     uint      // leave so many of each member's newest versions, the current one included
	Before   time.Time // only versions that were saved before this
	Deleted  bool      // only the versions of deleted members
	Named    bool      // named versions too, which otherwise go only if Versions has them

	// AllowMissing accepts a name that has no history. [Destroy] may still find its
	// data in the free space or in a checkpoint.
	AllowMissing bool

	// DryRun lists what would go, and changes nothing.
	DryRun bool
}

// Purged is what [Purge] did, or in a dry run would do.
type Purged struct {
	Dropped  int64
	Moments  int           // dropped too, if a whole library was purged with no number to keep
	Spared   int64         // versions that stayed only because they are named
	Earliest time.Time     // when the oldest version that went was saved
	Missing  bool          // the name has no history
	Versions []PathVersion // those that would go; only a dry run lists them
}

// PathVersion is one version of a member.
type PathVersion struct {
	Path    Path
	Version core.Version
}

// Purge drops old versions for good: those of the member p, or of all that is or was
// in the directory p.
func Purge(ctx context.Context, store *catalog.Store, c Caller, p Path, options PurgeOptions) (Purged, error) {
	var result Purged
	err := c.Update(ctx, store, p, func(tx *core.Tx) error {
		u := purger{PurgeOptions: options, tx: tx, top: p}
		if err := u.run(ctx); err != nil {
			return err
		}
		result = u.result
		return rollBackIf(options.DryRun, nil)
	})
	if err := unlessDryRun(err); err != nil {
		return Purged{}, err
	}
	if p.Within == "." && options.Keep == 0 {
		result.Moments, err = purgeMoments(store, p, options.Before, options.DryRun)
	}
	return result, p.Wrap(unlessDryRun(err))
}

// purgeMoments drops a library's moments from before a time, or with the zero time all
// but the present.
func purgeMoments(store *catalog.Store, p Path, before time.Time, dryRun bool) (n int, err error) {
	lib, err := p.Open(store)
	if err != nil {
		return 0, err
	}
	if !dryRun {
		return lib.DropMoments(before)
	}
	err = lib.View(func(tx *core.Tx) error {
		all, err := tx.Moments()
		for _, m := range all[:max(0, len(all)-1)] {
			if before.IsZero() || m.Time.Before(before) {
				n++
			}
		}
		return err
	})
	return n, err
}

// purger is one attempt at a purge.
type purger struct {
	PurgeOptions
	tx      *core.Tx
	top     Path
	numbers []int64 // of PurgeOptions.Versions
	result  Purged

	// The member whose versions are being offered, and its history before the purge.
	member     string
	history    core.History
	historyErr error
}

func (u *purger) run(ctx context.Context) error {
	for _, ref := range u.Versions {
		v, err := inPresent(u.tx, u.top).version(ref)
		if err != nil {
			return err
		}
		if v.Current {
			return fmt.Errorf("version %s is the current one of %s; delete or change the member first", ref, u.top)
		}
		u.numbers = append(u.numbers, v.Number)
	}
	dropped, err := u.tx.Purge(u.top.Within, u.pick)
	u.result.Dropped, u.result.Missing = dropped, errors.Is(err, fs.ErrNotExist)
	switch {
	case !u.result.Missing:
		return u.top.Wrap(cmp.Or(err, u.historyErr, ctx.Err()))
	case u.AllowMissing:
		return nil
	}
	return notFound("%s: no member has or had this name, or its history is gone", u.top)
}

// pick reports whether a version is to go, and counts it in the result.
func (u *purger) pick(member string, v core.Version) bool {
	needsHistory := u.Keep > 0 || u.Deleted
	if needsHistory && member != u.member && u.historyErr == nil {
		u.member = member
		u.history, u.historyErr = u.tx.History(member)
	}
	if !u.matches(v) {
		return false
	}
	if v.Name != "" && !u.Named && u.numbers == nil {
		u.result.Spared++
		return false
	}
	if u.DryRun {
		u.result.Versions = append(u.result.Versions, PathVersion{Path{u.top.Library, path.Clean(member)}, v})
	}
	if u.result.Earliest.IsZero() || v.Saved.Before(u.result.Earliest) {
		u.result.Earliest = v.Saved
	}
	return true
}

// matches reports whether v meets every option but Named.
func (u *purger) matches(v core.Version) bool {
	all := u.history.Versions
	kept := all[len(all)-int(min(u.Keep, uint(len(all)))):]
	switch {
	case u.numbers != nil && !slices.Contains(u.numbers, v.Number):
		return false
	case !u.Before.IsZero() && !v.Saved.Before(u.Before):
		return false
	case u.Deleted && u.history.Deleted.IsZero():
		return false
	}
	return len(kept) == 0 || v.Number < kept[0].Number
}
