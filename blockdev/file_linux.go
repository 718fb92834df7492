package blockdev

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

// call runs a system call on file, again if a signal interrupts it.
func call(file *os.File, name string, fn func(fd int) error) error {
	for {
		if err := fn(int(file.Fd())); !errors.Is(err, unix.EINTR) {
			return os.NewSyscallError(name, err)
		}
	}
}

func lock(file *os.File, exclusive bool) error {
	how := unix.LOCK_SH
	if exclusive {
		how = unix.LOCK_EX
	}
	err := call(file, "flock", func(fd int) error { return unix.Flock(fd, how|unix.LOCK_NB) })
	if errors.Is(err, unix.EWOULDBLOCK) {
		return ErrInUse
	}
	return err
}

// openDirect opens a raw device once more, to bypass the host's cache. place is the same for
// two files only if the host's lock keeps them apart.
func openDirect(file *os.File, readOnly bool) (direct *os.File, place string, err error) {
	var stat unix.Stat_t
	if err := call(file, "fstat", func(fd int) error { return unix.Fstat(fd, &stat) }); err != nil {
		return nil, "", err
	}
	boot, err := os.ReadFile("/proc/sys/kernel/random/boot_id")
	if err != nil {
		boot = []byte(rand.Text())
	}
	flag := os.O_RDWR
	if readOnly {
		flag = os.O_RDONLY
	}
	direct, err = os.OpenFile(file.Name(), flag|unix.O_DIRECT, 0)
	return direct, fmt.Sprintf("%.64s %d", bytes.TrimSpace(boot), stat.Rdev), err
}

func syncData(file *os.File) error { return call(file, "fdatasync", unix.Fdatasync) }

// startWriteOut is only a hint. Since it does not wait, it leaves any error of the
// writing for the next sync to report.
func startWriteOut(file *os.File) {
	if raw, err := file.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _ = unix.SyncFileRange(int(fd), 0, 0, unix.SYNC_FILE_RANGE_WRITE) })
	}
}

func dropCache(file *os.File) error {
	return call(file, "fadvise", func(fd int) error { return unix.Fadvise(fd, 0, 0, unix.FADV_DONTNEED) })
}

func allocate(file *os.File, off, n int64) error {
	return call(file, "fallocate", func(fd int) error { return unix.Fallocate(fd, 0, off, n) })
}

func punch(file *os.File, off, n int64) error {
	const mode = unix.FALLOC_FL_PUNCH_HOLE | unix.FALLOC_FL_KEEP_SIZE
	return call(file, "fallocate", func(fd int) error { return unix.Fallocate(fd, mode, off, n) })
}

func room(file *os.File) (int64, error) {
	var stat unix.Statfs_t
	err := call(file, "fstatfs", func(fd int) error { return unix.Fstatfs(fd, &stat) })
	return int64(stat.Bavail) * stat.Frsize, err
}
