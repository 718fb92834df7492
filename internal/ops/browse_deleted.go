package ops

import (
	"context"
	"errors"
	"io/fs"
	"slices"
	"time"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
)

// DeletedName is a member or a directory that is gone, and has history.
type DeletedName struct {
	Path    Path
	Time    time.Time // of a directory, when its last member went
	Folder  bool
	Members int64 // in a directory, at any depth
	Bytes   int64
	Last    core.Version // of a member
}

// DeletedNames returns the latest deletions at or under p, the newest first, and how many
// there are in all. What lay in a deleted directory is counted with that, unless that is p
// and expand is set. If ctx ends, it returns what it has found together with the error.
func DeletedNames(
	ctx context.Context, store *catalog.Store, p Path, expand bool, limit int,
) (latest []DeletedName, total int, err error) {
	trim := func() {
		slices.SortStableFunc(latest, func(a, b DeletedName) int { return b.Time.Compare(a.Time) })
		latest = latest[:min(len(latest), limit)]
	}
	fail := func(err error) error { return err }
	err = p.View(store, func(tx *core.Tx) error {
		return WalkHistory(ctx, tx, p.Within, func(within string, h core.History) error {
			present := len(h.Versions) > 0 && h.Deleted.IsZero()
			if present || h.Folder && expand && within == p.Within {
				return nil
			}
			if _, err := tx.Resolve(within); !errors.Is(err, fs.ErrNotExist) {
				return nil
			}
			name := DeletedName{Path: Path{p.Library, within}, Folder: len(h.Versions) == 0}
			if err := WalkHistory(ctx, tx, within, name.add, fail); err != nil {
				return err
			}
			if name.Members > 0 {
				total++
				latest = append(latest, name)
			}
			if len(latest) > 2*limit {
				trim()
			}
			return fs.SkipDir
		}, fail)
	})
	trim()
	return latest, total, err
}

// add counts a name that lay at or under d.
func (d *DeletedName) add(within string, h core.History) error {
	if len(h.Versions) == 0 {
		return nil
	}
	d.Members++
	d.Bytes += newest(h).Size
	if h.Deleted.After(d.Time) {
		d.Time = h.Deleted
	}
	if within == d.Path.Within {
		d.Last = newest(h)
	}
	return nil
}
