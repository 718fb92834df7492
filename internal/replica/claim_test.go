package replica

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/s3test"
)

func (m *machine) wantFenced(why string) {
	m.Helper()
	m.eventually("it is fenced", func() bool { return m.status().State == Fenced })
	err := m.trySave("REFUSED", "")
	if m.wantError(err, why); !errors.Is(err, core.ErrReadOnly) {
		m.Fatal(err)
	}
}

func TestTakeOver(t *testing.T) {
	r := newRig(t)
	old := r.writer()
	heir := r.wantRecovery(Point{}, old.contents())
	r.wantError(heir.replicate(Settings{URL: testURL}), "has a writer")
	r.must(heir.replicate(Settings{URL: testURL, TakeOver: true}))
	if r.images() != 1 {
		t.Error("a take-over at the last commit sent an image")
	}
	heir.saveEach(2)

	old.save("UNSENT", "kept")
	old.wantFenced("another writer")
	old.crash()
	old.open()
	old.wantFenced("another writer")
	r.wantError(old.replicate(Settings{URL: testURL}), "fenced")
	r.wantRecovery(Point{}, heir.contents())

	// Taking the role back sets the heir's work aside, but does not destroy it.
	setAside, at := heir.contents(), time.Now()
	r.must(old.replicate(Settings{TakeOver: true}))
	if old.contents()["UNSENT"] != "kept" || !old.warned("which this library lacks") {
		t.Fatal(old.contents(), old.warnings)
	}
	old.saveEach(1)
	r.wantRecovery(Point{}, old.contents())
	r.wantRecovery(Point{Time: at}, setAside)

	heir.set.Greet()
	heir.wantFenced("another writer")
	_, err := heir.control().Off(t.Context())
	r.must(err)
	heir.save("M", "its own way")
	old.saveEach(1)
}

func TestOfTwoCopiesOfAStoreExactlyOneGoesOn(t *testing.T) {
	for range 10 {
		r := newRig(t)
		first := r.writer()
		first.crash()
		machines := []*machine{first, first.clone()}
		var racing sync.WaitGroup
		errs := make([]error, 2)
		for _, m := range machines {
			m.open()
			r.must(m.replicate(Settings{Sync: new(true)}))
		}
		for i, m := range machines {
			racing.Go(func() { errs[i] = m.trySave("M", fmt.Sprint(i)) })
		}
		racing.Wait()
		if errs[0] != nil {
			machines[0], machines[1], errs[0], errs[1] = machines[1], machines[0], errs[1], errs[0]
		}
		r.must(errs[0])
		machines[1].wantFenced("taken over")
		machines[0].saveEach(1)
		r.wantRecovery(Point{}, machines[0].contents())
	}
}

func TestAnIdleCopyOfAStoreLearnsThatItIsFenced(t *testing.T) {
	r := newRig(t)
	m := r.writer()
	m.crash()
	twin := m.clone()
	m.open()
	m.saveEach(1)
	twin.open()
	r.wantError(twin.control().Wait(t.Context()), "a copy of this store")
}

func TestAWriterIsFencedEvenIfItsNextNumberIsFreeAgain(t *testing.T) {
	r := newRig(t)
	r.tuning.lease, r.tuning.tidyEvery, r.tuning.leastMerged = 300*time.Millisecond, 1, 2
	old := r.writer()
	next := root + logName(old.set.sender("L").currentState().Seq+1)
	heir := r.wantRecovery(Point{}, old.contents())
	r.must(heir.replicate(Settings{URL: testURL, TakeOver: true}))
	heir.saveEach(3)
	r.server.Age(r.tuning.grace)
	time.Sleep(r.tuning.lease)
	heir.saveEach(1)
	if r.server.Get(next) != nil {
		t.Fatal("the claim was not merged")
	}
	old.save("M", "late")
	old.wantFenced("another writer")
	if r.server.Get(next) != nil {
		t.Fatal("the old writer wrote to the log")
	}
}

func TestAnOlderCopyOfTheFileDoesNotOverwriteTheReplica(t *testing.T) {
	r := newRig(t)
	m := r.writer()
	m.crash()
	older, err := os.ReadFile(m.path())
	r.must(err)
	m.open()
	m.saveEach(3)
	want := m.contents()
	m.crash()
	r.must(os.WriteFile(m.path(), older, 0o600))
	m.open()
	m.wantFenced("older copy")
	r.wantRecovery(Point{}, want)
}

func TestSetUpRefuses(t *testing.T) {
	r := newRig(t)
	m := r.newMachine()
	r.wantError(m.replicate(Settings{URL: testURL}), "--create-bucket")
	r.server.Unconditional.Store(true)
	r.wantError(m.replicate(Settings{URL: testURL, CreateBucket: true}), "ignores conditional writes")
	if keys := r.server.Keys(""); len(keys) > 0 || m.status().State != Off {
		t.Fatal(keys, m.status())
	}
	r.server.Unconditional.Store(false)
	r.must(m.replicate(Settings{URL: testURL}))
	r.must(m.replicate(Settings{URL: testURL + "/"}))
	r.wantError(m.replicate(Settings{URL: "s3://vault/other"}), "--off")
	r.wantError(m.replicate(Settings{Retain: time.Second}), "at least 10 minutes")
	r.wantError(r.newMachine().replicate(Settings{URL: testURL, TakeOver: true}), "holds another library")
	r.must(r.newMachine().replicate(Settings{URL: testURL + "/log"}))
	m.saveEach(1)
	r.wantRecovery(Point{}, m.contents())
}

// A new library's one commit is small enough to be sent as a record, from which no reader starts.
func TestAWriterOfANewLibraryBeginsWithAnImage(t *testing.T) {
	r := newRig(t)
	m := r.emptyMachine()
	device, err := blockdev.Create(m.path())
	r.must(err)
	lib, err := core.Create(device, core.Info{Mode: 0o755}, core.Options{})
	r.must(err)
	r.must(lib.Close())
	m.open()
	r.must(m.replicate(Settings{URL: testURL, CreateBucket: true}))
	m.flush()
	b, err := m.set.sender("L").connection(t.Context())
	r.must(err)
	first, err := getEntry(t.Context(), b, logName(2), 2)
	r.must(err)
	if first.Kind != imageEntry || r.images() != 1 || m.warned("") {
		t.Fatalf("the log begins with %s, there are %d images, and the warnings are %q", first.Kind, r.images(), m.warnings)
	}
}

func TestOffAndOnAgain(t *testing.T) {
	r := newRig(t)
	m := r.writer()
	stale := r.wantRecovery(Point{}, m.contents())
	m.save("M", "sent by --off")
	status, err := m.control().Off(t.Context())
	if err != nil || status.State != Current {
		t.Fatal(status, err)
	}
	r.wantRecovery(Point{}, m.contents())
	r.wantError(stale.replicate(Settings{URL: testURL}), "which this library lacks")
	m.save("M", "while it was off")
	r.must(m.replicate(Settings{URL: testURL}))
	r.wantRecovery(Point{}, m.contents())

	r.proxy.Always(s3test.Cut)
	m.save("M", "unsent")
	if status, err = m.control().Off(t.Context()); err != nil || status.State != Sending || m.status().State != Off {
		t.Fatal(status, err)
	}
}

func TestAnEmptiedPrefixIsReportedAndCanBeFilledAgain(t *testing.T) {
	r := newRig(t)
	m := r.writer()
	m.saveEach(2)
	for _, key := range r.server.Keys(root) {
		r.server.Set(key, nil)
	}
	if status, err := m.control().Look(t.Context()); err != nil || status.Healthy() {
		t.Fatal(status, err)
	}
	r.wantError(m.control().Wait(t.Context()), "no longer has what was sent")
	r.must(m.replicate(Settings{URL: testURL}))
	r.wantRecovery(Point{}, m.contents())
}
