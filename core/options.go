package core

import (
	"sync/atomic"
	"time"

	"github.com/librfs/librfs/core/internal/buffer"
	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/index"
)

const (
	// DefaultCacheSize is the size of a library's cache if none is given.
	DefaultCacheSize = 64 << 20

	// MinSize is the lowest maximum size that a library can be given.
	MinSize = 2 << 20

	// MaxSize is the size of the largest library.
	MaxSize = 16 << 40
)

// Options are the settings for opening a library. The zero value is ready.
type Options struct {
	// ReadOnly refuses every change, and writes nothing to the device.
	ReadOnly bool

	// Cache may be shared by several libraries.
	Cache *Cache

	// Path, if set, is the absolute path of the library's file. A journal notes it,
	// and then refuses a copy of the file for as long as the original is there.
	Path string

	// Warn, if set, is told of trouble that no call is waiting to hear of, such
	// as a failed commit in the background.
	Warn func(error)

	tuning *tuning
}

// tuning is the sizes and times that the engine works with.
type tuning struct {
	nodeSize    int
	maxDirty    int           // nodes in memory before they are stored
	maxWaiting  int           // changed slots of a draft before they are stored; 0 for the usual number
	commitDelay time.Duration // from a change to its commit
	draftAge    time.Duration // from a write to its publication, if the member stays open
}

var defaultTuning = tuning{
	nodeSize: index.NodeSize, maxDirty: 2048, commitDelay: 2 * time.Second, draftAge: 30 * time.Second,
}

// Cache is the buffer pools. Index nodes and member data each have their own, so
// that a large read cannot push out the index.
type Cache struct {
	index    *buffer.Pool[*index.Node]
	data     *buffer.Pool[[]byte]
	unstored atomic.Int64
	ahead    chain.Ahead
}

// NewCache returns pools that hold so many bytes together.
func NewCache(size int64) *Cache {
	return &Cache{index: buffer.New[*index.Node](size - size/4), data: buffer.New[[]byte](size / 4)}
}
