package blockdev

import (
	"math/rand/v2"
	"slices"
	"sync"
)

// Op is a kind of call on a [Device].
type Op int

// The calls that a [Fault] can fail.
const (
	OpRead Op = iota
	OpWrite
	OpSync
	OpReserve
	OpRelease
)

// Fault is a [Device] in memory for testing what stands on it. It fails calls
// on demand, and shows what a power cut could leave.
type Fault struct {
	live *Memory

	mu       sync.Mutex
	hook     func(op Op, off, n int64) error
	synced   *Memory
	unsynced []change
}

type change struct {
	op     Op
	off, n int64
	data   []byte
}

// NewFault returns a device that starts as a synced copy of m.
func NewFault(m *Memory) *Fault { return &Fault{live: m.Clone(), synced: m.Clone()} }

// Intercept has hook called before each operation. If it returns an error the
// operation fails with it; a failed write still stores its first half. The
// hook may call Crash, and may be called from several goroutines.
func (f *Fault) Intercept(hook func(op Op, off, n int64) error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.hook = hook
}

func (f *Fault) before(op Op, off, n int64) error {
	f.mu.Lock()
	hook := f.hook
	f.mu.Unlock()
	if hook == nil {
		return nil
	}
	return hook(op, off, n)
}

// Crash returns one state that a power cut could leave now: all that was
// synced, and a random share of the later changes, reordered and torn.
func (f *Fault) Crash(rng *rand.Rand) *Memory {
	f.mu.Lock()
	defer f.mu.Unlock()
	image := f.synced.Clone()
	keep := []float64{0, 0.2, 0.5, 0.8, 0.95, 1}[rng.IntN(6)]
	tear := []float64{0, 0.1, 0.5}[rng.IntN(3)]
	for _, i := range rng.Perm(len(f.unsynced)) {
		c := f.unsynced[i]
		if rng.Float64() >= keep {
			continue
		}
		if c.op == OpWrite && c.n > 0 && rng.Float64() < tear {
			c = c.torn(rng)
		}
		_ = c.apply(image) // It fitted the live device, which has the same limit.
	}
	return image
}

// torn returns a write of some part of c's range, which may end in garbage.
func (c change) torn(rng *rand.Rand) change {
	from := rng.Int64N(c.n) * rng.Int64N(2)
	data := slices.Clone(c.data[from : from+1+rng.Int64N(c.n-from)])
	if rng.IntN(2) == 0 {
		for i := rng.IntN(len(data)); i < len(data); i++ {
			data[i] = byte(rng.Uint32())
		}
	}
	return change{OpWrite, c.off + from, int64(len(data)), data}
}

func (c change) apply(m *Memory) error {
	switch c.op {
	case OpReserve:
		return m.Reserve(c.off, c.n)
	case OpRelease:
		return m.Release(c.off, c.n)
	default:
		_, err := m.WriteAt(c.data, c.off)
		return err
	}
}

func (f *Fault) change(c change) error {
	failure := f.before(c.op, c.off, c.n)
	if failure != nil {
		if c.op != OpWrite {
			return failure
		}
		c.n /= 2
		c.data = c.data[:c.n]
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if err := c.apply(f.live); err != nil {
		return err
	}
	f.unsynced = append(f.unsynced, c)
	return failure
}

// ReadAt implements [Device].
func (f *Fault) ReadAt(p []byte, off int64) (int, error) {
	if err := f.before(OpRead, off, int64(len(p))); err != nil {
		return 0, err
	}
	return f.live.ReadAt(p, off)
}

// WriteAt implements [Device].
func (f *Fault) WriteAt(p []byte, off int64) (int, error) {
	if err := f.change(change{OpWrite, off, int64(len(p)), slices.Clone(p)}); err != nil {
		return 0, err
	}
	return len(p), nil
}

// Reserve implements [Device].
func (f *Fault) Reserve(off, n int64) error { return f.change(change{op: OpReserve, off: off, n: n}) }

// Release implements [Device].
func (f *Fault) Release(off, n int64) error { return f.change(change{op: OpRelease, off: off, n: n}) }

// Sync implements [Device].
func (f *Fault) Sync() error {
	if err := f.before(OpSync, 0, 0); err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.synced, f.unsynced = f.live.Clone(), nil
	return nil
}

// Size implements [Device].
func (f *Fault) Size() (int64, error) { return f.live.Size() }

// Room implements [Device].
func (f *Fault) Room() (int64, error) { return f.live.Room() }

// Close implements [Device].
func (*Fault) Close() error { return nil }
