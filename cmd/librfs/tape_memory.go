package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync"
)

const (
	roomyHeap = 192 << 20 // up to here the collector works at its usual pace
	overhead  = 40 << 20  // what the runtime counts beside the heap
)

// spareMemory keeps a large heap close to what is live. A tape's index lives as
// long as the tape is open, and the collector would otherwise allow as much
// again for garbage. A limit that the user has set stands.
var spareMemory = sync.OnceFunc(func() {
	if os.Getenv("GOMEMLIMIT") == "" {
		followHeap(struct{}{})
	}
})

// followHeap sets the soft limit, and runs again after the next collection. A
// fixed limit would make the collector run without pause on a larger index.
func followHeap(struct{}) {
	sample := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(sample)
	live := int64(sample[0].Value.Uint64())
	debug.SetMemoryLimit(max(roomyHeap, live+live/4+overhead))
	runtime.AddCleanup(new([32]byte), followHeap, struct{}{})
}
