package space

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestSetAgreesWithBooleans(t *testing.T) {
	const limit = 3 * PageBlocks
	rng := rand.New(rand.NewPCG(1, 1))
	var set Set
	model := make([]bool, limit)
	for range 2000 {
		span := Span{Addr: rng.Int64N(limit)}
		span.Len = min(rng.Int64N([]int64{5, 200, 2 * PageBlocks}[rng.IntN(3)]), limit-span.Addr)
		on := rng.IntN(2) == 0
		set.update(span, on)
		for i := range span.Len {
			model[span.Addr+i] = on
		}

		var stored Set
		for number := range int64(limit / PageBlocks) {
			if page := set.Page(number); page != nil && !stored.AddPage(number, page) {
				t.Fatal("a page is malformed")
			}
		}
		got := make([]bool, limit)
		var count, quads int64
		for span := range stored.Spans() {
			count, quads = count+span.Len, quads+max(0, span.End()/4-(span.Addr+3)/4)
			for i := range span.Len {
				got[span.Addr+i] = true
			}
		}
		if !slices.Equal(got, model) || set.Len() != count || set.quads != quads {
			t.Fatalf("wrong after setting %v to %v", span, on)
		}

		n, want, run := 1+rng.Int64N(130), int64(-1), int64(0)
		for i := int64(0); i < limit && want < 0; i++ {
			run++
			if !model[i] {
				run = 0
			} else if run == n {
				want = i + 1 - n
			}
		}
		if addr, ok := set.find(n, 0, limit); ok != (want >= 0) || ok && addr != want {
			t.Fatalf("found %d blocks at %d, want %d", n, addr, want)
		}
	}
}
