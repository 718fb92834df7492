package core

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"testing"
	"time"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core/internal/record"
)

func saveLater(f *fixture, id ID, text string) {
	m := f.open(id, true)
	must(f.t, m.Truncate(0))
	write(f.t, m, []byte(text), 0)
	must(f.t, m.Flush())
	must(f.t, f.Live(nil).Release(m))
}

func TestReleasedSaveSurvivesRemove(t *testing.T) {
	f := checked(t)
	saveLater(f, f.put("A", []byte("one")), "two")
	must(t, f.Live(nil).Apply(func(tx *Tx) error { return tx.Remove(f.sub, "A") }))
	must(t, f.Sync())
	f.wantVersions("S/A", "1:one", "2:two")
}

func TestReleasedSaveSurvivesRenameOver(t *testing.T) {
	f := checked(t)
	id := f.put("A", []byte("one"))
	f.put("A.tmp", []byte("three"))
	saveLater(f, id, "two")
	must(t, f.Live(nil).Apply(func(tx *Tx) error { return tx.Rename(f.sub, "A.tmp", f.sub, "A") }))
	must(t, f.Sync())
	f.wantVersions("S/A", "1:one", "2:two", "3:three")
}

func TestSyncAfterCloseDoesNotAcknowledge(t *testing.T) {
	f := newFixture(t, new(blockdev.Memory), Options{})
	m := f.open(f.put("A", []byte("one")), true)
	must(t, m.Truncate(0))
	write(t, m, []byte("two"), 0)
	must(t, f.Close())
	if a, b, c := m.Sync(), m.Flush(), m.Close(); a == nil || b == nil || c == nil {
		t.Fatalf("the draft was dropped, yet Sync, Flush and Close say %v, %v, %v", a, b, c)
	}
}

func TestSaveAfterBackoutIsKept(t *testing.T) {
	f := checked(t)
	id := f.put("A", []byte("one"))
	must(t, f.TakeCheckpoint("C"))
	saveLater(f, id, "two")
	logger := f.open(id, true)
	write(t, logger, []byte("+"), 3)
	_, err := f.Backout("C")
	must(t, err)
	saveLater(f, id, "three") // No call fails.
	_ = f.Live(nil).Release(logger)
	must(t, f.Sync())
	wantContents(t, f.Library, "S/A", []byte("three"))
}

func TestCloseDoesNotPublishTheNextWritersRewrite(t *testing.T) {
	f := checked(t)
	id := f.put("A", []byte("one"))
	first := f.open(id, true)
	write(t, first, []byte("two"), 0)
	f.writer.Lock() // as during an import
	closed, cut := make(chan error), make(chan *Member)
	go func() { closed <- first.Close() }()
	time.Sleep(50 * time.Millisecond)
	go func() { m := f.open(id, true); _ = m.Truncate(0); cut <- m }()
	time.Sleep(50 * time.Millisecond)
	f.writer.Unlock()
	must(t, <-closed)
	second := <-cut
	defer second.Close()
	must(t, f.Sync())
	wantContents(t, f.Library, "S/A", []byte("two"))
}

func TestOneUnreadableSectorDoesNotStopEveryCommit(t *testing.T) {
	disk := blockdev.NewFault(new(blockdev.Memory))
	f := newFixture(t, disk, Options{Cache: NewCache(1)})
	var dir, member Info
	f.update(func(tx *Tx) (err error) {
		dir, _ = tx.Create(Root, "T", Info{Mode: fs.ModeDir})
		member, err = tx.Put(dir.ID, "A", Info{}, bytes.NewReader([]byte("one")))
		return err
	})
	d, err := f.viewOf(f.status.current()).Descriptor(record.ID(dir.ID))
	must(t, err)
	disk.Intercept(func(op blockdev.Op, off, _ int64) error {
		if op == blockdev.OpRead && off == d.Ref.Pointer.Addr*1024 {
			return errInjected
		}
		return nil
	})
	saveLater(f, member.ID, "two")
	must(t, f.Live(nil).Apply(func(tx *Tx) error {
		_, err := tx.Put(f.sub, "OTHER", Info{}, bytes.NewReader([]byte("kept")))
		return err
	}))
	t.Log(f.Sync(), f.Sync(), f.Close())
	f.Library, err = Open(disk, Options{})
	must(t, err)
	wantContents(t, f.Library, "S/OTHER", []byte("kept"))
}

func TestLinkDoesNotCutARewriteShort(t *testing.T) {
	f := checked(t)
	id := f.put("A", []byte("old"))
	m := f.open(id, true)
	must(t, m.Truncate(0))
	must(t, f.Live(nil).Apply(func(tx *Tx) error {
		_, err := tx.Link(f.sub, "B", id)
		return err
	}))
	must(t, f.Sync())
	wantContents(t, f.Library, "S/A", []byte("old"))
	must(t, m.Close())
}

// The 5 seconds of promise 1 run from the close, and no commit can pass a transaction.
func TestFlushWaitsForALongTransaction(t *testing.T) {
	f := checked(t)
	idle, written := f.open(f.put("A", nil), true), f.open(f.put("B", nil), true)
	write(t, written, []byte("line"), 0)
	flushed := make(chan error, 1)
	must(t, f.Apply(func(*Tx) error {
		go func() { flushed <- written.Flush() }()
		select {
		case err := <-flushed:
			t.Fatalf("the flush did not wait, and returned %v", err)
		case <-time.After(50 * time.Millisecond):
		}
		return idle.Flush()
	}))
	must(t, errors.Join(<-flushed, written.Close(), idle.Close()))
	wantContents(t, f.Library, "S/B", []byte("line"))
}

func TestManyWritersHoldBoundedMemory(t *testing.T) {
	f := checked(t)
	for i := range 400 {
		m := f.open(f.put(fmt.Sprint("M", i), nil), true)
		defer m.Close()
		write(t, m, sample(4, 120<<10), 0)
	}
	if held := f.chains.Unstored.Load(); held > 32<<20 {
		t.Errorf("drafts hold %d bytes", held)
	}
}

func TestUnreadableRunMapDoesNotStopEveryCommit(t *testing.T) {
	disk := blockdev.NewFault(new(blockdev.Memory))
	f := newFixture(t, disk, Options{Cache: NewCache(1)})
	id := f.put("A", sample(1, 256<<10))
	must(t, f.Sync())
	d, err := f.viewOf(f.status.current()).Descriptor(record.ID(id))
	must(t, err)
	disk.Intercept(func(op blockdev.Op, off, _ int64) error {
		if op == blockdev.OpRead && off == d.Ref.Pointer.Addr*1024 {
			return errInjected
		}
		return nil
	})
	live, m := f.Live(nil), f.open(id, true)
	write(t, m, []byte("appended"), 256<<10)
	wantError(t, live.Release(m), errInjected)
	must(t, live.Apply(func(tx *Tx) error {
		_, err := tx.Put(f.sub, "OTHER", Info{}, bytes.NewReader([]byte("kept")))
		return err
	}))
	t.Log(f.Sync(), f.Sync(), f.Sync(), f.Sync(), f.Close())
	disk.Intercept(nil)
	f.Library, err = Open(disk, Options{})
	must(t, err)
	wantContents(t, f.Library, "S/OTHER", []byte("kept"))
	wantContents(t, f.Library, "S/A", sample(1, 256<<10))
}
