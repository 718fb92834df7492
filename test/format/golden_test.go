package format_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	gobuild "go/build"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/aymanbagabas/go-udiff"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/test/format"
)

// present is the format that the engine writes.
const present = 2

func goldenDir(version int) string { return fmt.Sprint("../../testdata/format", version) }

// features has, for each format, what it added.
var features = [present][]string{{
	"codec 0", "codec 1", "codec 2", "level 1", "level 2", "level 3", "run map", "hole", "shared run", "foreign run",
	"kind 1", "kind 2", "kind 4", "kind 6", "kind 8", "kind 10", "kind 12", "tag 1", "tag 2", "tag 3", "tag 4",
	"hard link", "name that ends in a dot", "long attribute", "user.librfs.vse", "user.librfs.tape", "orphan",
	"setting", "hold", "working copy", "note", "deleted folder", "expiry", "blank version", "named version", "\x00comment",
	"attribute of a version", "inline delta", "long delta", "delta on a delta", "distant base", "checkpoint", "journal",
}, {
	"inline contents of kind 8", "inline contents of kind 10", "inline version", "part", "run that left its member",
	"version before a deletion", "outdated version", "history-size", "keep=auto", "held spans", "rebased",
	"moment", "moment before a loss", "moment before a long deletion", "moment with an orphan",
}}

// asOf returns a listing as the golden files of a format have it.
func asOf(version int, l format.Listing) string {
	if version == 1 {
		l.Moments = nil
	}
	return l.String()
}

func eachFormat(t *testing.T, test func(t *testing.T, version int, files map[string][]byte)) {
	for version := 1; version <= present; version++ {
		t.Run(fmt.Sprint("format", version), func(t *testing.T) { test(t, version, golden(t, version)) })
	}
}

func golden(t *testing.T, version int) map[string][]byte {
	if *generate {
		t.Skip("the golden files are being written")
	}
	files, dir := map[string][]byte{}, os.DirFS(goldenDir(version))
	for _, name := range slices.Concat(must(fs.Glob(dir, "*.*")), must(fs.Glob(dir, "journal/*"))) {
		data := must(fs.ReadFile(dir, name))
		if name, packed := strings.CutSuffix(name, ".gz"); packed {
			files[name] = must(io.ReadAll(must(gzip.NewReader(bytes.NewReader(data)))))
		} else {
			files[name] = data
		}
	}
	return files
}

func journalOf(files map[string][]byte) map[string][]byte {
	journal := map[string][]byte{}
	for name, data := range files {
		if name, ok := strings.CutPrefix(name, "journal/"); ok {
			journal[name] = data
		}
	}
	return journal
}

func journalDir(t *testing.T, files map[string][]byte) string {
	dir := t.TempDir()
	for name, data := range journalOf(files) {
		check(os.WriteFile(filepath.Join(dir, name), data, 0o600))
	}
	return dir
}

func same(t *testing.T, what string, want []byte, got string) {
	t.Helper()
	if string(want) != got {
		t.Errorf("%s differs:\n%s", what, udiff.Unified("want", "got", string(want), got))
	}
}

func sound(t *testing.T, lib *core.Library) {
	t.Helper()
	if report := must(lib.Check(context.Background(), nil)); !report.Sound() {
		t.Errorf("defects: %v", report.Defects)
	}
}

// open opens a copy of a library file, and returns the copy's path.
func open(t *testing.T, file []byte, options core.Options) (*core.Library, string) {
	name := filepath.Join(t.TempDir(), "COPY.libr")
	check(os.WriteFile(name, file, 0o600))
	lib := must(core.Open(must(blockdev.Open(name)), options))
	t.Cleanup(func() { _ = lib.Close() }) // The test may have.
	return lib, name
}

func TestSecondReaderStandsAlone(t *testing.T) {
	for _, name := range must(gobuild.ImportDir(".", 0)).TestImports {
		if strings.Contains(name, "librfs") {
			t.Errorf("the second reader imports %s", name)
		}
	}
}

// The page describes both the golden files and what the engine writes today.
func TestSecondReader(t *testing.T) {
	eachFormat(t, readWithSecond)
	t.Run("fresh", func(t *testing.T) {
		var files map[string][]byte
		onOwnClock(t, func(t *testing.T) { files = build(t) })
		readWithSecond(t, present, files)
	})
}

func readWithSecond(t *testing.T, version int, files map[string][]byte) {
	lib := format.Open(files["GOLDEN.libr"])
	if int(lib.Format) != version {
		t.Fatalf("the library has format %d", lib.Format)
	}
	same(t, "the library", files["library.txt"], asOf(version, lib.List()))
	for _, feature := range slices.Concat(features[:version]...) {
		if !lib.Met[feature] {
			t.Errorf("the library has no %q", feature)
		}
	}
	file, _ := format.Recover(files["GOLDEN.image"], nil)
	same(t, "the image", files["image.txt"], asOf(version, format.Open(file).List()))
	file, commits := format.Recover(files["GOLDEN.image"], journalOf(files))
	same(t, "the journal", files["journal.txt"], commits)
	same(t, "the recovered library", files["library.txt"], asOf(version, format.Open(file).List()))
	if !strings.Contains(commits, "merged=true") || strings.Count(commits, "merged=false") < 3 {
		t.Errorf("the journal lacks plain or accumulated records:\n%s", commits)
	}
}

func TestEngineReadsGolden(t *testing.T) {
	eachFormat(t, func(t *testing.T, version int, files map[string][]byte) {
		lib, _ := open(t, files["GOLDEN.libr"], core.Options{ReadOnly: true})
		sound(t, lib)
		same(t, "the library", files["library.txt"], asOf(version, list(lib)))
	})
}

func TestEngineRecoversGolden(t *testing.T) {
	eachFormat(t, func(t *testing.T, version int, files map[string][]byte) {
		dir := journalDir(t, files)
		same(t, "the journal", files["journal.txt"], listJournal(dir))
		for listing, journal := range map[string]string{"image.txt": "", "library.txt": dir} {
			from := core.Recovery{Image: bytes.NewReader(files["GOLDEN.image"]), Journal: journal}
			lib := must(core.Recover(context.Background(), new(blockdev.Memory), from, core.Options{ReadOnly: true}))
			sound(t, lib)
			same(t, listing, files[listing], asOf(version, list(lib)))
			check(lib.Close())
		}
	})
}

func TestLaterImageOrSegmentIsRefused(t *testing.T) {
	for later := range golden(t, present) {
		if later != "GOLDEN.image" && filepath.Ext(later) != ".journal" && filepath.Ext(later) != ".open" {
			continue
		}
		files := golden(t, present)
		files[later][8] = 2
		from := core.Recovery{Image: bytes.NewReader(files["GOLDEN.image"]), Journal: journalDir(t, files)}
		_, err := core.Recover(context.Background(), new(blockdev.Memory), from, core.Options{})
		if !errors.Is(err, core.ErrFormat) || !strings.Contains(err.Error(), "format 2") {
			t.Errorf("with frames of format 2 in %s, recovery gave %v", later, err)
		}
	}
}

func TestEngineWritesGolden(t *testing.T) { eachFormat(t, writeGolden) }

func writeGolden(t *testing.T, _ int, files map[string][]byte) {
	before := format.Open(files["GOLDEN.libr"]).List()
	lib, name := open(t, files["GOLDEN.libr"], core.Options{})
	if err := lib.Update(func(tx *core.Tx) error { return tx.SetMaxSize(0) }); !errors.Is(err, core.ErrJournal) {
		t.Fatalf("a write without the journal's folder gave %v", err)
	}
	check(lib.StopJournal())
	b := &builder{lib: lib, pause: func() {}}
	b.commit(func() {
		b.put("WORK/HUGE.BIN", noise(3, 17<<20)) // too large for a golden file
		check(b.tx.Revert("SRC/gone/OLD.A", 1))
		check(b.tx.CancelHold("SRC/TAX.A"))
	})
	check(lib.DeleteCheckpoint("EARLY"))
	for _, step := range []func() error{lib.Sync, func() error { return lib.Compact(context.Background(), nil) }} {
		check(step())
		sound(t, lib)
		second := format.Open(must(os.ReadFile(name)))
		after := second.List()
		same(t, "the second reader's listing", []byte(list(lib).String()), after.String())
		if !second.Met["full page"] || second.Met["orphan"] || len(after.Root.Below["BRIEF"].Below) > 0 {
			t.Errorf("want a full page of the bitmap, and neither the orphan nor the expired member:\n%s", after)
		}
		for _, member := range []string{"TAX.A", "LARGE.TXT", "NOISE.BIN"} {
			sameData := func(a, b format.Version) bool { return a.Number == b.Number && bytes.Equal(a.Data, b.Data) }
			if !slices.EqualFunc(before.Root.Below["SRC"].Below[member].Versions, after.Root.Below["SRC"].Below[member].Versions, sameData) {
				t.Errorf("the versions of %s have changed", member)
			}
		}
	}
	for _, v := range before.Root.Below["SRC"].Below["TAX.A"].Versions[:5] {
		b.commit(func() {
			check(b.tx.Revert("SRC/TAX.A", v.Number))
			if attrs := fileAt(b.tx, "SRC/TAX.A").Attrs; len(attrs) == 0 || !maps.EqualFunc(attrs, v.Attrs, bytes.Equal) {
				t.Errorf("version %d came back with the attributes %q, not %q", v.Number, attrs, v.Attrs)
			}
		})
	}
}
