package core

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core/internal/record"
)

const day = 24 * time.Hour

func dropMoments(t tester, lib *Library) {
	t.Helper()
	_, err := lib.DropMoments(time.Time{})
	must(t, err)
}

func (f *fixture) usedWithoutMoments() int64 {
	dropMoments(f.t, f.Library)
	return f.stats().UsedBytes
}

func (f *fixture) moments() (all []Moment) {
	must(f.t, f.Sync())
	must(f.t, f.View(func(tx *Tx) (err error) {
		all, err = tx.Moments()
		return err
	}))
	return all
}

func (f *fixture) versions(name string) (all []Version) {
	must(f.t, f.View(func(tx *Tx) error {
		h, err := tx.History("S/" + name)
		all = h.Versions
		return err
	}))
	return all
}

func (f *fixture) restore(m Moment, top string) error {
	return f.Update(func(tx *Tx) error {
		past, err := tx.At(m.Name)
		if err != nil {
			return err
		}
		return tx.Restore(past, top)
	})
}

// exactly describes all that a restore has to bring back, at and under top.
func exactly(t tester, tx *Tx, top string) string {
	var b strings.Builder
	first := map[ID]string{}
	var walk func(at string, info Info)
	walk = func(at string, info Info) {
		attrs, err := tx.view.Attrs(record.ID(info.ID))
		must(t, err)
		first[info.ID] = cmp.Or(first[info.ID], at)
		fmt.Fprintf(&b, "%s %v %d %d %d same as %s %08x", at, info.Mode, info.UID, info.Size,
			info.Modified.UnixNano(), first[info.ID], crc32.ChecksumIEEE(fmt.Append(nil, attrs)))
		if !info.IsDir() {
			r, err := tx.Reader(info.ID)
			must(t, err)
			data, err := io.ReadAll(r)
			must(t, err)
			fmt.Fprintf(&b, " %08x\n", crc32.ChecksumIEEE(data))
			return
		}
		b.WriteString("\n")
		for e, err := range tx.List(info.ID, "") {
			must(t, err)
			inner, err := tx.Lookup(info.ID, e.Name)
			must(t, err)
			walk(at+"/"+e.Name, inner)
		}
	}
	if info, err := tx.Resolve(top); err == nil {
		walk(top, info)
	}
	return b.String()
}

// traveller changes a library at random, and goes back and forth between its moments.
type traveller struct {
	*fixture
	rng  *rand.Rand
	seen map[string]string // what each moment held when it was the present
}

func (v *traveller) path() string {
	names := []string{"S"}
	for range 1 + v.rng.IntN(3) {
		names = append(names, string(rune('a'+v.rng.IntN(3))))
	}
	return path.Join(names...)
}

func (v *traveller) data() []byte {
	return sample(1+v.rng.IntN(6), []int{0, 20, 3000, 3000, 200_000, 300_000}[v.rng.IntN(6)])
}

// edit makes a change, unless the paths that it picks do not allow it.
func (v *traveller) edit(tx *Tx) error {
	at, other := v.path(), v.path()
	dir, _ := tx.Resolve(path.Dir(at))
	info, _ := tx.Resolve(at)
	source, _ := tx.Resolve(other)
	name := path.Base(at)
	switch v.rng.IntN(14) {
	case 0, 1, 2, 3:
		_, _ = tx.Put(dir.ID, name, Info{Mode: 0o644}, bytes.NewReader(v.data()))
	case 4, 5, 6:
		_, _ = tx.Create(dir.ID, name, Info{Mode: fs.ModeDir | 0o755})
	case 7:
		_, _ = tx.Symlink(dir.ID, name, Info{}, other)
	case 8:
		_, _ = tx.Link(dir.ID, name, source.ID)
	case 9, 10:
		_ = tx.Rename(source.Parent, source.Name, dir.ID, name)
	case 11:
		_ = tx.RemoveAll(dir.ID, name)
	case 12:
		_, _ = tx.Change(info.ID, func(info *Info) { info.Mode, info.UID = fs.FileMode(v.rng.IntN(0o1000)), v.rng.Uint32N(3) })
	default:
		_ = tx.SetAttr(info.ID, "user.a", sample(1, v.rng.IntN(3000)))
	}
	return nil
}

func (v *traveller) patch() {
	var info Info
	_ = v.View(func(tx *Tx) (err error) {
		info, err = tx.Resolve(v.path())
		return err
	})
	if info.ID != 0 && info.Mode.IsRegular() {
		m := v.open(info.ID, true)
		write(v.t, m, sample(2, 100), v.rng.Int64N(info.Size+1))
		must(v.t, m.Close())
	}
}

func (v *traveller) describe(m Moment, top string) (dump string) {
	must(v.t, v.View(func(tx *Tx) error {
		past, err := tx.At(m.Name)
		if err == nil {
			dump = exactly(v.t, past, top)
		}
		return err
	}))
	return dump
}

func (v *traveller) goBack() {
	all := v.moments()
	m, top := all[v.rng.IntN(len(all))], []string{"", "S", v.path()}[v.rng.IntN(3)]
	want := v.describe(m, top)
	if err := v.restore(m, top); err != nil {
		wantError(v.t, err, ErrNotDir) // Something else has the name of a directory above.
		return
	}
	all = v.moments()
	if got := v.describe(all[len(all)-1], top); got != want {
		v.t.Fatalf("%q was restored to\n%s\nbut it was\n%s", top, got, want)
	}
}

func (v *traveller) step() {
	switch op := v.rng.IntN(40); {
	case op < 22:
		must(v.t, v.Apply(v.edit))
	case op < 26:
		v.patch()
	case op < 31:
		v.goBack()
	case op < 35:
		time.Sleep([]time.Duration{time.Second, time.Minute, 3 * time.Hour, 3 * day}[v.rng.IntN(4)])
	case op == 35:
		v.update(purgeAll)
	case op == 36 && v.rng.IntN(2) == 0:
		must(v.t, v.Compact(context.Background(), nil))
	case op == 37:
		v.reopen()
	case op == 38:
		if err := v.TakeCheckpoint("C"); err != nil && v.rng.IntN(3) == 0 {
			kept, err := v.Backout("C")
			must(v.t, errors.Join(err, v.DeleteCheckpoint(kept)))
		} else if err != nil {
			must(v.t, v.DeleteCheckpoint("C"))
		}
	}
	if v.rng.IntN(3) > 0 {
		all := v.moments()
		v.seen[all[len(all)-1].Name] = v.describe(all[len(all)-1], "")
	}
}

func TestMomentsStayAsTheyWereAndCanBeRestored(t *testing.T) {
	t.Parallel()
	for seed := range uint64(sized(6, 200)) {
		synctest.Test(t, func(t *testing.T) {
			f := newFixture(t, new(blockdev.Memory), tiny(400))
			f.set(Scope{}, "keep", []string{"auto", "2"}[seed%2])
			f.set(Scope{}, "history-size", []string{"auto", "auto", "1M"}[seed%3])
			v := &traveller{f, rand.New(rand.NewPCG(seed, 0)), map[string]string{}}
			compared := 0
			for range 4 {
				for range 80 {
					v.step()
				}
				mustBeSound(t, f.Library)
				for _, m := range f.moments() {
					if want, ok := v.seen[m.Name]; ok && v.describe(m, "") != want {
						t.Fatalf("seed %d: the moment %s has changed", seed, m.Name)
					} else if ok {
						compared++
					}
				}
			}
			if compared < 8 {
				t.Errorf("seed %d: only %d moments were kept", seed, compared)
			}
		})
	}
}

func TestWhatIsRestoredTakesNoNewSpace(t *testing.T) {
	f := checked(t)
	f.update(func(tx *Tx) error { return tx.SetMaxSize(32 << 20) })
	data := sample(1, 24<<20)
	f.put("BIG", data)
	before := f.moments()
	f.remove("BIG")
	must(t, f.restore(before[len(before)-1], "S"))
	dropMoments(t, f.Library)
	wantContents(t, f.Library, "S/BIG", data)
}

func TestALongDeletionIsUndoneFromItsStart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := checked(t)
		live := f.Live(nil)
		remove := func(process uint32, dir ID, name string) {
			must(t, live.Begin(process, true).Apply(func(tx *Tx) error { return tx.Remove(dir, name) }))
		}
		for i := range 41 {
			f.put(fmt.Sprint(i), nil)
		}
		remove(7, f.sub, "40") // Another command, which is not to be undone.
		for i := range 40 {
			time.Sleep(200 * time.Millisecond)
			remove(8, f.sub, fmt.Sprint(i))
		}
		remove(8, Root, "S")
		for _, later := range []time.Duration{0, 3 * day} {
			for i := range 50 {
				time.Sleep(later / 50)
				f.update(func(tx *Tx) error {
					_, err := tx.Create(Root, fmt.Sprint(later, i), Info{Mode: fs.ModeDir})
					return err
				})
			}
			must(t, f.View(func(tx *Tx) error {
				m, err := tx.BeforeDeletion("S")
				must(t, err)
				past, err := tx.At(m.Name)
				must(t, err)
				if sub, err := past.Resolve("S"); sub.Size != 40 {
					t.Errorf("%v later it would come back with %d members, %v", later, sub.Size, err)
				}
				return nil
			}))
		}
	})
}

// A month of working days. A database commits all the while, and a source is saved every
// quarter of an hour.
func TestAMonthBesideABusyDatabaseStaysInTheBudget(t *testing.T) {
	t.Parallel()
	const budget, pages = 8 << 20, 256
	synctest.Test(t, func(t *testing.T) {
		f, rng := checked(t), rand.New(rand.NewPCG(1, 1))
		f.set(Scope{}, "history-size", "8M")
		db := f.open(f.put("APP.DB", sample(1, pages*4096)), true)
		text, start := sample(4, 20_000), time.Now()
		f.put("TAX.A", text)
		base, most := f.stats().UsedBytes, int64(0)
		for range 30 {
			time.Sleep(16 * time.Hour)
			for save := range 32 {
				text = slices.Concat(fmt.Appendf(nil, "* %d\n", save), text[:len(text)-4])
				f.put("TAX.A", text)
				for range sized(2, 100) {
					write(t, db, sample(1+8*rng.IntN(1000), 4096), rng.Int64N(pages)*4096)
					must(t, db.Sync())
					time.Sleep(15 * time.Minute / time.Duration(sized(2, 100)))
				}
				most = max(most, f.stats().UsedBytes-base)
			}
		}
		must(t, db.Close())
		versions, moments := f.versions("TAX.A"), f.moments()
		t.Logf("history took at most %d KiB; %d versions and %d moments are left, the oldest of %v ago",
			most>>10, len(versions), len(moments), time.Since(moments[0].Time).Round(time.Hour))
		if most > budget {
			t.Errorf("history took %d bytes", most)
		}
		if today := versions[len(versions)-32:]; today[31].Number-today[0].Number != 31 {
			t.Errorf("some of today's saves are gone: %d to %d", today[0].Number, today[31].Number)
		}
		if len(versions) > 32*2+9*7+30 || versions[0].Saved.Sub(start) > day {
			t.Errorf("%d versions are left, from %v after the start", len(versions), versions[0].Saved.Sub(start))
		}
		if time.Since(moments[0].Time) < day {
			t.Errorf("the oldest moment is of %v ago", time.Since(moments[0].Time))
		}
		for _, v := range versions {
			_, err := fs.ReadFile(f.FS(), fmt.Sprint("S/.versions/TAX.A/", v.Number))
			must(t, err)
		}
	})
}

func TestWhatCannotFitCostsNoHistory(t *testing.T) {
	f := checked(t)
	f.update(func(tx *Tx) error { return tx.SetMaxSize(16 << 20) })
	for i := range 10 {
		f.put("A", sample(1+8*i, 1<<20))
	}
	put := func(size int) error {
		return f.ApplyWithRoom(func(tx *Tx) error {
			_, err := tx.Put(f.sub, "BIG", Info{}, bytes.NewReader(sample(2, size)))
			return err
		})
	}
	moments := len(f.moments())
	wantError(t, put(15<<20), ErrNoSpace)
	if n := len(f.versions("A")); n != 10 || len(f.moments()) != moments {
		t.Errorf("%d versions are left after a failure", n)
	}
	must(t, put(8<<20))
	if left := f.versions("A"); len(left) < 3 || len(left) == 10 || left[len(left)-2].Number != 9 {
		t.Errorf("%d versions are left after a success", len(left))
	}
}

func TestHistoryOffKeepsNoMoments(t *testing.T) {
	f := checked(t)
	f.set(Scope{}, "history", "off")
	dropMoments(t, f.Library)
	for i := range 3 {
		f.put("A", sample(1+i, 50_000))
		must(t, f.Sync())
	}
	if moments, stats := f.moments(), f.stats(); len(moments) > 0 || stats.MomentBytes > 0 {
		t.Errorf("%d moments hold %d bytes", len(moments), stats.MomentBytes)
	}
}

func TestALongHistoryIsSavedAndRenamedWhole(t *testing.T) {
	f := checked(t)
	text := func(i int) []byte { return fmt.Appendf(sample(4, 4000), "%d\n", i) }
	for i := 1; i <= 150; i++ {
		f.put("A", text(i))
	}
	f.put("B", []byte("precious"))
	f.update(func(tx *Tx) error { return tx.Rename(f.sub, "A", f.sub, "B") })
	wantContents(t, f.Library, "S/.versions/B/1", []byte("precious"))
	for i := 1; i <= 150; i++ {
		wantContents(t, f.Library, fmt.Sprint("S/.versions/B/", i+1), text(i))
	}
}

// BenchmarkDropping takes a checkpoint, changes one member, and times dropping what kept its
// old state.
func BenchmarkDropping(b *testing.B) {
	for _, members := range []int{10_000, 1_000_000} {
		b.Run(fmt.Sprint(members), func(b *testing.B) {
			f := newFixture(b, new(blockdev.Memory), Options{})
			f.update(func(tx *Tx) (err error) {
				for i := 0; i < members && err == nil; i++ {
					_, err = tx.Create(f.sub, fmt.Sprintf("M%07d", i), Info{})
				}
				return err
			})
			var checkpoint, moment time.Duration
			for i := 0; b.Loop(); i++ {
				must(b, f.TakeCheckpoint("C"))
				f.put(fmt.Sprintf("M%07d", i*7919%members), []byte("changed"))
				must(b, f.Sync())
				start := time.Now()
				must(b, f.DeleteCheckpoint("C"))
				between := time.Now()
				dropMoments(b, f.Library)
				checkpoint, moment = checkpoint+between.Sub(start), moment+time.Since(between)
			}
			b.ReportMetric(float64(checkpoint.Microseconds())/float64(b.N), "µs/checkpoint")
			b.ReportMetric(float64(moment.Microseconds())/float64(b.N), "µs/moment")
		})
	}
}
