// Package catalog is the store: a folder of libraries, one NAME.libr file each,
// that one process owns at a time.
package catalog

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/hostfs"
	"github.com/librfs/librfs/internal/replica"
)

const (
	suffix  = ".libr"
	maxName = core.MaxName - len(suffix)
)

// ErrOwned means that another process owns the store.
var ErrOwned = errors.New("the store is in use by another process")

// Options are the settings for opening a store. The zero value is ready.
type Options struct {
	// ReadOnly writes nothing, and shares the store with other readers.
	ReadOnly bool

	// CacheSize is for all the libraries together; 0 means the default.
	CacheSize int64

	// Warn is as in [core.Options]; its errors name the library.
	Warn func(error)
}

// Store is an open store. It is safe for concurrent use.
type Store struct {
	dir      string
	options  Options
	cache    *core.Cache
	lock     *os.File
	files    *filePool
	trash    *trash
	replicas *replica.Set

	// moving is held, before mu, to delete a library or to bring back or purge one. It
	// keeps the latter two away from a file that is still being closed.
	moving sync.Mutex

	dropping sync.WaitGroup // libraries whose files were replaced

	mu        sync.Mutex
	libraries map[string]openLibrary // nil once closed
	lost      []error                // of work that those libraries could not commit
}

type openLibrary struct {
	*core.Library
	file *libraryFile // nil on a raw device
}

// Open takes the store in dir, making the folder unless it is to be read only.
// If another process has it, the error wraps [ErrOwned].
func Open(dir string, options Options) (*Store, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	if !options.ReadOnly {
		if err := makeFolder(dir); err != nil {
			return nil, err
		}
	}
	lock, err := lockFolder(dir, !options.ReadOnly)
	if err != nil {
		return nil, err
	}
	if options.CacheSize == 0 {
		options.CacheSize = core.DefaultCacheSize
	}
	s := &Store{
		dir: dir, options: options, cache: core.NewCache(options.CacheSize), lock: lock,
		files: newFilePool(), libraries: map[string]openLibrary{}, replicas: replica.NewSet(dir, options.ReadOnly),
	}
	s.trash = &trash{dir: dir, warn: s.warn, purged: s.replicas.Purged, closed: options.ReadOnly}
	s.trash.expire()
	if !options.ReadOnly {
		s.removeUnfinished()
	}
	return s, nil
}

// makeFolder makes a private folder and those above it, durably.
func makeFolder(dir string) error {
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := makeFolder(filepath.Dir(dir)); err != nil {
		return err
	}
	if err := os.Mkdir(dir, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return hostfs.SyncFolder(filepath.Dir(dir))
}

// Dir returns the absolute path of the store's folder.
func (s *Store) Dir() string { return s.dir }

// ReadOnly reports whether the store was opened that way.
func (s *Store) ReadOnly() bool { return s.options.ReadOnly }

func (s *Store) path(name string) string { return filepath.Join(s.dir, name+suffix) }

func checkName(name string) error {
	switch {
	case len(name) > maxName:
		return fmt.Errorf("%w; a library's has at most %d", core.ErrNameTooLong, maxName)
	case strings.HasPrefix(name, "."):
		return fmt.Errorf("%w: a library's name cannot start with a dot", core.ErrReserved)
	case name == "" || strings.ContainsAny(name, "/\x00"+string(filepath.Separator)) || !filepath.IsLocal(name):
		return fmt.Errorf("%w: a library's name is one file name, with no slash", fs.ErrInvalid)
	}
	return nil
}

func about(name string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("library %s: %w", name, err)
}

// Names returns the names of the libraries, in order.
func (s *Store) Names() ([]string, error) {
	names, err := namesIn(s.dir)
	names = append(names, s.replicas.FollowedNames()...)
	slices.Sort(names)
	return slices.Compact(names), err
}

// Peek returns the names of the libraries in the store at dir, and of the deleted ones,
// whoever owns it. It leaves out what it cannot read.
func Peek(dir string) (present, deleted []string) {
	present, _ = namesIn(dir)
	all, _ := (&trash{dir: dir}).list()
	for _, d := range all {
		deleted = append(deleted, d.Name)
	}
	return present, deleted
}

func namesIn(dir string) ([]string, error) {
	entries, err := os.ReadDir(dir)
	var names []string
	for _, e := range entries {
		if name, ok := strings.CutSuffix(e.Name(), suffix); ok && !e.IsDir() && checkName(name) == nil {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names, err
}

// Library returns a library, which stays open until it is removed or the store
// is closed. If there is none of that name the error wraps [fs.ErrNotExist].
//
// If another file has taken the place of an open library's, that library is closed
// and the new file is opened.
func (s *Store) Library(name string) (*core.Library, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	lib, err := s.library(name)
	return lib, about(name, err)
}

func (s *Store) library(name string) (*core.Library, error) {
	if lib := s.replicas.Followed(name); lib != nil {
		return lib, nil
	}
	if open, ok := s.libraries[name]; ok {
		if open.file == nil || !open.file.isReplaced() {
			return open.Library, nil
		}
		s.dropReplaced(name)
	}
	if s.libraries == nil {
		return nil, fs.ErrClosed
	} else if checkName(name) != nil {
		return nil, fs.ErrNotExist
	} else if _, err := os.Lstat(s.path(name)); errors.Is(err, fs.ErrNotExist) {
		return nil, fs.ErrNotExist
	}
	options := s.libraryOptions(name)
	opened, err := s.openDevice(name, &options)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s is a link to a device that is not attached", s.path(name))
	} else if err != nil {
		return nil, err
	}
	device, file, err := s.adopt(opened, s.path(name), options.ReadOnly)
	if err != nil {
		return nil, err
	}
	var lib *core.Library
	if err = guard(opened); err == nil {
		lib, err = core.Open(device, options)
	}
	if errors.Is(err, core.ErrNotLibrary) {
		err = fmt.Errorf("%s is %w; move it out of the store, or put the library back from a copy", s.path(name), err)
	}
	if err != nil {
		return nil, errors.Join(err, device.Close())
	}
	s.libraries[name] = openLibrary{lib, file}
	s.replicas.Opened(name, s.forReplica(name, s.libraries[name]), s.exists)
	return lib, nil
}

// guard keeps other machines off a raw device. That writes to it, so it must hold a library.
func guard(device *blockdev.File) error {
	if !device.Raw() {
		return nil
	}
	// This library is only a look at the header. Closing it would close the device.
	if _, err := core.Open(device, core.Options{ReadOnly: true}); err != nil {
		return err
	}
	return device.Guard()
}

// adopt returns the device for a library on opened, which it takes over. A raw device
// is used as it is, since its descriptor is what keeps others off it.
func (s *Store) adopt(opened *blockdev.File, path string, readOnly bool) (blockdev.Device, *libraryFile, error) {
	if opened.Raw() {
		return opened, nil, nil
	}
	file, err := s.files.adopt(opened, path, readOnly, s.trash)
	return file, file, err
}

// dropReplaced lets go of a library whose file is no longer in the store. Closing it
// may have to wait for a transaction, so that is done aside. The caller holds mu.
func (s *Store) dropReplaced(name string) {
	lib := s.libraries[name]
	delete(s.libraries, name)
	s.warn(name, ErrReplaced)
	_ = lib.file.Close() // A file that was overwritten in place must be free to be opened anew.
	s.dropping.Go(func() {
		err := lib.Live(nil).Sync()
		_ = lib.Close() // It cannot write either.
		if err != nil {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.lost = append(s.lost, about(name, fmt.Errorf("its last changes were not stored: %w", ErrReplaced)))
		}
	})
}

// openDevice opens a library's file, read-only if that is all it permits.
func (s *Store) openDevice(name string, options *core.Options) (*blockdev.File, error) {
	if !options.ReadOnly {
		if device, err := blockdev.Open(s.path(name)); !errors.Is(err, fs.ErrPermission) {
			return device, err
		}
		options.ReadOnly = true
	}
	return blockdev.OpenReadOnly(s.path(name))
}

func (s *Store) libraryOptions(name string) core.Options {
	warn := func(err error) { s.warn(name, err) }
	return core.Options{ReadOnly: s.options.ReadOnly, Cache: s.cache, Path: s.path(name), Warn: warn}
}

func (s *Store) warn(name string, err error) {
	if s.options.Warn != nil {
		s.options.Warn(about(name, err))
	}
}

// Rename gives a library a name that none has.
func (s *Store) Rename(from, to string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.writable(from); err != nil {
		return about(from, err)
	}
	_, _ = s.library(from) // It is opened for its journal's sake. One that cannot be is renamed too.
	open, isOpen := s.libraries[from]
	if err := s.publish(open.file, s.path(from), to); err != nil {
		return about(to, err)
	}
	if isOpen {
		open.Moved(s.path(to))
		s.libraries[to] = open
		delete(s.libraries, from)
	}
	return about(to, s.replicas.Renamed(from, to))
}

// writable returns why the library name cannot be made or removed, or nil.
func (s *Store) writable(name string) error {
	switch {
	case s.libraries == nil:
		return fs.ErrClosed
	case s.options.ReadOnly:
		return core.ErrReadOnly
	case s.replicas.Followed(name) != nil:
		return errFollows
	}
	return checkName(name)
}

// Close closes every library, which commits it, and gives up the store.
func (s *Store) Close() error {
	s.moving.Lock()
	defer s.moving.Unlock()
	s.mu.Lock()
	libraries := s.libraries
	s.libraries = nil
	s.mu.Unlock()
	if libraries == nil {
		return fs.ErrClosed
	}
	s.dropping.Wait()
	errs := s.lost
	for _, name := range slices.Sorted(maps.Keys(libraries)) {
		errs = append(errs, about(name, libraries[name].Close()))
	}
	s.trash.close()
	return errors.Join(append(errs, s.lock.Close())...)
}
