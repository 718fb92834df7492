package ops

import (
	"context"
	"fmt"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
)

// Reverted is what [Revert] did.
type Reverted struct {
	To      core.Version // the version that was brought back
	SavedAs int64        // the number of the new version; 0 if the member had those contents already
}

// Revert saves a version of the member p again, as a new version. ref is as for
// [core.History.Find]. For a deleted member it may be nil, and means the last version.
func Revert(
	ctx context.Context, store *catalog.Store, c Caller, p Path, ref *string,
) (result Reverted, err error) {
	err = c.Update(ctx, store, p, func(tx *core.Tx) error {
		result, err = revert(inPresent(tx, p), ref)
		return err
	})
	return result, err
}

func revert(t target, ref *string) (Reverted, error) {
	before, err := t.history()
	if err != nil {
		return Reverted{}, err
	}
	last := newest(before)
	result := Reverted{To: last}
	if ref != nil {
		result.To, err = findVersion(t.path, before, *ref)
	} else if last.Current {
		err = fmt.Errorf("%s is not deleted, so name the version to go back to; "+
			"'librfs log %[1]s' lists them", t.path)
	}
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
