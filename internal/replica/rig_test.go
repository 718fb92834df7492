package replica

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/s3test"
)

const (
	testURL = "s3://vault/prod"
	root    = "vault/prod/"
)

// rig is a bucket behind a proxy.
type rig struct {
	testing.TB
	server *s3test.Server
	proxy  *s3test.Proxy
	direct string // the way past the proxy
	tuning tuning
}

func newRig(t testing.TB) *rig {
	r := &rig{TB: t, server: s3test.NewServer(t), tuning: defaultTuning}
	r.useService(r.server.URL)
	r.server.PageSize.Store(7)
	r.tuning.pace, r.tuning.poll, r.tuning.syncWait = 5*time.Millisecond, 5*time.Millisecond, 500*time.Millisecond
	return r
}

func (r *rig) useService(url string) {
	r.direct, r.proxy = url, s3test.NewProxy(r.TB, url)
	for name, value := range s3test.Environment(r.proxy.URL) {
		r.Setenv(name, value)
	}
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) wantError(err error, want string) {
	r.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		r.Fatalf("want an error with %q, got %v", want, err)
	}
}

func (r *rig) eventually(what string, done func() bool) {
	r.Helper()
	for deadline := time.Now().Add(30 * time.Second); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			r.Fatalf("still not so: %s", what)
		}
	}
}

// machine is a store with the one library L.
type machine struct {
	*rig
	dir string
	set *Set
	lib *core.Library

	mu       sync.Mutex
	warnings []string
}

// contents is the members of the sublibrary S.
type contents map[string]string

func (r *rig) emptyMachine() *machine {
	m := &machine{rig: r, dir: r.TempDir()}
	r.Cleanup(m.crash)
	return m
}

func (r *rig) newMachine() *machine {
	m := r.emptyMachine()
	device, err := blockdev.Create(m.path())
	r.must(err)
	lib, err := core.Create(device, core.Info{Mode: 0o755}, core.Options{})
	r.must(err)
	r.must(lib.Update(func(tx *core.Tx) error {
		_, err := tx.Create(core.Root, "S", core.Info{Mode: fs.ModeDir | 0o755})
		return err
	}))
	r.must(lib.Close())
	m.open()
	return m
}

// writer returns a machine whose library is replicated.
func (r *rig) writer() *machine {
	m := r.newMachine()
	m.save("FIRST", "before the replica")
	r.must(m.replicate(Settings{URL: testURL, CreateBucket: true}))
	return m
}

func (m *machine) path() string { return filepath.Join(m.dir, "L.libr") }

func (m *machine) warn(err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.warnings = append(m.warnings, err.Error())
}

func (m *machine) warned(text string) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.ContainsFunc(m.warnings, func(w string) bool { return strings.Contains(w, text) })
}

func (m *machine) library() Library {
	return Library{Library: m.lib, Warn: m.warn, Intact: func() error { return nil }}
}

func (m *machine) newSet() {
	m.set = NewSet(m.dir, false)
	tuning := m.tuning
	m.set.tuning = &tuning
}

// openAlone opens the library as a release without replicas would.
func (m *machine) openAlone() {
	m.Helper()
	device, err := blockdev.Open(m.path())
	m.must(err)
	m.lib, err = core.Open(device, core.Options{})
	m.must(err)
	m.newSet()
}

func (m *machine) open() {
	m.Helper()
	m.openAlone()
	m.set.Opened("L", m.library(), func(string) bool { return true })
}

// crash ends the owner with no last attempt to send.
func (m *machine) crash() {
	if m.set != nil {
		_ = m.set.Close()
	}
	if m.lib != nil {
		_ = m.lib.Close()
	}
	m.set, m.lib = nil, nil
}

// clone returns a copy of the whole store, which is closed.
func (m *machine) clone() *machine {
	twin := m.emptyMachine()
	m.must(os.CopyFS(twin.dir, os.DirFS(m.dir)))
	return twin
}

func (m *machine) control() *Control { return m.set.Control("L", m.library()) }

func (m *machine) replicate(settings Settings) error {
	if err := m.control().Set(m.Context(), settings); err != nil {
		return err
	}
	return m.control().Wait(m.Context())
}

// flush returns once the bucket has every commit, and the upkeep is done.
func (m *machine) flush() {
	m.Helper()
	m.must(m.set.sender("L").wait(m.Context(), waiting{commit: m.commit(), upkeep: true, outage: time.Minute}))
}

func (m *machine) status() Status {
	m.Helper()
	status, err := m.control().Status()
	m.must(err)
	return status
}

func (m *machine) commit() int64 { return m.status().Commit }

// trySave replaces a member, in one commit.
func (m *machine) trySave(name, text string) error {
	return m.lib.WithRoom(func() error {
		return m.lib.Update(func(tx *core.Tx) error {
			dir, err := tx.Lookup(core.Root, "S")
			if err == nil {
				_, err = tx.Put(dir.ID, name, core.Info{Mode: 0o644}, strings.NewReader(text))
			}
			return err
		})
	})
}

// keepNoHistory has the library reuse the blocks of whatever is replaced.
func (m *machine) keepNoHistory() {
	m.Helper()
	m.must(m.lib.Update(func(tx *core.Tx) error { return tx.Set(core.Scope{}, "history", "off") }))
	m.flush()
}

func (m *machine) save(name, text string) {
	m.Helper()
	m.must(m.trySave(name, text))
}

// saveEach makes n commits, each in an entry of its own, and returns what the library held
// after each.
func (m *machine) saveEach(n int) map[int64]contents {
	m.Helper()
	past := map[int64]contents{}
	for i := range n {
		m.save(fmt.Sprint("M", i%5), noise(m.commit(), 300))
		m.flush()
		past[m.commit()] = m.contents()
	}
	return past
}

func noise(seed int64, n int) string {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8)}).Read(data)
	return string(data)
}

func contentsOf(lib *core.Library) (all contents, err error) {
	all = contents{}
	return all, lib.View(func(tx *core.Tx) error {
		entries, err := fs.ReadDir(tx.FS(), "S")
		for _, e := range entries {
			data, readErr := fs.ReadFile(tx.FS(), "S/"+e.Name())
			all[e.Name()], err = string(data), errors.Join(err, readErr)
		}
		return err
	})
}

func (m *machine) contents() contents {
	m.Helper()
	all, err := contentsOf(m.lib)
	m.must(err)
	return all
}

// tryRecover returns a new machine with a library from the bucket, which is sound.
func (r *rig) tryRecover(until Point) (*machine, error) {
	r.Helper()
	m := r.emptyMachine()
	device, err := blockdev.Create(m.path())
	r.must(err)
	source := Source{URL: testURL, Until: until, Warn: m.warn, Env: s3test.Environment(r.direct)}
	fill := func(replay *core.Replay) error { return source.Fill(r.Context(), replay) }
	if m.lib, err = core.Recover(r.Context(), device, core.Recovery{Fill: fill}, core.Options{}); err != nil {
		return nil, errors.Join(err, device.Close())
	}
	if report, err := m.lib.Check(r.Context(), nil); err != nil || !report.Sound() {
		r.Fatalf("the recovered library is not sound: %v, %v", report, err)
	}
	m.newSet()
	return m, nil
}

func (r *rig) wantRecovery(until Point, want contents) *machine {
	r.Helper()
	m, err := r.tryRecover(until)
	r.must(err)
	if got := m.contents(); !maps.Equal(got, want) {
		r.Fatalf("recovery until %v gave commit %d with %.20q, want %.20q", until, m.commit(), got, want)
	}
	return m
}

func (r *rig) images() int { return len(r.server.Keys(root + imageFolder)) }

// follow makes the machine a follower, and returns its library.
func (m *machine) follow() (*core.Library, error) {
	m.newSet()
	err := m.set.Follow(context.Background(), "L", testURL, core.Options{Warn: m.warn, Cache: core.NewCache(0)}, nil)
	return m.set.Followed("L"), err
}

func (r *rig) wantFollowed(lib *core.Library, want contents) {
	r.Helper()
	r.eventually("the follower has the writer's contents", func() bool {
		got, err := contentsOf(lib)
		r.must(err)
		return maps.Equal(got, want)
	})
}
