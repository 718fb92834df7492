package format_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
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

const goldenDir = "../../testdata/format1"

var features = []string{
	"codec 0", "codec 1", "codec 2", "level 1", "level 2", "level 3", "run map", "hole", "shared run", "foreign run",
	"kind 1", "kind 2", "kind 4", "kind 6", "kind 8", "kind 10", "kind 12", "tag 1", "tag 2", "tag 3", "tag 4",
	"hard link", "name that ends in a dot", "long attribute", "user.librfs.vse", "user.librfs.tape", "orphan",
	"setting", "hold", "working copy", "note", "deleted folder", "expiry", "blank version", "named version", "\x00comment",
	"attribute of a version", "inline delta", "long delta", "delta on a delta", "distant base", "checkpoint", "journal",
}

func golden(t *testing.T) map[string][]byte {
	if *generate {
		t.Skip("the golden files are being written")
	}
	files, dir := map[string][]byte{}, os.DirFS(goldenDir)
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
	for name, files := range map[string]map[string][]byte{"golden": golden(t), "fresh": build(t, func() {})} {
		t.Run(name, func(t *testing.T) {
			lib := format.Open(files["GOLDEN.libr"])
			same(t, "the library", files["library.txt"], lib.List().String())
			for _, feature := range features {
				if !lib.Met[feature] {
					t.Errorf("the library has no %q", feature)
				}
			}
			file, _ := format.Recover(files["GOLDEN.image"], nil)
			same(t, "the image", files["image.txt"], format.Open(file).List().String())
			file, commits := format.Recover(files["GOLDEN.image"], journalOf(files))
			same(t, "the journal", files["journal.txt"], commits)
			same(t, "the recovered library", files["library.txt"], format.Open(file).List().String())
			if !strings.Contains(commits, "merged=true") || strings.Count(commits, "merged=false") < 3 {
				t.Errorf("the journal lacks plain or accumulated records:\n%s", commits)
			}
		})
	}
}

func TestEngineReadsGolden(t *testing.T) {
	files := golden(t)
	lib, _ := open(t, files["GOLDEN.libr"], core.Options{ReadOnly: true})
	sound(t, lib)
	same(t, "the library", files["library.txt"], list(lib).String())
}

func TestEngineRecoversGolden(t *testing.T) {
	files := golden(t)
	dir := journalDir(t, files)
	same(t, "the journal", files["journal.txt"], listJournal(dir))
	for listing, journal := range map[string]string{"image.txt": "", "library.txt": dir} {
		from := core.Recovery{Image: bytes.NewReader(files["GOLDEN.image"]), Journal: journal}
		lib := must(core.Recover(context.Background(), new(blockdev.Memory), from, core.Options{ReadOnly: true}))
		sound(t, lib)
		same(t, listing, files[listing], list(lib).String())
		check(lib.Close())
	}
}

func TestLaterImageOrSegmentIsRefused(t *testing.T) {
	for later := range golden(t) {
		if later != "GOLDEN.image" && filepath.Ext(later) != ".journal" && filepath.Ext(later) != ".open" {
			continue
		}
		files := golden(t)
		files[later][8] = 2
		from := core.Recovery{Image: bytes.NewReader(files["GOLDEN.image"]), Journal: journalDir(t, files)}
		if _, err := core.Recover(context.Background(), new(blockdev.Memory), from, core.Options{}); !errors.Is(err, core.ErrFormat) || !strings.Contains(err.Error(), "format 2") {
			t.Errorf("with %s of format 2, recovery gave %v", later, err)
		}
	}
}

func TestEngineWritesGolden(t *testing.T) {
	files := golden(t)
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
