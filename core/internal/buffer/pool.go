// Package buffer keeps decoded blocks in memory, within a budget of bytes.
//
// A buffer is never changed once it is in a pool. One that a reader still uses
// can therefore be pre-empted: it stays whole until the reader lets go.
package buffer

import (
	"fmt"
	"math"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/librfs/librfs/core/internal/block"
)

// overhead is what the queue itself spends on a buffer.
const overhead = 192

type key struct {
	store *block.Store
	addr  int64
}

type buffer[V any] struct {
	pointer block.Pointer
	value   V
	cost    int64
}

// Stats counts a pool's work.
type Stats struct {
	Hits, Misses, Evictions, Bytes, Limit int64
}

// Pool is a queue of buffers, least recently used first. Several libraries may
// share one.
type Pool[V any] struct {
	mu    sync.Mutex
	queue *simplelru.LRU[key, buffer[V]]
	stats Stats
}

// New returns a pool that holds at most limit bytes.
func New[V any](limit int64) *Pool[V] {
	p := &Pool[V]{stats: Stats{Limit: limit}}
	// NewLRU fails only for a size below 1.
	p.queue, _ = simplelru.NewLRU(math.MaxInt, func(_ key, b buffer[V]) { p.stats.Bytes -= b.cost })
	return p
}

// Get returns the buffer of the block that pointer names.
func (p *Pool[V]) Get(store *block.Store, pointer block.Pointer) (value V, ok bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if b, ok := p.queue.Get(key{store, pointer.Addr}); ok && b.pointer == pointer {
		p.stats.Hits++
		return b.value, true
	}
	p.stats.Misses++
	trace(store, "miss at block %d", pointer.Addr)
	return value, false
}

// Put keeps value, which takes size bytes, pre-empting others to make room.
func (p *Pool[V]) Put(store *block.Store, pointer block.Pointer, value V, size int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	k, cost := key{store, pointer.Addr}, int64(size+overhead)
	p.queue.Remove(k)
	p.queue.Add(k, buffer[V]{pointer, value, cost})
	for p.stats.Bytes += cost; p.stats.Bytes > p.stats.Limit && p.queue.Len() > 0; p.stats.Evictions++ {
		oldest, _, _ := p.queue.RemoveOldest()
		trace(oldest.store, "pre-empted block %d", oldest.addr)
	}
}

func trace(store *block.Store, format string, addr int64) {
	if trace := store.Tracer(); trace != nil {
		trace("buffer", fmt.Sprintf(format, addr))
	}
}

// Drop frees the buffer of a block that is no longer needed.
func (p *Pool[V]) Drop(store *block.Store, pointer block.Pointer) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.queue.Remove(key{store, pointer.Addr})
}

// Stats returns the counters.
func (p *Pool[V]) Stats() Stats {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.stats
}
