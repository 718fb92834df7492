package core

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"sync/atomic"
	"testing"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core/internal/block"
)

var errInjected = errors.New("injected failure")

// script is work that goes on after errors. It notes what each member may hold
// now, and what it may hold after a crash.
type script struct {
	*fixture
	now, durable map[string][]string
}

func (s *script) attempt(name string, data []byte, err error, synced bool) {
	if err != nil && !errors.Is(err, errInjected) && !errors.Is(err, ErrNoSpace) {
		s.t.Fatalf("%s: %v", name, err)
	}
	s.now[name], s.durable[name] = append(s.now[name], string(data)), append(s.durable[name], string(data))
	if err == nil {
		s.now[name] = []string{string(data)}
		if synced {
			s.durable[name] = []string{string(data)}
		}
	}
}

func (s *script) rewrite(id ID, data []byte, sync bool) error {
	m, err := s.OpenMember(id, true)
	if err != nil {
		return err
	}
	if err = m.Truncate(0); err == nil {
		_, err = m.WriteAt(data, 0)
	}
	if err == nil && sync {
		err = m.Sync()
	}
	return errors.Join(err, m.Close())
}

func (s *script) run(ids map[string]ID) {
	for round := range 2 {
		small, large := sample(8*round+1, 5000), sample(8*round+2, 300_000)
		s.attempt("A", large, s.rewrite(ids["A"], large, true), true)
		s.attempt("B", small, s.rewrite(ids["B"], small, false), false)
		s.attempt("C", large, s.Update(func(tx *Tx) error {
			_, err := tx.Put(s.sub, "C", Info{}, bytes.NewReader(large))
			return err
		}), true)
	}
}

func (s *script) verify(lib *Library, allowed map[string][]string) {
	s.t.Helper()
	for name, options := range allowed {
		got, err := fs.ReadFile(lib.FS(), "S/"+name)
		must(s.t, err)
		found := false
		for _, option := range options {
			found = found || option == string(got)
		}
		if !found {
			s.t.Fatalf("%s holds %d bytes that it should not", name, len(got))
		}
	}
}

// Each read, write, sync and reservation fails in turn, once or for good. Nothing
// that was acknowledged is lost, and nothing is left half done.
func TestFailureAtEachPoint(t *testing.T) {
	t.Parallel()
	for _, op := range []blockdev.Op{blockdev.OpRead, blockdev.OpWrite, blockdev.OpSync, blockdev.OpReserve} {
		for _, forGood := range []bool{false, true} {
			points := 0
			for failAt(t, op, int64(points), forGood) {
				points++
			}
			if points == 0 {
				t.Errorf("operation %d never came up", op)
			}
		}
	}
}

func failAt(t *testing.T, op blockdev.Op, point int64, forGood bool) (reached bool) {
	device := blockdev.NewFault(new(blockdev.Memory))
	s := &script{newFixture(t, device, tiny(128)), map[string][]string{}, map[string][]string{}}
	ids := map[string]ID{}
	for _, name := range []string{"A", "B", "C"} {
		ids[name] = s.put(name, sample(3, 200_000))
		s.attempt(name, sample(3, 200_000), nil, true)
	}
	must(t, s.Close())
	var err error
	s.Library, err = Open(device, tiny(128))
	must(t, err)
	var seen atomic.Int64
	device.Intercept(func(o blockdev.Op, _, _ int64) error {
		if o != op {
			return nil
		} else if n := seen.Add(1) - 1; n != point && (!forGood || n < point) {
			return nil
		} else if op == blockdev.OpReserve {
			return ErrNoSpace
		}
		return errInjected
	})
	s.run(ids)
	device.Intercept(nil)
	reached = seen.Load() > point

	s.verify(s.Library, s.now)
	crashed, err := Open(device.Crash(rand.New(rand.NewPCG(uint64(point), 4))), Options{})
	must(t, err)
	s.verify(crashed, s.durable)
	if _, err := s.tryPut("D", nil); op == blockdev.OpSync && reached {
		wantError(t, err, ErrReadOnly)
	} else if !errors.Is(err, ErrReadOnly) { // as a failed write of the header makes it
		must(t, err)
		mustBeSound(t, s.Library)
		s.reopen()
		s.verify(s.Library, s.now)
	}
	return reached
}

// fill writes members until the library is full, and returns what it accepted.
func fill(f *fixture, prefix string, size func(int) int) map[string][]byte {
	accepted := map[string][]byte{}
	live := f.Live(nil)
	for i := 0; ; i++ {
		name, data := fmt.Sprint(prefix, i), sample(8*i+1, size(i))
		var info Info
		err := live.Apply(func(tx *Tx) (err error) {
			info, err = tx.Create(f.sub, name, Info{})
			return err
		})
		if err == nil {
			m := f.open(info.ID, true)
			var n int
			n, err = m.WriteAt(data, 0)
			accepted[name] = data[:n]
			must(f.t, live.Release(m))
		}
		if err != nil {
			wantError(f.t, err, ErrNoSpace)
			must(f.t, f.Sync())
			return accepted
		}
	}
}

func TestFullLibrary(t *testing.T) {
	t.Parallel()
	const limit = 8 << 20
	for name, size := range map[string]func(int) int{
		"tiny": func(int) int { return 900 }, "mixed": func(i int) int { return i * 7919 % 70_000 },
		"huge": func(int) int { return 2 * limit },
	} {
		for _, hostFull := range []bool{false, true} {
			t.Run(fmt.Sprint(name, " host full=", hostFull), func(t *testing.T) {
				device := blockdev.NewFault(new(blockdev.Memory))
				f := newFixture(t, device, Options{})
				device.Intercept(func(op blockdev.Op, off, n int64) error {
					if op == blockdev.OpWrite && off+n > limit {
						t.Errorf("a write beyond the limit, at %d", off)
					} else if hostFull && op == blockdev.OpReserve && off+n > limit {
						return ErrNoSpace
					}
					return nil
				})
				if !hostFull {
					f.update(func(tx *Tx) error { return tx.SetMaxSize(limit) })
				}
				exerciseFull(f, size, limit)
			})
		}
	}
}

func exerciseFull(f *fixture, size func(int) int, limit int64) {
	t := f.t
	kept := f.put("KEPT", []byte("old"))
	accepted := fill(f, "M", size)
	if used := f.stats().UsedBytes; used < limit*8/10 {
		t.Errorf("full with only %d bytes used", used)
	}

	// A rewrite that does not fit leaves the old contents.
	m := f.open(kept, true)
	must(t, m.Truncate(0))
	_, err := m.WriteAt(sample(1, int(limit)), 0)
	wantError(t, err, ErrNoSpace)
	wantError(t, m.Flush(), ErrNoSpace)
	wantError(t, m.Close(), ErrNoSpace)

	f.reopen()
	wantContents(t, f.Library, "S/KEPT", []byte("old"))
	for name, data := range accepted {
		wantContents(t, f.Library, "S/"+name, data)
	}

	// Deleting works, and large members then fit the gaps.
	for i := 0; i < len(accepted); i++ {
		if i%32 < 16 {
			f.remove(fmt.Sprint("M", i))
		}
	}
	var refilled int64
	for name, data := range fill(f, "N", func(int) int { return block.MaxPayload }) {
		wantContents(t, f.Library, "S/"+name, data)
		refilled += int64(len(data))
	}
	if refilled < limit/5 {
		t.Errorf("only %d bytes fitted after half was deleted", refilled)
	}
	f.update(func(tx *Tx) error { return tx.RemoveAll(Root, "S") })
	f.update(purgeAll)
	if used := f.usedWithoutMoments(); used > 16<<10 {
		t.Errorf("%d bytes are used after deleting everything", used)
	}
	mustBeSound(t, f.Library)
}

func TestReadOnlyWritesNothing(t *testing.T) {
	device := blockdev.NewFault(new(blockdev.Memory))
	f := newFixture(t, device, Options{})
	id := f.put("A", []byte("a"))
	must(t, f.Close())
	device.Intercept(func(op blockdev.Op, _, _ int64) error {
		if op != blockdev.OpRead {
			t.Errorf("operation %d on a read-only library", op)
		}
		return nil
	})
	var err error
	f.Library, err = Open(device, Options{ReadOnly: true})
	must(t, err)
	_, err = f.tryPut("B", nil)
	wantError(t, err, ErrReadOnly)
	_, err = f.OpenMember(id, true)
	wantError(t, err, ErrReadOnly)
	f.stats()
	mustBeSound(t, f.Library)
	must(t, f.Close())
}
