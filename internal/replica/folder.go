package replica

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/hostfs"
)

// folder holds the files of one sender or follower. It stays usable when it is renamed.
type folder struct{ *os.Root }

func openFolder(dir string) (folder, error) {
	root, err := os.OpenRoot(dir)
	return folder{root}, err
}

// makeFolder makes dir and the folder above it, durably, and opens it.
func makeFolder(dir string) (folder, error) {
	for _, path := range []string{filepath.Dir(dir), dir} {
		if err := os.Mkdir(path, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
			return folder{}, err
		}
		hostfs.OwnLikeFolder(path)
		if err := hostfs.SyncFolder(filepath.Dir(path)); err != nil {
			return folder{}, err
		}
	}
	return openFolder(dir)
}

func (f folder) open(name string, flag int) (*os.File, error) {
	file, err := f.OpenFile(name, os.O_RDWR|os.O_CREATE|flag, 0o600)
	hostfs.OwnLikeFolder(filepath.Join(f.Name(), name))
	return file, err
}

// save replaces a file by value in JSON, and returns when that is on disk.
func (f folder) save(name string, value any) error {
	text, err := json.MarshalIndent(value, "", "\t")
	if err != nil {
		return err
	}
	file, err := f.open(name+".new", os.O_TRUNC)
	if err != nil {
		return err
	}
	_, err = file.Write(append(text, '\n'))
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := f.Rename(name+".new", name); err != nil {
		return err
	}
	dir, err := f.Open(".")
	if err != nil {
		return err
	}
	defer dir.Close()
	if runtime.GOOS == "windows" { // It has no way to sync a folder, or need.
		return nil
	}
	return dir.Sync()
}

// load reads what save wrote to path.
func load(path string, value any) error {
	text, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	var version struct{ Format int }
	err = json.Unmarshal(text, &version)
	if version.Format > format {
		return fmt.Errorf("%s %w", path, core.ErrFormat)
	}
	if err != nil || version.Format != format || json.Unmarshal(text, value) != nil {
		return fmt.Errorf("%s is damaged", path)
	}
	return nil
}
