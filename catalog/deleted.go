package catalog

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"time"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/hostfs"
)

// Deleted describes a library that was deleted and still waits in the store.
type Deleted struct {
	Name    string
	Time    time.Time // when it was deleted; no two in a store have the same
	Expires time.Time // when it goes for good; zero if never
	Size    int64     // the bytes that its file takes; 0 for a link
	Link    string    // if the store has only a link, the device or file that it leads to

	entry string // its name in the store's folder
	inode uint64 // of its file
}

// Deleted returns the deleted libraries, the one deleted last first. Several may have
// one name.
func (s *Store) Deleted() ([]Deleted, error) { return s.trash.list() }

// LastDeleted returns the library of a name that was deleted last. If none waits, the
// error wraps [fs.ErrNotExist].
func (s *Store) LastDeleted(name string) (Deleted, error) {
	all, err := s.Deleted()
	if err != nil {
		return Deleted{}, err
	}
	i := slices.IndexFunc(all, func(d Deleted) bool { return d.Name == name })
	if i < 0 {
		return Deleted{}, fmt.Errorf("deleted library %s: %w", name, fs.ErrNotExist)
	}
	return all[i], nil
}

// ReadDeleted runs fn on a deleted library, opened read-only. Meanwhile no library can be
// deleted or brought back, so fn must not wait for a terminal, a pipe or a network.
func (s *Store) ReadDeleted(d Deleted, fn func(*core.Library) error) error {
	s.moving.Lock()
	defer s.moving.Unlock()
	return about(d.Name, s.trash.take(d, func(path string) error {
		device, err := blockdev.OpenReadOnly(path)
		if err != nil {
			return err
		}
		lib, err := core.Open(device, core.Options{ReadOnly: true})
		if err != nil {
			return errors.Join(err, device.Close())
		}
		err = fn(lib)
		return errors.Join(err, lib.Close())
	}))
}

// Remove deletes a library. It waits among the [Store.Deleted] for as long as its setting
// keep-deleted says, unless it never held anything. Of a library on a raw device only
// the store's link is ever deleted.
func (s *Store) Remove(name string) error { return s.remove(name, s.timeToKeep(name)) }

// Discard is like Remove, but the library is gone at once.
func (s *Store) Discard(name string) error { return s.remove(name, 0) }

// RemoveEmpty is like Remove, but refuses a library that holds anything.
func (s *Store) RemoveEmpty(name string) error {
	lib, err := s.Library(name)
	if err != nil {
		return err
	}
	if err := lib.Retire(); err != nil {
		return about(name, err)
	}
	if err := s.Remove(name); err != nil {
		lib.Freeze(nil)
		return err
	}
	return nil
}

// timeToKeep returns how long a library would wait if it were deleted now. One that
// cannot be read may yet be repaired, so it gets the default.
func (s *Store) timeToKeep(name string) time.Duration {
	lib, err := s.Library(name)
	if err != nil {
		return core.DefaultKeepDeleted()
	}
	return lib.KeepDeleted()
}

func (s *Store) remove(name string, keep time.Duration) error {
	s.moving.Lock()
	defer s.moving.Unlock()
	s.mu.Lock()
	lib, err := s.takeOut(name, keep)
	if keep > 0 && isHostFull(err) {
		// Even a new name can need a block, and deleting is how a full disk is mended.
		lib, err = s.takeOut(name, 0)
		if err == nil {
			s.warn(name, errors.New("it is deleted for good, because the host disk is too full to keep it"))
		}
	}
	s.mu.Unlock()
	if err != nil {
		return about(name, err)
	}
	s.closeRemoved(name, lib, keep)
	return about(name, hostfs.SyncFolder(s.dir))
}

// takeOut frees the name of a library, whose file is to wait for keep. It returns the
// library if that is open, for closeRemoved. The caller holds mu.
func (s *Store) takeOut(name string, keep time.Duration) (*core.Library, error) {
	if err := s.writable(name); err != nil {
		return nil, err
	}
	open := s.libraries[name]
	var err error
	if keep == 0 {
		err = os.Remove(s.path(name))
	} else {
		_, err = s.trash.add(name, keep, func(to string) error { return moveFile(open.file, s.path(name), to) })
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fs.ErrNotExist
	}
	if err != nil {
		return nil, err
	}
	delete(s.libraries, name)
	if err := s.replicas.Deleted(name, keep > 0); err != nil {
		s.warn(name, err)
	}
	return open.Library, nil
}

// closeRemoved commits and closes what takeOut returned. That may have to wait for a
// transaction, so the caller does not hold mu.
func (s *Store) closeRemoved(name string, lib *core.Library, keep time.Duration) {
	if lib == nil {
		return
	}
	err := lib.Close()
	if keep == 0 {
		return
	}
	if err != nil {
		s.warn(name, fmt.Errorf("it is deleted, and may lack its last changes if it is brought back: %w", err))
	}
	s.trash.expire() // Its file has its final size only now.
}

// Undelete brings a deleted library back under its name, as it was when it was deleted.
// If a library has that name, it becomes a deleted library in turn, whatever its
// keep-deleted, and displaced is true. A crash loses neither of the two.
func (s *Store) Undelete(d Deleted) (displaced bool, err error) {
	keep := s.timeToKeep(d.Name)
	if keep == 0 {
		keep = core.DefaultKeepDeleted()
	}
	s.moving.Lock()
	defer s.moving.Unlock()
	var present *core.Library
	s.mu.Lock()
	err = s.writable(d.Name)
	if err == nil {
		err = s.trash.take(d, func(path string) error {
			if err := s.checkNotPresent(path); err != nil {
				return err
			}
			var err error
			present, err = s.takeOut(d.Name, keep)
			displaced = err == nil
			if err != nil && !errors.Is(err, fs.ErrNotExist) {
				return err
			}
			return s.publish(nil, path, d.Name)
		})
	}
	s.mu.Unlock()
	hadJournal := present != nil && journalOf(present) != ""
	s.closeRemoved(d.Name, present, keep)
	if err == nil && hadJournal {
		if lib, err := s.Library(d.Name); err == nil && journalOf(lib) == "" {
			s.warn(d.Name, errors.New("it has no journal, unlike the one whose place it takes; 'librfs journal' starts one"))
		}
	}
	return displaced, about(d.Name, err)
}

// journalOf returns the folder of a library's journal, or "" if it has none or is unreadable.
func journalOf(lib *core.Library) (dir string) {
	_ = lib.View(func(tx *core.Tx) (err error) {
		dir, err = tx.Journal()
		return err
	})
	return dir
}

// DeletedJournal returns the folder of a deleted library's journal, or "" if it has none
// or cannot be read.
func (s *Store) DeletedJournal(d Deleted) (dir string) {
	_ = s.ReadDeleted(d, func(lib *core.Library) error {
		dir = journalOf(lib)
		return nil
	})
	return dir
}

// checkNotPresent refuses the file of a deleted library if someone has linked it, or the
// device that it leads to, into the store again.
func (s *Store) checkNotPresent(path string) error {
	names, err := s.Names()
	for _, name := range names {
		if sameFile(path, s.path(name)) {
			return fmt.Errorf("%w: its device or file holds the library %s now", fs.ErrExist, name)
		}
	}
	return err
}

func sameFile(a, b string) bool {
	first, firstErr := os.Stat(a)
	second, secondErr := os.Stat(b)
	return firstErr == nil && secondErr == nil && os.SameFile(first, second)
}

// Purge ends a deleted library for good.
func (s *Store) Purge(d Deleted) error { return s.purge(d, func(string) error { return nil }) }

// Destroy is like Purge, and first overwrites the library's file with zeros. What a
// [Deleted.Link] leads to is left as it is, since it may have found another use.
func (s *Store) Destroy(d Deleted) error {
	return s.purge(d, func(path string) error {
		if d.Link != "" {
			return nil
		}
		if err := s.checkNotPresent(path); err != nil {
			return err
		}
		return overwrite(path)
	})
}

func (s *Store) purge(d Deleted, before func(path string) error) error {
	s.moving.Lock()
	defer s.moving.Unlock()
	s.mu.Lock()
	err := s.writable(d.Name)
	s.mu.Unlock()
	if err == nil {
		err = s.trash.take(d, func(path string) error {
			if err := before(path); err != nil {
				return err
			}
			if err := os.Remove(path); err != nil {
				return err
			}
			return s.replicas.Purged(d.inode)
		})
	}
	if err == nil {
		err = hostfs.SyncFolder(s.dir)
	}
	return about(d.Name, err)
}

// overwrite fills a file with zeros. It leaves alone what reads as zeros already, so
// that holes take no space.
func overwrite(path string) (err error) {
	file, err := blockdev.Open(path)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	size, err := file.Size()
	if err != nil {
		return err
	}
	const step = 64 << 10
	buffer, zeros := make([]byte, step), make([]byte, step)
	for at := int64(0); at < size; at += step {
		n := min(step, size-at)
		if _, err := file.ReadAt(buffer[:n], at); err == nil && slices.Equal(buffer[:n], zeros[:n]) {
			continue
		}
		if _, err := file.WriteAt(zeros[:n], at); err != nil {
			return err
		}
	}
	return file.Sync()
}
