package replica

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/s3test"
)

func (m *machine) backlogPath() string { return filepath.Join(m.dir, sendersFolder, "L", backlogFile) }

func TestEachCommitOfABurstCanBeRecovered(t *testing.T) {
	r := newRig(t)
	r.tuning.pace = time.Hour
	m := r.writer()
	past, times := map[int64]contents{}, map[int64]time.Time{}
	for i := range 12 {
		m.save("M", fmt.Sprint("save ", i))
		past[m.commit()], times[m.commit()] = m.contents(), time.Now()
	}
	r.proxy.Traffic()
	m.flush()
	if puts := r.proxy.Traffic().Requests["PUT"]; puts != 1 {
		t.Errorf("the burst took %d requests", puts)
	}
	for commit, want := range past {
		r.wantRecovery(Point{Commit: commit}, want)
		r.wantRecovery(Point{Time: times[commit]}, want)
	}
	_, err := r.tryRecover(Point{Commit: 1000})
	r.wantError(err, "there is no commit 1000")
	_, err = r.tryRecover(Point{Commit: 1})
	r.wantError(err, "the earliest that can be recovered")
}

func TestAnIdleLibraryMakesNoRequest(t *testing.T) {
	r := newRig(t)
	m := r.writer()
	m.saveEach(2)
	r.proxy.Traffic()
	time.Sleep(40 * r.tuning.pace)
	r.must(m.lib.Close())
	m.open()
	m.contents()
	r.must(m.set.Finish(t.Context(), nil))
	r.must(m.lib.Close())
	if traffic := r.proxy.Traffic(); len(traffic.Requests) > 0 {
		t.Fatal(traffic)
	}
}

func TestABacklogSurvivesRestartsAndStaysBounded(t *testing.T) {
	r := newRig(t)
	r.tuning.maxKept, r.tuning.longBehind = 200<<10, 0
	m := r.writer()
	r.proxy.Always(s3test.Cut)
	m.save("EARLY", "kept by itself")
	early, earlyContents := m.commit(), m.contents()
	for i := range 300 {
		m.save(fmt.Sprint("M", i%7), noise(int64(i), 20_000))
		if i%100 == 50 {
			m.crash()
			m.open()
		}
	}
	if info, err := os.Stat(m.backlogPath()); err != nil || info.Size() > 2*r.tuning.maxKept {
		t.Fatal(info.Size(), err)
	}
	r.wantError(m.control().Wait(t.Context()), "listing s3://vault/prod/log")
	if status := m.status(); status.State != Behind || status.Sent != early-1 || status.LagSeconds == 0 {
		t.Fatalf("%+v", status)
	}
	r.proxy.Always(s3test.Pass)
	m.flush()
	r.wantRecovery(Point{}, m.contents())
	r.wantRecovery(Point{Commit: early}, earlyContents)
	_, err := r.tryRecover(Point{Commit: m.commit() - 5})
	r.wantError(err, "was not sent by itself; the nearest")
	if status := m.status(); status.State != Current || r.images() != 1 {
		t.Fatalf("%+v, with %d images", status, r.images())
	}
}

func TestAGapInTheBacklog(t *testing.T) {
	for name, c := range map[string]struct {
		spoil  func(m *machine)
		images int
	}{
		"the last note is cut short": {func(m *machine) {
			info, err := os.Stat(m.backlogPath())
			m.must(errors.Join(err, os.Truncate(m.backlogPath(), info.Size()-9)))
		}, 1},
		"a note is damaged": {func(m *machine) {
			data, err := os.ReadFile(m.backlogPath())
			m.must(err)
			data[len(data)/2] ^= 1
			m.must(os.WriteFile(m.backlogPath(), data, 0o600))
		}, 2},
		"it is gone": {func(m *machine) { m.must(os.Remove(m.backlogPath())) }, 2},
		"it cannot be written": {func(m *machine) {
			m.must(errors.Join(os.Remove(m.backlogPath()), os.Mkdir(m.backlogPath(), 0o700)))
		}, 2},
		"an earlier release made commits": {func(m *machine) {
			m.openAlone()
			m.save("OLD", "one")
			m.save("OLD", "two")
			m.crash()
		}, 2},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			m := r.writer()
			r.proxy.Always(s3test.Cut)
			for i := range 6 {
				m.save("M", noise(int64(i), 3000))
			}
			m.crash()
			c.spoil(m)
			r.proxy.Always(s3test.Pass)
			m.open()
			m.flush()
			m.saveEach(2)
			r.wantRecovery(Point{}, m.contents())
			if r.images() != c.images {
				t.Fatalf("there are %d images, want %d", r.images(), c.images)
			}
		})
	}
}

func TestALostReplyIsNoSecondWriter(t *testing.T) {
	r := newRig(t)
	m := r.writer()
	for round, restart := range []bool{false, true} {
		entries := len(r.server.Keys(root + logFolder))
		written := false
		r.proxy.Choose(func(req *http.Request) s3test.Fault {
			switch {
			case written:
				return s3test.Cut
			case req.Method == http.MethodPut:
				written = true
				return s3test.DropReply
			}
			return s3test.Pass
		})
		m.save("M", fmt.Sprint("unanswered ", round))
		r.eventually("the entry has arrived", func() bool { return len(r.server.Keys(root+logFolder)) > entries })
		m.save("N", fmt.Sprint("later ", round))
		if restart {
			m.crash()
			m.open()
		}
		r.proxy.Always(s3test.Pass)
		m.flush()
		r.wantRecovery(Point{}, m.contents())
	}
}

func TestRandomFaultsLoseNoCommit(t *testing.T) {
	r := newRig(t)
	r.tuning.maxKeptCommit, r.tuning.maxKept, r.tuning.imageSlack = 40<<10, 100<<10, 0
	r.tuning.tidyEvery, r.tuning.leastMerged = 5, 2
	m := r.writer()
	follower, err := r.emptyMachine().follow()
	r.must(err)
	faults, random := rand.New(rand.NewPCG(1, 1)), rand.New(rand.NewPCG(2, 2))
	r.proxy.Choose(func(*http.Request) s3test.Fault {
		if faults.IntN(8) > 0 {
			return s3test.Pass
		}
		return []s3test.Fault{s3test.Cut, s3test.DropReply, s3test.CutReply, s3test.Throttle}[faults.IntN(4)]
	})
	past := map[int64]contents{m.commit(): m.contents()}
	for step := range int64(150) {
		m.save(fmt.Sprint("M", random.IntN(4)), noise(step, 1<<random.IntN(18)))
		past[m.commit()] = m.contents()
		switch random.IntN(12) {
		case 0:
			m.crash()
			m.open()
		case 1:
			recovered, err := r.tryRecover(Point{})
			r.must(err)
			r.wantRecovery(Point{Commit: recovered.commit()}, past[recovered.commit()])
		case 2, 3, 4:
			m.flush()
		case 5:
			r.server.Age(r.tuning.grace)
		}
		_, err := contentsOf(follower)
		r.must(err)
	}
	m.flush()
	r.wantRecovery(Point{}, m.contents())
	r.wantFollowed(follower, m.contents())
}

func TestSynchronousCommits(t *testing.T) {
	r := newRig(t)
	r.tuning.pace = time.Hour
	m := r.writer()
	r.must(m.replicate(Settings{Sync: new(true)}))
	m.save("M", "acknowledged")
	r.wantRecovery(Point{}, m.contents())

	r.proxy.Always(s3test.Cut)
	if err := m.trySave("M", "not acknowledged"); !errors.Is(err, core.ErrUnsent) {
		t.Fatal(err)
	}
	r.proxy.Always(s3test.Pass)
	r.must(m.lib.Sync())
	r.wantRecovery(Point{}, contents{"FIRST": "before the replica", "M": "not acknowledged"})

	m.set.tuning.syncSilence = 200 * time.Millisecond
	r.proxy.Always(s3test.Hang)
	r.wantError(m.trySave("M", "not answered"), "does not answer")
	r.must(m.control().Set(t.Context(), Settings{Sync: new(false)}))
	m.save("M", "acknowledged by the disk alone")
}

func TestClosingGivesUpOnASilentLink(t *testing.T) {
	r := newRig(t)
	r.tuning.patience = 200 * time.Millisecond
	m := r.writer()
	r.proxy.Always(s3test.Hang)
	m.save("M", "unsent")
	last := m.commit()
	r.must(m.lib.Close())
	if want := fmt.Sprintf("its replica lacks commit %d: s3://vault/prod does not answer", last); !m.warned(want) {
		t.Fatal(m.warnings)
	}
}

func TestAnUploadThatHangsDoesNotKeepALibraryFull(t *testing.T) {
	r := newRig(t)
	r.tuning.maxKeptCommit = 1 << 10
	m := r.writer()
	m.keepNoHistory()
	r.must(m.lib.Update(func(tx *core.Tx) error { return tx.SetMaxSize(8 << 20) }))
	m.flush()
	hanging := make(chan struct{}, 100)
	r.proxy.Choose(func(req *http.Request) s3test.Fault {
		if !strings.Contains(req.URL.Path, partFolder) {
			return s3test.Pass
		}
		hanging <- struct{}{}
		return s3test.Hang
	})
	m.save("BIG.tmp", noise(0, 3<<20))
	<-hanging
	for i := range int64(4) {
		m.save("BIG.tmp", noise(i+1, 3<<20))
	}
	r.proxy.Always(s3test.Pass)
	m.flush()
	r.wantRecovery(Point{}, m.contents())
}
