package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// paceCollector lets garbage grow to half of the live heap, but at least to
// leastGarbage, before it is collected. By default a small heap is collected
// too often, and a full cache takes twice its size. GOGC, if set, is obeyed.
func paceCollector() {
	const leastGarbage, leastHeap = 16 << 20, 4 << 20
	if os.Getenv("GOGC") != "" {
		return
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetGCPercent(int(max(50, 100*leastGarbage/max(live[0].Value.Uint64(), leastHeap))))
	runtime.AddCleanup(new([64]byte), func(struct{}) { paceCollector() }, struct{}{}) // after the next collection
}
