package decktest

import (
	"bytes"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/libr/internal/member"
)

// NewStore returns an empty store that lasts as long as the test.
func NewStore(t testing.TB) *catalog.Store {
	store, err := catalog.Open(t.TempDir(), catalog.Options{})
	must(t, err)
	t.Cleanup(func() { must(t, store.Close()) })
	return store
}

// Check fails the test unless every library is sound.
func Check(t testing.TB, store *catalog.Store) {
	t.Helper()
	names, err := store.Names()
	must(t, err)
	for _, name := range names {
		lib, err := store.Library(name)
		must(t, err)
		if report, err := lib.Check(t.Context(), nil); err != nil || !report.Sound() {
			t.Errorf("library %s: %v %v", name, report.Defects, err)
		}
	}
}

// Put stores a member, and the directories above it. A path that ends in a slash
// is a directory. The arguments are lock, link, hardlink, xattr, max (the library's
// size), and vse, the member's attributes with commas for blanks. A member whose
// text ends in a backslash has no last line feed.
func Put(t testing.TB, store *catalog.Store, name, text string, args map[string]string) {
	t.Helper()
	parts := strings.Split(name, "/")
	lib, err := store.Library(parts[0])
	if err != nil {
		size, _ := strconv.ParseInt(args["max"], 10, 64)
		lib, err = store.Create(parts[0], catalog.Definition{MaxSize: size})
		must(t, err)
	}
	must(t, lib.Apply(func(tx *core.Tx) (err error) {
		info, dir := core.Info{Mode: fs.ModeDir | 0o755, Created: Old, Modified: Old}, core.Info{ID: core.Root}
		for _, part := range parts[1 : len(parts)-1] {
			_, _ = tx.Create(dir.ID, part, info) // it may be there
			if dir, err = tx.Lookup(dir.ID, part); err != nil {
				return err
			}
		}
		info.Mode, name = 0o644, parts[len(parts)-1]
		switch {
		case name == "":
			return nil
		case args["link"] != "":
			_, err = tx.Symlink(dir.ID, name, info, args["link"])
			return err
		case args["hardlink"] != "":
			if info, err = tx.Resolve(args["hardlink"]); err == nil {
				_, err = tx.Link(dir.ID, name, info.ID)
			}
			return err
		}
		info, err = tx.Put(dir.ID, name, info, strings.NewReader(strings.TrimSuffix(text, "\\\n")))
		for key, attr := range map[string]string{"vse": member.Attr, "xattr": "user.note"} {
			if err == nil && args[key] != "" {
				err = tx.SetAttr(info.ID, attr, []byte(strings.ReplaceAll(args[key], ",", " ")))
			}
		}
		if err == nil {
			_, err = tx.Change(info.ID, func(i *core.Info) { i.Lock = args["lock"] })
		}
		return err
	}))
}

// Contents describes everything in the store, by path.
func Contents(t testing.TB, store *catalog.Store) map[string]string {
	t.Helper()
	all := map[string]string{}
	names, err := store.Names()
	must(t, err)
	for _, name := range names {
		lib, err := store.Library(name)
		must(t, err)
		must(t, lib.View(func(tx *core.Tx) error {
			return fs.WalkDir(tx.FS(), ".", func(within string, _ fs.DirEntry, err error) error {
				if err == nil {
					all[path.Join(name, within)], err = describe(tx, within)
				}
				return err
			})
		}))
		if stats, err := lib.Stats(); err == nil && stats.MaxBytes != 0 {
			all[name] = fmt.Sprintf(" max=%d%s", stats.MaxBytes, all[name])
		}
	}
	return all
}

func describe(tx *core.Tx, within string) (text string, err error) {
	info, err := tx.Resolve(within)
	if err != nil {
		return "", err
	}
	day := func(t time.Time) string {
		if time.Since(t) < time.Hour {
			return "now"
		}
		return t.UTC().Format(time.DateOnly)
	}
	for _, field := range []struct {
		text string
		set  bool
	}{
		{"created=" + day(info.Created), info.Mode.IsRegular()},
		{"updated=" + day(info.Modified), info.Mode.IsRegular() && !info.Modified.Equal(info.Created)},
		{"lock=" + info.Lock, info.Lock != ""},
		{"immediate", info.Immediate},
		{"link", info.Mode.Type() == fs.ModeSymlink},
		{fmt.Sprint("links=", info.Links), info.Links > 1 && !info.IsDir()},
	} {
		if field.set {
			text += " " + field.text
		}
	}
	attrs, err := tx.Attrs(info.ID)
	for _, name := range attrs {
		value, _ := tx.Attr(info.ID, name)
		text += fmt.Sprintf(" %s=%q", strings.TrimPrefix(name, core.OwnAttrPrefix), value)
	}
	if err != nil || info.IsDir() {
		return text + "\n", err
	}
	src, err := tx.Reader(info.ID)
	if err != nil {
		return "", err
	}
	data, err := io.ReadAll(src)
	return text + "\n" + show(string(data), strings.Contains(text, "binary")), err
}

func changes(before, after map[string]string) (text string) {
	all := maps.Clone(before)
	maps.Copy(all, after)
	for _, name := range slices.Sorted(maps.Keys(all)) {
		was, had := before[name]
		switch is, has := after[name]; {
		case !has:
			text += "=== gone " + name + "\n"
		case !had:
			text += "=== new " + name + is
		case is != was:
			text += "=== changed " + name + is
		}
	}
	return text
}

// Read returns the bytes of the member at LIB/SUB/NAME.
func Read(t testing.TB, store *catalog.Store, name string) string {
	t.Helper()
	library, within, _ := strings.Cut(name, "/")
	lib, err := store.Library(library)
	must(t, err)
	data, err := fs.ReadFile(lib.FS(), within)
	must(t, err)
	return string(data)
}

// Damaged returns a store in which the member at LIB/SUB/NAME cannot be read.
func Damaged(t testing.TB, name string) *catalog.Store {
	dir := t.TempDir()
	store, err := catalog.Open(dir, catalog.Options{})
	must(t, err)
	noise := make([]byte, 4000) // it does not compress, so it can be found in the file
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	Put(t, store, name, string(noise), nil)
	must(t, store.Close())

	library, _, _ := strings.Cut(name, "/")
	file := filepath.Join(dir, library+".libr")
	data, err := os.ReadFile(file)
	must(t, err)
	data[bytes.Index(data, noise[2000:2100])] ^= 1
	must(t, os.WriteFile(file, data, 0o600))
	store, err = catalog.Open(dir, catalog.Options{})
	must(t, err)
	t.Cleanup(func() { must(t, store.Close()) })
	return store
}
