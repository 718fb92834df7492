package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// paceCollector lets garbage grow to half of the live heap before it is collected;
// by default a full cache would take twice its size. A small heap gets a fixed
// allowance instead. That starts low, since fresh pages are costly, and rises for a
// process that keeps collecting. GOGC, if set, is obeyed.
func paceCollector() {
	const least, most, perCycle = 4 << 20, 16 << 20, 256 << 10
	if os.Getenv("GOGC") != "" {
		return
	}
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/cycles/total:gc-cycles"}}
	metrics.Read(samples)
	live, allowance := max(samples[0].Value.Uint64(), least), min(least+samples[1].Value.Uint64()*perCycle, most)
	debug.SetGCPercent(int(max(50, 100*allowance/live)))
	runtime.AddCleanup(new([64]byte), func(struct{}) { paceCollector() }, struct{}{}) // after the next collection
}
