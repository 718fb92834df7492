package hostfs

import (
	"io/fs"
	"syscall"

	"golang.org/x/sys/unix"
)

// LeadsTo reports whether path names the file that info describes.
//
// It avoids asking for the file's times. Once they have been asked for, Linux gives the
// file a new time at its very next write, and a sync may then have to write the inode too.
func LeadsTo(path string, info fs.FileInfo) (bool, error) {
	var named unix.Statx_t
	err := unix.Statx(unix.AT_FDCWD, path, 0, unix.STATX_INO, &named)
	known, ok := info.Sys().(*syscall.Stat_t)
	//nolint:unconvert // Dev is narrower on some processors.
	if ok && err == nil && named.Ino == known.Ino && unix.Mkdev(named.Dev_major, named.Dev_minor) == uint64(known.Dev) {
		return true, nil
	}
	return leadsTo(path, info) // Old kernels and some sandboxes have no statx.
}
