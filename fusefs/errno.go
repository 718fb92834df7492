//go:build linux

package fusefs

import (
	"errors"
	"io/fs"
	"syscall"

	"bazil.org/fuse"
	"github.com/rs/zerolog"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/printable"
)

var errTopLevel = errors.New("the top of a mount holds only libraries; mkdir makes one, " +
	"and members go in LIBRARY/SUBLIBRARY")

// errnos is tried in order. What an errno explains by itself is not logged.
var errnos = []struct {
	err   error
	errno syscall.Errno
	level zerolog.Level
}{
	{core.ErrDamaged, syscall.EIO, zerolog.ErrorLevel},
	{core.ErrJournal, syscall.EROFS, zerolog.ErrorLevel},
	{core.ErrReadOnly, syscall.EROFS, zerolog.DebugLevel},
	{fs.ErrNotExist, syscall.ENOENT, zerolog.DebugLevel},
	{core.ErrNotEmpty, syscall.ENOTEMPTY, zerolog.DebugLevel},
	{fs.ErrExist, syscall.EEXIST, zerolog.DebugLevel},
	{core.ErrNoAttr, syscall.ENODATA, zerolog.DebugLevel},
	{core.ErrIsDir, syscall.EISDIR, zerolog.DebugLevel},
	{core.ErrNotDir, syscall.ENOTDIR, zerolog.DebugLevel},
	{core.ErrNameTooLong, syscall.ENAMETOOLONG, zerolog.DebugLevel},
	{core.ErrTooLarge, syscall.EFBIG, zerolog.DebugLevel},
	{core.ErrStale, syscall.ESTALE, zerolog.DebugLevel},
	{fs.ErrClosed, syscall.ESTALE, zerolog.DebugLevel},
	{fs.ErrInvalid, syscall.EINVAL, zerolog.DebugLevel},
	{core.ErrBusy, syscall.EBUSY, zerolog.DebugLevel},
	{core.ErrNoSpace, syscall.ENOSPC, zerolog.WarnLevel},
	{core.ErrLocked, syscall.EPERM, zerolog.WarnLevel},
	{core.ErrNotHolder, syscall.EPERM, zerolog.WarnLevel},
	{core.ErrLevel, syscall.EPERM, zerolog.WarnLevel},
	{core.ErrReserved, syscall.EPERM, zerolog.WarnLevel},
	{errTopLevel, syscall.EPERM, zerolog.WarnLevel},
	{fs.ErrPermission, syscall.EACCES, zerolog.WarnLevel},
}

// errno returns the answer to a request that failed with err, and logs the cause.
// A bare syscall.Errno is this package's own choice of answer.
func (s *Server) errno(req fuse.Request, err error) fuse.Errno {
	if errno, ok := err.(syscall.Errno); ok { //nolint:errorlint // A wrapped one is the host's, and means EIO.
		return fuse.Errno(errno)
	}
	errno, level := syscall.EIO, zerolog.ErrorLevel
	for _, known := range errnos {
		if errors.Is(err, known.err) {
			errno, level = known.errno, known.level
			break
		}
	}
	s.report(level, req.Hdr().Node, err)
	return fuse.Errno(errno)
}

func (s *Server) report(level zerolog.Level, id fuse.NodeID, err error) {
	if level < s.log.GetLevel() {
		return
	}
	e := s.log.WithLevel(level)
	if n, err := s.node(id); err == nil {
		e.Str("path", printable.String(n.path()))
	}
	e.Msg(printable.String(err.Error()))
}
