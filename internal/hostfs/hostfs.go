// Package hostfs has what several packages need of the host's file system.
package hostfs

import (
	"errors"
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
