//go:build linux

package kernel

import (
	"errors"
	"net/rpc"
	"os"
	"os/signal"
	"sync"

	"golang.org/x/sys/unix"
)

// The child of invalidate.go is the server's own program, run under this name and
// with this variable. It gets the device and a socket after standard error.
const (
	childName     = "librfs-invalidator"
	childVariable = "LIBRFS_INVALIDATOR"
	childDevice   = 3
	childSocket   = 4

	serviceName = "Kernel"
)

// init takes the process over if it is such a child, so that any program which
// mounts can be one.
func init() {
	if os.Getenv(childVariable) == "" || os.Args[0] != childName {
		return
	}
	signal.Ignore(unix.SIGINT, unix.SIGTERM, unix.SIGHUP, unix.SIGPIPE) // It ends when the server does.
	server := rpc.NewServer()
	if err := server.RegisterName(serviceName, service{}); err != nil {
		os.Exit(1)
	}
	// This returns when the socket has ended and so has every call.
	server.ServeConn(&parentSocket{File: os.NewFile(childSocket, "socket")})
	os.Exit(0)
}

type service struct{}

// Invalidate is the child's one call.
func (service) Invalidate(batch []Stale, _ *bool) error {
	invalidate(childDevice, batch)
	return nil
}

// parentSocket starts to fail requests when the server at its other end is gone.
type parentSocket struct {
	*os.File
	ended sync.Once
}

func (s *parentSocket) Read(p []byte) (int, error) {
	n, err := s.File.Read(p)
	if err != nil {
		s.ended.Do(func() { go failRequests() })
	}
	return n, err
}

// failRequests answers as the kernel does for a server that has died.
func failRequests() {
	request := make([]byte, 2<<20) // The kernel insists on room for the longest write.
	for {
		_, err := unix.Read(childDevice, request)
		if errors.Is(err, unix.EINTR) || errors.Is(err, unix.ENOENT) {
			continue
		} else if err != nil {
			return
		}
		var in inHeader
		copy(bytesOf(&in), request)
		reply := outHeader{len: uint32(HeaderSize), error: -int32(unix.ENOTCONN), unique: in.unique}
		_, _ = unix.Write(childDevice, bytesOf(&reply)) // Some requests take no reply.
	}
}
