package catalog_test

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
)

// putInChainStore stores a member that holds its own path, or with "->" a link.
func putInChainStore(t *testing.T, store *catalog.Store, paths ...string) {
	t.Helper()
	for _, path := range paths {
		path, target, link := strings.Cut(path, "->")
		parts := strings.Split(path, "/")
		lib, err := store.Library(parts[0])
		if err != nil {
			lib, err = store.Create(parts[0], catalog.Definition{})
		}
		if err == nil {
			err = lib.Apply(func(tx *core.Tx) (err error) {
				dir := core.Info{ID: core.Root}
				for _, name := range parts[1 : len(parts)-1] {
					_, _ = tx.Create(dir.ID, name, core.Info{Mode: fs.ModeDir | 0o755})
					if dir, err = tx.Lookup(dir.ID, name); err != nil {
						return err
					}
				}
				if link {
					_, err = tx.Symlink(dir.ID, parts[len(parts)-1], core.Info{}, target)
				} else {
					_, err = tx.Put(dir.ID, parts[len(parts)-1], core.Info{Mode: 0o644}, strings.NewReader(path))
				}
				return err
			})
		}
		if err != nil {
			t.Fatal(err)
		}
	}
}

func openChains(t *testing.T, text string) (*catalog.Store, fs.FS) {
	t.Helper()
	store, err := catalog.Open(t.TempDir(), catalog.Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { store.Close() })
	chain, err := catalog.ParseChain(text)
	if err != nil {
		t.Fatal(err)
	}
	fsys, err := store.Chains([]catalog.Chain{chain})
	if err != nil {
		t.Fatal(err)
	}
	return store, fsys
}

func TestChainServesTheFirstMatch(t *testing.T) {
	store, fsys := openChains(t, "SRC=NEW.X,TEST.A,TEST.NONE,PROD/B")
	putInChainStore(t, store,
		"TEST/A/both.h", "TEST/A/sys/first.h", "TEST/A/file", "TEST/A/alias.h->../OTHER/real.h", "TEST/OTHER/real.h",
		"PROD/B/both.h", "PROD/B/sys/first.h", "PROD/B/sys/second.h", "PROD/B/file/hidden.h", "PROD/B/only.c")
	want := map[string]string{
		"SRC/both.h": "TEST/A/both.h", "SRC/sys/first.h": "TEST/A/sys/first.h", "SRC/sys/second.h": "PROD/B/sys/second.h",
		"SRC/file": "TEST/A/file", "SRC/only.c": "PROD/B/only.c", "SRC/alias.h": "TEST/OTHER/real.h",
	}
	var names []string
	for name, from := range want {
		names = append(names, name)
		if got, err := fs.ReadFile(fsys, name); string(got) != from {
			t.Errorf("%s is %q, %v; want %s", name, got, err, from)
		}
	}
	if err := fstest.TestFS(fsys, names...); err != nil {
		t.Error(err)
	}
	for _, name := range []string{"SRC/file/hidden.h", "SRC/none.h", "OTHER"} {
		if _, err := fsys.Open(name); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("%s: %v", name, err)
		}
	}

	before, err := fsys.Open("SRC/both.h")
	if err != nil {
		t.Fatal(err)
	}
	defer before.Close()
	putInChainStore(t, store, "NEW/X/both.h")
	if got, _ := fs.ReadFile(fsys, "SRC/both.h"); string(got) != "NEW/X/both.h" {
		t.Errorf("after a new library, got %q", got)
	}
	buf := make([]byte, 1)
	if _, err := before.(io.ReaderAt).ReadAt(buf, 5); err != nil || buf[0] != 'A' {
		t.Errorf("the open member reads %q, %v", buf, err)
	}
}

func TestChainListsEachNameOnce(t *testing.T) {
	store, fsys := openChains(t, "C=L.A,L.B")
	var want []string
	for i := range 900 {
		name := fmt.Sprintf("M%d.T%d", i, i%7)
		want = append(want, name)
		if i%3 != 0 {
			putInChainStore(t, store, "L/A/"+name)
		}
		if i%3 != 1 {
			putInChainStore(t, store, "L/B/"+name)
		}
	}
	got, err := fs.Glob(fsys, "C/*")
	for i := range got {
		got[i] = strings.TrimPrefix(got[i], "C/")
	}
	slices.Sort(want)
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("listed %d names of %d: %v", len(got), len(want), err)
	}
}

func TestChainDoesNotSearchPastWhatItCannotRead(t *testing.T) {
	store, fsys := openChains(t, "C=BAD.A,GOOD.A")
	putInChainStore(t, store, "GOOD/A/x.h")
	if err := os.WriteFile(filepath.Join(store.Dir(), "BAD.libr"), []byte("not a library"), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := fsys.Open("C/x.h"); !errors.Is(err, core.ErrNotLibrary) {
		t.Errorf("got %v", err)
	}
}

func TestBadChains(t *testing.T) {
	for _, text := range []string{"", "A", "=L.S", "A=", "A=L", "A=L.S,", "A/B=L.S", "A=../S", "A=L/..", "A=L/S/F", "A=L.S" + strings.Repeat(",L.S", catalog.MaxChain)} {
		if chain, err := catalog.ParseChain(text); err == nil {
			t.Errorf("%q gives %+v", text, chain)
		}
	}
	store, _ := openChains(t, "A=L.S")
	if _, err := store.Chains([]catalog.Chain{{Name: "A"}, {Name: "B"}, {Name: "A"}}); err == nil {
		t.Error("two chains have one name")
	}
}
