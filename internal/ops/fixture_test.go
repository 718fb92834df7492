package ops

import (
	"context"
	"errors"
	"io/fs"
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/tree"
)

// The libraries belong to owner. No system has a name for these numbers.
var (
	root     = Caller{Umask: 0o022, Zone: time.UTC}
	owner    = Caller{UID: 70001, GID: 70001, Umask: 0o027, Zone: time.UTC}
	stranger = Caller{UID: 70002, GID: 70002, Umask: 0o022, Zone: time.UTC}
)

// fixture is a store, whose libraries are checked when the test ends.
type fixture struct {
	*testing.T
	store *catalog.Store
}

func newFixture(t *testing.T) fixture {
	store, err := catalog.Open(t.TempDir(), catalog.Options{})
	f := fixture{t, store}
	f.must(err)
	ctx := context.WithoutCancel(t.Context())
	t.Cleanup(func() {
		names, err := store.Names()
		f.must(err)
		for _, name := range names {
			if report, err := f.library(name).Check(ctx, nil); err != nil || !report.Sound() {
				t.Errorf("%s has the defects %v, %v", name, report.Defects, err)
			}
		}
		f.must(store.Close())
	})
	return f
}

func (f fixture) must(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

// refused wants an error with the given text in it.
func (f fixture) refused(err error, want string) {
	f.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		f.Errorf("got %v, want an error with %q", err, want)
	}
}

func (f fixture) library(name string) *core.Library {
	f.Helper()
	lib, err := f.store.Library(name)
	f.must(err)
	return lib
}

// save stores each text in turn as the member name.
func (f fixture) save(name string, texts ...string) {
	f.Helper()
	p := ParsePath(name)
	for _, text := range texts {
		scan := func(sink tree.Sink) error {
			return sink.Add(&tree.Item{Info: core.Info{Name: path.Base(name), Mode: 0o644}}, strings.NewReader(text))
		}
		_, err := Import(f.Context(), f.store, owner, scan, Path{p.Library, path.Dir(p.Within)}, nil)
		f.must(err)
	}
}

// change runs fn on what name stands for.
func (f fixture) change(name string, fn func(*core.Tx, core.Info) error) {
	f.Helper()
	p := ParsePath(name)
	f.must(owner.Update(f.Context(), f.store, p, func(tx *core.Tx) error {
		info, err := tx.Resolve(p.Within)
		if err != nil {
			return err
		}
		return fn(tx, info)
	}))
}

func (f fixture) remove(name string) {
	f.Helper()
	f.change(name, func(tx *core.Tx, info core.Info) error { return tx.RemoveAll(info.Parent, info.Name) })
}

func (f fixture) lock(name, id string) {
	f.Helper()
	f.change(name, func(tx *core.Tx, info core.Info) error {
		_, err := tx.Change(info.ID, func(info *core.Info) { info.Lock = id })
		return err
	})
}

func (f fixture) set(name string, pairs ...string) {
	f.Helper()
	f.must(Set(f.Context(), f.store, owner, ParsePath(name), SetOptions{Pairs: pairs}))
}

// checkIn gives the current version of a member a name.
func (f fixture) checkIn(name, version string) {
	f.Helper()
	options := CheckInOptions{CheckIn: core.CheckIn{Name: version}}
	_, err := CheckIn(f.Context(), f.store, owner, ParsePath(name), options)
	f.must(err)
}

func (f fixture) stat(name string) core.Info {
	f.Helper()
	info, err := ParsePath(name).Stat(f.store)
	f.must(err)
	return info
}

func (f fixture) wantText(name, want string) {
	f.Helper()
	p := ParsePath(name)
	if got, err := fs.ReadFile(f.library(p.Library).FS(), p.Within); string(got) != want || err != nil {
		f.Errorf("%s has %q, %v; want %q", name, got, err, want)
	}
}

// versions returns the numbers of the versions that a name has, if any.
func (f fixture) versions(name string) (numbers []int64) {
	f.Helper()
	h, err := History(f.store, ParsePath(name))
	if !errors.Is(err, fs.ErrNotExist) {
		f.must(err)
	}
	for _, v := range h.Versions {
		numbers = append(numbers, v.Number)
	}
	return numbers
}

func (f fixture) wantVersions(name string, want ...int64) {
	f.Helper()
	if got := f.versions(name); !slices.Equal(got, want) {
		f.Errorf("%s has the versions %v, want %v", name, got, want)
	}
}

// interrupted returns a context that has ended.
func interrupted() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}
