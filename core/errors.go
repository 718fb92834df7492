package core

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/header"
)

// Errors of this package wrap one of these, or [fs.ErrNotExist], [fs.ErrExist],
// [fs.ErrInvalid] or [fs.ErrClosed], or an error of the device.
var (
	ErrNotLibrary = header.ErrNotLibrary
	ErrFormat     = header.ErrFormat
	ErrDamaged    = block.ErrDamaged
	ErrNoSpace    = blockdev.ErrNoSpace
	ErrTooLarge   = chain.ErrTooLarge
	ErrReadOnly   = errors.New("read-only")

	ErrIsDir       = errors.New("is a directory")
	ErrNotDir      = errors.New("not a directory")
	ErrNotEmpty    = errors.New("directory not empty")
	ErrNameTooLong = errors.New("name longer than 255 bytes")
	ErrReserved    = errors.New("the name is reserved")
	ErrLevel       = errors.New("a library holds only sublibraries; members go inside one")
	ErrLocked      = errors.New("locked")
	ErrNotHolder   = errors.New("not checked out by this user")
	ErrStaleBase   = errors.New("changed since the version that the work started from")
	ErrBusy        = errors.New("open for writing")
	ErrNoAttr      = errors.New("no such attribute")

	// ErrJournal means that the journal cannot take a commit. Until it can, or is
	// switched off, the library refuses changes.
	ErrJournal = errors.New("the journal cannot be written")

	// ErrStale means that an ID names a member that is gone.
	ErrStale = errors.New("the member no longer exists")
)

// errLimit is a lack of space that no amount of room would mend.
var errLimit = fmt.Errorf("%w", ErrNoSpace)

// named returns err, if there is one, behind the name of what it is about.
func named(name string, err error) error {
	if err == nil || name == "" {
		return err
	}
	return &namedError{name, err}
}

type namedError struct {
	name string
	err  error
}

func (e *namedError) Error() string { return e.name + ": " + e.err.Error() }
func (e *namedError) Unwrap() error { return e.err }

// Subject lets a caller that knows more of the path put that before the name.
func (e *namedError) Subject() string { return e.name }

func invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %s", fs.ErrInvalid, fmt.Sprintf(format, args...))
}
