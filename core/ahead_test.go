package core

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core/internal/chain"
)

// readSlots reads the slots [from, to) of m in order, and compares them.
func readSlots(t tester, m *Member, want []byte, from, to int) {
	t.Helper()
	got := make([]byte, chain.SlotSize)
	for at := from * len(got); at < to*len(got); at += len(got) {
		if _, err := m.ReadAt(got, int64(at)); err != nil || !bytes.Equal(got, want[at:][:len(got)]) {
			t.Fatalf("at %d: %.20q, %v", at, got, err)
		}
	}
}

func TestReadAhead(t *testing.T) {
	const slots = 40
	text := sample(4, slots*chain.SlotSize)
	// Each case starts with a reader that has got through the first five slots.
	run := func(name string, fn func(t *testing.T, f *fixture, disk *blockdev.Fault, m *Member)) {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				disk := blockdev.NewFault(new(blockdev.Memory))
				f := newFixture(t, disk, Options{})
				m := f.open(f.put("A", text), true)
				must(t, f.Sync())
				readSlots(t, m, text, 0, 5)
				synctest.Wait()
				fn(t, f, disk, m)
			})
		})
	}
	failReads := func(op blockdev.Op, _, _ int64) error {
		if op == blockdev.OpRead {
			return errInjected
		}
		return nil
	}
	run("goes so far, and a failure is not kept", func(t *testing.T, f *fixture, disk *blockdev.Fault, m *Member) {
		disk.Intercept(failReads)
		readSlots(t, m, text, 5, 19)
		_, err := m.ReadAt(make([]byte, 1), 19*chain.SlotSize)
		wantError(t, err, errInjected)
		synctest.Wait()
		disk.Intercept(nil)
		readSlots(t, m, text, 19, slots)
		mustBeSound(t, f.Library)
	})
	run("never gives what was overwritten", func(t *testing.T, f *fixture, _ *blockdev.Fault, m *Member) {
		now := slices.Concat(text[:6*chain.SlotSize], sample(5, (slots-6)*chain.SlotSize))
		write(t, m, now[6*chain.SlotSize:], 6*chain.SlotSize)
		must(t, m.Sync())
		readSlots(t, m, now, 5, slots)
		mustBeSound(t, f.Library)
	})
	run("is waited for by Close", func(t *testing.T, f *fixture, disk *blockdev.Fault, m *Member) {
		resume := make(chan struct{})
		disk.Intercept(func(op blockdev.Op, _, _ int64) error {
			if op == blockdev.OpRead {
				<-resume
			}
			return nil
		})
		readSlots(t, m, text, 5, 12)
		synctest.Wait()
		var closed atomic.Bool
		go func() { closed.Store(f.Close() == nil) }()
		synctest.Wait()
		early := closed.Load()
		close(resume)
		synctest.Wait()
		if early || !closed.Load() {
			t.Errorf("closed during the read: %v; after it: %v", early, closed.Load())
		}
	})
}

func TestReadersOfEveryStrideShareTheReadAhead(t *testing.T) {
	f := newFixture(t, new(blockdev.Memory), Options{Cache: NewCache(2 << 20)})
	var readers sync.WaitGroup
	for i, stride := range []int{4 << 10, 100_000, 128 << 10, 128 << 10, 300_000, 1 << 20} {
		want := slices.Concat(sample(4+8*i, 3<<20), sample(1, 1<<19), sample(0, 1<<19), sample(5, 2<<20+i))
		id := f.put(string(rune('A'+i)), want)
		for range 2 {
			m := f.open(id, false)
			readers.Go(func() {
				var got bytes.Buffer
				_, err := io.CopyBuffer(struct{ io.Writer }{&got}, io.NewSectionReader(m, 0,
					int64(len(want))), make([]byte, stride))
				err = errors.Join(err, m.Close())
				if err != nil || !bytes.Equal(got.Bytes(), want) {
					t.Errorf("in steps of %d: %d bytes of %d, %v", stride, got.Len(), len(want), err)
				}
			})
		}
	}
	readers.Wait()
	mustBeSound(t, f.Library)
}
