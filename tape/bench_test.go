package tape_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/librfs/librfs/tape"
)

func BenchmarkTape(b *testing.B) {
	var text strings.Builder
	for i := range 400_000 {
		fmt.Fprintf(&text, "L%07d MVC   FIELD%d(8),SOURCE        COPY THE FIELD\n", i, i%97)
	}
	h, opt := tape.Header{Name: "A", Type: "A"}, tape.BackupOptions{Kind: tape.Members}
	data := write(opt, h, text.String())
	names := save(b, data)
	m := member(open(b, tape.Options{}, names...), "LIB/SUB/A.A")
	p := make([]byte, 1<<17)
	run := func(name string, size int, op func()) {
		b.Run(name, func(b *testing.B) {
			b.SetBytes(int64(size))
			for b.Loop() {
				op()
			}
		})
	}
	run("write", len(data), func() { write(opt, h, text.String()) })
	run("index", len(data), func() { must(0, must(tape.Open(b.Context(), tape.Options{}, names...)).Close()) })
	run("sequential", len(data), func() {
		for off := int64(0); off < m.Size(); off += int64(len(p)) {
			must(m.ReadAt(p[:min(int64(len(p)), m.Size()-off)], off))
		}
	})
	run("random", 4096, func() { must(m.ReadAt(p[:4096], rand.Int64N(m.Size()-4096))) })
}
