package blockdev

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"sync/atomic"
	"syscall"
)

// writeBehind is how many bytes may wait in the host's cache before it is told to
// start writing them.
const writeBehind = 4 << 20

// File is a [Device] on a regular file or a raw block device. While it is open
// for writing no other File can be opened on it.
type File struct {
	file     *os.File
	raw      bool
	readOnly bool
	guard    *guard // nil until Guard

	unsynced atomic.Int64 // bytes
	writing  atomic.Bool
}

// Create makes a new, empty file that only its owner can use.
func Create(path string) (*File, error) {
	return open(path, os.O_RDWR|os.O_CREATE|os.O_EXCL, false)
}

// Open opens an existing file or raw block device for reading and writing.
func Open(path string) (*File, error) { return openExisting(path, os.O_RDWR) }

// OpenReadOnly opens an existing file or raw block device for reading.
func OpenReadOnly(path string) (*File, error) { return openExisting(path, os.O_RDONLY) }

func openExisting(path string, flag int) (*File, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	raw := info.Mode().Type() == fs.ModeDevice
	if !raw && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is neither a file nor a block device", path)
	}
	if raw && flag == os.O_RDWR {
		flag |= os.O_EXCL // Linux then refuses a device that is mounted or part of an array.
	}
	return open(path, flag, raw)
}

func open(path string, flag int, raw bool) (*File, error) {
	file, err := os.OpenFile(path, flag, 0o600)
	if errors.Is(err, syscall.EBUSY) {
		return nil, fmt.Errorf("%s: %w", path, ErrInUse)
	} else if err != nil {
		return nil, err
	}
	if err := lock(file, flag != os.O_RDONLY); err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", path, err), file.Close())
	}
	return &File{file: file, raw: raw, readOnly: flag == os.O_RDONLY}, nil
}

// Raw reports whether f is a block device, whose size is fixed.
func (f *File) Raw() bool { return f.raw }

// ReadAt implements [Device].
func (f *File) ReadAt(p []byte, off int64) (int, error) { return f.file.ReadAt(p, off) }

// WriteAt implements [Device].
func (f *File) WriteAt(p []byte, off int64) (int, error) {
	if f.guard == nil {
		return f.write(p, off)
	}
	head := max(0, min(int64(len(p)), guardedSize-off))
	err := f.guard.permit()
	if err == nil && head > 0 {
		err = f.guard.writeHead(p[:head], off)
	}
	if err != nil {
		return 0, err
	}
	n, err := f.write(p[head:], off+head)
	return int(head) + n, err
}

func (f *File) write(p []byte, off int64) (int, error) {
	n, err := f.file.WriteAt(p, off)
	// Writing out alongside leaves the next Sync less to wait for.
	if f.unsynced.Add(int64(n)) > writeBehind && f.unsynced.Swap(0) > writeBehind && !f.writing.Swap(true) {
		go func() {
			defer f.writing.Store(false)
			startWriteOut(f.file)
		}()
	}
	return n, hostError(err)
}

// Sync implements [Device].
func (f *File) Sync() error {
	f.unsynced.Store(0)
	return syncData(f.file)
}

// DropCache implements [Cached]. Outside Linux it does nothing.
func (f *File) DropCache() error { return dropCache(f.file) }

// Stat describes the file that f has open, whatever has its name now.
func (f *File) Stat() (fs.FileInfo, error) { return f.file.Stat() }

// Close implements [Device].
func (f *File) Close() error {
	if f.guard == nil {
		return f.file.Close()
	}
	// Nothing may be left in the host's cache to be written in another machine's time.
	return errors.Join(syncData(f.file), f.guard.release(), f.file.Close())
}

// Size implements [Device].
func (f *File) Size() (int64, error) { return f.file.Seek(0, io.SeekEnd) }

// Room implements [Device].
func (f *File) Room() (int64, error) {
	if f.raw {
		return f.Size()
	}
	return room(f.file)
}

// Reserve implements [Device].
func (f *File) Reserve(off, n int64) error {
	size, err := f.Size()
	if err != nil {
		return err
	}
	if f.raw {
		if off+n > size {
			return fmt.Errorf("%w on the device", ErrNoSpace)
		}
		return nil
	}
	err = allocate(f.file, off, n)
	if errors.Is(err, errors.ErrUnsupported) {
		err = f.fill(size, off+n)
	}
	if err != nil && off+n > size {
		// A failed attempt may have taken the last of the host's space.
		err = errors.Join(err, f.file.Truncate(size))
	}
	return hostError(err)
}

// fill writes zeros, for hosts that cannot reserve space in another way.
func (f *File) fill(from, to int64) error {
	zeros := make([]byte, 256<<10)
	for ; from < to; from += int64(len(zeros)) {
		if _, err := f.file.WriteAt(zeros[:min(to-from, int64(len(zeros)))], from); err != nil {
			return err
		}
	}
	return nil
}

// Release implements [Device].
func (f *File) Release(off, n int64) error {
	size, err := f.Size()
	if err != nil || f.raw || off >= size {
		return err
	}
	if off+n >= size {
		return f.file.Truncate(off)
	}
	if err := punch(f.file, off, n); !errors.Is(err, errors.ErrUnsupported) {
		return err
	}
	return nil
}

func hostError(err error) error {
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) || errors.Is(err, syscall.EFBIG) {
		return fmt.Errorf("%w on the host disk", ErrNoSpace)
	}
	return err
}
