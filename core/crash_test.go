package core

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core/internal/index"
)

// forgetful is a disk that acknowledges syncs and does nothing about them.
type forgetful struct {
	*blockdev.Fault
	lying bool
}

func (d *forgetful) Sync() error {
	if d.lying {
		return nil
	}
	return d.Fault.Sync()
}

// cutPower runs a workload, cuts the power before each of its writes and syncs,
// and returns how many outcomes it examined and the first that was wrong.
func cutPower(t *testing.T, seed, steps int, lying bool) (cuts int, err error) {
	device := &forgetful{Fault: blockdev.NewFault(new(blockdev.Memory))}
	w := newWorkload(t, seeded(seed), device, tiny([]int{128, 600, index.NodeSize}[seed%3]))
	if seed%5 == 4 {
		keepHistory(w)
	}
	device.lying, w.large = lying, []int{40, 40, 40, 6}[seed%4]
	rng := rand.New(rand.NewPCG(uint64(seed), 2))
	var mu sync.Mutex
	var images []*blockdev.Memory
	cut := func() {
		mu.Lock()
		defer mu.Unlock()
		images = append(images, device.Crash(rng))
	}
	device.Intercept(func(op blockdev.Op, _, _ int64) error {
		if op == blockdev.OpSync {
			cut()
			cut()
		}
		if op != blockdev.OpRead {
			cut()
		}
		return nil
	})
	defer w.close()
	for range steps {
		floor := w.acknowledged
		w.step()
		mu.Lock()
		during := images
		images = nil
		mu.Unlock()
		for _, image := range during {
			cuts++
			if err == nil && cuts%8 == 1 && w.pasts != nil {
				err = w.examineMoment(image.Clone(), cuts/8)
			}
			if err == nil {
				err = w.examine(image, w.states[floor:], cuts%16 == 0)
			}
		}
		mu.Lock()
		after := device.Crash(rng)
		mu.Unlock()
		cuts++
		if err == nil {
			err = w.examine(after, w.states[w.acknowledged:], false)
		}
		if err != nil {
			return cuts, fmt.Errorf("seed %d, cut %d: %w", seed, cuts, err)
		}
	}
	if w.pasts != nil && w.momentsRead == 0 {
		t.Errorf("seed %d: no cut left a moment to read", seed)
	}
	return cuts, nil
}

// examineMoment reads a moment of what a power cut left, which must be a state that the model had.
func (w *workload) examineMoment(image *blockdev.Memory, choice int) error {
	lib, err := Open(image, Options{})
	if err != nil {
		return err
	}
	defer lib.Close()
	return lib.View(func(tx *Tx) (err error) {
		name, dump := dumpMoment(tx, choice, func(_ string, lost error) { err = lost })
		if name != "" {
			w.momentsRead++
		}
		if err == nil && !w.pasts[dump] {
			return fmt.Errorf("the moment %s has\n%s\nwhich the model never had", name, dump)
		}
		return err
	})
}

// examine opens what a power cut left, which must be sound and one of allowed.
func (w *workload) examine(image *blockdev.Memory, allowed []string, goOn bool) error {
	lib, err := Open(image, Options{})
	if err != nil {
		return err
	}
	defer lib.Close()
	var dump string
	_ = lib.View(func(tx *Tx) error {
		dump = w.dump(tx, func(_ string, lost error) { err = lost })
		return nil
	})
	if err != nil {
		return err
	} else if !slices.Contains(allowed, dump) {
		return fmt.Errorf("the library has\n%s\nwhich is none of %d states, the first being\n%s",
			dump, len(allowed), allowed[0])
	}
	if goOn {
		if err := lib.Update(func(tx *Tx) error {
			return tx.SetAttr(Root, "user.after", sample(1,
				50_000))
		}); err != nil {
			return err
		}
	}
	report, err := lib.Check(context.Background(), nil)
	for _, d := range report.Defects {
		// This disk tears writes within a sector, so a copy in flight can be bad.
		if d.Object != "header" || !strings.HasPrefix(d.Problem, "copy") {
			return fmt.Errorf("defect: %v", d)
		}
	}
	return err
}

func TestPowerCuts(t *testing.T) {
	t.Parallel()
	const shares = 4 // Each takes every fourth seed, so that several cores can work.
	for share := range shares {
		t.Run(fmt.Sprint(share), func(t *testing.T) {
			t.Parallel()
			total := 0
			for seed := share; total < sized(4000, 1_000_000)/shares; seed += shares {
				cuts, err := cutPower(t, seed, 70, false)
				must(t, err)
				total += cuts
			}
			t.Logf("%d crash states", total)
		})
	}
}

func TestPowerCutsCatchADiskThatIgnoresSyncs(t *testing.T) {
	for seed := range 4 {
		if _, err := cutPower(t, seed, 70, true); err == nil {
			t.Errorf("seed %d: no loss was noticed", seed)
		}
	}
}
