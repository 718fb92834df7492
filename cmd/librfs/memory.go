package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// paceCollector sets the garbage collector's target, and again after each collection.
// It does nothing if the user has set GOGC.
//
// By default Go lets garbage grow as large as the live heap, so a full cache would take
// twice its size. Here garbage may grow to half of the live heap, or to a fixed allowance
// if that is more. The allowance starts low, since a short command pays for each fresh
// page, and rises with each collection, so that a long one collects less often.
func paceCollector() {
	const least, most, perCycle = 4 << 20, 16 << 20, 256 << 10
	if os.Getenv("GOGC") != "" {
		return
	}
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/cycles/total:gc-cycles"}}
	metrics.Read(samples)
	live := max(samples[0].Value.Uint64(), least)
	allowance := min(least+samples[1].Value.Uint64()*perCycle, most)
	debug.SetGCPercent(int(max(50, 100*allowance/live)))

	// Nothing refers to the new array, so its cleanup runs after the next collection.
	runtime.AddCleanup(new([64]byte), func(struct{}) { paceCollector() }, struct{}{})
}
