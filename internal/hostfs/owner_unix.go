//go:build unix

package hostfs

import (
	"os"
	"path/filepath"
	"syscall"
)

// OwnLikeFolder gives a file that root has made to the owner of its folder, who
// would otherwise be shut out of it. A host that refuses has no owners to mind.
func OwnLikeFolder(path string) {
	if folder, err := os.Stat(filepath.Dir(path)); err == nil && os.Geteuid() == 0 {
		owner := folder.Sys().(*syscall.Stat_t)
		_ = os.Lchown(path, int(owner.Uid), int(owner.Gid))
	}
}

// Inode returns the number of the file or link at path, or 0 if that is not known.
func Inode(path string) uint64 {
	var stat syscall.Stat_t
	if syscall.Lstat(path, &stat) != nil {
		return 0
	}
	return stat.Ino
}
