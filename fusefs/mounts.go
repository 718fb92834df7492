//go:build linux

package fusefs

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// Mounted is an entry of the kernel's mount table.
type Mounted struct {
	Dir      string
	Source   string // the store's folder, or the source given to MountFS
	ReadOnly bool

	// Device, as in "0:52", tells mounts apart. One that is bound to a second place
	// has the same number there.
	Device string

	// Root is the directory of the mount that Dir shows: "/", unless it was bound.
	Root string

	uid, gid uintptr // of its owner
}

var octalEscape = regexp.MustCompile(`\\[0-7]{3}`)

func unescape(field string) string {
	return octalEscape.ReplaceAllStringFunc(field, func(escape string) string {
		b, _ := strconv.ParseUint(escape[1:], 8, 8)
		return string([]byte{byte(b)})
	})
}

// Mounts returns the mounts that this package has made, in any process.
func Mounts() ([]Mounted, error) {
	table, err := os.ReadFile("/proc/self/mountinfo")
	var mounts []Mounted
	for line := range strings.Lines(string(table)) {
		if m, ok := parseMount(strings.TrimSuffix(line, "\n")); ok {
			mounts = append(mounts, m)
		}
	}
	return mounts, err
}

// parseMount reads a line of mountinfo, as proc(5) describes it, if it is one of ours.
func parseMount(line string) (m Mounted, ok bool) {
	before, after, _ := strings.Cut(line, " - ")
	place, system := strings.Split(before, " "), strings.Split(after, " ")
	if len(place) < 5 || len(system) < 3 || system[0] != "fuse."+subtype {
		return m, false
	}
	m = Mounted{Device: place[2], Root: unescape(place[3]), Dir: unescape(place[4]), Source: unescape(system[1])}
	for option := range strings.SplitSeq(system[2], ",") {
		key, value, _ := strings.Cut(option, "=")
		number, _ := strconv.ParseUint(value, 10, 32)
		switch key {
		case "ro":
			m.ReadOnly = true
		case "user_id":
			m.uid = uintptr(number)
		case "group_id":
			m.gid = uintptr(number)
		}
	}
	return m, true
}

// deviceNumber is the number of a file system. Zero stands for none.
type deviceNumber uint64

// String returns d as the mount table has it.
func (d deviceNumber) String() string {
	return fmt.Sprintf("%d:%d", unix.Major(uint64(d)), unix.Minor(uint64(d)))
}

// deviceAt returns the device of the mount that is on top at dir, or 0. Since it asks
// for no attribute, it sends no request and needs no rights in that mount.
func deviceAt(dir string) deviceNumber {
	var stat unix.Statx_t
	if unix.Statx(unix.AT_FDCWD, dir, unix.AT_STATX_DONT_SYNC|unix.AT_SYMLINK_NOFOLLOW, 0, &stat) != nil {
		return 0
	}
	return deviceNumber(unix.Mkdev(stat.Dev_major, stat.Dev_minor))
}

// InView reports whether the path Dir leads to m, rather than to a mount that covers it.
func (m Mounted) InView() bool { return deviceAt(m.Dir).String() == m.Device }

// Find returns the mount that is in view at dir. If there is none the error wraps
// [fs.ErrNotExist].
func Find(dir string) (Mounted, error) {
	dir = resolve(dir)
	mounts, err := Mounts()
	if i := slices.IndexFunc(mounts, func(m Mounted) bool { return m.Dir == dir && m.InView() }); i >= 0 {
		return mounts[i], nil
	} else if err != nil {
		return Mounted{}, err
	}
	return Mounted{}, fmt.Errorf("%s: a librfs mount: %w", dir, fs.ErrNotExist)
}

// resolve returns dir as the mount table would give it, even if it is stale.
func resolve(dir string) string {
	if abs, err := filepath.Abs(dir); err == nil {
		dir = abs
	}
	fd, err := unix.Open(dir, unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		return dir
	}
	defer unix.Close(fd)
	if resolved, err := os.Readlink(fmt.Sprint("/proc/self/fd/", fd)); err == nil {
		return resolved
	}
	return dir
}

// Stale reports whether the process that served m has died. If it is alive, it has
// by then answered a request. Only root can tell this of another user's mount.
func (m Mounted) Stale() bool {
	fd, err := unix.Open(m.Dir, unix.O_PATH|unix.O_CLOEXEC, 0)
	if err == nil {
		defer unix.Close(fd)
		err = m.asOwner(func() error { return unix.Fstatfs(fd, new(unix.Statfs_t)) })
	}
	return errors.Is(err, unix.ENOTCONN) || errors.Is(err, unix.ECONNABORTED)
}

// asOwner runs fn with the identity of the mount's owner, if this process may take
// that on. For anyone else, root too, the kernel makes up an answer to statfs.
func (m Mounted) asOwner(fn func() error) error {
	if os.Geteuid() != 0 || m.uid == 0 && int(m.gid) == os.Getegid() {
		return fn()
	}
	result := make(chan error)
	go func() {
		runtime.LockOSThread()
		if unix.Gettid() == os.Getpid() { // The first thread stands for the process, and never ends.
			defer runtime.UnlockOSThread()
			result <- m.asOwner(fn)
			return
		}
		// The raw calls change this thread alone, and it ends with the goroutine. If they
		// fail, fn gets the made-up answer.
		_, _, _ = unix.RawSyscall(unix.SYS_SETRESGID, m.gid, m.gid, m.gid)
		_, _, _ = unix.RawSyscall(unix.SYS_SETRESUID, m.uid, m.uid, m.uid)
		result <- fn()
	}()
	return <-result
}
