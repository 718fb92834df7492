package catalog

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/librfs/librfs/core"
)

// define makes a library with one sublibrary, which is not yet committed.
func define(t *testing.T, s *Store, name, sublibrary, keep string) *core.Library {
	t.Helper()
	lib, err := s.Create(name, Definition{})
	wantErr(t, err, nil)
	wantErr(t, lib.Apply(func(tx *core.Tx) error {
		_, err := tx.Create(core.Root, sublibrary, core.Info{Mode: fs.ModeDir})
		return errors.Join(err, tx.Set(core.Scope{}, "keep-deleted", keep))
	}), nil)
	return lib
}

func wantDeleted(t *testing.T, s *Store, names ...string) []Deleted {
	t.Helper()
	all, err := s.Deleted()
	wantErr(t, err, nil)
	var got []string
	for _, d := range all {
		got = append(got, d.Name)
	}
	present, _ := s.Names()
	files, _ := os.ReadDir(s.Dir())
	if strings.Join(got, " ") != strings.Join(names, " ") || len(files) != len(present)+len(all) {
		t.Fatalf("the deleted libraries are %q, want %q; the files are %v", got, names, files)
	}
	return all
}

func wantSublibrary(t *testing.T, s *Store, name, sublibrary string) {
	t.Helper()
	lib, err := s.Library(name)
	wantErr(t, err, nil)
	_, err = fs.Stat(lib.FS(), sublibrary)
	wantErr(t, err, nil)
	report, err := lib.Check(t.Context(), nil)
	wantErr(t, err, nil)
	if !report.Sound() {
		t.Fatalf("%+v", report)
	}
}

func undelete(t *testing.T, s *Store, name string) (displaced bool) {
	t.Helper()
	d, err := s.LastDeleted(name)
	wantErr(t, err, nil)
	displaced, err = s.Undelete(d)
	wantErr(t, err, nil)
	return displaced
}

func TestDeletedLibrariesComeBack(t *testing.T) {
	for _, name := range []string{"L", "A-1-forever-B", strings.Repeat("n", maxName)} {
		s := openStore(t, t.TempDir(), Options{})
		for _, sublibrary := range []string{"FIRST", "SECOND"} {
			define(t, s, name, sublibrary, "")
			wantErr(t, s.Remove(name), nil)
		}
		wantErr(t, s.Close(), nil)
		s = openStore(t, s.Dir(), Options{})
		all := wantDeleted(t, s, name, name)
		if d := all[0]; d.Size == 0 || d.Expires.Sub(d.Time) != 7*24*time.Hour {
			t.Errorf("%+v", d)
		}

		wantErr(t, s.ReadDeleted(all[1], func(lib *core.Library) error {
			_, err := fs.Stat(lib.FS(), "FIRST")
			return err
		}), nil)

		define(t, s, name, "THIRD", "0")
		for _, sublibrary := range []string{"SECOND", "THIRD"} {
			if !undelete(t, s, name) {
				t.Error("no library was displaced")
			}
			wantSublibrary(t, s, name, sublibrary)
		}
		_, err := s.Undelete(all[0])
		wantErr(t, err, fs.ErrNotExist)
		wantSublibrary(t, s, name, "THIRD")

		wantErr(t, s.Remove(name), nil)
		_, err = s.Undelete(all[1])
		wantErr(t, err, nil)
		wantSublibrary(t, s, name, "FIRST")
		wantErr(t, s.Purge(wantDeleted(t, s, name)[0]), nil)
		wantDeleted(t, s)
	}
}

func TestRemoveEmptyCommitsTheLastChanges(t *testing.T) {
	s := openStore(t, t.TempDir(), Options{})
	lib := define(t, s, "L", "S", "1h")
	wantErr(t, lib.Sync(), nil)
	wantErr(t, lib.Apply(func(tx *core.Tx) error { return tx.Remove(core.Root, "S") }), nil)
	wantErr(t, s.RemoveEmpty("L"), nil)
	undelete(t, s, "L")
	lib, err := s.Library("L")
	wantErr(t, errors.Join(err, addSublibrary(lib)), nil)
}

func TestDeletedLibrariesExpire(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := openStore(t, t.TempDir(), Options{})
		for _, keep := range []string{"0", "90m", "2d", "forever"} {
			define(t, s, keep, "S", keep)
			wantErr(t, s.Remove(keep), nil)
		}
		_, err := s.Create("UNUSED", Definition{})
		wantErr(t, errors.Join(err, s.Remove("UNUSED")), nil)
		time.Sleep(89 * time.Minute)
		wantDeleted(t, s, "forever", "2d", "90m")
		time.Sleep(2 * time.Minute)
		wantDeleted(t, s, "forever", "2d")

		wantErr(t, s.Close(), nil)
		time.Sleep(1000 * time.Hour)
		reader := openStore(t, s.Dir(), Options{ReadOnly: true})
		_, err = reader.LastDeleted("2d")
		wantErr(t, err, fs.ErrNotExist)
		d, err := reader.LastDeleted("forever")
		wantErr(t, err, nil)
		wantErr(t, reader.Purge(d), core.ErrReadOnly)
		if files, _ := os.ReadDir(s.Dir()); len(files) != 2 {
			t.Errorf("a store that nobody owns has the files %v", files)
		}
		wantErr(t, reader.Close(), nil)
		wantDeleted(t, openStore(t, s.Dir(), Options{}), "forever")
	})
}

func TestDestroyOverwritesFilesButNotWhatALinkLeadsTo(t *testing.T) {
	s, elsewhere := openStore(t, t.TempDir(), Options{}), t.TempDir()
	define(t, s, "FILE", "SECRET", "")
	wantErr(t, define(t, s, "LINK", "SECRET", "").Sync(), nil)
	for _, name := range []string{"FILE", "LINK"} {
		wantErr(t, os.Link(s.path(name), filepath.Join(elsewhere, name)), nil)
	}
	target := filepath.Join(elsewhere, "LINK")
	wantErr(t, errors.Join(os.Remove(s.path("LINK")), os.Symlink(target, s.path("LINK"))), nil)
	wantErr(t, errors.Join(s.Remove("FILE"), s.Remove("LINK")), nil)
	all := wantDeleted(t, s, "LINK", "FILE")

	wantErr(t, os.Symlink(target, s.path("AGAIN")), nil)
	_, err := s.Undelete(all[0])
	wantErr(t, err, fs.ErrExist)
	for _, d := range all {
		wantErr(t, s.Destroy(d), nil)
		data, err := os.ReadFile(filepath.Join(elsewhere, d.Name))
		wantErr(t, err, nil)
		if bytes.Contains(data, []byte("SECRET")) != (d.Link == target) {
			t.Errorf("%+v was treated as the other kind", d)
		}
	}
	wantDeleted(t, s)
}

func TestJournalFollowsItsLibrary(t *testing.T) {
	s := openStore(t, filepath.Join(t.TempDir(), "store"), Options{})
	write := func(name string) error {
		lib, err := s.Library(name)
		wantErr(t, err, nil)
		return lib.Update(func(tx *core.Tx) error { return tx.Set(core.Scope{}, "keep", "5") })
	}
	reopen := func(dir string) {
		wantErr(t, s.Close(), nil)
		if dir != s.Dir() {
			wantErr(t, os.Rename(s.Dir(), dir), nil)
		}
		s = openStore(t, dir, Options{})
	}
	wantErr(t, define(t, s, "L", "S", "").StartJournal(t.TempDir()), nil)

	reopen(s.Dir())
	wantErr(t, s.Rename("L", "M"), nil)
	define(t, s, "L", "S", "")
	data, err := os.ReadFile(s.path("M"))
	wantErr(t, errors.Join(err, os.WriteFile(s.path("COPY"), data, 0o600)), nil)
	wantErr(t, s.Rename("COPY", "TEST"), nil)
	wantErr(t, write("TEST"), core.ErrJournal)
	wantErr(t, errors.Join(write("M"), s.Discard("TEST")), nil)

	// The file is renamed behind the store's back, and another library takes its place.
	reopen(s.Dir())
	wantErr(t, errors.Join(os.Rename(s.path("M"), s.path("N")), s.Rename("L", "M")), nil)
	wantErr(t, write("N"), nil)

	reopen(s.Dir() + ".moved")
	wantErr(t, errors.Join(write("N"), s.Remove("N")), nil)
	undelete(t, s, "N")
	wantErr(t, write("N"), nil)
}
