//go:build linux

package fusefs

import (
	"encoding/binary"
	"os"
	"slices"
	"strconv"
	"sync"
	"time"
	"unsafe"

	"bazil.org/fuse"
	"golang.org/x/sys/unix"
)

// channel is the descriptor of /dev/fuse behind a connection, which the FUSE
// library keeps to itself. Two things need it for speed, and both fall back on the
// library if it is -1.
type channel int

var mounting sync.Mutex

// mountWithChannel mounts, and takes the one descriptor of the device that is new.
func mountWithChannel(dir string, options ...fuse.MountOption) (*fuse.Conn, channel, error) {
	mounting.Lock()
	defer mounting.Unlock()
	before := deviceDescriptors()
	conn, err := fuse.Mount(dir, options...)
	if fresh := slices.DeleteFunc(deviceDescriptors(), func(c channel) bool { return slices.Contains(before, c) }); len(fresh) == 1 {
		return conn, fresh[0], err
	}
	return conn, -1, err
}

func deviceDescriptors() (found []channel) {
	const dir = "/proc/self/fd/"
	entries, _ := os.ReadDir(dir)
	for _, e := range entries {
		if target, _ := os.Readlink(dir + e.Name()); target == device {
			fd, _ := strconv.Atoi(e.Name())
			found = append(found, channel(fd))
		}
	}
	return found
}

// replyHeader is the length of the kernel's fuse_out_header.
const replyHeader = 16

// respond answers a read with all but the first replyHeader bytes of reply. The
// library would allocate a buffer of that size and copy them.
func (c channel) respond(r *fuse.ReadRequest, reply []byte) {
	if c < 0 {
		r.Respond(&fuse.ReadResponse{Data: reply[replyHeader:]})
		return
	}
	binary.NativeEndian.PutUint32(reply, uint32(len(reply)))
	binary.NativeEndian.PutUint32(reply[4:], 0)
	binary.NativeEndian.PutUint64(reply[8:], uint64(r.ID))
	_, _ = unix.Write(int(c), reply) // It fails only if the request or the mount is gone.

	// A forget gets no reply, so this just gives the request's buffer back.
	(&fuse.ForgetRequest{Header: r.Header}).Respond()
}

// spinner waits a moment for the next request without sleeping. A busy program
// sends it within microseconds, sooner than a sleeping thread can be woken.
type spinner struct {
	misses int // lately
	rest   int // requests to go without spinning
}

func (s *spinner) await(c channel) {
	const spinTime = 120 * time.Microsecond
	const longestRest = 8 // as a power of two
	if s.rest > 0 || c < 0 {
		s.rest--
		return
	}
	request, now := unix.PollFd{Fd: int32(c), Events: unix.POLLIN}, unix.Timespec{}
	for start := time.Now(); time.Since(start) < spinTime; {
		if n, _, _ := unix.RawSyscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(&request)), 1, uintptr(unsafe.Pointer(&now)), 0, 0, 0); n != 0 {
			s.misses = max(0, s.misses-1)
			return
		}
	}
	// The program is slow, or is waiting for this very processor.
	s.misses = min(s.misses+2, 2*longestRest)
	s.rest = 1<<(s.misses/2) - 2
}
