//go:build linux

// Package remote runs a command inside the mount that owns a store.
//
// The client sends its arguments over a Unix socket in the store. The mount runs
// the command with a [host.Host] whose every call goes back to the client. The
// mount never opens a file of the client's: the client's rights apply, and a file
// inside the mount cannot deadlock it.
package remote

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/librfs/librfs/cmd/librfs/internal/host"
	"github.com/librfs/librfs/internal/filekind"
)

const (
	socketName = ".socket"
	version    = 1

	// maxData is the most bytes that one call carries.
	maxData = 256 << 10
)

// greeting opens a connection, from the mount.
type greeting struct {
	Version int
	Dir     string // where it was mounted
	Device  string // its number in the mount table; early releases send none
	Refusal string
}

// request answers it. With no arguments it asks to be told how the mount ends. The
// client then sends an empty reply once it has unmounted it.
type request struct {
	Args   []string
	Caller host.Caller
}

type operation int

const (
	opExit operation = iota // ends the connection
	opOpen
	opCreate
	opReadDir
	opReadTree
	opWriteTree
	opRead
	opReadAt
	opWrite
	opWriteAt
	opSeek
	opStat
	opTruncate
	opSync
	opKeep
	opClose
)

// The handles that are open from the start.
const (
	stdin = iota
	stdout
	stderr
)

// call is one use of the client's host, by the mount.
type call struct {
	Op     operation
	Handle int
	Name   string
	N      int64 // a length, flags, a whence or an exit status
	Offset int64
	Data   []byte
	Kind   filekind.Kind // of a file to create
}

// reply answers a call, unless Interrupt is set.
type reply struct {
	Interrupt bool
	GoesOn    bool // the mount is still in use elsewhere, though it was unmounted
	N         int64
	Data      []byte
	Names     []string
	Stat      *stat
	Err       *failure
}

type stat struct {
	FileName string
	Bytes    int64
	FileMode fs.FileMode
	Modified time.Time
}

func (s *stat) Name() string       { return s.FileName }
func (s *stat) Size() int64        { return s.Bytes }
func (s *stat) Mode() fs.FileMode  { return s.FileMode }
func (s *stat) ModTime() time.Time { return s.Modified }
func (s *stat) IsDir() bool        { return s.FileMode.IsDir() }
func (*stat) Sys() any             { return nil }

// kinds are the errors that keep their identity across the socket.
var kinds = []error{io.EOF, fs.ErrNotExist, fs.ErrExist, fs.ErrPermission, context.Canceled}

type failure struct {
	Text string
	Kind int // 1 + its place in kinds, or 0
}

func failureOf(err error) *failure {
	if err == nil {
		return nil
	}
	f := &failure{Text: err.Error()}
	for i, kind := range kinds {
		if errors.Is(err, kind) {
			f.Kind = i + 1
		}
	}
	return f
}

func (f *failure) Error() string { return f.Text }

func (f *failure) Is(target error) bool {
	return f.Kind > 0 && f.Kind <= len(kinds) && kinds[f.Kind-1] == target
}

func (f *failure) err() error {
	switch {
	case f == nil:
		return nil
	case f.Is(io.EOF):
		return io.EOF
	}
	return f
}

// atSocket calls fn with an address of the store's socket that fits the kernel's
// 108 bytes, however long the store's path is.
func atSocket(store string, fn func(*net.UnixAddr) error) error {
	folder, err := os.OpenFile(store, unix.O_PATH|unix.O_DIRECTORY, 0)
	if err != nil {
		return err
	}
	defer folder.Close()
	return fn(&net.UnixAddr{Net: "unix", Name: fmt.Sprintf("/proc/self/fd/%d/%s", folder.Fd(), socketName)})
}

// peer returns who is at the other end, as the kernel vouches.
func peer(conn *net.UnixConn) (cred *unix.Ucred, err error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	controlErr := raw.Control(func(fd uintptr) {
		cred, err = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED)
	})
	return cred, errors.Join(controlErr, err)
}
