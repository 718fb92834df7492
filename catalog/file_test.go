package catalog

import (
	"fmt"
	"io/fs"
	"os"
	"sync"
	"testing"

	"github.com/librfs/librfs/core"
)

func TestLibrariesShareFewDescriptors(t *testing.T) {
	dir := t.TempDir()
	s := openStore(t, dir, Options{})
	s.files.limit = 2
	var writers sync.WaitGroup
	for i := range 12 {
		lib, err := s.Create(fmt.Sprint("L", i), Definition{})
		wantErr(t, err, nil)
		writers.Go(func() {
			if err := addSublibrary(lib); err != nil {
				t.Error(err)
			}
		})
	}
	writers.Wait()
	wantErr(t, s.Rename("L0", "FIRST"), nil)
	names, _ := s.Names()
	for _, name := range names {
		lib, err := s.Library(name)
		wantErr(t, err, nil)
		report, err := lib.Check(t.Context(), nil)
		wantErr(t, err, nil)
		if !report.Sound() || report.Directories != 1 {
			t.Errorf("%s: %+v", name, report)
		}
	}
	if len(names) != 12 || len(s.files.open) != 2 {
		t.Errorf("of %d libraries %d have a descriptor", len(names), len(s.files.open))
	}
	wantErr(t, s.Close(), nil)
}

func TestFileReplacedWhileItHasNoDescriptor(t *testing.T) {
	s := openStore(t, t.TempDir(), Options{})
	old, err := s.Create("L", Definition{})
	wantErr(t, err, nil)
	empty, err := os.ReadFile(s.path("L"))
	wantErr(t, err, nil)
	wantErr(t, addSublibrary(old), nil)
	s.libraries["L"].file.giveUpDescriptor()
	wantErr(t, os.WriteFile(s.path("L"), empty, 0o600), nil)

	wantErr(t, old.Update(func(tx *core.Tx) error { return tx.Remove(core.Root, "S") }), ErrReplaced)
	if now, _ := os.ReadFile(s.path("L")); string(now) != string(empty) {
		t.Error("the file that took its place was written to")
	}
	fresh, err := s.Library("L")
	wantErr(t, err, nil)
	_, err = fs.Stat(fresh.FS(), "S")
	wantErr(t, err, fs.ErrNotExist)
	wantErr(t, s.Close(), ErrReplaced)
}
