package catalog

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/hostfs"
)

// unfinished starts the name of a library file that is still being made.
const unfinished = ".unfinished-"

// Definition is what a new library starts with.
type Definition struct {
	// Root gives the mode and owner of the library's directory. The zero value
	// means mode 0755 and this process's user.
	Root core.Info

	// MaxSize limits the library to so many bytes; 0 means no limit.
	MaxSize int64

	// Device, if set, is the absolute path of a blank block device to hold it.
	Device string

	// Fill, if set, is called before the library gets its name. If it fails, or
	// the process dies, no library appears.
	Fill func(*core.Library) error
}

// Create defines a library. If the name is taken the error wraps [fs.ErrExist].
func (s *Store) Create(name string, def Definition) (*core.Library, error) {
	return s.build(name, def.Device, func(device blockdev.Device) (*core.Library, error) {
		if def.Root.Mode == 0 {
			def.Root = core.Info{Mode: 0o755, UID: uint32(os.Getuid()), GID: uint32(os.Getgid())}
		}
		if def.MaxSize != 0 && (def.MaxSize < core.MinSize || def.MaxSize > core.MaxSize) {
			return nil, fmt.Errorf("%w: a maximum size lies between 2 MiB and 16 TiB", fs.ErrInvalid)
		}
		if def.Device != "" {
			size, err := checkBlank(device, def.Device)
			if err != nil {
				return nil, err
			} else if def.MaxSize == 0 || def.MaxSize > size {
				def.MaxSize = min(size, core.MaxSize)
			}
			if err := device.(*blockdev.File).Guard(); err != nil { // See adopt.
				return nil, err
			}
			s.trash.dropLinksTo(def.Device)
		}
		lib, err := core.Create(device, def.Root, s.libraryOptions(name))
		if err == nil && def.MaxSize != 0 {
			err = lib.Update(func(tx *core.Tx) error { return tx.SetMaxSize(def.MaxSize) })
		}
		if err == nil && def.Fill != nil {
			err = def.Fill(lib)
		}
		return lib, err
	})
}

// Recover defines a library from an image copy and a journal, as [core.Recover]
// does. It appears whole or not at all, and never in place of another.
func (s *Store) Recover(ctx context.Context, name string, from core.Recovery) (*core.Library, error) {
	return s.build(name, "", func(device blockdev.Device) (*core.Library, error) {
		return core.Recover(ctx, device, from, s.libraryOptions(name))
	})
}

// build has write put a library on a new file, or on a raw device, and then
// gives it its name.
func (s *Store) build(name, rawPath string, write func(blockdev.Device) (*core.Library, error)) (*core.Library, error) {
	s.mu.Lock()
	err := s.vacant(name)
	s.mu.Unlock()
	if err != nil {
		return nil, about(name, err)
	}
	temporary := s.temporaryPath()
	defer os.Remove(temporary)
	opened, err := newDevice(temporary, rawPath)
	if err != nil {
		return nil, about(name, err)
	}
	device, file, err := s.adopt(opened, temporary, false)
	if err != nil {
		return nil, about(name, err)
	}
	hostfs.OwnLikeFolder(temporary)
	lib, err := write(device)
	if err == nil {
		err = lib.Sync()
	}
	if err == nil {
		s.mu.Lock()
		if err = s.publish(file, temporary, name); err == nil {
			s.libraries[name] = openLibrary{lib, file}
			if err := s.replicas.Created(name, s.forReplica(name, s.libraries[name]), s.exists); err != nil {
				s.warn(name, err)
			}
		}
		s.mu.Unlock()
	}
	if err == nil {
		return lib, nil
	}
	// The first error is the one to tell of, and the file is about to go.
	if lib != nil {
		_ = lib.Close()
	} else {
		_ = device.Close()
	}
	return nil, about(name, err)
}

func (s *Store) temporaryPath() string { return filepath.Join(s.dir, unfinished+rand.Text()) }

func newDevice(path, rawPath string) (*blockdev.File, error) {
	if rawPath == "" {
		return blockdev.Create(path)
	}
	if info, err := os.Stat(rawPath); err != nil {
		return nil, err
	} else if info.Mode().Type() != fs.ModeDevice || !filepath.IsAbs(rawPath) {
		return nil, fmt.Errorf("%s is not the absolute path of a block device", rawPath)
	}
	if err := os.Symlink(rawPath, path); err != nil {
		return nil, err
	}
	return blockdev.Open(rawPath)
}

// checkBlank returns the size of a device that holds only zeros at both ends,
// where file systems, partition tables and arrays sign it, and at points between.
func checkBlank(device blockdev.Device, path string) (int64, error) {
	const end, sample, samples = 16 << 20, 64 << 10, 1024
	size, err := device.Size()
	if err != nil {
		return 0, err
	} else if size < core.MinSize {
		return 0, fmt.Errorf("%s is smaller than 2 MiB", path)
	}
	buffer := make([]byte, sample)
	for at := int64(0); at < size; {
		part := buffer[:min(sample, size-at)]
		if _, err := device.ReadAt(part, at); err != nil {
			return 0, err
		}
		if i := slices.IndexFunc(part, func(b byte) bool { return b != 0 }); i >= 0 {
			return 0, fmt.Errorf("%s holds data at byte %d. If that is a library, link it into the store as NAME%s; "+
				"if it is of no use, erase it with blkdiscard --zeroout", path, at+int64(i), suffix)
		}
		at += sample
		if at >= end && at < size-end {
			at = min(at+size/samples/sample*sample, size-end)
		}
	}
	return size, nil
}

// vacant returns why no library can take name, or nil. The caller holds mu.
func (s *Store) vacant(name string) error {
	if err := s.writable(name); err != nil {
		return err
	}
	if _, err := os.Lstat(s.path(name)); err == nil {
		return fs.ErrExist
	} else if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// publish moves the file at path to the library name. file is that file if it is open,
// and otherwise nil. The caller holds mu.
func (s *Store) publish(file *libraryFile, path, name string) error {
	if err := s.vacant(name); err != nil {
		return err
	}
	if s.libraries[name].file != nil { // That file was removed.
		s.dropReplaced(name)
	}
	if err := moveFile(file, path, s.path(name)); err != nil {
		return err
	}
	return hostfs.SyncFolder(s.dir)
}

// moveFile renames a library's file. file is that file if it is open, and otherwise nil.
func moveFile(file *libraryFile, from, to string) error {
	move := func() error { return os.Rename(from, to) }
	if file == nil {
		return move()
	}
	return file.rename(to, move)
}

// removeUnfinished clears away what a dead owner was making. Such a file harms
// nothing, so one that cannot be removed is left.
func (s *Store) removeUnfinished() {
	entries, _ := os.ReadDir(s.dir)
	for _, e := range entries {
		if strings.HasPrefix(e.Name(), unfinished) {
			_ = os.Remove(filepath.Join(s.dir, e.Name()))
		}
	}
}
