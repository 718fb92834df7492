package ops

import (
	"errors"
	"fmt"
	"io/fs"
	"path"
	"strings"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
)

// Path names something in a store.
type Path struct {
	Library string // empty for the store itself, and for a tape or an archive
	Within  string // as in [io/fs]: "." is the root of the library
}

// ParsePath reads LIBRARY/SUBLIBRARY/MEMBER.TYPE, or any start of it. No ".." leads
// out of the store.
func ParsePath(text string) Path {
	library, within, _ := strings.Cut(strings.TrimPrefix(path.Clean("/"+text), "/"), "/")
	return Path{library, path.Clean(within)}
}

func (p Path) String() string { return path.Join(p.Library, p.Within) }

// momentsDir starts the paths within a library that lead into its moments.
const momentsDir = core.CheckpointsName + "/" + core.MomentsName + "/"

// Open returns the library of p.
func (p Path) Open(store *catalog.Store) (*core.Library, error) {
	if p.Library == "" {
		return nil, invalid("a path starts with a library, as in PROD/PAYROLL/TAX.A")
	}
	lib, err := store.Library(p.Library)
	if errors.Is(err, fs.ErrNotExist) {
		if _, err := store.LastDeleted(p.Library); err == nil {
			return nil, notFound("the library %s is deleted; 'librfs revert %[1]s' brings it back", p.Library)
		}
		return nil, notFound("there is no library %s in %s; 'librfs ls' lists them, "+
			"and a path is written LIBRARY/SUBLIBRARY/MEMBER.TYPE", p.Library, store.Dir())
	}
	return lib, err
}

// View runs fn on the present state of the library of p.
func (p Path) View(store *catalog.Store, fn func(*core.Tx) error) error {
	lib, err := p.Open(store)
	if err != nil {
		return err
	}
	if strings.HasPrefix(p.Within+"/", momentsDir) {
		lib.KeepMoment()
	}
	return lib.View(fn)
}

// Stat describes what p names in the present state of its library.
func (p Path) Stat(store *catalog.Store) (info core.Info, err error) {
	err = p.View(store, func(tx *core.Tx) error {
		info, err = tx.Resolve(p.Within)
		return err
	})
	return info, err
}

// Changeable refuses the paths that only show the past.
func (p Path) Changeable() error {
	if showsPast(p.Within) {
		return fmt.Errorf("%s is %w; name the member itself, as in PROD/PAYROLL/TAX.A", p, core.ErrReadOnly)
	}
	return nil
}

// showsPast reports whether a path in a library leads into its checkpoints or versions.
func showsPast(within string) bool {
	names := strings.Split(within, "/")
	return names[0] == core.CheckpointsName || len(names) > 1 && names[1] == core.VersionsName
}

// Wrap puts the library of p before an error of core, which knows only the paths
// inside a library. If the error names no path, it gets all of p. A nil error stays nil.
func (p Path) Wrap(err error) error {
	if err == nil {
		return nil
	}
	sublibrary, _, _ := strings.Cut(p.Within, "/")
	// Only the outermost error counts, since that is what the text starts with.
	named, ok := err.(interface{ Subject() string })
	if ok && strings.HasPrefix(named.Subject()+"/", sublibrary+"/") {
		return fmt.Errorf("%s/%w", p.Library, err)
	}
	return fmt.Errorf("%s: %w", p, err)
}

// WrapFS is like [Path.Wrap], for an error from the file name of a library's [fs.FS].
// The path of an [fs.PathError] takes the place of name.
func (p Path) WrapFS(name string, err error) error {
	if err == nil {
		return nil
	}
	if pathErr, ok := err.(*fs.PathError); ok { //nolint:errorlint // A wrapped one is about a file of the host.
		name, err = pathErr.Path, pathErr.Err
	}
	return fmt.Errorf("%s: %w", path.Join(p.Library, name), err)
}

// notFoundError is an [fs.ErrNotExist] with a text of its own.
type notFoundError string

func notFound(format string, args ...any) error { return notFoundError(fmt.Sprintf(format, args...)) }

func (e notFoundError) Error() string { return string(e) }
func (notFoundError) Unwrap() error   { return fs.ErrNotExist }

// invalidError is an [fs.ErrInvalid] in its own words: what was asked for cannot be done.
type invalidError string

func (e invalidError) Error() string { return string(e) }
func (invalidError) Unwrap() error   { return fs.ErrInvalid }

func invalid(format string, args ...any) error { return invalidError(fmt.Sprintf(format, args...)) }
