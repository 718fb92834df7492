//go:build unix

package hostfs

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

func TestSyncFolder(t *testing.T) {
	dir := t.TempDir()
	if err := SyncFolder(dir); err != nil {
		t.Error(err)
	}
	if err := SyncFolder(filepath.Join(dir, "gone")); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a missing folder gives %v", err)
	}
}

func TestOwnLikeFolderFollowsNoLink(t *testing.T) {
	if os.Geteuid() != 0 {
		if os.Getenv("CI") != "" {
			t.Fatal("needs root, and in CI every test must run")
		}
		t.Skip("needs root")
	}
	dir := t.TempDir()
	file, link := filepath.Join(dir, "file"), filepath.Join(dir, "link")
	outside := filepath.Join(t.TempDir(), "outside")
	err := errors.Join(os.Chown(dir, 1, 2),
		os.WriteFile(file, nil, 0o600), os.WriteFile(outside, nil, 0o600), os.Symlink(outside, link))
	if err != nil {
		t.Fatal(err)
	}
	OwnLikeFolder(file)
	OwnLikeFolder(link)
	for path, want := range map[string][2]uint32{file: {1, 2}, link: {1, 2}, outside: {0, uint32(os.Getegid())}} {
		var stat syscall.Stat_t
		if err := syscall.Lstat(path, &stat); err != nil || [2]uint32{stat.Uid, stat.Gid} != want {
			t.Errorf("%s belongs to %d:%d, %v; want %v", path, stat.Uid, stat.Gid, err, want)
		}
	}
}
