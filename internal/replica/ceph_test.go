//go:build linux

package replica

import (
	"fmt"
	"maps"
	"os"
	"os/exec"
	"testing"
	"time"

	"github.com/librfs/librfs/internal/s3test"
)

// newCephRig is for what needs shorter times than the command has. The other tests with Ceph drive that.
func newCephRig(t testing.TB) *rig {
	if _, err := exec.LookPath("radosgw"); err != nil && os.Getenv("CI") == "" {
		t.Skip("radosgw is not installed")
	}
	r := newRig(t)
	ceph, err := s3test.StartCeph("../../scripts/ceph.sh")
	r.must(err)
	t.Cleanup(func() { r.must(ceph.Stop()) })
	r.useService(ceph.URL)
	return r
}

func TestUpkeepWithCeph(t *testing.T) {
	r := newCephRig(t)
	r.tuning.grace, r.tuning.lease, r.tuning.tidyEvery, r.tuning.leastMerged = time.Second, 500*time.Millisecond, 1, 4
	m := r.writer()
	listed := func() *inventory {
		b, err := m.set.sender("L").connection(t.Context())
		r.must(err)
		inv, err := takeInventory(t.Context(), b)
		r.must(err)
		return inv
	}

	past := m.saveEach(8)
	time.Sleep(2 * r.tuning.grace)
	maps.Copy(past, m.saveEach(1))
	if len(listed().merged) == 0 {
		t.Fatal("nothing was merged")
	}
	for commit, want := range past {
		r.wantRecovery(Point{Commit: commit}, want)
	}

	m.ageImage()
	m.saveEach(1)
	r.must(m.control().Set(t.Context(), Settings{Retain: r.tuning.grace}))
	time.Sleep(2 * r.tuning.grace)
	m.saveEach(1)
	if inv := listed(); len(inv.merged) > 0 || len(inv.log) != 2 {
		t.Fatalf("too little has expired: %+v", inv)
	}
	r.wantRecovery(Point{}, m.contents())
}

// BenchmarkDay counts the requests and bytes of a working day, with a save every 10 seconds for
// 8 hours, and of an idle hour after it. The writer's times are all shortened alike.
func BenchmarkDay(b *testing.B) {
	const (
		haste     = 100
		between   = 10 * time.Second
		perHour   = int(time.Hour / between)
		members   = 50
		textBytes = 5000
	)
	r := newCephRig(b)
	r.tuning.pace = defaultTuning.pace / haste
	r.tuning.lease = defaultTuning.lease / haste
	r.tuning.grace = defaultTuning.grace / haste
	r.tuning.tidyEvery = int64(perHour)
	source, err := os.ReadFile("backlog.go")
	r.must(err)
	m := r.writer()
	r.proxy.Traffic()
	for b.Loop() {
		tick := time.Tick(between / haste)
		for i := range 8 * perHour {
			<-tick
			m.save(fmt.Sprint("M", i%members), fmt.Sprint(string(source[:textBytes]), i))
			r.must(m.set.sender("L").wait(b.Context(), waiting{commit: m.commit()}))
		}
		m.flush()
	}
	busy, days := r.proxy.Traffic(), float64(b.N)
	for method, count := range busy.Requests {
		b.ReportMetric(float64(count)/days, method+"/day")
	}
	b.ReportMetric(float64(busy.Up)/days/(1<<20), "MiB-up/day")
	b.ReportMetric(float64(busy.Down)/days/(1<<20), "MiB-down/day")

	time.Sleep(time.Hour / haste)
	if idle := r.proxy.Traffic(); len(idle.Requests) > 0 {
		b.Errorf("an idle library made requests: %v", idle)
	}
	r.wantRecovery(Point{}, m.contents())
}
