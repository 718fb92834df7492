package core

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/librfs/librfs/blockdev"
)

// crowd is a library that several goroutines use at once. Each writer has two
// names to itself. One, of type WHOLE, is only ever replaced, by contents that end
// in their checksum, so that anyone can tell a mix. The other is edited in place.
type crowd struct {
	*fixture
	disk      *blockdev.Fault
	live      Live
	tolerated []error
	backouts  bool // so no writer knows what its names hold
}

// failing reports an error that the setting does not account for.
func (c *crowd) failing(what string, err error) bool {
	if err != nil && !slices.ContainsFunc(c.tolerated, func(e error) bool { return errors.Is(err, e) }) {
		c.t.Errorf("%s: %v", what, err)
	}
	return err != nil
}

func someBytes(rng *rand.Rand) []byte {
	return sample(rng.IntN(1<<20), 1+rng.IntN([]int{300, 300, 5000, 5000, 5000, 200_000}[rng.IntN(6)]))
}

func sealed(data []byte) []byte {
	return binary.BigEndian.AppendUint32(slices.Clip(data), crc32.ChecksumIEEE(data))
}

// allWhole checks every version of every name of type WHOLE.
func allWhole(tx *Tx) error {
	for name, err := range tx.Names("S", "") {
		if err != nil {
			return err
		} else if !strings.HasSuffix(name, ".WHOLE") {
			continue
		}
		h, err := tx.History("S/" + name)
		if err != nil {
			return err
		}
		for _, v := range h.Versions {
			r, err := tx.ReadVersion("S/"+name, v.Number)
			if err != nil {
				return err
			}
			data, err := io.ReadAll(r)
			if err != nil {
				return err
			} else if len(data) < 4 || !bytes.Equal(data, sealed(data[:len(data)-4])) {
				return fmt.Errorf("version %d of %s has %d bytes that no one saved", v.Number, name, len(data))
			}
		}
	}
	return nil
}

// using runs fn on a name, opened as a server does it.
func (c *crowd) using(rng *rand.Rand, name string, write bool, fn func(*Member) error) error {
	info, err := c.live.Lookup(c.sub, name)
	if err != nil {
		return err
	}
	defer c.live.Forget(info.ID, 1)
	m, err := c.OpenMember(info.ID, write)
	if err != nil {
		return err
	}
	err = fn(m)
	if rng.IntN(3) == 0 {
		return errors.Join(err, m.Close())
	}
	return errors.Join(err, c.live.Release(m))
}

func (c *crowd) expect(rng *rand.Rand, name string, want []byte) {
	c.failing("reading "+name, c.using(rng, name, false, func(m *Member) error {
		got, err := io.ReadAll(io.NewSectionReader(m, 0, 1<<30))
		if err == nil && !c.backouts && !bytes.Equal(got, want) {
			return fmt.Errorf("it has %d bytes, which are not the %d that were accepted", len(got), len(want))
		}
		return err
	}))
}

// replace saves data under name, in one of the ways that programs have.
func (c *crowd) replace(rng *rand.Rand, name string, data []byte) error {
	rewrite := func(m *Member) error {
		if err := m.Truncate(0); err != nil {
			return err
		}
		half := len(data) / 2
		if _, err := m.WriteAt(data[:half], 0); err != nil {
			return err
		}
		_, err := m.WriteAt(data[half:], int64(half))
		return err
	}
	switch rng.IntN(3) {
	case 0:
		return c.using(rng, name, true, rewrite)
	case 1:
		return c.WithRoom(func() error { _, err := c.tryPut(name, data); return err })
	}
	temporary, initial := name+".tmp", []byte{}
	if c.backouts { // which may bring it back as it was made
		initial = sealed(initial)
	}
	err := c.live.Apply(func(tx *Tx) error {
		_, err := tx.Put(c.sub, temporary, Info{}, bytes.NewReader(initial))
		return err
	})
	if err == nil {
		err = c.using(rng, temporary, true, rewrite)
	}
	if err != nil {
		return err
	}
	return c.live.Apply(func(tx *Tx) error { return tx.Rename(c.sub, temporary, c.sub, name) })
}

// patch changes name in place, and returns what it should then hold.
func (c *crowd) patch(rng *rand.Rand, name string, data []byte) []byte {
	resize := func(n int) { data = append(data, make([]byte, max(0, n-len(data)))...)[:n] }
	c.failing("editing "+name, c.using(rng, name, true, func(m *Member) error {
		if n := rng.IntN(400_000); rng.IntN(4) == 0 {
			err := m.Truncate(int64(n))
			if err == nil {
				resize(n)
			}
			return err
		}
		for range 1 + rng.IntN(3) {
			at, part := rng.IntN(300_000), someBytes(rng)
			n, err := m.WriteAt(part, int64(at))
			if n > 0 {
				resize(max(len(data), at+n))
				copy(data[at:], part[:n])
			}
			if err == nil && rng.IntN(5) == 0 {
				err = m.Sync()
			}
			if err != nil {
				return err
			}
		}
		return nil
	}))
	return data
}

func (c *crowd) write(rng *rand.Rand, stem string, holds map[string][]byte) {
	name := stem + ".EDITED"
	if rng.IntN(2) == 0 {
		holds[name] = c.patch(rng, name, holds[name])
	} else {
		name = stem + ".WHOLE"
		if data := sealed(someBytes(rng)); !c.failing("replacing "+name, c.replace(rng, name, data)) {
			holds[name] = data
		}
	}
	c.expect(rng, name, holds[name])
}

func inspect(lib *Library) error {
	if report, err := lib.Check(context.Background(), nil); err != nil {
		return err
	} else if !report.Sound() {
		return fmt.Errorf("defects: %v", report.Defects)
	}
	return lib.View(allWhole)
}

// afterCrash inspects what a power cut would leave now.
func (c *crowd) afterCrash(rng *rand.Rand) error {
	lib, err := Open(c.disk.Crash(rng), Options{ReadOnly: true})
	if err != nil {
		return err
	}
	return errors.Join(inspect(lib), lib.Close())
}

func (c *crowd) maintain(rng *rand.Rand) {
	ctx, checkpoint := context.Background(), fmt.Sprint("C", rng.IntN(2))
	switch rng.IntN(9) {
	case 0:
		c.failing("compacting", c.Compact(ctx, nil))
	case 1:
		actions, err := c.Repair(ctx, nil)
		if !c.failing("repairing", err) && len(actions) > 0 {
			c.t.Errorf("a sound library was repaired: %q", actions)
		}
	case 2, 3:
		err := c.TakeCheckpoint(checkpoint)
		if errors.Is(err, fs.ErrExist) {
			err = c.DeleteCheckpoint(checkpoint)
		}
		c.failing("checkpoint", err)
	case 4:
		c.failing("purging", c.Apply(purgeAll))
		_, err := c.Wipe(ctx, nil)
		c.failing("wiping", err)
	case 5:
		c.failing("checking", inspect(c.Library))
	case 6:
		c.failing("after a crash", c.afterCrash(rng))
	default:
		if c.backouts {
			kept, err := c.Backout(checkpoint)
			if !c.failing("backing out", err) {
				c.failing("deleting "+kept, c.DeleteCheckpoint(kept))
			}
		}
	}
}

// run has the writers take so many steps each, beside a reader and upkeep, and
// returns what they expect their names to hold.
func (c *crowd) run(seed uint64, steps int) (holds []map[string][]byte) {
	var writers, others sync.WaitGroup
	for i := range 4 {
		stem := fmt.Sprint("W", i)
		holds = append(holds, map[string][]byte{stem + ".WHOLE": sealed([]byte(stem)), stem + ".EDITED": nil})
		for name, data := range holds[i] {
			c.put(name, data)
		}
	}
	must(c.t, c.Sync())
	for i, own := range holds {
		writers.Go(func() {
			rng := rand.New(rand.NewPCG(seed, uint64(i)))
			for step := 0; step < steps && !c.t.Failed(); step++ {
				c.write(rng, fmt.Sprint("W", i), own)
			}
		})
	}
	ctx, stop := context.WithCancel(context.Background())
	rng := rand.New(rand.NewPCG(seed, 99))
	for _, work := range []func(){func() { c.maintain(rng) }, func() { c.failing("viewing", c.View(allWhole)) }} {
		others.Go(func() {
			for ; ctx.Err() == nil && !c.t.Failed(); time.Sleep(5 * time.Millisecond) {
				work()
			}
		})
	}
	writers.Wait()
	stop()
	others.Wait()
	return holds
}

func TestConcurrentUse(t *testing.T) {
	for _, setting := range []string{"immediate", "journal", "full", "host", "backout"} {
		for seed := range sized(1, 20) {
			t.Run(fmt.Sprint(setting, seed), func(t *testing.T) { useConcurrently(t, setting, uint64(seed)) })
		}
	}
}

func useConcurrently(t *testing.T, setting string, seed uint64) {
	options := tiny(400)
	options.tuning.commitDelay = 3 * time.Millisecond
	c := &crowd{disk: blockdev.NewFault(new(blockdev.Memory))}
	c.fixture = newFixture(t, c.disk, options)
	c.live = c.Live(func(Change) {})
	c.set(Scope{}, "keep", "4")
	var from Recovery
	var image []byte
	switch setting {
	case "journal":
		from.Journal = t.TempDir()
		must(t, c.StartJournal(from.Journal))
		image, _ = imageOf(t, c.Library)
	case "full":
		c.tolerated = []error{ErrNoSpace}
		c.update(func(tx *Tx) error { return tx.SetMaxSize(MinSize) })
	case "host":
		c.tolerated = []error{ErrNoSpace}
		c.disk.Intercept(func(op blockdev.Op, off, n int64) error {
			if op == blockdev.OpReserve && off+n > MinSize {
				return ErrNoSpace
			}
			return nil
		})
	case "immediate":
		c.update(func(tx *Tx) error {
			_, err := tx.Change(c.sub, func(info *Info) { info.Immediate = true })
			return err
		})
	case "backout":
		c.tolerated, c.backouts = []error{ErrStale, fs.ErrNotExist}, true
	}
	holds := c.run(seed, sized(25, 150))
	if t.Failed() {
		return
	}
	must(t, c.Sync())
	c.committer.Lock()
	if held := options.Cache.unstored.Load(); held != 0 || len(c.members.All()) != 0 {
		t.Errorf("%d bytes and %d members are left in memory", held, len(c.members.All()))
	}
	if quads := reflect.ValueOf(c.allocator()).Elem().FieldByName("promised").Int(); quads != 0 {
		t.Errorf("%d quads are left promised", quads)
	}
	c.committer.Unlock()
	c.reopen()
	must(t, inspect(c.Library))
	for _, own := range holds {
		for name, data := range own {
			if !c.backouts {
				wantContents(t, c.Library, "S/"+name, data)
			}
		}
	}
	if image != nil {
		must(t, c.View(func(tx *Tx) error {
			if dumpAll(tx, func(path string, err error) {
				t.Errorf("%s: %v", path,
					err)
			}) != recoveredDump(t, image, from) {
				return errors.New("the journal leads to another state")
			}
			return nil
		}))
	}
}

func TestCloseBesideWritersKeepsWhatItAccepted(t *testing.T) {
	for round := range sized(20, 300) {
		f := newFixture(t, new(blockdev.Memory), tiny(400))
		var writers sync.WaitGroup
		accepted := make([][]byte, 3)
		for i := range accepted {
			m := f.open(f.put(fmt.Sprint(i), nil), true)
			writers.Go(func() {
				for step := 0; ; step++ {
					part := sample(step, 500)
					n, err := m.WriteAt(part, int64(len(accepted[i])))
					accepted[i] = append(accepted[i], part[:n]...)
					if err == nil && step%(3+20*i) == 0 {
						err = m.Sync()
					}
					if err != nil {
						if !errors.Is(err, fs.ErrClosed) {
							t.Error(err)
						}
						return
					}
				}
			})
		}
		time.Sleep(time.Duration(round%20) * 100 * time.Microsecond)
		must(t, f.Close())
		writers.Wait()
		lib, err := Open(f.device, Options{ReadOnly: true})
		must(t, err)
		for i, data := range accepted {
			wantContents(t, lib, fmt.Sprint("S/", i), data)
		}
		mustBeSound(t, lib)
	}
}
