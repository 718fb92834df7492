package replica

import (
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/librfs/librfs/internal/s3test"
)

func TestMergingGivesUpNoCommit(t *testing.T) {
	r := newRig(t)
	r.tuning.tidyEvery = 1
	m := r.writer()
	past := m.saveEach(20)
	if merged := r.server.Keys(root + mergedFolder); len(merged) > 0 {
		t.Fatalf("young entries were merged: %v", merged)
	}
	r.server.Age(r.tuning.grace)
	maps.Copy(past, m.saveEach(2))
	if log, merged := r.server.Keys(root+logFolder), r.server.Keys(root+mergedFolder); len(log) != 2 || len(merged) != 1 {
		t.Fatal(log, merged)
	}
	for commit, want := range past {
		r.wantRecovery(Point{Commit: commit}, want)
	}
}

// ageImage has the writer find its last image old.
func (m *machine) ageImage() {
	m.set.sender("L").change(func(st *state) { st.Upkeep.Imaged = time.Time{} })
}

func TestRetention(t *testing.T) {
	r := newRig(t)
	r.tuning.tidyEvery, r.tuning.leastMerged = 1, 2
	m := r.writer()
	r.must(m.replicate(Settings{Retain: 48 * time.Hour}))
	r.server.Set(root+"log/notes.txt", []byte("not ours"))
	var days []map[int64]contents
	for range 6 {
		r.server.Age(25 * time.Hour)
		m.ageImage()
		days = append(days, m.saveEach(3))
	}
	for day, past := range days {
		for commit, want := range past {
			if day >= 3 {
				r.wantRecovery(Point{Commit: commit}, want)
				continue
			}
			_, err := r.tryRecover(Point{Commit: commit})
			r.wantError(err, "the earliest that can be recovered")
		}
	}
	if parts := r.server.Keys(root + partFolder); r.images() != 3 || len(parts) != 3 || r.server.Get(root+"log/notes.txt") == nil {
		t.Fatal(r.server.Keys(root))
	}
}

// A new machine does not know the retention that was set on the lost one.
func TestATakeOverKeepsWhatALongerRetentionHasKept(t *testing.T) {
	for _, c := range []struct{ old, given, want time.Duration }{
		{old: 90 * day, want: 31 * day},
		{old: 90 * day, given: 2 * day, want: 2 * day},
		{old: DefaultRetention, want: DefaultRetention},
	} {
		r := newRig(t)
		r.tuning.tidyEvery = 1
		old := r.writer()
		r.must(old.replicate(Settings{Retain: c.old}))
		first := old.saveEach(1)
		for range 3 {
			r.server.Age(10*day + time.Hour)
			old.ageImage()
			old.saveEach(2)
		}
		heir := r.wantRecovery(Point{}, old.contents())
		r.must(heir.replicate(Settings{URL: testURL, TakeOver: true, Retain: c.given}))
		heir.saveEach(2)
		longer := c.want > DefaultRetention
		if got := heir.status().RetainSeconds; got != c.want.Seconds() || heir.warned("retained for 31 days") != longer {
			t.Errorf("%+v: it is retained for %v seconds, with the warnings %v", c, got, heir.warnings)
		}
		for commit := range first {
			if _, err := r.tryRecover(Point{Commit: commit}); (err == nil) != longer {
				t.Errorf("%+v: recovering the first commit gave %v", c, err)
			}
		}
	}
}

func TestAnImageThatLacksAPartLetsNothingExpire(t *testing.T) {
	r := newRig(t)
	r.tuning.tidyEvery = 1
	m := r.writer()
	past := m.saveEach(2)
	m.ageImage()
	maps.Copy(past, m.saveEach(2))
	r.server.Set(r.server.Keys(root + partFolder)[1], nil)
	r.server.Age(2 * DefaultRetention)
	m.saveEach(1)
	for commit, want := range past {
		r.wantRecovery(Point{Commit: commit}, want)
	}
}

func TestAnImageIsMadeWhenTheLogOutgrowsTheLibrary(t *testing.T) {
	r := newRig(t)
	r.tuning.imageSlack = 3 << 19
	m := r.writer()
	m.keepNoHistory()
	m.save("BIG.tmp", noise(0, 1<<20))
	if m.flush(); r.images() != 1 {
		t.Fatal("an image was made of a library that has only grown")
	}
	for i := range int64(3) {
		m.save("BIG.tmp", noise(i+1, 1<<20))
		m.flush()
	}
	if r.images() != 2 {
		t.Fatalf("there are %d images", r.images())
	}
	r.wantRecovery(Point{}, m.contents())
}

func TestThePartsOfAnUnfinishedUploadAreDeleted(t *testing.T) {
	r := newRig(t)
	r.tuning.tidyEvery, r.tuning.maxKeptCommit = 1, 0
	m := r.writer()
	r.proxy.Choose(func(req *http.Request) s3test.Fault {
		if req.Method == http.MethodPut && strings.Contains(req.URL.Path, logFolder) {
			return s3test.Cut
		}
		return s3test.Pass
	})
	m.save("M", "in parts")
	r.eventually("it was tried twice", func() bool { return len(r.server.Keys(root+partFolder)) > 2 })
	r.proxy.Always(s3test.Pass)
	m.flush()
	if parts := r.server.Keys(root + partFolder); len(parts) != 2 {
		t.Fatal(parts)
	}
	r.wantRecovery(Point{}, m.contents())
}

// varied returns a writer whose replica has objects of every kind, and one image.
func (r *rig) varied() *machine {
	r.tuning.tidyEvery, r.tuning.leastMerged, r.tuning.maxKeptCommit = 1, 4, 100<<10
	m := r.writer()
	m.saveEach(4)
	r.server.Age(r.tuning.grace)
	m.saveEach(1)
	m.save("BIG", noise(1, partSize+1000))
	m.flush()
	m.saveEach(2)
	return m
}

func TestAMissingOrDamagedObjectIsNamed(t *testing.T) {
	r := newRig(t)
	r.varied().crash()
	keys := r.server.Keys(root)
	last := slices.Max(r.server.Keys(root + logFolder))
	for i, key := range keys {
		sound := r.server.Get(key)
		flipped := slices.Clone(sound)
		flipped[len(flipped)/2] ^= 4
		swapped := r.server.Get(keys[(i+1)%len(keys)])
		for _, spoiled := range [][]byte{nil, {}, sound[:len(sound)-1], flipped, swapped} {
			if spoiled == nil && key == last {
				continue // That is a replica which is a little behind.
			}
			r.server.Set(key, spoiled)
			_, err := r.tryRecover(Point{})
			switch {
			case spoiled == nil && strings.Contains(key, imageFolder):
				r.wantError(err, "images/* is missing")
			case spoiled == nil && strings.Contains(key, mergedFolder):
				r.wantError(err, "or merged/")
			default:
				r.wantError(err, "s3://"+key)
			}
		}
		r.server.Set(key, sound)
	}
}

func TestRecoveryGoesAroundADamagedImage(t *testing.T) {
	r := newRig(t)
	m := r.writer()
	m.ageImage()
	m.saveEach(3)
	part := slices.Max(r.server.Keys(root + partFolder))
	r.server.Set(part, []byte("rot"))
	if recovered := r.wantRecovery(Point{}, m.contents()); !recovered.warned(part) {
		t.Fatal(recovered.warnings)
	}
}

func TestTheWriterMendsAReplicaThatLacksAnObject(t *testing.T) {
	for _, folder := range []string{imageFolder, logFolder, mergedFolder, partFolder} {
		r := newRig(t)
		m := r.varied()
		keys := r.server.Keys(root + folder)
		r.server.Set(keys[len(keys)/2], nil)
		r.must(m.control().Wait(t.Context()))
		r.wantRecovery(Point{}, m.contents())
		if !m.warned("is missing; a new image is sent") {
			t.Fatal(m.warnings)
		}
	}
}
