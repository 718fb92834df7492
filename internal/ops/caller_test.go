package ops

import (
	"context"
	"errors"
	"sync"
	"testing"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/tree"
)

func TestAnOperationInterruptedWhileItWaitsChangesNothing(t *testing.T) {
	f, free, held := newFixture(t), ParsePath("L/S/FREE"), ParsePath("L/S/HELD")
	f.save("L/S/FREE", "one", "two")
	f.save("L/S/HELD", "one")
	_, err := CheckOut(t.Context(), f.store, owner, held, CheckOutOptions{})
	f.must(err)
	ctx, interrupt := context.WithCancel(t.Context())
	errorOf := func(_ any, err error) error { return err }
	nothing := func(tree.Sink) error { return nil }
	operations := map[string]func() error{
		"revert":   func() error { return errorOf(Revert(ctx, f.store, owner, free, "1", false)) },
		"checkout": func() error { return errorOf(CheckOut(ctx, f.store, owner, free, CheckOutOptions{})) },
		"checkin":  func() error { return errorOf(CheckIn(ctx, f.store, owner, held, CheckInOptions{})) },
		"cancel":   func() error { return errorOf(CancelHold(ctx, f.store, owner, held, "")) },
		"purge":    func() error { return errorOf(Purge(ctx, f.store, owner, free, PurgeOptions{})) },
		"copy":     func() error { return errorOf(Copy(ctx, f.store, owner, free, held, CopyOptions{})) },
		"import":   func() error { return errorOf(Import(ctx, f.store, owner, nothing, ParsePath("L/NEW"), nil)) },
		"set":      func() error { return Set(ctx, f.store, owner, free, SetOptions{Pairs: []string{"comment=x"}}) },
	}
	var started, ended sync.WaitGroup
	f.change("L", func(*core.Tx, core.Info) error {
		for name, operation := range operations {
			started.Add(1)
			ended.Go(func() {
				started.Done()
				if err := operation(); !errors.Is(err, context.Canceled) {
					t.Errorf("%s: got %v", name, err)
				}
			})
		}
		started.Wait()
		interrupt()
		return nil
	})
	ended.Wait()
	f.wantVersions("L/S/FREE", 1, 2)
	f.wantText("L/S/HELD", "one")
}
