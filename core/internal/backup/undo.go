package backup

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"sync"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core/internal/block"
)

// Undo is the device of a library that follows another. That one reuses blocks without
// regard to the readers of this one, so Undo keeps aside whatever is overwritten, and
// a reader whose checksum fails finds its bytes there. It implements [block.Rewinder].
//
// Reading is safe for concurrent use. There is one writer.
type Undo struct {
	blockdev.Device
	scratch blockdev.Device
	old     []byte // the writer's buffer

	mu   sync.RWMutex
	kept []overwritten // oldest first
	end  int64         // of the bytes in scratch
}

// overwritten says that n bytes that were at off on the device are at keptAt in scratch.
type overwritten struct{ off, n, keptAt int64 }

// NewUndo takes both devices over. What scratch holds is of no use after a crash.
func NewUndo(device, scratch blockdev.Device) *Undo { return &Undo{Device: device, scratch: scratch} }

// WriteAt keeps the bytes that p replaces, and then writes it.
func (u *Undo) WriteAt(p []byte, off int64) (int, error) {
	if off < block.First*block.Size {
		return u.Device.WriteAt(p, off) // No reader goes by an old header.
	}
	u.old = slices.Grow(u.old[:0], len(p))[:len(p)]
	n, err := u.ReadAt(u.old, off)
	if err != nil && !errors.Is(err, io.EOF) {
		return 0, err
	}
	if bytes.Equal(u.old[:n], p) {
		return n, nil
	}
	if n > 0 {
		if _, err := u.scratch.WriteAt(u.old[:n], u.end); err != nil {
			return 0, err
		}
		u.mu.Lock()
		u.kept = append(u.kept, overwritten{off, int64(n), u.end})
		u.end += int64(n)
		u.mu.Unlock()
	}
	return u.Device.WriteAt(p, off)
}

// Rewind implements [block.Rewinder].
func (u *Undo) Rewind(p []byte, off int64, wanted func() bool) bool {
	u.mu.RLock()
	defer u.mu.RUnlock()
	for _, o := range slices.Backward(u.kept) {
		from, to := max(off, o.off), min(off+int64(len(p)), o.off+o.n)
		if from >= to {
			continue
		}
		if _, err := u.scratch.ReadAt(p[from-off:to-off], o.keptAt+from-o.off); err != nil {
			return false
		}
		if wanted() {
			return true
		}
	}
	return false
}

// Len returns the number of writes that are kept. Only the writer calls it.
func (u *Undo) Len() int { return len(u.kept) }

// Restore takes back the writes since Len returned n. Only the writer calls it.
func (u *Undo) Restore(n int) error {
	for _, o := range slices.Backward(u.kept[n:]) {
		old := make([]byte, o.n)
		if _, err := u.scratch.ReadAt(old, o.keptAt); err != nil {
			return err
		}
		if _, err := u.Device.WriteAt(old, o.off); err != nil {
			return err
		}
	}
	return nil
}

// Forget drops what is kept. The writer calls it when no reader is of an earlier commit.
func (u *Undo) Forget() error {
	u.mu.Lock()
	defer u.mu.Unlock()
	end := u.end
	if end == 0 {
		return nil
	}
	u.kept, u.end = nil, 0
	return u.scratch.Release(0, end)
}

// Close closes both devices.
func (u *Undo) Close() error { return errors.Join(u.Device.Close(), u.scratch.Close()) }
