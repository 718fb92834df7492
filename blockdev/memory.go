package blockdev

import (
	"io"
	"maps"
	"sync"
)

const (
	pageSize    = 4096
	memoryLimit = 1 << 36
)

// Memory is a [Device] in RAM. The zero value is empty and ready for use.
// Closing it keeps its contents, so a library can be opened on it again.
type Memory struct {
	mu    sync.RWMutex
	pages map[int64]*[pageSize]byte // never changed in place: clones share them
	size  int64
}

// Clone returns an independent device with the same contents.
func (m *Memory) Clone() *Memory {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return &Memory{pages: maps.Clone(m.pages), size: m.size}
}

// ReadAt implements [Device].
func (m *Memory) ReadAt(p []byte, off int64) (int, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	n := 0
	for n < len(p) && off < m.size {
		part := p[n : n+int(min(int64(len(p)-n), pageSize-off%pageSize, m.size-off))]
		if page := m.pages[off/pageSize]; page != nil {
			copy(part, page[off%pageSize:])
		} else {
			clear(part)
		}
		n, off = n+len(part), off+int64(len(part))
	}
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

// WriteAt implements [Device].
func (m *Memory) WriteAt(p []byte, off int64) (int, error) {
	if err := m.Reserve(off, int64(len(p))); err != nil {
		return 0, err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	for n := 0; n < len(p); {
		at := off + int64(n)
		n += copy(m.fresh(at / pageSize)[at%pageSize:], p[n:])
	}
	return len(p), nil
}

// fresh replaces a page with a copy that no clone shares.
func (m *Memory) fresh(number int64) *[pageSize]byte {
	page := new([pageSize]byte)
	if old := m.pages[number]; old != nil {
		*page = *old
	} else if m.pages == nil {
		m.pages = map[int64]*[pageSize]byte{}
	}
	m.pages[number] = page
	return page
}

// Reserve implements [Device]. A Memory holds at most 64 GiB.
func (m *Memory) Reserve(off, n int64) error {
	if off+n > memoryLimit {
		return ErrNoSpace
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.size = max(m.size, off+n)
	return nil
}

// Release implements [Device].
func (m *Memory) Release(off, n int64) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	for number := range m.pages {
		from, to := max(off-number*pageSize, 0), min(off+n-number*pageSize, pageSize)
		if to-from == pageSize {
			delete(m.pages, number)
		} else if from < to {
			clear(m.fresh(number)[from:to])
		}
	}
	if off+n >= m.size {
		m.size = min(m.size, off)
	}
	return nil
}

// Size implements [Device].
func (m *Memory) Size() (int64, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.size, nil
}

// Room implements [Device].
func (m *Memory) Room() (int64, error) {
	size, err := m.Size()
	return memoryLimit - size, err
}

// Sync implements [Device].
func (*Memory) Sync() error { return nil }

// Close implements [Device].
func (*Memory) Close() error { return nil }
