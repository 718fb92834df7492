package core

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core/internal/journal"
)

func imageOf(t tester, lib *Library) ([]byte, Commit) {
	var image bytes.Buffer
	commit, err := lib.WriteImage(context.Background(), &image, nil)
	must(t, err)
	return image.Bytes(), commit
}

func recoverFrom(image []byte, from Recovery) (*Library, error) {
	from.Image = bytes.NewReader(image)
	return Recover(context.Background(), new(blockdev.Memory), from, Options{})
}

func recoveredDump(t tester, image []byte, from Recovery) (dump string) {
	t.Helper()
	lib, err := recoverFrom(image, from)
	must(t, err)
	defer lib.Close()
	mustBeSound(t, lib)
	must(t, lib.View(func(tx *Tx) error {
		dump = dumpAll(tx, func(path string, err error) { t.Fatalf("%s: %v", path, err) })
		return nil
	}))
	return dump
}

func segments(t tester, dir string) []journal.File {
	files, err := journal.List(dir)
	must(t, err)
	return files
}

// crash cuts the power after a commit has reached the library, while its record in
// the journal may be whole, torn, garbled or missing.
func crash(t *testing.T, w *workload, dir string, rng *rand.Rand) {
	w.closeMembers()
	w.synced(w.lib.Sync())
	files := segments(t, dir)
	stat, err := os.Stat(files[len(files)-1].Path)
	must(t, err)
	must(t, w.lib.Update(func(tx *Tx) error { return tx.SetAttr(Root, "user.crash", sample(1, 5000)) }))
	image := w.device.(*blockdev.Fault).Crash(rng)

	last := segments(t, dir)[len(segments(t, dir))-1]
	data, err := os.ReadFile(last.Path)
	must(t, err)
	must(t, w.lib.detachJournal())
	w.lib.shut()
	must(t, os.Remove(segments(t, dir)[len(segments(t, dir))-1].Path))
	var synced int
	if last == files[len(files)-1] {
		synced = int(stat.Size())
	}
	switch at := synced + rng.IntN(len(data)-synced); rng.IntN(4) {
	case 0:
		data = data[:synced]
	case 1:
		data = data[:at]
	case 2:
		data[at] ^= 0x55
	}
	must(t, os.WriteFile(last.Path, data, 0o600))
	w.device = blockdev.NewFault(image)
	w.lib, err = Open(w.device, w.options)
	must(t, err)
	must(t, w.lib.Update(func(tx *Tx) error { return tx.RemoveAttr(Root, "user.crash") }))
}

func TestRecoveryToEveryCommit(t *testing.T) {
	t.Parallel()
	for seed := range sized(2, 20) {
		dir, rng := t.TempDir(), rand.New(rand.NewPCG(uint64(seed), 5))
		w := newWorkload(t, seeded(seed), blockdev.NewFault(new(blockdev.Memory)), tiny(500))
		w.large = 60
		must(t, w.lib.StartJournal(dir))
		image, first := imageOf(t, w.lib)
		acknowledged := map[int64]int{} // the state at some commits
		var middle []byte
		for i := range 120 {
			w.step()
			if i%15 == 14 {
				crash(t, w, dir, rng)
			} else if i == 70 {
				middle, _ = imageOf(t, w.lib)
			}
			if i%3 == 0 {
				w.synced(w.lib.Sync())
				acknowledged[w.lib.status.lastCommit().Commit] = w.acknowledged
			}
		}
		w.close()
		last, at := w.lib.status.lastCommit().Commit, 0
		for commit := first.Number; commit <= last; commit++ {
			dump := recoveredDump(t, image, Recovery{Journal: dir, UntilCommit: commit})
			i := slices.Index(w.states[at:], dump)
			if state, known := acknowledged[commit]; i < 0 || known && w.states[state] != dump {
				t.Fatalf("seed %d: commit %d is not the model's", seed, commit)
			}
			at += i
		}

		merged, err := Accumulate(context.Background(), dir)
		must(t, err)
		if merged.After >= merged.Before || merged.Last.Number != last || len(segments(t, dir)) != 1 {
			t.Errorf("seed %d: accumulated %+v", seed, merged)
		}
		for _, image := range [][]byte{image, middle} {
			if recoveredDump(t, image, Recovery{Journal: dir}) != w.describe() {
				t.Errorf("seed %d: recovery after accumulation ends elsewhere", seed)
			}
		}
		if _, err := recoverFrom(image, Recovery{Journal: dir, UntilCommit: last - 1}); err == nil ||
			!strings.Contains(err.Error(), "accumulation has given up") {
			t.Errorf("seed %d: got %v", seed, err)
		}
	}
}

// journaled returns a library with an image and three closed segments.
func journaled(t *testing.T) (f *fixture, dir string, image []byte, times []time.Time) {
	f, dir = checked(t), filepath.Join(t.TempDir(), "journal")
	must(t, f.StartJournal(dir))
	image, _ = imageOf(t, f.Library)
	for i := range 3 {
		f.put("A", sample(1+8*i, 3000))
		f.reopen()
		times = append(times, time.Now())
	}
	return f, dir, image, times
}

func wantText(t tester, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Fatalf("got %v, want %q", err, want)
	}
}

func TestRecoveryRefuses(t *testing.T) {
	_, dir, image, times := journaled(t)
	lib, err := recoverFrom(image, Recovery{Journal: dir, UntilTime: times[1]})
	must(t, err)
	wantContents(t, lib, "S/A", sample(9, 3000))
	var changes []NameChange
	must(t, ReadJournal(dir, func(c Commit) error { changes = append(changes, c.Changes...); return nil }))
	if want := []NameChange{{'A', "S/A"}, {'M', "S/A"}, {'M', "S/A"}}; !slices.Equal(changes, want) {
		t.Errorf("the journal lists %q", changes)
	}

	_, err = recoverFrom(image, Recovery{Journal: dir, UntilCommit: 99})
	wantText(t, err, "there is no commit 99")
	_, otherDir, _, _ := journaled(t)
	_, err = recoverFrom(image, Recovery{Journal: otherDir})
	wantText(t, err, "another library")

	// No change to a byte of the image or of a closed segment goes unnoticed.
	second, rng := segments(t, dir)[1], rand.New(rand.NewPCG(1, 1))
	data, err := os.ReadFile(second.Path)
	must(t, err)
	harm := func(b []byte) []byte {
		at := rng.IntN(1 + rng.IntN(len(b)))
		b = slices.Clone(b)
		if rng.IntN(3) == 0 {
			return b[:at]
		}
		b[at] ^= 1 << rng.IntN(8)
		return b
	}
	for range 200 {
		if _, err := recoverFrom(harm(image), Recovery{}); !errors.Is(err, ErrDamaged) && !errors.Is(err, ErrFormat) {
			t.Fatalf("a damaged image gave %v", err)
		}
		must(t, os.WriteFile(second.Path, harm(data), 0o600))
		_, err := recoverFrom(image, Recovery{Journal: dir})
		wantText(t, err, fmt.Sprintf("the last that can be reached is commit %d", second.First-1))
	}
	must(t, os.Remove(second.Path))
	_, err = recoverFrom(image, Recovery{Journal: dir})
	wantText(t, err, fmt.Sprintf("lacks commits %d to %d", second.First, second.Last))
}

func TestJournalGoesMissing(t *testing.T) {
	f, dir, image, _ := journaled(t)
	away := func(from, to string) { must(t, os.Rename(from, to)) }
	f.put("B", []byte("first"))
	must(t, f.Sync())
	away(dir, dir+".away")
	f.put("B", []byte("second"))
	wantError(t, f.Sync(), ErrJournal)
	_, err := f.tryPut("B", []byte("refused"))
	wantError(t, err, ErrJournal)

	// It catches up, whether or not the library was closed meanwhile.
	wantError(t, f.Close(), ErrJournal)
	f.Library, err = Open(f.device, Options{})
	must(t, err)
	_, err = f.tryPut("B", []byte("refused"))
	wantError(t, err, ErrJournal)
	away(dir+".away", dir)
	f.put("C", []byte("third"))
	away(dir, dir+".away")
	wantError(t, f.Sync(), ErrJournal)
	away(dir+".away", dir)
	must(t, f.Sync())
	lib, err := recoverFrom(image, Recovery{Journal: dir})
	must(t, err)
	wantContents(t, lib, "S/B", []byte("second"))
	wantContents(t, lib, "S/C", []byte("third"))

	f.reopen()
	away(dir, dir+".away")
	must(t, f.StopJournal())
	f.put("D", nil)
}

func TestOlderCopyCannotWriteTheJournal(t *testing.T) {
	f, _, _, _ := journaled(t)
	older := f.device.(*blockdev.Memory).Clone()
	f.put("B", nil)
	f.reopen()
	lib, err := Open(older, Options{})
	must(t, err)
	wantText(t, lib.Update(func(*Tx) error { return nil }), "in another copy of this library")
}

func TestCheckpointCopiesNothingAndFreesWhatOnlyItHeld(t *testing.T) {
	f := checked(t)
	f.set(Scope{}, "history", "off")
	for i, name := range []string{"FIRST", "SECOND"} {
		f.put("A", sample(1+8*i, 1<<20))
		before := f.stats()
		must(t, f.TakeCheckpoint(name))
		if wrote := f.stats().BytesWritten - before.BytesWritten; wrote > 4096 {
			t.Errorf("a checkpoint wrote %d bytes", wrote)
		}
	}
	f.remove("A")
	wantContents(t, f.Library, ".checkpoints/FIRST/S/A", sample(1, 1<<20))
	for mib, name := range slices.Backward([]string{"SECOND", "FIRST"}) {
		must(t, f.DeleteCheckpoint(name))
		if f.stats().CheckpointBytes>>20 != int64(mib) || f.stats().UsedBytes>>20 != int64(mib) {
			t.Errorf("after deleting %s: %+v", name, f.stats())
		}
	}
}

func TestCompactShrinks(t *testing.T) {
	sizes := map[bool]int64{}
	for _, fresh := range []bool{true, false} {
		f := checked(t)
		f.set(Scope{}, "history", "off")
		for i := range 5000 {
			if !fresh || i%10 == 0 {
				f.put(fmt.Sprint("M", i), sample(1+8*i, 6000))
			}
		}
		for i := range 5000 {
			if !fresh && i%10 != 0 {
				f.remove(fmt.Sprint("M", i))
			}
		}
		if !fresh {
			must(t, f.Compact(context.Background(), nil))
		}
		f.reopen()
		sizes[fresh] = f.stats().FileBytes
	}
	if sizes[false] > sizes[true]*11/10 {
		t.Errorf("compacted to %d bytes; a fresh library has %d", sizes[false], sizes[true])
	}
}

func FuzzImage(f *testing.F) {
	lib, err := Create(new(blockdev.Memory), Info{}, Options{})
	must(f, err)
	image, _ := imageOf(f, lib)
	f.Add(image)
	f.Fuzz(func(t *testing.T, image []byte) {
		d, err := journal.NewDecoder(bytes.NewReader(image), journal.Image)
		for err == nil {
			_, err = d.Next()
		}
		cleanEnd := err == io.EOF //nolint:errorlint // A wrapped EOF would be no clean end.
		if !cleanEnd && !errors.Is(err, ErrDamaged) && !errors.Is(err, ErrFormat) {
			t.Error(err)
		}
	})
}

func TestRestartedJournalStillRefuses(t *testing.T) {
	f := newFixture(t, new(blockdev.Memory), Options{})
	must(t, f.StartJournal(filepath.Join(t.TempDir(), "a")))
	must(t, f.StopJournal())
	dir := filepath.Join(t.TempDir(), "b")
	must(t, f.StartJournal(dir))
	must(t, os.RemoveAll(dir))
	f.put("A", []byte("one"))
	wantError(t, f.Sync(), ErrJournal)
	wantError(t, f.Sync(), ErrJournal)
}

func TestCheckpointSurvivesCompactAndBackout(t *testing.T) {
	f := checked(t)
	id := f.put("A", sample(1, 300_000))
	edit := func(at int64) {
		m := f.open(id, true)
		write(t, m, []byte("x"), at)
		must(t, m.Close())
		must(t, f.Sync())
	}
	edit(0)
	must(t, f.TakeCheckpoint("C"))
	must(t, f.Compact(t.Context(), nil))
	kept, err := f.Backout("C")
	must(t, err)
	must(t, f.DeleteCheckpoint(kept))
	edit(200_000)
}
