package libr_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/fstest"
	"time"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/internal/aws"
	"github.com/librfs/librfs/internal/cards"
	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/libr"
	"github.com/librfs/librfs/libr/internal/decktest"
	"github.com/librfs/librfs/tape"
)

// A shelf holds tape files in memory.
type shelf struct {
	files fstest.MapFS
	full  bool // no file can be kept
}

func newShelf() *shelf {
	return &shelf{files: fstest.MapFS{"notes.txt": {Data: []byte("my only copy\n")}, "empty": {}}}
}

type shelved struct {
	bytes.Buffer
	shelf *shelf
	name  string
}

func (s *shelved) Close() error { return nil }

func (s *shelved) Keep() error {
	if s.shelf.full {
		return errors.New("the disk is full")
	}
	s.shelf.files[s.name] = &fstest.MapFile{Data: s.Bytes()}
	return nil
}

// tapes binds units, given as UNIT:FILE,UNIT:FILE.
func (s *shelf) tapes(bindings string) libr.Tapes {
	units := map[string][]string{}
	for binding := range strings.SplitSeq(bindings, ",") {
		if unit, file, ok := strings.Cut(binding, ":"); ok {
			units[unit] = append(units[unit], file)
		}
	}
	return libr.Tapes{
		Units: units,
		Open: func(name string, _ int) (tape.File, error) {
			file, err := s.files.Open(name)
			if err != nil {
				return nil, err
			}
			return file.(tape.File), nil
		},
		Create: func(name string) (libr.NewTape, error) { return &shelved{shelf: s, name: name}, nil },
	}
}

// Beside those of TestDecks, a run takes tape=UNIT:FILE,..., remote=yes,
// full=yes, and cut=N, which first cuts the file t to N bytes. With cards=WIDTH
// the deck is not run but becomes the tape c, on which a line TM is a tapemark;
// input=c runs that tape as the deck.
func TestTapeDecks(t *testing.T) {
	var shelves sync.Map // by store
	decktest.Files(t, "testdata/tape/*.txtar", func(r *decktest.Run) (int, error) {
		found, _ := shelves.LoadOrStore(r.Store, newShelf())
		s := found.(*shelf)
		s.full = r.Args["full"] != ""
		if r.Args["cut"] != "" {
			s.files["t"].Data = s.files["t"].Data[:r.Int("cut")]
		}
		if width := r.Int("cards"); width != 0 {
			s.files["c"] = &fstest.MapFile{Data: cardTape(t, r.Deck, width)}
			return 0, nil
		}
		if name := r.Args["input"]; name != "" {
			r.Deck = bytes.NewReader(s.files[name].Data)
		}
		o := libr.Options{
			Sublibrary: r.Args["sublib"], Encoding: r.Args["encoding"], Log: &r.Log,
			List: &r.List, Punch: &r.Punch, Now: func() time.Time { return r.Now }, CodePage: r.Int("codepage"),
			Atomic: r.Args["mode"] == "atomic", DryRun: r.Args["mode"] == "dry", Tapes: s.tapes(r.Args["tape"]),
		}
		o.Tapes.Remote = r.Args["remote"] != ""
		return libr.Run(t.Context(), r.Store, r.Deck, o)
	})
}

// cardTape returns a tape of the lines of src, three to a block.
func cardTape(t *testing.T, src io.Reader, width int) []byte {
	text, _ := io.ReadAll(src)
	var out bytes.Buffer
	w := aws.NewWriter(&out)
	for i, file := range strings.Split(string(text), "TM\n") {
		if i > 0 {
			w.Mark()
		}
		for lines := range slices.Chunk(slices.Collect(strings.Lines(file)), 3) {
			var block []byte
			for _, line := range lines {
				block, _ = cards.Encode(block, "W"[:width-80]+strings.TrimSuffix(line, "\n"), codepage.Default(), width)
			}
			w.Block(block)
		}
	}
	w.Mark()
	if err := w.Flush(); err != nil {
		t.Fatal(err)
	}
	return out.Bytes()
}

func runTapeDeck(t *testing.T, store *catalog.Store, s *shelf, deck string, wantCode int) (listing string) {
	t.Helper()
	var out strings.Builder
	code, err := libr.Run(t.Context(), store, strings.NewReader(deck), libr.Options{List: &out, Tapes: s.tapes("181:t,182:u")})
	if code != wantCode || err != nil {
		t.Fatalf("return code %d, %v; want %d\n%s", code, err, wantCode, &out)
	}
	return out.String()
}

// oddTape has a member of each shape that VSE has and a card reader has not.
func oddTape(t *testing.T) []byte {
	t.Helper()
	var every []byte
	for b := range 320 {
		every = append(every, byte(b))
	}
	day := time.Date(1999, 12, 31, 23, 59, 59, 0, time.Local)
	entry := append(make([]byte, 64), "\x00\x0c\x00\x00USERdata"...)
	entry[8], entry[9], entry[63] = 0x28, 0xC0, 0x77
	var out bytes.Buffer
	w := tape.NewWriter(&out)
	err := errors.Join(
		w.BeginBackup(tape.BackupOptions{Kind: tape.Libraries}),
		w.BeginLibrary(tape.LibraryOptions{Name: "L", Created: day, Sublibraries: 1, Bytes: 1}),
		w.BeginSublibrary(tape.SublibraryOptions{Name: "S", Created: day, Immediate: true, Members: 7, Bytes: 1}))
	for _, h := range []tape.Header{
		{Name: "EVERY", Type: "A", Updated: day},
		{Name: "FLAGS", Type: "A", MSHP: true, Bypassed: true, SYSIPT: true, EOD: "%\x00", LockID: "ME", Version: 2, Modification: 255},
		{Name: "KEPT", Type: "A", Entry: entry, Updated: day.AddDate(1, 0, 0)},
		{Name: "STRING", Type: "A", Format: tape.Undefined},
		{Name: "WIDE", Type: "A", RecordLength: 160},
		{Name: "DECK", Type: "OBJ"},
		{Name: "PROG", Type: "PHASE"},
	} {
		h.Created, h.Binary = day, true
		err = errors.Join(err, w.WriteMember(h, bytes.NewReader(every[:320])))
	}
	if err = errors.Join(err, w.Close()); err != nil {
		t.Fatal(err)
	}
	return out.Bytes()
}

func membersOf(t *testing.T, s *shelf, name string) (all []any) {
	t.Helper()
	open := func(name string) (tape.File, error) { return s.tapes("").Open(name, 0) }
	tp, err := tape.Open(t.Context(), tape.Options{Raw: true, OpenFile: open}, name)
	if err != nil {
		t.Fatal(err)
	}
	defer tp.Close()
	lib := tp.Backups()[0].Libraries[0]
	sub := lib.Sublibraries[0]
	all = []any{lib.Created, sub.Created, sub.Immediate}
	for _, m := range sub.Members {
		h, err := m.Header()
		data, readErr := io.ReadAll(io.NewSectionReader(m, 0, m.Size()))
		if err = errors.Join(err, readErr); err != nil {
			t.Fatal(err)
		}
		all = append(all, m.Name(), string(h.Entry), string(data))
	}
	return all
}

func TestRestoreThenBackupLosesNothing(t *testing.T) {
	for _, page := range []int{1047, 273, 1149} {
		store, s := decktest.NewStore(t), newShelf()
		s.files["t"] = &fstest.MapFile{Data: oddTape(t)}
		deck := strings.NewReader("RESTORE * TAPE=181 DATE=OLD TLOCK=COPY")
		if code, err := libr.Run(t.Context(), store, deck, libr.Options{CodePage: page, Tapes: s.tapes("181:t")}); code != 0 {
			t.Fatal(code, err)
		}
		runTapeDeck(t, store, s, "BACKUP LIB=L TAPE=182", 0)
		want, got := membersOf(t, s, "t"), membersOf(t, s, "u")
		if len(got) != len(want) || len(want) != 3+3*7 {
			t.Fatalf("got %d values, want %d", len(got), len(want))
		}
		for i := range want {
			if got[i] != want[i] {
				t.Errorf("page %d, value %d:\n got %q\nwant %q", page, i, got[i], want[i])
			}
		}
		decktest.Check(t, store)
	}
}

func TestBackupGoesOnPastADamagedMember(t *testing.T) {
	store, s := decktest.Damaged(t, "L/S/BAD.PHASE"), newShelf()
	decktest.Put(t, store, "L/S/GOOD.Z", "good\n", nil)
	if listing := runTapeDeck(t, store, s, "BACKUP LIB=L TAPE=181", 8); !strings.Contains(listing, "SKIPPED: L.S.BAD.PHASE: ") {
		t.Errorf("the damaged member is not named:\n%s", listing)
	}
	runTapeDeck(t, store, s, "RESTORE LIB=L:M TAPE=181", 0)
	if got := decktest.Read(t, store, "M/S/GOOD.Z"); got != "good\n" {
		t.Errorf("got %q", got)
	}
}

func TestInterruptedTapeCommandsLeaveNoTrace(t *testing.T) {
	store, s := decktest.NewStore(t), newShelf()
	decktest.Put(t, store, "L/S/A.A", "a\n", nil)
	decktest.Put(t, store, "L/S/B.A", "b\n", nil)
	runTapeDeck(t, store, s, "BACKUP LIB=L TAPE=181", 0)
	for label, deck := range map[string]string{"restoring": "RESTORE LIB=L:M TAPE=181", "backing up": "BACKUP LIB=L TAPE=182"} {
		ctx, cancel := context.WithCancel(t.Context())
		tapes := s.tapes("181:t,182:u")
		tapes.Progress = func(work string) (func(int64, int64), func()) {
			return func(done, total int64) {
				if work == label && done > total/2 {
					cancel()
				}
			}, func() {}
		}
		if _, err := libr.Run(ctx, store, strings.NewReader(deck), libr.Options{Tapes: tapes}); !errors.Is(err, context.Canceled) {
			t.Errorf("%s: got %v", deck, err)
		}
		cancel()
	}
	if _, err := store.Library("M"); !errors.Is(err, fs.ErrNotExist) || s.files["u"] != nil {
		t.Errorf("library M: %v; tape u: %v", err, s.files["u"])
	}
}
