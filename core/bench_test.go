package core

import (
	"fmt"
	"io"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/librfs/librfs/blockdev"
)

func onDisk(b *testing.B, members int) *fixture {
	device, err := blockdev.Create(filepath.Join(b.TempDir(), "L.libr"))
	must(b, err)
	f := newFixture(b, device, Options{})
	f.update(func(tx *Tx) (err error) {
		for i := 0; i < members && err == nil; i++ {
			_, err = tx.Create(f.sub, fmt.Sprintf("M%07d.A", i), Info{})
		}
		return err
	})
	b.ReportAllocs()
	return f
}

func atSizes(b *testing.B, run func(b *testing.B, f *fixture, name func() string)) {
	for _, members := range []int{1000, 100_000, 1_000_000} {
		b.Run(fmt.Sprint(members), func(b *testing.B) {
			intn := seeded(1)
			run(b, onDisk(b, members), func() string { return fmt.Sprintf("M%07d.A", intn(members)) })
		})
	}
}

func BenchmarkLookup(b *testing.B) {
	atSizes(b, func(b *testing.B, f *fixture, name func() string) {
		for b.Loop() {
			must(b, f.View(func(tx *Tx) error {
				_, err := tx.Lookup(f.sub, name())
				return err
			}))
		}
	})
}

func BenchmarkCreateAndRemove(b *testing.B) {
	atSizes(b, func(b *testing.B, f *fixture, name func() string) {
		for b.Loop() {
			fresh := "M" + name()[1:8] + "X.A"
			f.put(fresh, []byte("END\n"))
			f.remove(fresh)
		}
	})
}

func BenchmarkSave(b *testing.B) {
	f, text := onDisk(b, 0), sample(4, 8000)
	for i := 0; b.Loop(); i++ {
		f.put("TAX.A", fmt.Append(text, i))
		must(b, f.Sync())
	}
}

func BenchmarkStream(b *testing.B) {
	f, data := onDisk(b, 0), append(sample(4, 16<<20), sample(1, 16<<20)...)
	b.Run("write", func(b *testing.B) {
		b.SetBytes(int64(len(data)))
		for b.Loop() {
			f.put("BIG", data)
			must(b, f.Sync())
		}
	})
	b.Run("read", func(b *testing.B) {
		m, buffer := f.open(f.put("BIG", data), false), make([]byte, 128<<10)
		b.SetBytes(int64(len(data)))
		for b.Loop() {
			_, err := io.CopyBuffer(struct{ io.Writer }{io.Discard}, io.NewSectionReader(m, 0, 1<<40), buffer)
			must(b, err)
		}
	})
}

// BenchmarkGrowth adds 10,000,000 members of two lines to one sublibrary, 10,000 to a
// transaction, with names in no order. Run it alone, with -benchtime 1x.
func BenchmarkGrowth(b *testing.B) {
	const batch, measured = 10_000, 100_000
	for b.Loop() {
		f, added := onDisk(b, 0), 0
		growTo := func(members int) (microseconds float64) {
			start, before := time.Now(), added
			for ; added < members; added += batch {
				f.update(func(tx *Tx) (err error) {
					for i := added; i < added+batch && err == nil; i++ {
						name, text := fmt.Sprintf("%08X.A", uint32(i)*2654435761), fmt.Sprintf("M%d CSECT\n END\n", i)
						_, err = tx.Put(f.sub, name, Info{}, strings.NewReader(text))
					}
					return err
				})
			}
			must(b, f.Sync())
			return float64(time.Since(start).Microseconds()) / float64(members-before)
		}
		for _, members := range []int{1_000_000, 10_000_000} {
			growTo(members - measured)
			b.ReportMetric(growTo(members), fmt.Sprintf("µs-among-%d", members))
		}
		var memory runtime.MemStats
		runtime.ReadMemStats(&memory)
		b.ReportMetric(float64(memory.Sys>>20), "MiB")
		stats, err := f.Stats()
		must(b, err)
		b.ReportMetric(float64(stats.UsedBytes)/float64(added), "bytes/member")
	}
}
