package catalog

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"
)

// filePool bounds how many library files have a descriptor at once, so that a store
// can have more libraries than the process may have descriptors.
type filePool struct {
	limit int
	clock atomic.Int64 // counts uses

	mu   sync.Mutex
	open []*libraryFile
}

// newFilePool leaves most descriptors to journals, commands and the program itself.
func newFilePool() *filePool {
	const fixed = 24
	return &filePool{limit: max(2, (descriptorLimit()-fixed)/3)}
}

// admit notes that f has a descriptor, and takes theirs from the files that were used
// longest ago. If all are in use just now, the limit is passed for a while.
func (p *filePool) admit(f *libraryFile) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if excess := len(p.open) + 1 - p.limit; excess > 0 {
		slices.SortFunc(p.open, func(a, b *libraryFile) int { return cmp.Compare(a.lastUse.Load(), b.lastUse.Load()) })
		p.open = slices.DeleteFunc(p.open, func(old *libraryFile) bool {
			closed := excess > 0 && old.giveUpDescriptor()
			if closed {
				excess--
			}
			return closed
		})
	}
	p.open = append(p.open, f)
}

func (p *filePool) remove(f *libraryFile) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.open = slices.DeleteFunc(p.open, func(other *libraryFile) bool { return other == f })
}
