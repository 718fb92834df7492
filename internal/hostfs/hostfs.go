// Package hostfs has what several packages need of the host's file system.
package hostfs

import (
	"errors"
	"io/fs"
	"os"
	"runtime"
)

// SyncFolder puts the names in a folder on disk. Windows has no way to, or need.
func SyncFolder(dir string) error {
	if runtime.GOOS == "windows" {
		return nil
	}
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}

func leadsTo(path string, info fs.FileInfo) (bool, error) {
	named, err := os.Stat(path)
	return err == nil && os.SameFile(named, info), err
}
