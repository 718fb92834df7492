package core

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core/internal/policy"
)

const modelKeep = 5

type modelVersion struct {
	number int64
	name   string
	data   []byte
}

// modelHistory is a name's versions; the last is the member, unless that is deleted.
type modelHistory struct {
	versions []modelVersion
	deleted  bool
}

func (l *modelHistory) save(data []byte, always bool) {
	next := modelVersion{number: 1, data: data}
	if n := len(l.versions); n > 0 {
		next.number = l.versions[n-1].number + 1
		if !always && bytes.Equal(l.versions[n-1].data, data) {
			l.deleted = false
			return
		}
	}
	l.versions, l.deleted = append(l.versions, next), false
	automatic := 0
	for _, v := range l.versions {
		if v.name == "" {
			automatic++
		}
	}
	l.versions = slices.DeleteFunc(l.versions, func(v modelVersion) bool {
		drop := v.name == "" && automatic > modelKeep
		if drop {
			automatic--
		}
		return drop
	})
}

// historyWorkload saves a few names in every way that tools do.
type historyWorkload struct {
	*workload
	sub   ID
	names map[string]*modelHistory
}

func keepHistory(w *workload) {
	h := &historyWorkload{workload: w, names: map[string]*modelHistory{}}
	w.step, w.describe, w.dump = h.step, h.describe, dumpHistory
	w.pasts = nil // Its model has only versions.
	w.synced(w.lib.Update(func(tx *Tx) error {
		info, err := tx.Create(Root, "S", Info{Mode: fs.ModeDir})
		h.sub = info.ID
		return errors.Join(err, tx.Set(Scope{}, "keep", fmt.Sprint(modelKeep)))
	}))
}

func (h *historyWorkload) describe() (dump string) {
	for _, name := range slices.Sorted(maps.Keys(h.names)) {
		for i, v := range h.names[name].versions {
			current := i == len(h.names[name].versions)-1 && !h.names[name].deleted
			dump += fmt.Sprintf("%s %d %q %v %d %08x\n",
				name, v.number, v.name, current, len(v.data), crc32.ChecksumIEEE(v.data))
		}
	}
	return dump
}

// dumpHistory leaves out temporaries and members that are yet to be written.
func dumpHistory(tx *Tx, lost func(string, error)) (dump string) {
	for name, err := range tx.Names("S", "") {
		var h History
		if err == nil {
			h, err = tx.History("S/" + name)
		}
		if err != nil && !errors.Is(err, ErrNotDir) {
			lost(name, err)
		}
		for _, v := range h.Versions {
			data, err := fs.ReadFile(tx.FS(), fmt.Sprintf("S/.versions/%s/%d", name, v.Number))
			if err != nil {
				lost(name, err)
			} else if policy.Temporary(name) && len(h.Versions) == 1 && v.Current || v.Current && v.Size == 0 {
				continue
			}
			dump += fmt.Sprintf("%s %d %q %v %d %08x\n",
				name, v.Number, v.Name, v.Current, len(data), crc32.ChecksumIEEE(data))
		}
	}
	return dump
}

func (h *historyWorkload) apply(fn func(*Tx) error) { must(h.t, h.lib.Apply(fn)) }

// writeNew makes a member as a mount does: empty first.
func (h *historyWorkload) writeNew(name string, data []byte) *Member {
	var info Info
	h.apply(func(tx *Tx) (err error) {
		info, err = tx.Create(h.sub, name, Info{})
		return err
	})
	m, err := h.lib.OpenMember(info.ID, true)
	must(h.t, err)
	write(h.t, m, data, 0)
	return m
}

func (h *historyWorkload) openName(name string) (m *Member) {
	must(h.t, h.lib.View(func(tx *Tx) error {
		info, err := tx.Lookup(h.sub, name)
		must(h.t, err)
		m, err = h.lib.OpenMember(info.ID, true)
		return err
	}))
	return m
}

func (h *historyWorkload) rename(from, to string) {
	must(h.t, h.lib.Live(nil).Apply(func(tx *Tx) error { return tx.Rename(h.sub, from, h.sub, to) }))
}

// edited returns data with a small change, as it is, or something else.
func (h *historyWorkload) edited(l *modelHistory) []byte {
	if len(l.versions) == 0 || h.intn(8) == 0 {
		return sample(4+8*h.intn(1<<20), 1+h.size())
	}
	data := l.versions[len(l.versions)-1].data
	if h.intn(6) == 0 {
		return data
	}
	at := h.intn(len(data))
	return slices.Concat(data[:at], sample(1+8*h.intn(1<<20), 1+h.intn(pick(h.workload, []int{30,
		2000}))), data[min(len(data), at+h.intn(40)):])
}

func (h *historyWorkload) save(name string, l *modelHistory) {
	data, live := h.edited(l), h.lib.Live(nil)
	switch way := h.intn(5); {
	case way == 0:
		h.apply(func(tx *Tx) error {
			_, err := tx.Put(h.sub, name, Info{}, bytes.NewReader(data))
			return err
		})
	case way == 1: // rsync
		must(h.t, live.Release(h.writeNew("."+name+".Ab3xYz", data)))
		h.rename("."+name+".Ab3xYz", name)
	case l.deleted || len(l.versions) == 0:
		must(h.t, live.Release(h.writeNew(name, data)))
	case way == 2: // vim
		h.rename(name, name+"~")
		l.deleted = true
		h.changed()
		m := h.writeNew(name, data)
		l.save(data, false)
		h.changed()
		h.synced(m.Sync())
		must(h.t, m.Close())
		h.apply(func(tx *Tx) error { return tx.Remove(h.sub, name+"~") })
	case way == 3:
		m := h.openName(name)
		must(h.t, m.Truncate(0))
		write(h.t, m, data, 0)
		must(h.t, live.Release(m))
	default: // in place, as far as it differs
		m, old, same := h.openName(name), l.versions[len(l.versions)-1].data, 0
		for same < min(len(old), len(data)) && old[same] == data[same] {
			same++
		}
		write(h.t, m, data[same:], int64(same))
		must(h.t, errors.Join(m.Truncate(int64(len(data))), m.Close()))
	}
	l.save(data, false)
}

func (h *historyWorkload) step() {
	name, other := fmt.Sprintf("M%d.A", h.intn(3)), fmt.Sprintf("M%d.A", h.intn(5))
	if h.names[name] == nil {
		h.names[name] = new(modelHistory)
	}
	l, path := h.names[name], "S/"+name
	must(h.t, h.lib.Live(nil).Settle())
	switch op := h.intn(24); {
	case op < 14 || len(l.versions) == 0:
		h.save(name, l)
	case op < 16:
		if i := h.intn(len(l.versions)); l.deleted || i < len(l.versions)-1 {
			h.apply(func(tx *Tx) error { return tx.Revert(path, l.versions[i].number) })
			l.save(l.versions[i].data, l.deleted)
		}
	case op == 16:
		number := pick(h.workload, l.versions).number
		h.apply(func(tx *Tx) error {
			_, err := tx.Purge(path, func(_ string, v Version) bool { return v.Number == number })
			return err
		})
		if l.deleted || number != l.versions[len(l.versions)-1].number {
			l.versions = slices.DeleteFunc(l.versions, func(v modelVersion) bool { return v.number == number })
		}
	case op == 17:
		h.reopen()
	case op == 18:
		h.synced(pick(h.workload, []func() error{
			h.lib.Sync, func() error { return h.lib.Compact(context.Background(), nil) },
		})())
	case l.deleted:
	case op == 19:
		h.apply(func(tx *Tx) error { return tx.Remove(h.sub, name) })
		l.deleted = true
	case op == 20 && (h.names[other] == nil || len(h.names[other].versions) == 0):
		h.apply(func(tx *Tx) error { // A member that is new takes no deleted one's versions along.
			info, _ := tx.Lookup(h.sub, name)
			_, err := tx.Change(info.ID, func(info *Info) { info.Created = info.Created.Add(-time.Hour) })
			return err
		})
		h.rename(name, other)
		h.names[other], h.names[name] = l, new(modelHistory)
	case l.versions[len(l.versions)-1].name == "":
		v := &l.versions[len(l.versions)-1]
		v.name = fmt.Sprint("N", len(h.states))
		h.apply(func(tx *Tx) error {
			_, err := tx.CheckIn(path, CheckIn{Name: v.name, Comment: string(sample(4, h.intn(2000)))})
			return err
		})
	}
	h.changed()
}

func TestHistoryAgreesWithModel(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		w := newWorkload(t, func(n int) int { return rapid.IntRange(0, n-1).Draw(t, "choice") },
			new(blockdev.Memory), tiny(300))
		keepHistory(w)
		t.Repeat(map[string]func(*rapid.T){"step": func(*rapid.T) { w.step() }})
		w.verify()
		w.close()
	})
	for seed := range sized(4, 60) {
		// Every version is read at every step. Without room for a run, each step of a delta would expand one.
		options := tiny(600)
		options.Cache = NewCache(4 << 20)
		w := newWorkload(t, seeded(seed), new(blockdev.Memory), options)
		keepHistory(w)
		for range 300 {
			w.step()
			w.compare(0)
		}
		w.verify()
		w.close()
	}
}

func (f *fixture) history(path string) (h History) {
	f.t.Helper()
	must(f.t, f.View(func(tx *Tx) (err error) {
		h, err = tx.History(path)
		return err
	}))
	return h
}

func (f *fixture) wantVersions(path string, want ...string) {
	f.t.Helper()
	var got []string
	must(f.t, f.View(func(tx *Tx) error {
		h, err := tx.History(path)
		for _, v := range h.Versions {
			r, err := tx.ReadVersion(path, v.Number)
			must(f.t, err)
			data, err := io.ReadAll(r)
			must(f.t, err)
			got = append(got, fmt.Sprintf("%d:%s", v.Number, data))
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		return err
	}))
	if !slices.Equal(got, want) {
		f.t.Fatalf("%s has the versions %q, want %q", path, got, want)
	}
}

func (f *fixture) set(in Scope, key, value string) {
	f.t.Helper()
	f.update(func(tx *Tx) error { return tx.Set(in, key, value) })
}

func TestSyncWithinASaveMakesNoVersion(t *testing.T) {
	f := checked(t)
	id := f.put("A", []byte("old"))
	for _, parts := range [][]string{{"n", "ew"}, {"ne", "w"}} {
		m := f.open(id, true)
		must(t, m.Truncate(0))
		write(t, m, []byte(parts[0]), 0)
		must(t, m.Sync())
		write(t, m, []byte(parts[1]), int64(len(parts[0])))
		must(t, errors.Join(m.Sync(), m.Close()))
		f.wantVersions("S/A", "1:old", "2:new")
	}
}

func TestWhatHistoryCosts(t *testing.T) {
	f := checked(t)
	f.set(Scope{}, "keep", "200")
	text, before := sample(4, 100<<10), f.usedWithoutMoments()
	var all [][]byte
	for i := range 101 {
		at := bytes.IndexByte(text[i*997:], '\n') + i*997 + 1
		text = slices.Concat(text[:at], fmt.Appendf(nil, "* edit %d\n", i), text[at+20:])
		all = append(all, text)
		f.put("TAX.A", text)
	}
	if cost := f.usedWithoutMoments() - before; cost > 120<<10 {
		t.Errorf("100 edits of 100 KiB cost %d bytes", cost)
	}
	for i, want := range all {
		wantContents(t, f.Library, fmt.Sprint("S/.versions/TAX.A/", i+1), want)
	}

	// A large member shares its runs, whether it is patched or replaced.
	big := sample(1, 8<<20)
	m := f.open(f.put("BIG", big), true)
	before = f.usedWithoutMoments()
	write(t, m, []byte("patch"), 3<<20)
	must(t, m.Close())
	f.put("BIG", slices.Concat([]byte("head"), big[4:]))
	if cost := f.usedWithoutMoments() - before; cost > 600<<10 {
		t.Errorf("two small changes of 8 MiB cost %d bytes", cost)
	}
	wantContents(t, f.Library, "S/.versions/BIG/1", big)

	var cost HistoryCost
	f.update(func(tx *Tx) (err error) {
		cost, err = tx.HistoryCost()
		return err
	})
	before = f.usedWithoutMoments()
	f.update(purgeAll)
	if freed := before - f.usedWithoutMoments(); cost.Versions != 102 || freed > cost.Bytes || freed < cost.Bytes-2048 {
		t.Errorf("history was said to cost %+v, and purging freed %d", cost, freed)
	}
}

func TestRetention(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := checked(t)
		f.set(Scope{Type: "BASE"}, "keep", "2")
		f.set(Scope{Type: "A"}, "supertype", "BASE")
		f.set(Scope{Sublibrary: "S", Type: "OFF"}, "history", "off")
		f.set(Scope{Sublibrary: "S"}, "keep-below", "2")
		wantError(t, f.Update(func(tx *Tx) error {
			return tx.Set(Scope{Type: "BASE"}, "supertype",
				"A")
		}), fs.ErrInvalid)
		for _, text := range []string{"a", "b", "big", "c"} {
			for _, name := range []string{"X.A", "X.OFF", "X", "NAMED"} {
				f.put(name, []byte(text))
			}
			if text == "big" {
				f.update(func(tx *Tx) error {
					_, err := tx.CheckIn("S/NAMED", CheckIn{})
					return err
				})
			}
		}
		f.wantVersions("S/X.A", "2:b", "4:c")
		f.wantVersions("S/X.OFF", "1:c")
		f.wantVersions("S/X", "1:a", "2:b", "4:c")

		f.update(func(tx *Tx) error { return tx.RemoveAll(Root, "S") })
		for _, want := range [][]string{{"1:a", "2:b", "4:c"}, nil} {
			time.Sleep(6 * 24 * time.Hour)
			f.update(func(tx *Tx) error { return tx.SetAttr(Root, "user.any", nil) })
			f.wantVersions("S/X", want...)
		}
		f.wantVersions("S/NAMED", "3:big")
		f.update(func(tx *Tx) error { return tx.Revert("S/NAMED", 3) })
		f.wantVersions("S/NAMED", "3:big", "4:big")
	})
}

func TestOldVersionsGiveWay(t *testing.T) {
	f := checked(t)
	f.update(func(tx *Tx) error { return tx.SetMaxSize(6 << 20) })
	id := f.put("A", sample(1, 1<<20))
	f.update(func(tx *Tx) error {
		_, err := tx.CheckIn("S/A", CheckIn{Name: "FIRST"})
		return err
	})
	for i := range 12 {
		m := f.open(id, true)
		write(t, m, sample(9+8*i, 1<<20), 0)
		must(t, m.Close())
	}
	versions := f.history("S/A").Versions
	if n := len(versions); n < 3 || versions[0].Name != "FIRST" || versions[1].Number != int64(15-n) {
		t.Errorf("the versions left are %+v", versions)
	}
}

func TestHistoryOfFolders(t *testing.T) {
	f := checked(t)
	inFolder := func(name, text string) func(*Tx) error {
		return func(tx *Tx) error {
			dir, err := tx.restoreDirs("S/" + name + "/deep")
			must(t, err)
			_, err = tx.Put(dir, "A", Info{}, strings.NewReader(text))
			return err
		}
	}
	remove := func(tx *Tx) error { return tx.RemoveAll(f.sub, "dir") }
	f.update(inFolder("dir", "one"))
	f.update(remove)
	f.wantVersions("S/dir/deep/A", "1:one")
	must(t, fstest.TestFS(subFS(t, f.FS(), "S/.versions"), "dir/deep/A/1"))
	f.update(inFolder("dir", "two"))
	f.update(remove)

	// Another folder is moved into its place, and deleted in turn.
	f.update(inFolder("other", "three"))
	f.update(func(tx *Tx) error { return tx.Rename(f.sub, "other", f.sub, "dir") })
	f.update(remove)
	f.wantVersions("S/dir/deep/A", "1:one", "2:two", "3:three")

	other := checked(t)
	must(t, f.View(func(source *Tx) error {
		return other.Update(func(tx *Tx) error { return tx.CopyHistory(source, "S", "S") })
	}))
	other.update(func(tx *Tx) error { return tx.Revert("S/dir/deep/A", 2) })
	other.wantVersions("S/dir/deep/A", "1:one", "2:two", "3:three", "4:two")
}

func subFS(t tester, fsys fs.FS, dir string) fs.FS {
	sub, err := fs.Sub(fsys, dir)
	must(t, err)
	return sub
}

func TestWriteControl(t *testing.T) {
	const holder, other = 1001, 1002
	f := checked(t)
	f.put("A", []byte("one"))
	f.set(Scope{Sublibrary: "S"}, "write-control", "on")
	as := func(uid uint32, fn func(*Tx) error) error {
		return f.Apply(func(tx *Tx) error { tx.As(uid); return fn(tx) })
	}
	put := func(path, text string) func(*Tx) error {
		return func(tx *Tx) error {
			dir, _ := tx.Resolve(path[:strings.Index(path, "/")])
			_, err := tx.Put(dir.ID, "A", Info{}, strings.NewReader(text))
			return err
		}
	}
	checkIn := func(tx *Tx) error {
		_, err := tx.CheckIn("S/A", CheckIn{})
		return err
	}
	checkOut := func(tx *Tx) error { return tx.CheckOut("S/A", 0, "WORK") }
	wantError(t, as(holder, put("S/A", "no hold")), ErrNotHolder)
	must(t, as(holder, checkOut))
	wantError(t, as(other, checkOut), fs.ErrExist)
	for _, fn := range []func(*Tx) error{put("S/A", "x"), checkIn, func(tx *Tx) error { return tx.Remove(f.sub, "A") },
		func(tx *Tx) error { return tx.Rename(f.sub, "A", f.sub, "B") },
		func(tx *Tx) error { return tx.CancelHold("S/A") }} {
		wantError(t, as(other, fn), ErrNotHolder)
	}
	must(t, errors.Join(as(holder, put("WORK/A", "two")), as(holder, checkIn)))
	f.wantVersions("S/A", "1:one", "2:two")

	must(t, errors.Join(as(holder, checkOut), as(holder, put("S/A", "behind its back"))))
	wantError(t, as(holder, checkIn), ErrStaleBase)
}

func TestWipe(t *testing.T) {
	f := checked(t)
	secret := sample(1, 600)
	for i := range 4 {
		f.put("A", slices.Concat(sample(2, 3000), secret[:600*(i%2)], []byte{byte(i)}))
		must(t, f.Sync())
	}
	f.put("A", []byte("clean"))
	holds := func() bool {
		data, err := io.ReadAll(io.NewSectionReader(f.device, 0, 1<<30))
		must(t, err)
		return bytes.Contains(data, secret[:64])
	}
	f.update(purgeAll)
	if !holds() {
		t.Fatal("the test cannot see the data")
	}
	if all, err := f.Wipe(context.Background(), nil); err != nil || !all || holds() {
		t.Errorf("wiped all: %v, %v; still there: %v", all, err, holds())
	}
}

func TestHistoryGoesOnAfterALinkCameAndWent(t *testing.T) {
	f := checked(t)
	id := f.put("A", []byte("one"))
	f.update(func(tx *Tx) error { _, err := tx.Link(f.sub, "B", id); return err })
	f.remove("B")
	saveLater(f, id, "two")
	must(t, f.Sync())
	f.wantVersions("S/A", "1:one", "2:two")
}

func TestHopelessWriteLeavesHistoryThatACheckpointPins(t *testing.T) {
	f := checked(t)
	f.update(func(tx *Tx) error { return tx.SetMaxSize(MinSize) })
	f.put("A", []byte("one"))
	f.put("A", []byte("two"))
	must(t, f.TakeCheckpoint("C"))
	wantError(t, f.WithRoom(func() error { _, err := f.tryPut("BIG", sample(1, 8<<20)); return err }), ErrNoSpace)
	f.wantVersions("S/A", "1:one", "2:two")
}

func TestVersionsAreAsPrivateAsTheMember(t *testing.T) {
	f := checked(t)
	f.put("A", []byte("one"))
	id := f.put("A", []byte("two"))
	f.update(func(tx *Tx) error {
		_, err := tx.Change(id, func(info *Info) { info.Mode = 0o600 })
		return err
	})
	if stat, err := fs.Stat(f.FS(), "S/.versions/A/1"); err != nil || stat.Mode() != 0o400 {
		t.Errorf("got %v, %v", stat, err)
	}
}
