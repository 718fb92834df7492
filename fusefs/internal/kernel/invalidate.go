//go:build linux

package kernel

import (
	"errors"
	"net/rpc"
	"os"
	"os/exec"
	"slices"
	"sync"
	"syscall"

	"bazil.org/fuse"
	"golang.org/x/sys/unix"
)

// To drop a name the kernel takes the lock of its directory, and to drop a page that
// of the page. Whoever holds that lock may be waiting for the server. If the server
// is killed then, its thread in the kernel cannot be woken, so its descriptor stays
// open, so the holder is never told, and all hang for good.
//
// Therefore a child process does the waiting, on a descriptor of its own. If the
// server dies, the child fails every request until its own calls have returned.

// Stale is something that the kernel must forget: the entry Name of the directory
// Node or, if Name is empty, the attributes and pages of Node. The kernel writes
// the changed pages of mappings back before it drops them.
type Stale struct {
	Node fuse.NodeID
	Name string

	// Expire has the kernel look the entry up again rather than drop it, which would cut off
	// the programs that are in that directory. Kernels before 6.2 drop it all the same.
	Expire bool

	// Length, unless it is 0, limits the pages to those of so many bytes from Offset on.
	Offset, Length int64
}

func (s Stale) message() []byte {
	pages := notifyInvalInodeOut{ino: uint64(s.Node), off: s.Offset, len: s.Length}
	header, body := outHeader{error: notifyInvalInode}, bytesOf(&pages)
	if s.Name != "" {
		entry := notifyInvalEntryOut{parent: uint64(s.Node), namelen: uint32(len(s.Name))}
		if s.Expire {
			entry.flags = expireOnly
		}
		header.error, body = notifyInvalEntry, slices.Concat(bytesOf(&entry), []byte(s.Name), []byte{0})
	}
	header.len = uint32(HeaderSize + len(body))
	return slices.Concat(bytesOf(&header), body)
}

// Invalidate returns when the kernel has forgotten all of batch. Meanwhile other
// goroutines must go on answering requests. The error says why the child process
// could not be used; the work is done without it then.
func (c *Conn) Invalidate(batch ...Stale) error {
	if len(batch) == 0 {
		return nil
	}
	var err error
	for range 2 { // Someone may have killed the child.
		var child *child
		if child, err = c.invalidator.running(c.fd); child == nil {
			break
		}
		if err = child.client.Call(serviceName+".Invalidate", batch, new(bool)); err == nil {
			return nil
		}
		c.invalidator.discard(child)
	}
	if err != nil {
		invalidate(c.fd, batch)
	}
	return err
}

func invalidate(fd int, batch []Stale) {
	for _, stale := range batch {
		_, _ = unix.Write(fd, stale.message()) // It fails only if nothing was cached, or the mount is gone.
	}
}

// invalidator starts the child when it is first needed.
type invalidator struct {
	mu     sync.Mutex
	child  *child
	closed bool
}

type child struct {
	client  *rpc.Client
	process *exec.Cmd
}

// running returns the child, or nil once the connection is closed.
func (v *invalidator) running(fd int) (_ *child, err error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.child == nil && !v.closed {
		v.child, err = startChild(fd)
	}
	return v.child, err
}

// discard ends c, unless another caller has.
func (v *invalidator) discard(c *child) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if c != nil && v.child == c {
		v.child = nil
		_ = c.client.Close() // That ends the child, if it is alive.
		_ = c.process.Wait()
	}
}

func (v *invalidator) close() {
	v.mu.Lock()
	c := v.child
	v.closed = true
	v.mu.Unlock()
	v.discard(c)
}

// startChild runs this program again; see init.
func startChild(fd int) (*child, error) {
	device, err := cloneDevice(fd)
	if err != nil {
		return nil, err
	}
	defer device.Close()
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, os.NewSyscallError("socketpair", err)
	}
	ours, theirs := os.NewFile(uintptr(pair[0]), "socket"), os.NewFile(uintptr(pair[1]), "socket")
	defer theirs.Close()
	process := &exec.Cmd{
		Path: "/proc/self/exe", Args: []string{childName}, Env: []string{childVariable + "=1"}, Dir: "/",
		ExtraFiles:  []*os.File{device, theirs},
		SysProcAttr: &syscall.SysProcAttr{Setsid: true}, // A signal to the server's group must pass it by.
	}
	if err := process.Start(); err != nil {
		return nil, errors.Join(err, ours.Close())
	}
	return &child{rpc.NewClient(ours), process}, nil
}

// cloneDevice returns a second descriptor of a connection. The requests that were
// read from one fail when that one is closed, whatever becomes of the other.
func cloneDevice(fd int) (*os.File, error) {
	clone, err := unix.Open("/dev/fuse", unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, &os.PathError{Op: "open", Path: "/dev/fuse", Err: err}
	}
	device := os.NewFile(uintptr(clone), "/dev/fuse")
	if err := unix.IoctlSetPointerInt(clone, ioctlClone, fd); err != nil {
		return nil, errors.Join(os.NewSyscallError("cloning the connection", err), device.Close())
	}
	return device, nil
}
