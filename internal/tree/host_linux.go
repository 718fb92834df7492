package tree

import (
	"errors"
	"io/fs"
	"os"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/librfs/librfs/core"
)

// addHostInfo adds to info the owner, device and time of access, which [fs.FileInfo]
// lacks. It returns the identity of the file, and whether that has several names.
func addHostInfo(stat fs.FileInfo, info *core.Info) (fileID, bool) {
	sys := stat.Sys().(*syscall.Stat_t)
	info.UID, info.GID = sys.Uid, sys.Gid
	info.Device = uint32(sys.Rdev)
	info.Accessed = time.Unix(sys.Atim.Unix())
	return fileID{sys.Dev, sys.Ino}, sys.Nlink > 1
}

// openForScan does not wait on a file that has just become a named pipe.
func openForScan(file string) (*os.File, error) {
	return os.OpenFile(file, os.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK, 0)
}

func readAttrs(file string) (map[string][]byte, error) {
	if n, err := unix.Llistxattr(file, nil); errors.Is(err, errors.ErrUnsupported) || err == nil && n == 0 {
		return nil, nil
	}
	buffer := make([]byte, core.MaxAttr)
	n, err := unix.Llistxattr(file, buffer)
	if err != nil {
		return nil, &fs.PathError{Op: "listxattr", Path: file, Err: err}
	}
	attrs := map[string][]byte{}
	for name := range strings.SplitSeq(string(buffer[:n]), "\x00") {
		if !isUserAttr(name) {
			continue
		}
		size, err := unix.Lgetxattr(file, name, buffer)
		if err != nil {
			return nil, &fs.PathError{Op: "getxattr", Path: file, Err: err}
		}
		attrs[name] = append([]byte{}, buffer[:size]...)
	}
	return attrs, nil
}

func writeAttr(file *os.File, name string, value []byte) error {
	return unix.Fsetxattr(int(file.Fd()), name, value, 0)
}

// inFolder runs a system call on the descriptor of dir.
func inFolder(dir *os.Root, call string, fn func(fd int) error) error {
	folder, err := dir.Open(".")
	if err != nil {
		return err
	}
	defer folder.Close()
	return os.NewSyscallError(call, fn(int(folder.Fd())))
}

func makeSpecial(dir *os.Root, name string, info core.Info) error {
	kind, ok := map[fs.FileMode]uint32{
		fs.ModeNamedPipe: unix.S_IFIFO, fs.ModeSocket: unix.S_IFSOCK,
		fs.ModeDevice: unix.S_IFBLK, fs.ModeDevice | fs.ModeCharDevice: unix.S_IFCHR,
	}[info.Mode.Type()]
	if !ok {
		return fs.ErrInvalid
	}
	return inFolder(dir, "mknod", func(fd int) error {
		return unix.Mknodat(fd, name, kind|0o600, int(info.Device))
	})
}

func setLinkTimes(dir *os.Root, name string, info core.Info) error {
	times := []unix.Timespec{
		unix.NsecToTimespec(info.Accessed.UnixNano()),
		unix.NsecToTimespec(info.Modified.UnixNano()),
	}
	return inFolder(dir, "utimensat", func(fd int) error {
		return unix.UtimesNanoAt(fd, name, times, unix.AT_SYMLINK_NOFOLLOW)
	})
}

// syncAll syncs the file system that holds dir. FUSE passes on only the second
// call, which a librfs mount answers for the whole library.
func syncAll(dir *os.Root) error {
	return errors.Join(inFolder(dir, "syncfs", unix.Syncfs), inFolder(dir, "fsync", unix.Fsync))
}
