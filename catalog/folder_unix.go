//go:build unix

package catalog

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// lockFolder locks the folder itself, which works on read-only media too. The
// kernel drops the lock when its holder dies.
func lockFolder(dir string, exclusive bool) (*os.File, error) {
	folder, err := os.OpenFile(dir, os.O_RDONLY|unix.O_DIRECTORY, 0)
	if err != nil {
		return nil, err
	}
	how := unix.LOCK_SH
	if exclusive {
		how = unix.LOCK_EX
	}
	if err = unix.Flock(int(folder.Fd()), how|unix.LOCK_NB); errors.Is(err, unix.EWOULDBLOCK) {
		err = ErrOwned
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", dir, err), folder.Close())
	}
	return folder, nil
}

// descriptorLimit returns how many files this process may have open.
func descriptorLimit() int {
	const usual, plenty = 1024, 1 << 20
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) != nil {
		return usual
	}
	return int(min(limit.Cur, plenty))
}

// diskSize returns the bytes of the disk that dir is on, or 0 if that is not known.
func diskSize(dir string) int64 {
	var stat unix.Statfs_t
	if unix.Statfs(dir, &stat) != nil {
		return 0
	}
	return int64(stat.Blocks) * int64(stat.Bsize) //nolint:unconvert // Its type differs from system to system.
}

// spaceOf returns the bytes that a file takes, which leaves out its holes.
func spaceOf(info fs.FileInfo) int64 {
	const unit = 512
	if stat, ok := info.Sys().(*syscall.Stat_t); ok && stat.Blocks > 0 {
		return min(info.Size(), stat.Blocks*unit)
	}
	return info.Size()
}
