package libr_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/iotest"
	"time"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/libr"
	"github.com/librfs/librfs/libr/internal/decktest"
)

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

func run(t *testing.T, store *catalog.Store, deck string, o libr.Options) (int, string) {
	t.Helper()
	var list bytes.Buffer
	o.List = &list
	code, _ := libr.Run(t.Context(), store, strings.NewReader(deck), o)
	return code, list.String()
}

// onDisk returns what the store would hold if its process were killed now.
func onDisk(t *testing.T, store *catalog.Store) map[string]string {
	t.Helper()
	dir := t.TempDir()
	files, _ := filepath.Glob(filepath.Join(store.Dir(), "*.libr"))
	for _, file := range files {
		data, err := os.ReadFile(file)
		if err = errors.Join(err, os.WriteFile(filepath.Join(dir, filepath.Base(file)), data, 0o600)); err != nil {
			t.Fatal(err)
		}
	}
	copied, err := catalog.Open(dir, catalog.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer copied.Close()
	return decktest.Contents(t, copied)
}

// A reader or writer that needs the library would hang if the run held it.
func TestNoLibraryIsHeldDuringInputOrOutput(t *testing.T) {
	for _, o := range []libr.Options{{}, {Atomic: true}, {DryRun: true}} {
		store := decktest.NewStore(t)
		decktest.Put(t, store, "L/S/", "", nil)
		lib, _ := store.Library("L")
		touch := func() error { return lib.Apply(func(*core.Tx) error { return nil }) }
		deck := iotest.OneByteReader(strings.NewReader("CATALOG A.A\nx\n/+\nUPDATE A.A\n)ADD 0\ny\n)END\nPUNCH A.A\nLIST A.A U=SYSLOG\n"))
		out := writerFunc(func(p []byte) (int, error) { return len(p), touch() })
		o.Sublibrary, o.List, o.Log, o.Punch = "L.S", out, out, out
		code, err := libr.Run(t.Context(), store, readerFunc(func(p []byte) (int, error) {
			if err := touch(); err != nil {
				return 0, err
			}
			return deck.Read(p)
		}), o)
		if code != libr.OK {
			t.Errorf("code %d, %v", code, err)
		}
	}
}

func TestWhatIsListedIsOnDiskAndAnInterruptUndoesTheRest(t *testing.T) {
	store := decktest.NewStore(t)
	decktest.Put(t, store, "L/S/", "", nil)
	deck, feed := io.Pipe()
	defer feed.Close()
	go fmt.Fprint(feed, "CATALOG WHOLE.A\nx\n/+\nCATALOG HALF.A\ny\n")
	ctx, interrupt := context.WithCancel(t.Context())
	list := writerFunc(func(p []byte) (int, error) {
		if bytes.Contains(p, []byte("OF CATALOG IS 0")) {
			if onDisk(t, store)["L/S/WHOLE.A"] == "" {
				t.Error("success was listed before it was on disk")
			}
			interrupt()
		}
		return len(p), nil
	})
	code, err := libr.Run(ctx, store, deck, libr.Options{Sublibrary: "L.S", List: list})
	if code != libr.Severe || !errors.Is(err, context.Canceled) || decktest.Contents(t, store)["L/S/HALF.A"] != "" {
		t.Errorf("code %d, %v", code, err)
	}
}

// The source's library may commit at any time after the MOVE, so the target
// must be on disk by then. The punch is a way to look just then.
func TestAMovedMemberIsOnDiskBeforeItsSourceCanBeGone(t *testing.T) {
	for _, commands := range []string{"MOVE X.A", "COPY X.A\nDELETE X.A"} {
		store := decktest.NewStore(t)
		decktest.Put(t, store, "A/S/X.A", "only copy\n", nil)
		decktest.Put(t, store, "A/S/OTHER.A", "", nil)
		decktest.Put(t, store, "B/S/", "", nil)
		source, _ := store.Library("A")
		var crashed map[string]string
		punch := writerFunc(func(p []byte) (int, error) {
			err := source.Sync()
			crashed = onDisk(t, store)
			return len(p), err
		})
		run(t, store, "CONNECT S=A.S:B.S\n"+commands+"\nPUNCH OTHER.A", libr.Options{Sublibrary: "A.S", Punch: punch})
		if crashed["A/S/X.A"] != "" || !strings.Contains(crashed["B/S/X.A"], "only copy") {
			t.Errorf("%q leaves %q", commands, crashed)
		}
	}
}

func TestAMemberThatChangesDuringAMoveStays(t *testing.T) {
	store := decktest.NewStore(t)
	decktest.Put(t, store, "A/S/X.A", "old\n", nil)
	decktest.Put(t, store, "B/S/", "", nil)
	// MOVE asks the time for the copies that it is about to make.
	now := func() time.Time {
		decktest.Put(t, store, "A/S/X.A", "saved meanwhile\n", nil)
		return time.Now()
	}
	code, list := run(t, store, "MOVE S=A.S:B.T", libr.Options{Now: now})
	if code != libr.Failed || decktest.Read(t, store, "A/S/X.A") != "saved meanwhile\n" || decktest.Read(t, store, "B/T/X.A") != "old\n" {
		t.Errorf("code %d:\n%s", code, list)
	}
}

type failingPunch struct{ write, sync error }

func (p failingPunch) Write(cards []byte) (int, error) { return len(cards), p.write }
func (p failingPunch) Sync() error                     { return p.sync }

func TestNothingIsDeletedAfterAFailedPunch(t *testing.T) {
	store := decktest.NewStore(t)
	decktest.Put(t, store, "L/S/X.A", "", nil)
	full := errors.New("disk full")
	for _, punch := range []failingPunch{{write: full}, {sync: full}} {
		for _, then := range []string{"DELETE X.A", "DELETE L=L"} {
			code, list := run(t, store, "PUNCH X.A\n"+then, libr.Options{Sublibrary: "L.S", Punch: punch})
			if code != libr.Severe || decktest.Contents(t, store)["L/S/X.A"] == "" {
				t.Fatalf("code %d:\n%s", code, list)
			}
		}
	}
}

func noise(lines int) string {
	var b strings.Builder
	random := rand.New(rand.NewPCG(1, 2))
	for range lines {
		fmt.Fprintf(&b, "%016X%016X%016X%016X\n", random.Uint64(), random.Uint64(), random.Uint64(), random.Uint64())
	}
	return b.String()
}

func TestALargeMemberGoesThroughScratchFilesAndAFullLibraryLosesNothing(t *testing.T) {
	store := decktest.NewStore(t)
	decktest.Put(t, store, "SMALL/S/X.A", "old\n", map[string]string{"max": "2097152"})
	decktest.Put(t, store, "BIG/S/", "", nil)
	text, files := noise(80_000), 0
	var punched bytes.Buffer
	o := libr.Options{Sublibrary: "BIG.S", Punch: &punched, Scratch: func() (libr.ScratchFile, error) {
		files++
		return os.CreateTemp(t.TempDir(), "")
	}}
	code, list := run(t, store, "CATALOG X.A\n"+text+"/+\nCONNECT S=BIG.S:SMALL.S\nMOVE X.A R=Y\nPUNCH X.A F=N EOF=NO", o)
	if code != libr.Failed || !strings.Contains(list, "\nL201I ") || files != 2 || punched.String() != text ||
		decktest.Read(t, store, "SMALL/S/X.A") != "old\n" {
		t.Errorf("code %d, %d scratch files:\n%s", code, files, list)
	}
}

func TestDamage(t *testing.T) {
	store := decktest.Damaged(t, "L/S/BAD.A")
	decktest.Put(t, store, "L/S/GOOD.A", "good\n", nil)
	decktest.Put(t, store, "M/S/", "", nil)
	for _, c := range []struct {
		deck, want string
		code       int
	}{
		{"TEST GOOD.A", "0 DEFECTS", libr.OK},
		{"TEST BAD.A", "DEFECT IN S/BAD.A", libr.Difference},
		{"TEST S=L.S", "2 MEMBERS TESTED, 1 DEFECT", libr.Difference},
		{"TEST L=L", "DEFECT IN S/BAD.A", libr.Difference},
		{"LD *.*", "DAMAGED", libr.Warning},
		{"LIST BAD.A", "damaged", libr.Failed},
		{"MOVE S=L.S:M.T", "damaged", libr.Failed},
		{"LD S=M.T", "L042I", libr.Warning},
		{"TEST L=L REPAIR=YES", "L REPAIRED", libr.Difference},
		{"TEST L=L\nTEST GOOD.A", "0 DEFECTS", libr.OK},
	} {
		if code, list := run(t, store, c.deck, libr.Options{Sublibrary: "L.S"}); code != c.code || !strings.Contains(list, c.want) {
			t.Errorf("code %d:\n%s", code, list)
		}
	}
}

func TestRunsInOppositeOrdersDoNotWaitForEachOther(t *testing.T) {
	store := decktest.NewStore(t)
	decktest.Put(t, store, "A/S/X.A", "", nil)
	decktest.Put(t, store, "B/S/X.A", "", nil)
	before := decktest.Contents(t, store)
	var runs sync.WaitGroup
	for _, o := range []libr.Options{{}, {Atomic: true}, {DryRun: true}} {
		for _, pair := range []string{"A.S:B.S", "B.S:A.S"} {
			deck := "CONNECT S=" + pair + "\nCOPY X.A R=Y DATE=OLD\nTEST L=A B\nRELEASE L=A B\n"
			if o.DryRun {
				deck += "CONNECT S=" + pair[4:] + ":" + pair[:3] + "\nCOPY X.A R=Y\n"
			}
			runs.Go(func() {
				for range 10 {
					if code, list := run(t, store, deck, o); code != libr.OK {
						t.Errorf("code %d:\n%s", code, list)
					}
				}
			})
		}
	}
	runs.Wait()
	if !maps.Equal(before, decktest.Contents(t, store)) {
		t.Error("the store has changed")
	}
}

func TestEndlessInputIsRefused(t *testing.T) {
	store := decktest.NewStore(t)
	for want, deck := range map[string]string{
		"continued past": strings.Repeat("DELETE A.B -\n", 100_000),
		"line 1: a stat": fmt.Sprintf("%-71sX\n", "// LIBDEF *,") + strings.Repeat(fmt.Sprintf("%71sX\n", "A,"), 100_000),
		"longer than":    "// SETPARM A='12345678'\n" + strings.Repeat("// SETPARM A='&A&A'\n", 8),
		"take more than": "// SETPARM A='" + strings.Repeat("A", 1000) + "'\nLIST " + strings.Repeat("&A", 1000),
	} {
		if code, list := run(t, store, deck, libr.Options{}); code < libr.Failed || !strings.Contains(list, want) {
			t.Errorf("code %d, and no %q", code, want)
		}
	}
}
