//go:build linux

package replica

import (
	"maps"
	"os"
	"os/exec"
	"testing"
	"time"

	"github.com/librfs/librfs/internal/s3test"
)

// The other tests with Ceph drive the command. This one needs shorter times than that has.
func TestUpkeepWithCeph(t *testing.T) {
	if _, err := exec.LookPath("radosgw"); err != nil && os.Getenv("CI") == "" {
		t.Skip("radosgw is not installed")
	}
	r := newRig(t)
	ceph, err := s3test.StartCeph("../../scripts/ceph.sh")
	r.must(err)
	t.Cleanup(func() { r.must(ceph.Stop()) })
	r.useService(ceph.URL)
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
