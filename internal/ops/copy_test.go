package ops

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/tree"
)

func (f fixture) copy(from, to string, options CopyOptions) (int64, error) {
	return Copy(f.Context(), f.store, stranger, ParsePath(from), ParsePath(to), options)
}

func TestWhereACopyLands(t *testing.T) {
	f := newFixture(t)
	f.save("L/S/A", "old")
	f.must(f.library("L").TakeCheckpoint("C"))
	f.save("L/S/A", "new")
	f.save("L/T/folder/B", "")
	for _, c := range []struct {
		from, to    string
		into        bool
		lands, text string
	}{
		{"L/S/A", "M/NEW", false, "M/NEW/A", "new"},
		{"L/S/A", "L/T/folder", false, "L/T/folder/A", "new"},
		{"L/S/A", "L/T/name", false, "L/T/name", "new"},
		{"L/S/A", "L/T/made", true, "L/T/made/A", "new"},
		{"L/S", "L/S2", false, "L/S2/A", "new"},
		{"L/.checkpoints/C/S", "L/THEN", false, "L/THEN/A", "old"},
		{"L/S/.versions/A/1", "L/T/first", false, "L/T/first", "old"},
	} {
		if members, err := f.copy(c.from, c.to, CopyOptions{Into: c.into}); members != 1 || err != nil {
			t.Errorf("%s to %s: %d members, %v", c.from, c.to, members, err)
		}
		f.wantText(c.lands, c.text)
	}
}

func TestACopyOfALibraryHasItsSettingsAndNoLocks(t *testing.T) {
	f := newFixture(t)
	f.save("L/S/A", "one", "two")
	f.set("L/S", "keep=7")
	f.lock("L/S/A", "AUDIT")
	var done int64
	_, err := f.copy("L", "PLAIN", CopyOptions{Progress: func(n, _ int64) { done = n }})
	f.must(err)
	_, err = f.copy("L", "FULL", CopyOptions{History: true})
	f.must(err)
	f.wantVersions("PLAIN/S/A", 1)
	f.wantText("FULL/S/.versions/A/1", "one")
	info, keep := f.stat("PLAIN/S/A"), f.setting("PLAIN/S", "keep").Value
	if info.Lock != "" || info.UID != stranger.UID || keep != "7" || done != 3 {
		t.Errorf("got the lock %q, the owner %d and keep=%s, after %d bytes", info.Lock, info.UID, keep, done)
	}
}

func TestACopyThatFailsLeavesNothing(t *testing.T) {
	f := newFixture(t)
	f.save("L/S/A", "new")
	f.save("L/S/B", "new")
	f.save("L/S/GONE", "old")
	f.remove("L/S/GONE")
	f.save("L/T/A", "old")
	f.save("L/T/B", "old")
	f.lock("L/T/B", "AUDIT")
	for _, c := range [][3]string{
		{"L/S", "L/T", "nothing was copied to L/T: T/B: locked"},
		{"L/S", "L/S/inner", "onto or into itself"},
		{"L/S/A", "L/S", "onto or into itself"},
		{"L/S/GONE", "M/S", "is deleted"},
		{"L/S/A", "L/S/.versions", "read-only"},
		{"L/S/A", "", "starts with a library"},
	} {
		_, err := f.copy(c[0], c[1], CopyOptions{})
		f.refused(err, c[2])
	}
	f.wantText("L/T/A", "old")
	_, err := Copy(interrupted(), f.store, owner, ParsePath("L"), ParsePath("M"), CopyOptions{})
	if names, _ := f.store.Names(); !errors.Is(err, context.Canceled) || len(names) != 1 {
		t.Errorf("interrupted: got %v, and the libraries %q", err, names)
	}
}

// This is how a deck copies: by ID, within one transaction, and with the owners kept.
func TestCopierKeepsLinksAttributesAndLocks(t *testing.T) {
	f, date := newFixture(t), time.Date(2001, 2, 3, 0, 0, 0, 0, time.UTC)
	f.save("L/S/folder/A", "text")
	f.save("L/T/B", "")
	other := f.stat("L/T").ID
	f.change("L/S/folder/A", func(tx *core.Tx, a core.Info) error {
		_, linkErr := tx.Link(other, "SAME", a.ID)
		_, symlinkErr := tx.Symlink(other, "POINTER", core.Info{}, "B")
		return errors.Join(linkErr, symlinkErr, tx.SetAttr(a.ID, core.OwnAttrPrefix+"vse", []byte("F 80")))
	})
	f.lock("L/S/folder/A", "AUDIT")
	s, tt := f.stat("L/S"), f.stat("L/T")
	f.change("L", func(tx *core.Tx, _ core.Info) error {
		copier := Copier{From: tx, To: tx, Date: date, KeepLocks: true}
		f.must(copier.Copy(t.Context(), s, core.Root, "S2"))
		f.must(copier.Copy(t.Context(), tt, core.Root, "T2"))
		if copier.Members != 4 {
			t.Errorf("counted %d members", copier.Members)
		}
		return nil
	})
	a := f.stat("L/S2/folder/A")
	if a.ID == f.stat("L/S/folder/A").ID || a.ID != f.stat("L/T2/SAME").ID ||
		a.Lock != "AUDIT" || a.UID != owner.UID {
		t.Errorf("the copy is %+v", a)
	}
	for _, name := range []string{"L/S2", "L/S2/folder", "L/S2/folder/A"} {
		if info := f.stat(name); !info.Modified.Equal(date) || !info.Created.Equal(date) {
			t.Errorf("%s was created %v and modified %v", name, info.Created, info.Modified)
		}
	}
	f.wantText("L/T2/SAME", "text")
	fsys := f.library("L").FS()
	attrs, attrErr := tree.Attrs(fsys, "T2/SAME")
	target, err := fs.ReadLink(fsys, "T2/POINTER")
	if string(attrs[core.OwnAttrPrefix+"vse"]) != "F 80" || target != "B" {
		t.Errorf("got the attributes %q, %v, and the target %q, %v", attrs, attrErr, target, err)
	}
}

func TestWalkStopsAtTheLimitOfDepth(t *testing.T) {
	f := newFixture(t)
	f.save("L/S/A", "")
	f.change("L/S", func(tx *core.Tx, top core.Info) (err error) {
		dir := top
		for depth := 1; depth <= MaxDepth+1; depth++ {
			dir, err = tx.Create(dir.ID, "d", core.Info{Mode: fs.ModeDir | 0o755})
			f.must(err)
			if depth < MaxDepth {
				continue
			}
			err = Walk(t.Context(), tx, top, func(core.Info) error { return nil })
			if errors.Is(err, ErrTooDeep) != (depth > MaxDepth) {
				t.Errorf("%d deep: got %v", depth, err)
			}
		}
		return nil
	})
}

// spoiledFS cannot open the file S/BAD.
type spoiledFS struct{ fs.ReadLinkFS }

func (s spoiledFS) Open(name string) (fs.File, error) {
	if name == "S/BAD" {
		return nil, core.ErrDamaged
	}
	return s.ReadLinkFS.Open(name)
}

func TestExportSavesWhatCanBeRead(t *testing.T) {
	f, dir := newFixture(t), filepath.Join(t.TempDir(), "out")
	f.save("L/S/BAD", "lost")
	f.save("L/S/GOOD", "saved")
	fsys := spoiledFS{f.library("L").FS().(fs.ReadLinkFS)}
	var reported error
	options := ExportOptions{
		Open:       func() (tree.SinkCloser, error) { return tree.NewExporter(dir) },
		Unreadable: func(err error) { reported = err },
	}
	_, err := Export(t.Context(), fsys, ParsePath("L/MISSING"), options)
	f.refused(err, "L/MISSING: file does not exist")
	if _, err := os.Stat(dir); err == nil {
		t.Error("the target was made for a missing source")
	}
	unreadable, err := Export(t.Context(), fsys, ParsePath("L/S"), options)
	f.must(err)
	f.refused(reported, "L/S/BAD: damaged")

	scan := func(sink tree.Sink) error { return tree.Scan(dir, sink) }
	imported, err := Import(t.Context(), f.store, owner, scan, ParsePath("M/S"), nil)
	f.must(err)
	f.wantText("M/S/GOOD", "saved")
	if sub := f.stat("M/S"); unreadable != 1 || imported != (Imported{1, 5}) || sub.Mode.Perm() != 0o750 {
		t.Errorf("%d parts were unreadable; imported %+v into a sublibrary of mode %v",
			unreadable, imported, sub.Mode)
	}
}
