//go:build linux

// Package kernel is everything that librfs says to the kernel past bazil.org/fuse.
//
// That library has no READDIRPLUS, RENAME2 or LSEEK, drops the sticky bit and some times from
// replies, and copies each read. It also keeps its descriptor and its buffers to
// itself, so this package reaches them by reflection. The tests hold the field names
// against the library, and the layouts against linux/fuse.h.
package kernel

import (
	"errors"
	"os"
	"reflect"
	"unsafe"

	"bazil.org/fuse"
	"golang.org/x/sys/unix"
)

// Conn is a connection to the kernel.
type Conn struct {
	*fuse.Conn
	fd          int
	invalidator invalidator
}

// Mount is [fuse.Mount].
func Mount(dir string, options ...fuse.MountOption) (*Conn, error) {
	conn, err := fuse.Mount(dir, options...)
	if err != nil {
		return nil, err
	}
	device := (*os.File)(reflect.ValueOf(conn).Elem().FieldByName("dev").UnsafePointer())
	return &Conn{Conn: conn, fd: int(device.Fd())}, nil
}

// Close ends the connection. No request may be being read or answered.
func (c *Conn) Close() error {
	c.invalidator.close()
	return c.Conn.Close()
}

// With returns an option that asks for features which the library has no option for.
func With(features fuse.InitFlags) fuse.MountOption { return withFlags(features, 0) }

// Without returns an option that declines features which the library asks for.
func Without(features fuse.InitFlags) fuse.MountOption { return withFlags(0, features) }

func withFlags(set, unset fuse.InitFlags) fuse.MountOption {
	apply := func(args []reflect.Value) []reflect.Value {
		flags := (*fuse.InitFlags)(args[0].Elem().FieldByName("initFlags").Addr().UnsafePointer())
		*flags = *flags&^unset | set
		return []reflect.Value{reflect.Zero(reflect.TypeFor[error]())}
	}
	return reflect.MakeFunc(reflect.TypeFor[fuse.MountOption](), apply).Interface().(fuse.MountOption)
}

// Pending reports whether reading a request would return at once. It never sleeps,
// so it need not tell Go's scheduler of the call.
func (c *Conn) Pending() bool {
	request, now := unix.PollFd{Fd: int32(c.fd), Events: unix.POLLIN}, unix.Timespec{}
	n, _, _ := unix.RawSyscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(&request)), 1, uintptr(unsafe.Pointer(&now)), 0,
		0, 0)
	return n != 0
}

// InUse reports whether the kernel still has the file system: mounted in any
// namespace, or detached with files open. device is its number. known is false if the
// connection has ended and the kernel offers neither way of asking.
func (c *Conn) InUse(device uint64) (inUse, known bool) {
	err := c.InvalidateAttr(fuse.RootID)
	if err == nil || errors.Is(err, fuse.ErrNotCached) {
		return err == nil, true
	}
	// Newer kernels take no notification once the connection has ended. ustat(2) finds a
	// file system by its number, after waiting for any unmount that is under way.
	switch unix.Ustat(int(device), new(unix.Ustat_t)) {
	case unix.ENOTCONN, unix.ECONNABORTED:
		return true, true
	case unix.EINVAL, nil: // It is gone, or another has its number by now.
		return false, true
	}
	return false, false
}

// InvalidateAttr has the kernel ask for a node's attributes anew. Unlike
// [Conn.Invalidate] it waits for no lock. If the kernel does not have the node the
// error is [fuse.ErrNotCached].
func (c *Conn) InvalidateAttr(node fuse.NodeID) error { return c.InvalidateNode(node, -1, 0) }
