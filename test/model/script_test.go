//go:build linux

package model

import (
	"fmt"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// A script is a list of step numbers. The seed and its number decide what a step does, so it does the same
// when others are dropped.
const scriptLength = 2000

func wholeScript() []int {
	script := make([]int, scriptLength)
	for i := range script {
		script[i] = i
	}
	return script
}

// failure is a run that went wrong.
type failure struct {
	steps  []int // up to the one that failed
	report string
}

// shrink has rapid look for the smallest part of a failed script that still fails. It offers large blocks
// of steps first, so that few runs drop most of the script.
func shrink(t *testing.T, shortest *failure, try func(script []int) *failure) *failure {
	setFlag(t, "rapid.checks", "20")
	setFlag(t, "rapid.nofailfile", "true")
	// No script runs twice: that would take long, and a race may not happen again.
	known := map[string]*failure{}
	for _, size := range []int{256, 64, 16, 4, 1, 1} {
		blocks := slices.Collect(slices.Chunk(shortest.steps, size))
		known[fmt.Sprint(shortest.steps)] = shortest
		rapid.Check(silent{t}, func(t *rapid.T) {
			script := drawPart(t, blocks)
			f, ok := known[fmt.Sprint(script)]
			if !ok {
				f = try(script)
				known[fmt.Sprint(script)] = f
			}
			if f != nil {
				if len(f.steps) < len(shortest.steps) {
					shortest = f
				}
				t.FailNow()
			}
		})
	}
	return shortest
}

// drawPart drops the blocks for which it draws a zero, which is rare until rapid shrinks.
func drawPart(t *rapid.T, blocks [][]int) (script []int) {
	for _, block := range blocks {
		if rapid.Uint64().Draw(t, "keep") != 0 {
			script = append(script, block...)
		}
	}
	return script
}

// silent drops rapid's own account of a failure, which is a list of the numbers that it drew.
type silent struct{ rapid.TB }

func (silent) Log(...any)            {}
func (silent) Logf(string, ...any)   {}
func (silent) Errorf(string, ...any) {}
func (silent) Failed() bool          { return false }
