package catalog

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/librfs/librfs/core"
)

func wantErr(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func openStore(t *testing.T, dir string, options Options) *Store {
	t.Helper()
	s, err := Open(dir, options)
	wantErr(t, err, nil)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func addSublibrary(lib *core.Library) error {
	return lib.Update(func(tx *core.Tx) error {
		_, err := tx.Create(core.Root, "S", core.Info{Mode: fs.ModeDir})
		return err
	})
}

func TestOneWriterOrManyReaders(t *testing.T) {
	dir := t.TempDir()
	writer := openStore(t, dir, Options{})
	_, err := Open(dir, Options{ReadOnly: true})
	wantErr(t, err, ErrOwned)
	wantErr(t, writer.Close(), nil)

	openStore(t, dir, Options{ReadOnly: true})
	_, err = openStore(t, dir, Options{ReadOnly: true}).Create("L", Definition{})
	wantErr(t, err, core.ErrReadOnly)
	_, err = Open(dir, Options{})
	wantErr(t, err, ErrOwned)
}

func TestLibrariesComeAndGoWhole(t *testing.T) {
	s, failure := openStore(t, t.TempDir(), Options{}), errors.New("failure")
	_, err := s.Create("HALF", Definition{Fill: func(lib *core.Library) error { return errors.Join(addSublibrary(lib), failure) }})
	wantErr(t, err, failure)
	for _, name := range []string{"FULL", "EMPTY"} {
		_, err = s.Create(name, Definition{})
		wantErr(t, err, nil)
	}
	full, err := s.Library("FULL")
	wantErr(t, errors.Join(err, addSublibrary(full)), nil)
	wantErr(t, s.RemoveEmpty("FULL"), core.ErrNotEmpty)
	wantErr(t, s.Rename("EMPTY", "FULL"), fs.ErrExist)
	wantErr(t, errors.Join(s.RemoveEmpty("EMPTY"), s.Rename("FULL", "MOVED")), nil)
	_, err = s.Library("../" + filepath.Base(s.Dir()) + "/MOVED")
	wantErr(t, err, fs.ErrNotExist)

	files, _ := os.ReadDir(s.Dir())
	if names, err := s.Names(); err != nil || !slices.Equal(names, []string{"MOVED"}) || len(files) != 1 {
		t.Errorf("the store has %v, in the files %v; %v", names, files, err)
	}
}

func TestCopyOfALibraryLeavesItsJournalAlone(t *testing.T) {
	dir := t.TempDir()
	s := openStore(t, dir, Options{})
	lib, err := s.Create("PROD", Definition{})
	wantErr(t, errors.Join(err, lib.StartJournal(t.TempDir()), s.Close()), nil)
	data, err := os.ReadFile(s.path("PROD"))
	wantErr(t, errors.Join(err, os.WriteFile(s.path("TEST"), data, 0o600)), nil)

	s = openStore(t, dir, Options{})
	test, err := s.Library("TEST")
	wantErr(t, err, nil)
	if err := addSublibrary(test); err == nil || !strings.Contains(err.Error(), "of which this is a copy") {
		t.Fatalf("got %v", err)
	}
	wantErr(t, errors.Join(test.StopJournal(), addSublibrary(test), s.Rename("PROD", "MOVED")), nil)
	lib, err = s.Library("MOVED")
	wantErr(t, errors.Join(err, addSublibrary(lib)), nil)
}
