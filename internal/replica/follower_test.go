package replica

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/librfs/librfs/internal/s3test"
)

func TestAFollowerServesThroughAnOutageAndARestart(t *testing.T) {
	r := newRig(t)
	m, reader := r.writer(), r.emptyMachine()
	lib, err := reader.follow()
	r.must(err)
	m.saveEach(3)
	r.wantFollowed(lib, m.contents())
	r.eventually("it has noted its place", func() bool { return reader.commit() == m.commit() })

	r.proxy.Always(s3test.Cut)
	reader.crash()
	lib, err = reader.follow()
	r.must(err)
	r.wantFollowed(lib, m.contents())
	if !reader.warned("until the bucket can be read") {
		t.Fatal(reader.warnings)
	}
	_, err = r.emptyMachine().follow()
	r.wantError(err, "listing s3://vault/prod")

	r.proxy.Always(s3test.Pass)
	m.saveEach(3)
	r.wantFollowed(lib, m.contents())
}

func TestAFollowerRestartsInAnOutageThatBeganWithinAnEntry(t *testing.T) {
	r := newRig(t)
	m, reader := r.writer(), r.emptyMachine()
	m.keepNoHistory()
	m.save("M", noise(1, 1<<20))
	m.flush()
	_, err := reader.follow()
	r.must(err)
	reader.crash()
	shown := m.contents()
	m.save("M", "its blocks are free for the next")
	m.saveEach(2)
	m.save("LARGE", noise(2, partSize+1<<20))
	m.flush()

	r.proxy.Choose(func(request *http.Request) s3test.Fault {
		if strings.HasSuffix(request.URL.Path, "/00000001") {
			return s3test.Cut
		}
		return s3test.Pass
	})
	_, err = reader.follow()
	r.must(err)
	r.proxy.Always(s3test.Hang)
	reader.crash()
	r.tuning.patience = 200 * time.Millisecond
	lib, err := reader.follow()
	r.must(err)
	r.wantFollowed(lib, shown)
	if !reader.warned("s3://vault/prod does not answer") {
		t.Fatal(reader.warnings)
	}
	r.proxy.Always(s3test.Pass)
	r.wantFollowed(lib, m.contents())
}

func TestAFollowerThatWasAwayForLong(t *testing.T) {
	r := newRig(t)
	r.tuning.tidyEvery, r.tuning.leastMerged = 1, 2
	m, reader := r.writer(), r.emptyMachine()
	for _, away := range []func(){
		func() {}, // The entries are merged.
		func() { m.ageImage() },
	} {
		_, err := reader.follow()
		r.must(err)
		reader.crash()
		m.saveEach(4)
		away()
		m.saveEach(1)
		r.server.Age(2 * DefaultRetention)
		m.saveEach(1)
		lib, err := reader.follow()
		r.must(err)
		r.wantFollowed(lib, m.contents())
		reader.crash()
	}
}

func TestAFollowerGoesBackWithATakeOver(t *testing.T) {
	r := newRig(t)
	m := r.writer()
	heir := r.wantRecovery(Point{}, m.contents())
	m.saveEach(5)
	lib, err := r.emptyMachine().follow()
	r.must(err)
	r.must(heir.replicate(Settings{URL: testURL, TakeOver: true}))
	r.wantFollowed(lib, heir.contents())
	heir.saveEach(2)
	r.wantFollowed(lib, heir.contents())
}

func TestAFollowerStopsBeforeDamage(t *testing.T) {
	r := newRig(t)
	r.tuning.maxKeptCommit = 100 << 10
	m, reader := r.writer(), r.emptyMachine()
	m.keepNoHistory()
	m.save("BIG.tmp", noise(0, partSize+1000))
	m.flush()
	_, err := reader.follow()
	r.must(err)
	reader.crash()
	before := m.contents()
	r.proxy.Always(s3test.Cut)
	for i := range int64(2) { // The second save takes the blocks that the follower shows.
		m.save("BIG.tmp", noise(i+1, partSize+1000))
	}
	r.proxy.Always(s3test.Pass)
	m.flush()
	part := slices.Max(r.server.Keys(root + partFolder))
	r.server.Set(part, nil)

	lib, err := reader.follow()
	r.must(err)
	r.wantFollowed(lib, before)
	if status := reader.status(); !strings.Contains(status.Problem, part) {
		t.Fatal(status)
	}
	r.must(m.control().Wait(t.Context()))
	r.wantFollowed(lib, m.contents())
	if report, err := lib.Check(t.Context(), nil); err != nil || !report.Sound() {
		t.Fatal(report, err)
	}
}

func TestAFollowerOfAPrefixThatIsUsedAgain(t *testing.T) {
	r := newRig(t)
	m, reader := r.writer(), r.emptyMachine()
	lib, err := reader.follow()
	r.must(err)
	empty := func() {
		for _, key := range r.server.Keys(root) {
			r.server.Set(key, nil)
		}
	}
	for round := range 2 {
		_, err = m.control().Off(t.Context())
		r.must(err)
		empty()
		m.save("M", fmt.Sprint(round))
		r.must(m.replicate(Settings{URL: testURL}))
		r.wantFollowed(lib, m.contents())
	}
	empty()
	other := r.writer()
	r.eventually("it has noticed", func() bool { return strings.Contains(reader.status().Problem, "another library") })
	r.wantFollowed(lib, m.contents())
	reader.crash()
	lib, err = reader.follow()
	r.must(err)
	r.wantFollowed(lib, other.contents())
}
