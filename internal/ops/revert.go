package ops

import (
	"cmp"
	"context"
	"errors"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
)

// Reverted is what [Revert] did.
type Reverted struct {
	To      core.Version // the version that was brought back
	SavedAs int64        // the number of the new version; 0 if the member had those contents already
}

// Revert saves a version of the member p again, as a new version. ref is as for
// [core.History.Find]. No history gives way to it.
func Revert(
	ctx context.Context, store *catalog.Store, c Caller, p Path, ref string, dryRun bool,
) (result Reverted, err error) {
	lib, err := p.Open(store)
	if err = cmp.Or(p.Changeable(), err); err != nil {
		return Reverted{}, err
	}
	if err := lib.StoreDrafts(p.Within); err != nil {
		return Reverted{}, p.Wrap(err)
	}
	err = c.transact(ctx, lib, func(tx *core.Tx) error {
		result, err = revert(inPresent(tx, p), ref)
		return rollBackIf(dryRun, err)
	})
	return result, unlessDryRun(err)
}

// errDryRun rolls back the transaction of a dry run.
var errDryRun = errors.New("a dry run")

func rollBackIf(dryRun bool, err error) error {
	if dryRun && err == nil {
		return errDryRun
	}
	return err
}

func unlessDryRun(err error) error {
	if errors.Is(err, errDryRun) {
		return nil
	}
	return err
}

func revert(t target, ref string) (Reverted, error) {
	before, err := t.history()
	if err != nil {
		return Reverted{}, err
	}
	last := newest(before)
	var result Reverted
	result.To, err = findVersion(t.path, before, ref)
	if err != nil {
		return Reverted{}, err
	}
	if err := t.tx.Revert(t.within, result.To.Number); err != nil {
		return Reverted{}, t.path.Wrap(err)
	}
	after, err := t.history()
	if err != nil {
		return Reverted{}, err
	}
	if saved := newest(after); saved.Number != last.Number || !last.Current {
		result.SavedAs = saved.Number
	}
	return result, nil
}
