package catalog

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"sync"
	"sync/atomic"
	"time"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/hostfs"
)

// ErrReplaced means that a library's file was removed, replaced or overwritten while
// the library was open. Nothing more is written to it.
var ErrReplaced = errors.New("its file was removed or replaced while it was in use")

const (
	// Each commit changes at least two of the first four sectors of a library.
	sectorSize  = 4096
	headSectors = 4

	// A library that is refused more space than this asks again for less, or is new.
	smallestGrowth = core.MinSize / 2

	// verifyInterval is how long writes go on without a look at the file.
	verifyInterval = 20 * time.Millisecond
)

// libraryFile is the device of a library that is a file in the store. It adds three
// things to [blockdev.File]. It gives up its descriptor when others need one, and gets
// it again later. It notices when the store no longer has this file under its name,
// since what is committed to it after that would be lost. And on a full host disk it
// takes the space of deleted libraries.
type libraryFile struct {
	pool     *filePool
	trash    *trash
	readOnly bool
	identity fs.FileInfo
	lastUse  atomic.Int64 // by the pool's clock
	unsynced atomic.Bool

	// mu is held shared to use file, and alone to change these.
	mu       sync.RWMutex
	path     string
	file     *blockdev.File // nil while it has no descriptor
	closed   bool
	lostSync error // of the sync before the descriptor was given up

	headMu   sync.Mutex
	head     [headSectors * sectorSize]byte // as this process last read or wrote it
	verified time.Time
	replaced bool
}

// adopt takes file over, even if there is an error.
func (p *filePool) adopt(file *blockdev.File, path string, readOnly bool, trash *trash) (f *libraryFile, err error) {
	f = &libraryFile{pool: p, trash: trash, readOnly: readOnly, path: path, file: file}
	if f.identity, err = file.Stat(); err == nil {
		err = readHead(file, f.head[:])
	}
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	p.admit(f)
	return f, nil
}

func readHead(file *blockdev.File, head []byte) error {
	n, err := file.ReadAt(head, 0)
	clear(head[n:])
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// use runs fn on the file, which it opens again if need be.
func (f *libraryFile) use(fn func(*blockdev.File) error) error {
	f.lastUse.Store(f.pool.clock.Add(1))
	f.mu.RLock()
	if f.file != nil {
		defer f.mu.RUnlock()
		return fn(f.file)
	}
	f.mu.RUnlock()
	f.mu.Lock()
	defer f.mu.Unlock()
	if err := f.reopen(); err != nil {
		return err
	}
	return fn(f.file)
}

// reopen gives f a descriptor if it has none. The caller holds mu alone.
func (f *libraryFile) reopen() error {
	if f.file != nil {
		return nil
	}
	open := blockdev.Open
	if f.readOnly {
		open = blockdev.OpenReadOnly
	}
	if err := f.verify(nil); err != nil {
		return err
	}
	if f.closed {
		return fs.ErrClosed
	}
	file, err := open(f.path)
	if err != nil {
		return err
	}
	if err := f.verify(file); err != nil {
		return errors.Join(err, file.Close())
	}
	f.file = file
	f.pool.admit(f)
	return nil
}

// giveUpDescriptor closes the file unless it is in use, and reports whether it did.
func (f *libraryFile) giveUpDescriptor() bool {
	if !f.mu.TryLock() {
		return false
	}
	defer f.mu.Unlock()
	if f.file == nil {
		return true
	}
	// The host reports a failed write only to a descriptor that was open at the time.
	if f.unsynced.Swap(false) {
		f.lostSync = errors.Join(f.lostSync, f.file.Sync())
	}
	_ = f.file.Close() // All that it wrote is synced.
	f.file = nil
	return true
}

// verify returns ErrReplaced if the path leads to another file or none, or if file,
// unless it is nil, has been written by someone else. The caller holds mu.
func (f *libraryFile) verify(file *blockdev.File) error {
	f.headMu.Lock()
	defer f.headMu.Unlock()
	same, err := hostfs.LeadsTo(f.path, f.identity)
	if errors.Is(err, fs.ErrNotExist) || err == nil && !same {
		f.replaced = true
	}
	// Trouble in reading is left for the library, which has copies of the header.
	var head [len(f.head)]byte
	if file != nil && readHead(file, head[:]) == nil {
		changed := 0
		for at := 0; at < len(head); at += sectorSize {
			if !bytes.Equal(head[at:at+sectorSize], f.head[at:at+sectorSize]) {
				changed++
			}
		}
		f.replaced = f.replaced || changed >= 2 // One is damage.
		f.verified = time.Now()
	}
	if f.replaced {
		return fmt.Errorf("%s: %w", f.path, ErrReplaced)
	}
	return nil
}

// isReplaced looks at the file now.
func (f *libraryFile) isReplaced() bool {
	f.mu.RLock()
	defer f.mu.RUnlock()
	return f.verify(f.file) != nil
}

// change is use for writing. A file that was overwritten in place is someone's
// restored copy, and must not be written to.
func (f *libraryFile) change(fn func(*blockdev.File) error) error {
	return f.use(func(file *blockdev.File) error {
		f.headMu.Lock()
		trusted := !f.replaced && time.Since(f.verified) < verifyInterval
		f.headMu.Unlock()
		if !trusted {
			if err := f.verify(file); err != nil {
				return err
			}
		}
		f.unsynced.Store(true)
		return fn(file)
	})
}

// rename runs move, which gives the file the path to.
func (f *libraryFile) rename(to string, move func() error) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	err := move()
	if err == nil {
		f.path = to
	}
	return err
}

func (f *libraryFile) ReadAt(p []byte, off int64) (n int, err error) {
	err = f.use(func(file *blockdev.File) (err error) {
		n, err = file.ReadAt(p, off)
		return err
	})
	return n, err
}

func (f *libraryFile) WriteAt(p []byte, off int64) (n int, err error) {
	err = f.change(func(file *blockdev.File) (err error) {
		if off >= int64(len(f.head)) {
			n, err = file.WriteAt(p, off)
			return err
		}
		f.headMu.Lock()
		defer f.headMu.Unlock()
		n, err = file.WriteAt(p, off)
		copy(f.head[off:], p[:n])
		return err
	})
	return n, err
}

// Sync looks at the file afterwards, so that success means "in the store".
func (f *libraryFile) Sync() error {
	return f.use(func(file *blockdev.File) error {
		f.unsynced.Store(false)
		if err := errors.Join(f.lostSync, file.Sync()); err != nil {
			return err
		}
		return f.verify(file)
	})
}

func (f *libraryFile) Size() (int64, error) { return f.measure((*blockdev.File).Size) }
func (f *libraryFile) DropCache() error     { return f.use((*blockdev.File).DropCache) }

func (f *libraryFile) Room() (int64, error) {
	room, err := f.measure((*blockdev.File).Room)
	return room + f.trash.spare.Load(), err
}

func (f *libraryFile) measure(fn func(*blockdev.File) (int64, error)) (n int64, err error) {
	err = f.use(func(file *blockdev.File) (err error) {
		n, err = fn(file)
		return err
	})
	return n, err
}

func (f *libraryFile) Reserve(off, n int64) error {
	for {
		err := f.change(func(file *blockdev.File) error { return file.Reserve(off, n) })
		if !errors.Is(err, blockdev.ErrNoSpace) || n > smallestGrowth {
			return err
		}
		// A quota or a limit on the size of files gives the same error on a disk with room.
		room, roomErr := f.measure((*blockdev.File).Room)
		if roomErr != nil || room > 2*smallestGrowth || !f.trash.makeRoom(n-room) {
			return err
		}
	}
}

func (f *libraryFile) Release(off, n int64) error {
	return f.change(func(file *blockdev.File) error { return file.Release(off, n) })
}

func (f *libraryFile) Close() (err error) {
	f.pool.remove(f)
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.file != nil {
		err = f.file.Close()
	}
	f.file, f.closed = nil, true
	return err
}
