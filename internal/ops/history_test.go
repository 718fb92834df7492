package ops

import (
	"errors"
	"io"
	"io/fs"
	"slices"
	"strings"
	"testing"

	"github.com/librfs/librfs/core"
)

func TestParsePath(t *testing.T) {
	for text, want := range map[string]Path{
		"": {"", "."}, "/": {"", "."}, "L": {"L", "."}, "/L/": {"L", "."},
		"L//S/./A": {"L", "S/A"}, "../../L/S": {"L", "S"}, "L/../M/S": {"M", "S"},
	} {
		if got := ParsePath(text); got != want {
			t.Errorf("%q is %+v, want %+v", text, got, want)
		}
	}
}

func TestErrorsHaveTheWholePathOnce(t *testing.T) {
	f := newFixture(t)
	f.save("L/S/A", "1")
	p := ParsePath("L/S/B")
	_, err := p.Stat(f.store)
	for err, want := range map[error]string{
		p.Wrap(err):              "L/S/B: file does not exist",
		p.Wrap(core.ErrReadOnly): "L/S/B: read-only",
		p.WrapFS("S/B", &fs.PathError{Op: "open", Path: "S/C", Err: core.ErrIsDir}): "L/S/C: is a directory",
	} {
		if err.Error() != want {
			t.Errorf("got %q, want %q", err, want)
		}
	}
}

func TestWhatIsMissingIsErrNotExist(t *testing.T) {
	f := newFixture(t)
	f.save("L/S/A", "1")
	for _, c := range [][2]string{{"M/S/A", "1"}, {"L/S/B", "1"}, {"L/S/A", "2"}, {"L/.checkpoints/C/S/A", "1"}} {
		if err := ReadVersion(f.store, ParsePath(c[0]), c[1], nil); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("version %s of %s gives %v", c[1], c[0], err)
		}
	}
}

func TestACheckpointHasItsOwnHistory(t *testing.T) {
	f := newFixture(t)
	f.save("L/S/A", "one", "two")
	f.must(f.library("L").TakeCheckpoint("C"))
	f.save("L/S/A", "three")
	f.wantVersions("L/S/A", 1, 2, 3)
	f.wantVersions("L/.checkpoints/C/S/A", 1, 2)
	p := ParsePath("L/.checkpoints/C/S/A")
	f.must(ReadVersion(f.store, p, "*HIGH", func(v core.Version, contents *io.SectionReader) error {
		text, err := io.ReadAll(contents)
		if v.Number != 2 || string(text) != "two" {
			t.Errorf("got version %d, with %q", v.Number, text)
		}
		return err
	}))
	if _, err := Revert(t.Context(), f.store, owner, p, "1", false); !errors.Is(err, core.ErrReadOnly) {
		t.Errorf("reverting in a checkpoint gives %v", err)
	}
}

func TestWalkHistoryVisitsDeletedFolders(t *testing.T) {
	f := newFixture(t)
	for _, name := range []string{"L/S/gone/A", "L/S/kept", "L/SKIPPED/B"} {
		f.save(name, "text")
	}
	f.remove("L/S/gone")
	var visited []string
	visit := func(within string, _ core.History) error {
		visited = append(visited, within)
		if within == "SKIPPED" {
			return fs.SkipDir
		}
		return nil
	}
	f.must(f.library("L").View(func(tx *core.Tx) error {
		return WalkHistory(t.Context(), tx, ".", visit, func(err error) error { return err })
	}))
	if want := []string{".", "S", "S/gone", "S/gone/A", "S/kept", "SKIPPED"}; !slices.Equal(visited, want) {
		t.Errorf("visited %q, want %q", visited, want)
	}
}

func TestRevert(t *testing.T) {
	f, p := newFixture(t), ParsePath("L/S/A")
	revert := func(ref string, to, savedAs int64, text string) {
		t.Helper()
		got, err := Revert(t.Context(), f.store, stranger, p, ref, false)
		if got.To.Number != to || got.SavedAs != savedAs || err != nil {
			t.Errorf("went back to %d as %d, %v; want %d as %d", got.To.Number, got.SavedAs, err, to, savedAs)
		}
		f.wantText("L/S/A", text)
	}
	f.save("L/S/A", "one", "two")
	_, err := Restore(t.Context(), f.store, owner, p, RestoreOptions{})
	f.refused(err, "is not deleted")
	revert("2", 2, 0, "two")
	revert("1", 1, 3, "one")
	h, err := History(f.store, p)
	f.must(err)
	if by := newest(h).By; by != stranger.UID {
		t.Errorf("the new version is by %d", by)
	}
	f.remove("L/S/A")
	revert("3", 3, 4, "one")
}

func TestCompare(t *testing.T) {
	f := newFixture(t)
	f.save("L/S/A", "one", "two", "one")
	f.save("L/S/NEW", "new")
	f.save("L/S/GONE", "gone")
	f.remove("L/S/GONE")
	f.save("L/S/BINARY", "a", "\x00")
	f.save("L/S/LARGE", "a", strings.Repeat("x", maxDiffBytes+1))
	f.save("L/S/LONG", strings.Repeat("\n", maxDiffLines+1), "a")
	for args, want := range map[string]Comparison{
		"A":      {Before: "two", After: "one"},
		"A 1":    {Same: true},
		"A 1 2":  {Before: "one", After: "two"},
		"NEW":    {After: "new"},
		"GONE":   {Before: "gone"},
		"BINARY": {WhyNoText: "binary"},
		"LARGE":  {WhyNoText: "above 16.0 MiB"},
		"LONG":   {WhyNoText: "above a million lines"},
	} {
		words := strings.Fields(args)
		got, err := Compare(t.Context(), f.store, ParsePath("L/S/"+words[0]), words[1:]...)
		want.From, want.To, want.bytes = got.From, got.To, got.bytes
		if got != want || err != nil {
			t.Errorf("%s: got %v, %q, %.20q to %.20q, %v", args, got.Same, got.WhyNoText, got.Before, got.After, err)
		}
	}
}
