package core

import (
	"time"

	"github.com/librfs/librfs/core/internal/policy"
	"github.com/librfs/librfs/core/internal/record"
)

// Forever is the time for which keep-deleted=forever keeps.
const Forever = policy.Forever

// DefaultKeepDeleted returns the value that keep-deleted has where it is not set.
func DefaultKeepDeleted() time.Duration { return policy.Settings{}.For(0, "").KeepDeleted }

// KeepDeleted returns for how long the library should stay once it is deleted: its
// keep-deleted, or 0 if it never had a sublibrary and has no settings. If those cannot be
// read it is the default.
func (l *Library) KeepDeleted() time.Duration {
	keep := DefaultKeepDeleted()
	_ = l.View(func(tx *Tx) error {
		settings, err := tx.view.Settings()
		if err != nil {
			return err
		}
		keep = settings.For(0, "").KeepDeleted
		if tx.view.State.NextID == record.Root+1 && len(settings) == 0 {
			keep = 0
		}
		return nil
	})
	return keep
}
