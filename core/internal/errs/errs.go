// Package errs has the errors that core and the packages under it have in common.
package errs

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/librfs/librfs/blockdev"
)

// Package core exports these, and says what they mean.
var (
	ErrReadOnly    = errors.New("read-only")
	ErrIsDir       = errors.New("is a directory")
	ErrNotDir      = errors.New("not a directory")
	ErrNameTooLong = errors.New("name longer than 255 bytes")
	ErrNotHolder   = errors.New("not checked out by this user")
	ErrStale       = errors.New("the member no longer exists")
)

// ErrLimit is a lack of space that no amount of room would mend.
var ErrLimit = fmt.Errorf("%w", blockdev.ErrNoSpace)

// Named returns err, if there is one, behind the name of what it is about.
func Named(name string, err error) error {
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

// Invalid returns an error that wraps [fs.ErrInvalid].
func Invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %s", fs.ErrInvalid, fmt.Sprintf(format, args...))
}
