package replica

import (
	"net/http"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/librfs/librfs/internal/s3test"
)

func (m *machine) awaitAttempts(n int64) {
	m.Helper()
	s := m.set.sender("L")
	ended := func() int64 {
		s.mu.Lock()
		defer s.mu.Unlock()
		return s.ended
	}
	before := ended()
	m.eventually("it was tried again", func() bool { return ended() >= before+n })
}

func TestADamagedLibraryDoesNotFillTheBucket(t *testing.T) {
	r := newRig(t)
	m := r.newMachine()
	m.save("LARGE", noise(1, 8*partSize))
	m.crash()
	file, err := os.OpenFile(m.path(), os.O_WRONLY, 0)
	r.must(err)
	_, err = file.WriteAt([]byte(noise(2, blockSize)), 7*partSize)
	r.must(err)
	r.must(file.Close())
	m.open()

	r.wantError(m.replicate(Settings{URL: testURL, CreateBucket: true}), "the library on this machine is damaged")
	if first := r.proxy.Traffic(); first.Requests["DELETE"] < 3 {
		t.Fatalf("the first attempt left nothing to delete: %v", first)
	}
	m.save("M", "a later commit")
	m.awaitAttempts(3)
	if later := r.proxy.Traffic(); later.Up > 0 {
		t.Fatalf("it was sent again: %v", later)
	}

	_, err = m.lib.Repair(t.Context(), nil)
	r.must(err)
	m.flush()
	r.wantRecovery(Point{}, m.contents())
}

func TestAnUploadThatKeepsFailingDoesNotFillTheBucket(t *testing.T) {
	r := newRig(t)
	m := r.writer()
	var firstParts atomic.Int64
	r.proxy.Choose(func(req *http.Request) s3test.Fault {
		switch {
		case req.Method != http.MethodPut:
		case strings.HasSuffix(req.URL.Path, "/00000000"):
			firstParts.Add(1)
		case strings.HasSuffix(req.URL.Path, "/00000001"):
			return s3test.Refuse
		}
		return s3test.Pass
	})
	m.save("LARGE", noise(1, partSize+1<<20))
	r.eventually("it was tried three times", func() bool { return firstParts.Load() >= 3 })
	if parts := r.server.Keys(root + partFolder); len(parts) > 2 { // One is the image.
		t.Fatal(parts)
	}
	r.proxy.Always(s3test.Pass)
	m.flush()
	r.wantRecovery(Point{}, m.contents())
}
