package hostfs

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
)

func TestLeadsTo(t *testing.T) {
	dir := t.TempDir()
	file, other, link := filepath.Join(dir, "file"), filepath.Join(dir, "other"), filepath.Join(dir, "link")
	err := errors.Join(os.WriteFile(file, nil, 0o600), os.WriteFile(other, nil, 0o600), os.Symlink(file, link))
	info, statErr := os.Stat(file)
	if err != nil || statErr != nil {
		t.Fatal(err, statErr)
	}
	for path, want := range map[string]bool{file: true, link: true, other: false} {
		if got, err := LeadsTo(path, info); got != want || err != nil {
			t.Errorf("%s: got %v, %v", path, got, err)
		}
	}
	if got, err := LeadsTo(filepath.Join(dir, "missing"), info); got || !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a missing file: got %v, %v", got, err)
	}
}
