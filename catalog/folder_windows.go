package catalog

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/windows"
)

// lockFolder locks a file in the folder, since Windows locks no folders.
func lockFolder(dir string, exclusive bool) (*os.File, error) {
	file, err := os.OpenFile(filepath.Join(dir, ".lock"), os.O_RDONLY|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	how := uint32(windows.LOCKFILE_FAIL_IMMEDIATELY)
	if exclusive {
		how |= windows.LOCKFILE_EXCLUSIVE_LOCK
	}
	err = windows.LockFileEx(windows.Handle(file.Fd()), how, 0, 1, 0, new(windows.Overlapped))
	if errors.Is(err, windows.ERROR_LOCK_VIOLATION) {
		err = ErrOwned
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", dir, err), file.Close())
	}
	return file, nil
}

// descriptorLimit returns how many files this process may have open.
func descriptorLimit() int { return 1 << 20 }

// diskSize returns the bytes of the disk that dir is on, or 0 if that is not known.
func diskSize(dir string) int64 {
	var size uint64
	path, err := windows.UTF16PtrFromString(dir)
	if err != nil || windows.GetDiskFreeSpaceEx(path, nil, &size, nil) != nil {
		return 0
	}
	return int64(size)
}

// spaceOf returns the bytes that a file takes.
func spaceOf(info fs.FileInfo) int64 { return info.Size() }
