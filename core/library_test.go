package core

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"strings"
	"testing"
	"testing/fstest"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/index"
)

func TestMain(m *testing.M) {
	// Property tests are seeded unless the command line says otherwise.
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	// The codecs make their channels at first use, which must not be in a synctest bubble.
	text := sample(4, 8<<10)
	if err := block.NewStore(nil, [16]byte{}).Pack(block.Stamp{}, block.Zstd, text).Expand(text); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

// fixture is a library with one sublibrary, S.
type fixture struct {
	*Library
	t      testing.TB
	device blockdev.Device
	sub    ID
}

func newFixture(t testing.TB, device blockdev.Device, options Options) *fixture {
	lib, err := Create(device, Info{Mode: 0o755}, options)
	must(t, err)
	f := &fixture{Library: lib, t: t, device: device}
	f.update(func(tx *Tx) error {
		info, err := tx.Create(Root, "S", Info{Mode: fs.ModeDir | 0o755})
		f.sub = info.ID
		return err
	})
	t.Cleanup(func() { _ = f.Close() })
	return f
}

// checked is a fixture in memory that must be sound when the test ends.
func checked(t testing.TB) *fixture {
	f := newFixture(t, new(blockdev.Memory), Options{})
	t.Cleanup(func() { mustBeSound(t, f.Library) })
	return f
}

func (f *fixture) update(fn func(*Tx) error) {
	f.t.Helper()
	must(f.t, f.Update(fn))
}

func (f *fixture) tryPut(name string, data []byte) (info Info, err error) {
	err = f.Apply(func(tx *Tx) error {
		info, err = tx.Put(f.sub, name, Info{Mode: 0o644}, bytes.NewReader(data))
		return err
	})
	return info, err
}

func (f *fixture) put(name string, data []byte) ID {
	f.t.Helper()
	info, err := f.tryPut(name, data)
	must(f.t, err)
	return info.ID
}

func (f *fixture) remove(name string) {
	f.t.Helper()
	must(f.t, f.Apply(func(tx *Tx) error { return tx.Remove(f.sub, name) }))
}

func (f *fixture) open(id ID, write bool) *Member {
	f.t.Helper()
	m, err := f.OpenMember(id, write)
	must(f.t, err)
	return m
}

func (f *fixture) stats() Stats {
	f.t.Helper()
	must(f.t, f.Sync())
	stats, err := f.Stats()
	must(f.t, err)
	return stats
}

func (f *fixture) reopen() {
	f.t.Helper()
	must(f.t, f.Close())
	var err error
	f.Library, err = Open(f.device, Options{tuning: &f.tuning})
	must(f.t, err)
}

func purgeAll(tx *Tx) error {
	_, err := tx.Purge("", func(string, Version) bool { return true })
	return err
}

func wantContents(t tester, lib *Library, path string, want []byte) {
	t.Helper()
	if got, err := fs.ReadFile(lib.FS(), path); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("%s has %d bytes, %.20q, %v; want %d, %.20q", path, len(got), got, err, len(want), want)
	}
}

func wantError(t tester, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func write(t tester, m *Member, data []byte, off int64) {
	t.Helper()
	_, err := m.WriteAt(data, off)
	must(t, err)
}

func TestAgreesWithModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		intn := func(n int) int { return rapid.IntRange(0, n-1).Draw(t, "choice") }
		w := newWorkload(t, intn, new(blockdev.Memory), tiny(rapid.SampledFrom([]int{64, 300,
			index.NodeSize}).Draw(t, "node size")))
		t.Repeat(map[string]func(*rapid.T){"step": func(*rapid.T) { w.step() }})
		w.verify()
		w.close()
	})
}

// A long run reaches a deep index. Deleting everything then takes it down again
// and returns every block.
func TestDeepIndexAndBack(t *testing.T) {
	for seed := range sized(3, 30) {
		w := newWorkload(t, seeded(seed), new(blockdev.Memory), tiny(128))
		empty, err := w.lib.Stats()
		must(t, err)
		deepest := 0
		for range 500 {
			w.step()
			must(t, w.lib.View(func(tx *Tx) error {
				levels, err := tx.Levels(w.dir())
				deepest = max(deepest, levels)
				return err
			}))
		}
		w.verify()
		if deepest < 3 {
			t.Errorf("seed %d: the deepest index had %d levels", seed, deepest)
		}
		for name := range w.checkpoints {
			must(t, w.lib.DeleteCheckpoint(name))
		}
		clear(w.checkpoints)
		must(t, w.lib.Update(func(tx *Tx) error {
			for _, name := range w.model.names(Root) {
				must(t, tx.RemoveAll(Root, name))
				w.model.unlink(Root, name)
			}
			return purgeAll(tx)
		}))
		w.verify()
		dropMoments(t, w.lib)
		stats, err := w.lib.Stats()
		must(t, err)
		if stats.UsedBytes != empty.UsedBytes || stats.Members != 0 {
			t.Errorf("seed %d: after deleting everything %+v; when new %+v", seed, stats, empty)
		}
		w.close()
	}
}

func TestFS(t *testing.T) {
	f := checked(t)
	f.put("TAX.A", sample(4, 300_000))
	f.put("EMPTY", nil)
	f.update(func(tx *Tx) error {
		dir, err := tx.Create(f.sub, "dir", Info{Mode: fs.ModeDir | 0o755})
		must(t, err)
		_, err = tx.Symlink(dir.ID, "up", Info{}, "../TAX.A")
		return err
	})
	must(t, fstest.TestFS(f.FS(), "S/TAX.A", "S/EMPTY", "S/dir/up"))
	wantContents(t, f.Library, "S/dir/up", sample(4, 300_000))

	for target, want := range map[string]error{
		"/etc/passwd": fs.ErrNotExist, "../../x": fs.ErrNotExist, "link": fs.ErrInvalid,
	} {
		f.update(func(tx *Tx) error {
			_, err := tx.Put(f.sub, "link", Info{Mode: fs.ModeSymlink}, strings.NewReader(target))
			return err
		})
		_, err := f.FS().Open("S/link")
		wantError(t, err, want)
	}
}

func TestNames(t *testing.T) {
	f := checked(t)
	for name, want := range map[string]error{
		"": fs.ErrInvalid, "..": fs.ErrInvalid, "a/b": fs.ErrInvalid, "a\x00": fs.ErrInvalid,
		strings.Repeat("x", 256): ErrNameTooLong, strings.Repeat("x", 255): nil,
		VersionsName: ErrReserved, CheckpointsName: nil,
	} {
		_, err := f.tryPut(name, nil)
		wantError(t, err, want)
	}
}

func TestReuse(t *testing.T) {
	for immediate, want := range map[bool]error{false: nil, true: ErrStale} {
		f := checked(t)
		f.update(func(tx *Tx) error {
			_, err := tx.Change(f.sub, func(info *Info) { info.Immediate = immediate })
			return err
		})
		data := sample(1, 1<<20)
		reader := f.open(f.put("A.tmp", data), false)
		f.remove("A.tmp")
		if held := f.usedWithoutMoments() > 1<<20; held == immediate {
			t.Errorf("immediate %v: space held %v", immediate, held)
		}
		f.put("B.tmp", sample(2, 1<<20))
		got, err := io.ReadAll(io.NewSectionReader(reader, 0, 1<<20))
		wantError(t, err, want)
		if !immediate && !bytes.Equal(got, data) {
			t.Error("the reader did not finish on the deleted member")
		}
		must(t, reader.Close())
		if used := f.usedWithoutMoments(); used > 2<<20 {
			t.Errorf("%d bytes are used after the reader closed", used)
		}
	}
}

func TestLock(t *testing.T) {
	f := checked(t)
	id := f.put("A", []byte("a"))
	f.put("B", nil)
	lock := func(tx *Tx) error {
		_, err := tx.Change(id, func(info *Info) { info.Lock = "ME" })
		return err
	}
	writer := f.open(id, true)
	wantError(t, f.Update(lock), ErrBusy)
	must(t, writer.Close())
	f.update(lock)
	_, openErr := f.OpenMember(id, true)
	_, putErr := f.tryPut("A", nil)
	f.update(func(tx *Tx) error {
		for _, err := range []error{
			openErr, putErr, tx.Remove(f.sub, "A"), tx.RemoveAll(Root, "S"),
			tx.Rename(f.sub, "A", f.sub, "C"), tx.Rename(f.sub, "B", f.sub, "A"),
		} {
			wantError(t, err, ErrLocked)
		}
		return nil
	})
	wantContents(t, f.Library, "S/B", nil)
}

func TestHolesAndSmallWritesAreCheap(t *testing.T) {
	f := checked(t)
	m := f.open(f.put("BIG", sample(1, 32<<20)), true)
	before := f.stats()
	write(t, m, []byte("far"), 1<<45)
	write(t, m, sample(2, 4096), 5<<20+17)
	must(t, m.Sync())
	if wrote := f.stats().BytesWritten - before.BytesWritten; wrote > 256<<10 {
		t.Errorf("two small writes wrote %d bytes", wrote)
	}
	got := make([]byte, 5)
	if n, _ := m.ReadAt(got, 1<<45-2); string(got[:n]) != "\x00\x00far" {
		t.Errorf("read %q", got[:n])
	}
	_, err := m.WriteAt(got, 1<<50)
	wantError(t, err, ErrTooLarge)
	must(t, m.Close())
}

// Promises 1 and 3 set times, which a fake clock shows.
func TestTimesOfCommits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := blockdev.NewFault(new(blockdev.Memory))
		f := newFixture(t, device, Options{})
		onDisk := func(path, want string) {
			t.Helper()
			lib, err := Open(device.Crash(rand.New(rand.NewPCG(1, 1))), Options{ReadOnly: true})
			must(t, err)
			wantContents(t, lib, path, []byte(want))
		}
		rewritten, log := f.open(f.put("A", []byte("old")), true), f.open(f.put("LOG", nil), true)
		must(t, rewritten.Truncate(0))
		must(t, rewritten.Flush()) // as a shell's redirection does
		write(t, log, []byte("line"), 0)
		must(t, log.Flush())
		time.Sleep(5 * time.Second)
		onDisk("S/A", "old")
		onDisk("S/LOG", "line")

		write(t, rewritten, []byte("new"), 0)
		time.Sleep(20 * time.Second)
		onDisk("S/A", "old")
		time.Sleep(5 * time.Second)
		onDisk("S/A", "new")

		must(t, rewritten.Truncate(0))
		must(t, f.Close())
		onDisk("S/A", "new")
	})
}

// A rename must not reach the disk before the contents that it was made for,
// though the close is reported only after it.
func TestRenameTakesDraftAlong(t *testing.T) {
	f := checked(t)
	f.put("A", []byte("old"))
	m := f.open(f.put("A.tmp", nil), true)
	write(t, m, []byte("new"), 0)
	f.update(func(tx *Tx) error { return tx.Rename(f.sub, "A.tmp", f.sub, "A") })
	lib, err := Open(f.device.(*blockdev.Memory).Clone(), Options{})
	must(t, err)
	wantContents(t, lib, "S/A", []byte("new"))
}

func TestRewritingLeavesSizeLevel(t *testing.T) {
	f := checked(t)
	f.update(func(tx *Tx) error { return tx.Set(Scope{}, "history-size", "1M") })
	stalled, err := f.FS().Open("S") // A reader holds only what it can reach.
	must(t, err)
	defer stalled.Close()
	var sizes []int64
	for i := range 10_000 {
		f.put(fmt.Sprint("M", i%10), sample(i, 3000))
		if i%50 == 49 {
			sizes = append(sizes, f.stats().FileBytes)
		}
	}
	if early, last := sizes[len(sizes)/4], sizes[len(sizes)-1]; last > early+1<<20 {
		t.Errorf("the file grew from %d to %d bytes", early, last)
	}
}

func TestWatch(t *testing.T) {
	f := checked(t)
	old := f.put("A.tmp", []byte("a"))
	seen := map[Change]bool{}
	live := f.Live(func(c Change) { seen[c] = true })
	live.Retain(f.sub)
	live.Retain(old)
	must(t, live.Apply(func(tx *Tx) error { return tx.SetAttr(old, "user.own", nil) }))
	f.put("A.tmp", []byte("b"))
	want := map[Change]bool{{ID: f.sub}: true, {ID: f.sub, Name: "A.tmp"}: true, {ID: old}: true}
	if fmt.Sprint(seen) != fmt.Sprint(want) {
		t.Errorf("told of %v, want %v", seen, want)
	}
}

// The promise for a node is several times what it takes, so a transaction that only just
// fits must store its nodes sooner than its memory would have it.
func TestALongTransactionFillsASmallLibrary(t *testing.T) {
	f := checked(t)
	f.update(func(tx *Tx) error { return tx.SetMaxSize(4 << 20) })
	f.update(func(tx *Tx) (err error) {
		for i := 0; i < 8000 && err == nil; i++ {
			_, err = tx.Put(f.sub, fmt.Sprintf("M%07d.A", i), Info{}, bytes.NewReader(sample(5, 200)))
		}
		return err
	})
}
