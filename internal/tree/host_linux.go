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

// A folder is one that is being filled. The calls that every file needs use its descriptor,
// which spares those that [os.Root] adds to follow links. Their names have no slash.
type folder struct {
	*os.Root
	self *os.File
}

func newFolder(root *os.Root, err error) (*folder, error) {
	if err != nil {
		return nil, err
	}
	self, err := root.Open(".")
	if err != nil {
		return nil, errors.Join(err, root.Close())
	}
	return &folder{root, self}, nil
}

func (f *folder) Close() error { return errors.Join(f.self.Close(), f.Root.Close()) }

// inFolder runs a system call on the descriptor of dir.
func inFolder(dir *folder, call string, fn func(fd int) error) error {
	for {
		if err := fn(int(dir.self.Fd())); !errors.Is(err, unix.EINTR) {
			return os.NewSyscallError(call, err)
		}
	}
}

// create makes a file that did not exist, for its owner alone.
func (f *folder) create(name string) (file *os.File, _ error) {
	err := inFolder(f, "open", func(dir int) error {
		fd, err := unix.Openat(dir, name, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL|unix.O_CLOEXEC, 0o600)
		if err == nil {
			file = os.NewFile(uintptr(fd), name)
		}
		return err
	})
	return file, err
}

func (f *folder) rename(from, to string) error {
	return inFolder(f, "rename", func(dir int) error { return unix.Renameat(dir, from, dir, to) })
}

func makeSpecial(dir *folder, name string, info core.Info) error {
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

// setTimes does not follow a link, and leaves alone a time that info lacks.
func (f *folder) setTimes(name string, info core.Info) error {
	times := make([]unix.Timespec, 2)
	for i, t := range []time.Time{info.Accessed, info.Modified} {
		times[i] = unix.NsecToTimespec(t.UnixNano())
		if t.IsZero() {
			times[i] = unix.Timespec{Nsec: unix.UTIME_OMIT}
		}
	}
	return inFolder(f, "utimensat", func(fd int) error {
		return unix.UtimesNanoAt(fd, name, times, unix.AT_SYMLINK_NOFOLLOW)
	})
}

// syncAll syncs the file system that holds dir. FUSE passes on only the second
// call, which a librfs mount answers for the whole library.
func syncAll(dir *folder) error {
	return errors.Join(inFolder(dir, "syncfs", unix.Syncfs), inFolder(dir, "fsync", unix.Fsync))
}
