package ops

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"
)

// purgeFixture has A with five versions, of which the second is named, and a deleted B with two.
func purgeFixture(t *testing.T) fixture {
	f := newFixture(t)
	f.save("L/S/A", "1", "2")
	f.checkIn("L/S/A", "GOOD")
	f.save("L/S/A", "3", "4", "5")
	f.save("L/S/B", "1", "2")
	f.remove("L/S/B")
	return f
}

func TestPurgeDropsWhatItsDryRunLists(t *testing.T) {
	for name, c := range map[string]struct {
		path    string
		options PurgeOptions
		a, b    []int64 // what is left
		spared  int64
	}{
		"all":        {"L", PurgeOptions{}, []int64{2, 5}, nil, 1},
		"named":      {"L/S", PurgeOptions{Named: true}, []int64{5}, nil, 0},
		"keep":       {"L", PurgeOptions{Keep: 2}, []int64{2, 4, 5}, []int64{1, 2}, 1},
		"deleted":    {"L", PurgeOptions{Deleted: true}, []int64{1, 2, 3, 4, 5}, nil, 0},
		"before":     {"L", PurgeOptions{Before: time.Unix(1, 0)}, []int64{1, 2, 3, 4, 5}, []int64{1, 2}, 0},
		"by version": {"L/S/A", PurgeOptions{Versions: []string{"GOOD", "4"}}, []int64{1, 3, 5}, []int64{1, 2}, 0},
	} {
		t.Run(name, func(t *testing.T) {
			f, dryRun := purgeFixture(t), c.options
			dryRun.DryRun = true
			listed, err := Purge(t.Context(), f.store, owner, ParsePath(c.path), dryRun)
			f.must(err)
			f.wantVersions("L/S/A", 1, 2, 3, 4, 5)
			got, err := Purge(t.Context(), f.store, owner, ParsePath(c.path), c.options)
			f.must(err)
			f.wantVersions("L/S/A", c.a...)
			f.wantVersions("L/S/B", c.b...)
			dropped := 7 - len(c.a) - len(c.b)
			if got.Dropped != int64(dropped) || got.Spared != c.spared || len(listed.Versions) != dropped {
				t.Errorf("got %+v, after listing %d", got, len(listed.Versions))
			}
			for _, v := range listed.Versions {
				if slices.Contains(f.versions(v.Path.String()), v.Version.Number) {
					t.Errorf("version %d of %s was listed, and stayed", v.Version.Number, v.Path)
				}
			}
		})
	}
}

func TestAPurgeThatFailsDropsNothing(t *testing.T) {
	f, p := purgeFixture(t), ParsePath("L/S/A")
	_, err := Purge(t.Context(), f.store, owner, p, PurgeOptions{Versions: []string{"1", "5"}})
	f.refused(err, "is the current one")
	if _, err := Purge(interrupted(), f.store, owner, p, PurgeOptions{}); !errors.Is(err, context.Canceled) {
		t.Errorf("interrupted: got %v", err)
	}
	f.wantVersions("L/S/A", 1, 2, 3, 4, 5)

	missing := ParsePath("L/S/C")
	_, err = Purge(t.Context(), f.store, owner, missing, PurgeOptions{})
	f.refused(err, "no member has or had this name")
	if got, err := Purge(t.Context(), f.store, owner, missing, PurgeOptions{AllowMissing: true}); !got.Missing {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestDestroyNamesTheCheckpointsThatHoldTheData(t *testing.T) {
	f, p, secret := newFixture(t), ParsePath("L/S/SECRET"), rand.Text()
	destroy := func(wantInFile bool, want ...HoldingCheckpoint) {
		t.Helper()
		purged, err := Purge(t.Context(), f.store, owner, p, PurgeOptions{AllowMissing: true})
		f.must(err)
		got, err := Destroy(t.Context(), f.store, p, purged.Earliest, nil)
		f.must(err)
		file, err := os.ReadFile(filepath.Join(f.store.Dir(), "L.libr"))
		f.must(err)
		inFile := bytes.Contains(file, []byte(secret))
		if inFile != wantInFile || !slices.Equal(got.Checkpoints, want) {
			t.Errorf("got %+v, and the file has the data: %v", got, inFile)
		}
	}
	f.save("L/S/OTHER", "text")
	f.must(f.library("L").TakeCheckpoint("BEFORE"))
	f.save("L/S/SECRET", secret)
	f.must(f.library("L").TakeCheckpoint("WITH"))
	f.remove("L/S/SECRET")
	destroy(true, HoldingCheckpoint{"WITH", true})
	f.must(f.library("L").DeleteCheckpoint("WITH"))
	destroy(false)
}
