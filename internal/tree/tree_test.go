package tree

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"testing/iotest"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core"
)

var errBadSpot = errors.New("a bad spot")

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newLibrary(t *testing.T) *core.Library {
	lib, err := core.Create(new(blockdev.Memory), core.Info{Mode: fs.ModeDir | 0o755}, core.Options{})
	must(t, err)
	t.Cleanup(func() { must(t, lib.Close()) })
	return lib
}

// recorder is a sink that notes NAME=CONTENTS, NAME/ and .. for what it is given.
type recorder struct{ calls []string }

func (r *recorder) Add(item *Item, contents io.Reader) error {
	if item.Info.IsDir() {
		r.calls = append(r.calls, item.Info.Name+"/")
		return nil
	}
	data, err := io.ReadAll(contents)
	if err == nil {
		r.calls = append(r.calls, item.Info.Name+"="+string(data))
	}
	return err
}

func (r *recorder) Leave() error {
	r.calls = append(r.calls, "..")
	return nil
}

func (r *recorder) want(t *testing.T, calls ...string) {
	t.Helper()
	if !slices.Equal(r.calls, calls) {
		t.Errorf("the sink got %q, want %q", r.calls, calls)
	}
}

func fileItem(name string) *Item { return &Item{Info: core.Info{Name: name, Mode: 0o644}} }
func dirItem(name string) *Item  { return &Item{Info: core.Info{Name: name, Mode: fs.ModeDir | 0o755}} }

// failing returns contents that fail after their start.
func failing() io.Reader {
	return io.MultiReader(strings.NewReader("start"), iotest.ErrReader(errBadSpot))
}

// damagedFS fails in the middle of a file called BAD.
type damagedFS struct{ fstest.MapFS }

type damagedFile struct {
	fs.File
	contents io.Reader
}

func (f damagedFile) Read(p []byte) (int, error) { return f.contents.Read(p) }

func (d damagedFS) Open(name string) (fs.File, error) {
	file, err := d.MapFS.Open(name)
	if filepath.Base(name) == "BAD" {
		return damagedFile{file, failing()}, err
	}
	return file, err
}

func TestAnUnreadableMemberIsLeftOutOfAStream(t *testing.T) {
	fsys := damagedFS{fstest.MapFS{"S/A": {Data: []byte("a")}, "S/BAD": {}, "S/C": {Data: []byte("c")}}}
	var unreadable []string
	reader := Reader{FS: fsys, Unreadable: func(name string, err error) {
		unreadable = append(unreadable, fmt.Sprint(name, ": ", err))
	}}
	var stream bytes.Buffer
	encoder := NewEncoder(&stream)
	must(t, errors.Join(reader.Read(".", encoder), encoder.Close()))
	if !slices.Equal(unreadable, []string{"S/BAD: a bad spot"}) {
		t.Errorf("reported %q", unreadable)
	}
	var got recorder
	must(t, Decode(bytes.NewReader(stream.Bytes()), &got))
	got.want(t, "S/", "A=a", "C=c", "..")

	for n := range stream.Len() {
		if Decode(bytes.NewReader(stream.Bytes()[:n]), new(recorder)) == nil {
			t.Fatalf("the first %d of %d bytes pass for a whole tree", n, stream.Len())
		}
	}
}

// batchFS is one directory, whose calls of ReadDir give so many entries and such an error.
type batchFS struct {
	fs.File
	batches []batch
}

type batch struct {
	entries int
	err     error
}

func (b *batchFS) Open(string) (fs.File, error) { return b, nil }
func (b *batchFS) Close() error                 { return nil }

func (b *batchFS) ReadDir(int) ([]fs.DirEntry, error) {
	next := b.batches[0]
	b.batches = b.batches[1:]
	return make([]fs.DirEntry, next.entries), next.err
}

func TestEntriesReportsEachDamagedPartOnce(t *testing.T) {
	for _, c := range []struct {
		batches          []batch
		entries, reports int
	}{
		{[]batch{{3, nil}, {0, io.EOF}}, 3, 0},
		{[]batch{{0, errBadSpot}}, 0, 1},
		{[]batch{{3, errBadSpot}, {0, errBadSpot}}, 3, 1},
		{[]batch{{1024, errBadSpot}, {0, errors.New("another")}}, 1024, 2},
		{[]batch{{1024, errBadSpot}, {5, nil}, {0, io.EOF}}, 1029, 1},
	} {
		var entries, reports int
		must(t, Entries(&batchFS{batches: c.batches}, ".", func(error) { reports++ }, func(fs.DirEntry) error {
			entries++
			return nil
		}))
		if entries != c.entries || reports != c.reports {
			t.Errorf("%v: got %d entries and %d reports", c.batches, entries, reports)
		}
	}
}

func TestWatchCountsBytesAndEndsTheCopy(t *testing.T) {
	var got recorder
	total := 0
	sink := Watch(&got, func(bytes int) error {
		total += bytes
		if total > 5 {
			return errBadSpot
		}
		return nil
	})
	reader := Reader{FS: fstest.MapFS{"A": {Data: []byte("four")}, "B": {Data: []byte("more")}, "C": {}}}
	if err := reader.Read(".", sink); !errors.Is(err, errBadSpot) || total != 8 {
		t.Errorf("got %v after %d bytes", err, total)
	}
	got.want(t, "A=four")
}

func TestExporterStaysInItsFolder(t *testing.T) {
	top := t.TempDir()
	x, err := NewExporter(filepath.Join(top, "out"))
	must(t, err)
	for _, name := range []string{"", ".", "..", "../escaped", "a/b", "a\x00b", filepath.Join(top, "escaped")} {
		if err := x.Add(fileItem(name), strings.NewReader("x")); !errors.Is(err, fs.ErrInvalid) {
			t.Errorf("the name %q gives %v", name, err)
		}
	}
	must(t, x.Add(&Item{Info: core.Info{Name: "up", Mode: fs.ModeSymlink}, Target: ".."}, nil))
	if x.Add(dirItem("up"), nil) == nil {
		t.Error("a link was entered as a folder")
	}
	if x.Leave() == nil {
		t.Error("the top folder was left")
	}
	must(t, x.Close())
	if entries, err := os.ReadDir(top); len(entries) != 1 {
		t.Errorf("beside the target are %v, %v", entries, err)
	}
}

func TestAFailedExportKeepsTheOldFile(t *testing.T) {
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, "A"), []byte("old"), 0o644))
	x, err := NewExporter(dir)
	must(t, err)
	if err := x.Add(fileItem("A"), failing()); !errors.Is(err, errBadSpot) {
		t.Errorf("got %v", err)
	}
	must(t, x.Close())
	var got recorder
	must(t, Scan(dir, &got))
	got.want(t, "A=old")
}

func TestDepthIsLimited(t *testing.T) {
	deepest := strings.Repeat("d/", MaxDepth)
	var unreadable []string
	reader := Reader{
		FS:         fstest.MapFS{deepest + "A": {}, deepest + "d/B": {}},
		Unreadable: func(name string, _ error) { unreadable = append(unreadable, strings.TrimPrefix(name, deepest)) },
	}
	var got recorder
	must(t, reader.Read(".", &got))
	if !slices.Contains(got.calls, "A=") || !slices.Equal(unreadable, []string{"d/B"}) {
		t.Errorf("left out %q", unreadable)
	}
}

func TestImporterGivesItemsToItsOwner(t *testing.T) {
	lib := newLibrary(t)
	for _, c := range []struct {
		owner, want core.Info
	}{
		{core.Info{}, core.Info{UID: 5, GID: 6, Mode: fs.ModeSetuid | 0o755}},
		{core.Info{UID: 5, GID: 6}, core.Info{UID: 5, GID: 6, Mode: fs.ModeSetuid | 0o755}},
		{core.Info{UID: 7, GID: 6}, core.Info{UID: 7, GID: 6, Mode: 0o755}},
	} {
		must(t, lib.Update(func(tx *core.Tx) error {
			importer, err := NewImporter(tx, "S/folder", c.owner)
			must(t, err)
			program := &Item{Info: core.Info{Name: "P", UID: 5, GID: 6, Mode: fs.ModeSetuid | 0o755}}
			must(t, importer.Add(program, strings.NewReader("")))
			got, err := tx.Resolve("S/folder/P")
			if got.UID != c.want.UID || got.GID != c.want.GID || got.Mode != c.want.Mode {
				t.Errorf("imported by %d: got %d:%d %v", c.owner.UID, got.UID, got.GID, got.Mode)
			}
			return err
		}))
	}
}

func TestImporterNamesWhatIsInTheWay(t *testing.T) {
	must(t, newLibrary(t).Update(func(tx *core.Tx) error {
		importer, err := NewImporter(tx, "S", core.Info{})
		must(t, err)
		must(t, importer.Add(fileItem("A"), strings.NewReader("")))
		err = importer.Add(dirItem("A"), nil)
		if !errors.Is(err, core.ErrNotDir) || !strings.HasPrefix(err.Error(), "S/A: ") {
			t.Errorf("got %v", err)
		}
		return nil
	}))
}
