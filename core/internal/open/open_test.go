package open

import (
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/buffer"
	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/space"
)

const id record.ID = 7

var errCause = errors.New("the cause")

// fixture is a library of 2 MiB with one member, which is open and holds "old".
type fixture struct {
	*Member
	t         *testing.T
	store     *chain.Store
	allocator *space.Allocator
	stored    chain.Chain

	refusal           error
	abandoned, unused int
}

func newFixture(t *testing.T) *fixture {
	device := new(blockdev.Memory)
	f := &fixture{t: t, stored: chain.Chain{Owner: int64(id)}}
	var err error
	f.allocator, err = space.New(device, new(space.Set), new(space.Set), 2<<20)
	f.must(err)
	f.store = &chain.Store{
		Index: &index.Reader{Store: block.NewStore(device, [16]byte{}), Pool: buffer.New[*index.Node](1 << 20)},
		Pool:  buffer.New[[]byte](1 << 20), Unstored: new(atomic.Int64), Ahead: new(chain.Ahead),
	}
	f.Member = NewTable(Library{
		Writable: func() error { return f.refusal },
		NewDraft: func(record.ID) (*chain.Draft, error) {
			return f.store.Draft(f.stored, f.allocator, index.NodeSize), nil
		},
		Abandoned: func(record.ID) { f.abandoned++ },
		Unused:    func() { f.unused++ },
	}).Acquire(id)
	f.leave(f.rewrite("old"), true)
	f.publish()
	return f
}

func (f *fixture) must(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatal(err)
	}
}

func (f *fixture) wantErr(got, want error) {
	f.t.Helper()
	if !errors.Is(got, want) {
		f.t.Fatalf("got the error %v, want %v", got, want)
	}
}

func (f *fixture) join() *Writer {
	f.t.Helper()
	w, err := f.Join(1000)
	f.must(err)
	return w
}

func (f *fixture) write(w *Writer, text string, off int64, place Placement) {
	f.t.Helper()
	_, n, err := w.Write([]byte(text), off, place)
	if n != len(text) || err != nil {
		f.t.Fatalf("wrote %d bytes of %q, %v", n, text, err)
	}
}

func (f *fixture) rewrite(text string) *Writer {
	f.t.Helper()
	w := f.join()
	f.must(w.Truncate(0))
	f.write(w, text, 0, AtOffset)
	return w
}

// overfill writes until the library is full, and returns where the first byte is missing.
func (f *fixture) overfill(w *Writer) int64 {
	f.t.Helper()
	noise := make([]byte, 3<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	_, n, err := w.Write(noise, 0, AtOffset)
	f.wantErr(err, blockdev.ErrNoSpace)
	return int64(n)
}

func (f *fixture) leave(w *Writer, wantQueued bool) {
	f.t.Helper()
	if queued, err := w.Leave(); queued != wantQueued || err != nil {
		f.t.Fatalf("Leave gave %v, %v", queued, err)
	}
}

// publish does what a library does with the queued draft, and returns it as it was offered.
func (f *fixture) publish() (offered Save) {
	f.t.Helper()
	f.must(Publish(f.table.Queued(), func(saves []Save) (err error) {
		offered = saves[0]
		f.stored, err = offered.Draft.Finish()
		offered.Draft.Claim().Commit(1)
		saves[0].MidSave = true
		return err
	}))
	return offered
}

// want checks the stage, that the table's queue agrees with it, and what a reader gets.
func (f *fixture) want(stage Stage, text string) {
	f.t.Helper()
	got := make([]byte, 20)
	err := f.Read(func(d *chain.Draft, _ Times) (err error) {
		var n int
		if d != nil {
			n, err = d.ReadAt(got, 0)
		} else {
			n, err = f.store.ReadAt(f.stored, got, 0)
		}
		got = got[:n]
		return err
	})
	f.wantErr(err, io.EOF)
	if string(got) != text {
		f.t.Fatalf("the member reads %q, want %q", got, text)
	}
	f.wantStage(stage)
}

func (f *fixture) wantStage(stage Stage) {
	f.t.Helper()
	inQueue := slices.Contains(f.table.Queued(), f.Member)
	if got := f.Status().Stage; got != stage || inQueue != (stage == Queued) {
		f.t.Fatalf("the stage is %d, want %d; in the queue: %v", got, stage, inQueue)
	}
}

func TestTheStagesOfASave(t *testing.T) {
	f := newFixture(t)
	w := f.join()
	f.want(Clean, "old")
	f.write(w, "b", 0, AtOffset)
	f.want(Written, "bld")
	f.must(w.Flush())
	f.want(Flushed, "bld")
	f.write(w, "adly", 1, InPlace) // A late page neither lengthens the member nor reopens the draft.
	f.want(Flushed, "bad")
	f.write(w, "ge", 0, AtEnd)
	f.want(Written, "badge")
	f.leave(w, true)
	f.want(Queued, "badge")
	if !f.table.HasFinished() || f.table.HasWriter(id) {
		t.Error("the table does not know that the save has ended")
	}
	_, err := f.Join(0)
	f.wantErr(err, ErrQueued)
	if save := f.publish(); save.ID != id || save.User != 1000 || save.Rewrite || save.MidSave {
		t.Errorf("published %+v", save)
	}
	f.want(Clean, "badge")
}

func TestASaveEndsWithTheLastWhoTookPart(t *testing.T) {
	f := newFixture(t)
	idle, first, second := f.join(), f.join(), f.join()
	f.write(first, "1", 0, AtEnd)
	f.write(second, "2", 0, AtEnd)
	f.leave(first, false)
	f.want(Flushed, "old12")
	f.leave(second, true)
	if f.Postpone() {
		t.Error("a draft that another writer could add to was postponed")
	}
	f.publish()
	f.leave(idle, false)
}

func TestAnFsyncDoesNotEndTheSave(t *testing.T) {
	f := newFixture(t)
	w := f.rewrite("one")
	f.QueueIf(Any)
	first := f.publish()
	f.write(w, "two", 0, AtEnd)
	f.leave(w, true)
	second := f.publish()
	w = f.join()
	f.write(w, "three", 0, AtEnd)
	f.leave(w, true)
	if third := f.publish(); first.MidSave || !second.MidSave || third.MidSave {
		t.Errorf("in the middle of a save: %v, %v, %v", first.MidSave, second.MidSave, third.MidSave)
	}
}

func TestMappedPagesBelongToTheCloseBeforeThem(t *testing.T) {
	f := newFixture(t)
	w := f.join()
	f.write(w, "O", 0, InPlace)
	f.wantStage(Written)
	f.must(w.Flush())
	f.QueueIf(FlushedPatch)
	f.publish()
	f.write(w, "L", 1, InPlace)
	f.want(Flushed, "OLd")
}

func TestHalfARewriteIsNotQueuedAsAPatch(t *testing.T) {
	f := newFixture(t)
	f.must(f.rewrite("half").Flush())
	if !f.table.QueueWhere(Patch) || !f.table.QueueWhere(FlushedPatch) {
		t.Error("no draft is said to remain")
	}
	f.want(Flushed, "half")
}

func TestCuttingEverythingPublishesTheOthersPatchFirst(t *testing.T) {
	f := newFixture(t)
	patcher, cutter := f.join(), f.join()
	f.write(patcher, "er", 0, AtEnd)
	f.wantErr(cutter.Truncate(0), ErrQueued)
	f.want(Queued, "older")
	f.publish()
	f.must(cutter.Truncate(0))
	f.leave(cutter, true)
	if save := f.publish(); save.MidSave || !save.Rewrite {
		t.Errorf("published %+v", save)
	}
}

func TestAFailedRewriteKeepsTheOldContents(t *testing.T) {
	for name, end := range map[string]func(*Writer) error{
		"Flush": (*Writer).Flush,
		"Leave": func(w *Writer) error {
			_, err := w.Leave()
			return err
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			available := f.allocator.Usage(true).Available
			w := f.rewrite("new")
			f.overfill(w)
			f.QueueIf(Any)
			f.wantStage(Failed)
			f.wantErr(w.Err(), blockdev.ErrNoSpace)
			f.wantErr(end(w), blockdev.ErrNoSpace)
			f.want(Clean, "old")
			f.wantErr(w.Truncate(0), blockdev.ErrNoSpace)
			if got := f.allocator.Usage(true).Available; got != available || f.abandoned != 1 {
				t.Errorf("%d of %d blocks are back; the library was told %d times", got, available, f.abandoned)
			}
		})
	}
}

func TestWritingTheMissingByteMendsAFailedRewrite(t *testing.T) {
	f := newFixture(t)
	w := f.rewrite("new")
	missing := f.overfill(w)
	f.allocator.SetMaxSize(0)
	f.write(w, "x", missing+1, AtOffset)
	f.wantStage(Failed)
	f.write(w, "x", missing, AtOffset)
	f.wantStage(Written)
	f.leave(w, true)
}

func TestAFailedPatchIsKept(t *testing.T) {
	f := newFixture(t)
	w := f.join()
	written := f.overfill(w)
	f.leave(w, true)
	f.publish()
	if f.stored.Size != written {
		t.Errorf("%d of %d bytes were kept", f.stored.Size, written)
	}
}

func TestAbortDropsARewriteAndKeepsAPatch(t *testing.T) {
	f := newFixture(t)
	f.rewrite("half").Abort(errCause)
	f.want(Clean, "old")
	w := f.join()
	f.write(w, "er", 0, AtEnd)
	w.Abort(errCause)
	f.want(Queued, "older")
}

func TestADraftThatCannotBePublished(t *testing.T) {
	f := newFixture(t)
	w := f.rewrite("new")
	f.leave(w, true)
	f.wantErr(Publish(f.table.Queued(), func([]Save) error { return errCause }), errCause)
	second := func(attempts int) bool { return attempts == 2 }
	f.GiveUp(errCause, true, second)
	f.GiveUp(errCause, false, second)
	f.want(Queued, "new")
	f.must(w.Err())
	f.GiveUp(errCause, true, second)
	f.want(Clean, "old")
	f.wantErr(w.Err(), errCause)
}

func TestPostponingSetsSpaceAsideUntilTheDraftEnds(t *testing.T) {
	f := newFixture(t)
	f.leave(f.rewrite("new"), true)
	_, err := f.Store()
	f.must(err)
	before := f.allocator.Usage(true).Available
	if !f.Postpone() || f.allocator.Usage(true).Available != before-4*publishQuads {
		t.Errorf("%d of %d blocks are left", f.allocator.Usage(true).Available, before)
	}
	f.publish()
	if got := f.allocator.Usage(true).Available; got < before {
		t.Errorf("%d of %d blocks are back", got, before)
	}
}

func TestReplacedContentsEndTheSaveOfAllButAnAppender(t *testing.T) {
	f := newFixture(t)
	appender, patcher := f.join(), f.join()
	f.write(appender, "er", 0, AtEnd)
	f.write(patcher, "O", 0, AtOffset)
	f.QueueIf(Any)
	f.publish()
	f.Replaced(f.stored, true, errCause)
	f.wantErr(patcher.Err(), errCause)
	f.write(appender, "!", 0, AtEnd)

	f.Replaced(f.stored, false, errCause)
	f.want(Written, "Older!")
	if !f.Replaced(chain.Chain{}, true, errCause) {
		t.Error("a draft of other contents was kept")
	}
	f.wantErr(appender.Err(), errCause)
}

func TestALibraryThatRefusesChangesGetsNoDraft(t *testing.T) {
	f := newFixture(t)
	f.refusal = errCause
	f.wantErr(f.join().Truncate(0), errCause)
	f.want(Clean, "old")
}

func TestAnIDIsInUseWhileOpenRetainedOrDrafted(t *testing.T) {
	f := newFixture(t)
	want := func(inUse bool, told int) {
		t.Helper()
		if got := f.table.InUse(id); got != inUse || f.unused != told {
			t.Fatalf("in use: %v; the library was told %d times", got, f.unused)
		}
	}
	f.leave(f.rewrite("new"), true)
	f.table.Release(f.Member)
	want(true, 0)
	f.publish()
	want(false, 1)
	f.table.Retain(id)
	f.table.Retain(id)
	f.table.Forget(id, 1)
	want(true, 1)
	f.table.Forget(id, 1)
	want(false, 2)
}

func TestClosingTheTableDropsEveryDraft(t *testing.T) {
	f := newFixture(t)
	w := f.rewrite("half")
	f.table.Close(errCause)
	f.want(Clean, "old")
	f.wantErr(w.Flush(), errCause)
}
