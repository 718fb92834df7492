package ops

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
)

// Destroyed says where purged data may still be after [Destroy].
type Destroyed struct {
	Overwritten bool // the free space is; if Destroy fails after that, the rest is incomplete
	OpenReader  bool // a reader that is open kept some blocks from being overwritten
	Moments     int  // how many were dropped
	Checkpoints []HoldingCheckpoint
	Journal     string // the folder of the library's journal, which holds every save
	Replica     string // the address of its replica, which holds the recent ones
}

// HoldingCheckpoint is a checkpoint that has purged data, or may have.
type HoldingCheckpoint struct {
	Name    string
	Certain bool // it has the data under the same path; otherwise it may under another
}

// Destroy follows a [Purge] of p. It drops the library's moments, overwrites all of its
// free space with zeros, and finds out what else holds the data. earliest is that of [Purged].
func Destroy(
	ctx context.Context, store *catalog.Store, p Path, earliest time.Time, progress Progress,
) (Destroyed, error) {
	lib, err := p.Open(store)
	if err != nil {
		return Destroyed{}, err
	}
	// The data may be in any moment, under any name that it had.
	moments, err := lib.DropMoments(time.Time{})
	if err != nil {
		return Destroyed{}, p.Wrap(err)
	}
	all, err := lib.Wipe(ctx, progress.ofBlocks())
	if err != nil {
		// The cause is given as text, since an interruption must not be reported as undone.
		return Destroyed{}, fmt.Errorf("the versions are purged, but not all overwritten (%s); "+
			"run the command again", err.Error())
	}
	result := Destroyed{Overwritten: true, Moments: moments, OpenReader: !all}
	err = lib.View(func(tx *core.Tx) error {
		checkpoints, listErr := tx.Checkpoints()
		for _, c := range checkpoints {
			certain, err := holdsPurged(ctx, tx, c.Name, p.Within)
			takenSince := !earliest.IsZero() && !c.Taken.Before(earliest)
			if certain || err != nil || takenSince {
				result.Checkpoints = append(result.Checkpoints, HoldingCheckpoint{c.Name, certain})
			}
		}
		journal, err := tx.Journal()
		result.Journal = journal
		return cmp.Or(listErr, err)
	})
	url, replicaErr := destroyInReplica(store, p.Library)
	result.Replica = url
	return result, p.Wrap(cmp.Or(err, replicaErr))
}

// destroyInReplica does what can be done about the replica of a library, and returns its
// address, or "" if there is none.
func destroyInReplica(store *catalog.Store, library string) (string, error) {
	control, err := store.Replica(library)
	if err != nil {
		return "", err
	}
	status, err := control.Status()
	return status.URL, cmp.Or(err, control.Destroyed())
}

// holdsPurged reports whether a checkpoint has a version, at or under top, that the
// present state lacks.
func holdsPurged(ctx context.Context, present *core.Tx, checkpoint, top string) (holds bool, err error) {
	past, err := present.At(checkpoint)
	if err != nil {
		return false, err
	}
	compare := func(within string, then core.History) error {
		now, err := present.History(within)
		for _, old := range then.Versions {
			same := func(v core.Version) bool { return v.Number == old.Number && v.Saved.Equal(old.Saved) }
			if !slices.ContainsFunc(now.Versions, same) {
				holds = true
				return fs.SkipAll
			}
		}
		return unlessMissing(err)
	}
	err = WalkHistory(ctx, past, top, compare, unlessMissing)
	if holds {
		return true, nil
	}
	return false, err
}

func unlessMissing(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}
