package buffer

import (
	"slices"
	"sync"
	"testing"

	"github.com/librfs/librfs/core/internal/block"
)

// size is that of a buffer which costs the pool 1000 bytes.
const size = 1000 - overhead

func newStore() *block.Store { return block.NewStore(nil, [16]byte{}) }

func at(addr int64) block.Pointer { return block.Pointer{Addr: addr, Kind: block.Run} }

// held returns which of the blocks 1 to 9 the pool has.
func held(p *Pool[int64], store *block.Store) (values []int64) {
	for addr := int64(1); addr < 10; addr++ {
		if value, ok := p.Get(store, at(addr)); ok {
			values = append(values, value)
		}
	}
	return values
}

func TestTheLeastRecentlyUsedGoesFirst(t *testing.T) {
	p, store := New[int64](3000), newStore()
	for _, addr := range []int64{1, 2, 3} {
		p.Put(store, at(addr), addr, size)
	}
	p.Get(store, at(1))
	p.Put(store, at(4), 4, size)
	if got := held(p, store); !slices.Equal(got, []int64{1, 3, 4}) {
		t.Errorf("the pool has %v", got)
	}
	if got, want := p.Stats(), (Stats{Hits: 4, Misses: 6, Evictions: 1, Bytes: 3000, Limit: 3000}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestABufferAnswersOnlyForItsOwnPointerAndLibrary(t *testing.T) {
	p, store := New[int64](3000), newStore()
	p.Put(store, at(1), 1, size)
	reused := at(1)
	reused.Birth++
	if _, ok := p.Get(store, reused); ok {
		t.Error("a block that was written again has the old buffer")
	}
	if _, ok := p.Get(newStore(), at(1)); ok {
		t.Error("another library has the buffer")
	}
}

func TestBytesFollowReplacingAndDropping(t *testing.T) {
	p, store := New[int64](3000), newStore()
	check := func(step string, bytes int64, values ...int64) {
		t.Helper()
		if got := held(p, store); p.Stats().Bytes != bytes || !slices.Equal(got, values) {
			t.Errorf("after %s the pool has %v in %d bytes; want %v in %d", step, got, p.Stats().Bytes, values, bytes)
		}
	}
	p.Put(store, at(1), 1, size)
	p.Put(store, at(2), 2, size)
	p.Put(store, at(1), 11, size+500)
	check("a replacement", 2500, 11, 2)
	p.Drop(store, at(1))
	p.Drop(store, at(1))
	check("a drop", 1000, 2)
	p.Put(store, at(3), 3, 3000)
	if _, ok := p.Get(store, at(3)); ok || p.Stats().Bytes > 3000 {
		t.Errorf("a buffer above the limit was kept: %+v", p.Stats())
	}
}

func TestConcurrentUseKeepsTheLimit(t *testing.T) {
	p, store := New[int64](10_000), newStore()
	var users sync.WaitGroup
	for user := range int64(4) {
		users.Go(func() {
			for i := range int64(2000) {
				addr := (i*7 + user) % 30
				value, ok := p.Get(store, at(addr))
				if ok && value != addr {
					t.Errorf("block %d has the buffer of %d", addr, value)
				}
				p.Put(store, at(addr), addr, size)
			}
		})
	}
	users.Wait()
	if got := p.Stats(); got.Bytes != 10_000 || got.Hits+got.Misses != 8000 {
		t.Errorf("got %+v", got)
	}
}
