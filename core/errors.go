package core

import (
	"errors"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/errs"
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
	ErrReadOnly   = errs.ErrReadOnly

	ErrIsDir       = errs.ErrIsDir
	ErrNotDir      = errs.ErrNotDir
	ErrNotEmpty    = errors.New("directory not empty")
	ErrNameTooLong = errs.ErrNameTooLong // name longer than 255 bytes
	ErrReserved    = errors.New("the name is reserved")
	ErrLevel       = errors.New("a library holds only sublibraries; members go inside one")
	ErrLocked      = errors.New("locked")
	ErrNotHolder   = errs.ErrNotHolder // not checked out by this user
	ErrStaleBase   = errors.New("changed since the version that the work started from")
	ErrBusy        = errors.New("open for writing")
	ErrNoAttr      = errors.New("no such attribute")

	// ErrJournal means that the journal cannot take a commit. Until it can, or is
	// switched off, the library refuses changes.
	ErrJournal = errors.New("the journal cannot be written")

	// ErrUnsent means that a change is made and on disk, but that a [Replicator] which
	// must be waited for does not have it.
	ErrUnsent = errors.New("on this disk, but not in the bucket")

	// ErrStale means that an ID names a member that is gone.
	ErrStale = errs.ErrStale
)

func named(name string, err error) error { return errs.Named(name, err) }

func invalid(format string, args ...any) error { return errs.Invalid(format, args...) }
