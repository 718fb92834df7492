package libr_test

import (
	"bytes"
	"errors"
	"flag"
	"io"
	"maps"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/libr"
	"github.com/librfs/librfs/libr/internal/decktest"
)

// The same cases run each time, unless -rapid.seed asks for others.
var _ = flag.Set("rapid.seed", "1")

// cardsIn draws records of any bytes, many of which start as statements do.
func cardsIn(page int) *rapid.Generator[[]libr.Record] {
	starts := []string{"", "", "/+", "$$", "$#", "/*", "/&", "// EXEC LIBR", "/. X", " BKEND", ")END", "END", "\t", "\x02END", "\x1a", "* $$ EOJ"}
	return rapid.SliceOfN(rapid.Custom(func(t *rapid.T) libr.Record {
		start := rapid.SampledFrom(starts).Draw(t, "start")
		record, err := libr.Encode(start, page)
		if err != nil {
			t.Skip() // the page has no $ or #
		}
		copy(record[len(start):], rapid.OneOf(
			rapid.SliceOfN(rapid.ByteRange(0x40, 0xfe), 0, 80), rapid.SliceOfN(rapid.Byte(), 0, 80), rapid.SliceOfN(rapid.Byte(), 80, 80),
		).Draw(t, "rest"))
		return record
	}), 0, 12)
}

func each(records []libr.Record) func(func(libr.Record, error) bool) {
	return func(yield func(libr.Record, error) bool) {
		for _, record := range records {
			if !yield(record, nil) {
				return
			}
		}
	}
}

func TestPunchThenCatalogChangesNothing(t *testing.T) {
	store := decktest.NewStore(t)
	decktest.Put(t, store, "L/FROM/", "", nil)
	decktest.Put(t, store, "L/TO/", "", nil)
	lib, _ := store.Library("L")
	rapid.Check(t, func(rt *rapid.T) {
		o := libr.Options{CodePage: rapid.SampledFrom(codepage.Numbers()).Draw(rt, "page"), PunchEBCDIC: rapid.Bool().Draw(rt, "ebcdic")}
		binary := o.PunchEBCDIC && rapid.Bool().Draw(rt, "binary")
		name := "M." + rapid.SampledFrom([]string{"A", "PROC", "OBJ", "PHASE", "SKELETON"}).Draw(rt, "type")
		records := cardsIn(o.CodePage).Draw(rt, "cards")
		err := lib.Apply(func(tx *core.Tx) error {
			return libr.WriteRecords(tx, "FROM/"+name, each(records), libr.RecordOptions{CodePage: o.CodePage, Binary: binary})
		})
		if err != nil {
			rt.Fatal(err)
		}
		format := rapid.SampledFrom([]string{"", " FORMAT=OLD"}).Draw(rt, "format")
		if format != "" && name != "M.A" && name != "M.PROC" {
			format = ""
		}
		var cards, list bytes.Buffer
		o.Sublibrary, o.Punch, o.List = "L.FROM", &cards, &list
		if code, _ := libr.Run(t.Context(), store, strings.NewReader("PUNCH "+name+format), o); code != libr.OK {
			if format != "" && strings.Contains(list.String(), "is a BKEND") {
				return // MAINT has no way to say it, and PUNCH has refused
			}
			rt.Fatal(&list)
		}
		o.Sublibrary = "L.TO"
		if code, _ := libr.Run(t.Context(), store, &cards, o); code != libr.OK {
			rt.Fatal(&list)
		}
		if got, want := decktest.Read(t, store, "L/TO/"+name), decktest.Read(t, store, "L/FROM/"+name); got != want {
			rt.Fatalf("got %q, want %q", got, want)
		}
	})
}

func TestRecordsReadBackFromAnyNotedPosition(t *testing.T) {
	store := decktest.NewStore(t)
	decktest.Put(t, store, "L/S/", "", nil)
	lib, _ := store.Library("L")
	rapid.Check(t, func(t *rapid.T) {
		o := libr.RecordOptions{CodePage: rapid.SampledFrom(codepage.Numbers()).Draw(t, "page"), Binary: rapid.Bool().Draw(t, "binary")}
		records := slices.Repeat(cardsIn(o.CodePage).Draw(t, "cards"), rapid.IntRange(1, 200).Draw(t, "repeats"))
		err := lib.Apply(func(tx *core.Tx) error {
			if err := libr.WriteRecords(tx, "S/M.A", each(records), o); err != nil {
				return err
			}
			r, err := libr.OpenRecords(tx, "S/M.A", 0)
			if err != nil {
				return err
			}
			var notes []libr.Position
			expect := func(i int) {
				if got, err := r.Read(); i == len(records) && !errors.Is(err, io.EOF) || i < len(records) && (err != nil || got != records[i]) {
					t.Fatalf("record %d: %x, %v", i, got, err)
				}
			}
			for i := range len(records) + 1 {
				notes = append(notes, r.Note())
				expect(i)
			}
			for _, i := range rapid.SliceOfN(rapid.IntRange(0, len(records)), 5, 5).Draw(t, "points") {
				if err := r.Point(notes[i]); err != nil {
					return err
				}
				expect(i)
			}
			return nil
		})
		if err != nil {
			t.Fatal(err)
		}
	})
}

func TestRecordsThatAreRefused(t *testing.T) {
	store := decktest.NewStore(t)
	decktest.Put(t, store, "L/S/M.A", "\ufeffdos\r\n"+strings.Repeat("x", 81)+"\n€\nlast", nil)
	decktest.Put(t, store, "L/S/IBM.A", "", map[string]string{"vse": "F,80,text,mshp"})
	decktest.Put(t, store, "L/S/HELD.A", "", map[string]string{"lock": "ME"})
	before := decktest.Contents(t, store)
	lib, _ := store.Library("L")
	err := lib.Apply(func(tx *core.Tx) error {
		r, err := libr.OpenRecords(tx, "S/M.A", 0)
		if err != nil {
			return err
		}
		for _, want := range []string{"dos", "S/M.A: line 2, column 81", "S/M.A: line 3, column 1", "last", "EOF"} {
			record, err := r.Read()
			got, _ := libr.Decode(record, 0)
			if err != nil {
				got = err.Error()
			}
			if !strings.HasPrefix(got, want) {
				t.Errorf("got %q, want %q", got, want)
			}
		}
		if other, _ := libr.OpenRecords(tx, "S/IBM.A", 0); other.Point(r.Note()) == nil {
			t.Error("a position of another member was taken")
		}
		broken := errors.New("broken")
		failing := func(yield func(libr.Record, error) bool) {
			_ = yield(libr.Record{}, nil) && yield(libr.Record{}, broken)
		}
		if err := libr.WriteRecords(tx, "S/M.A", failing, libr.RecordOptions{}); !errors.Is(err, broken) {
			t.Errorf("got %v", err)
		}
		for _, name := range []string{"S/IBM.A", "S/HELD.A", "S", "NONE/M.A"} {
			if libr.WriteRecords(tx, name, each(nil), libr.RecordOptions{}) == nil {
				t.Errorf("%s was written", name)
			}
		}
		return nil
	})
	if err != nil || !maps.Equal(before, decktest.Contents(t, store)) {
		t.Errorf("the store has changed: %v", err)
	}
}

// No deck may panic, print a control character, or change anything in a dry run.
func FuzzRun(f *testing.F) {
	for _, deck := range decktest.Decks(f, "testdata/*.txtar") {
		f.Add(deck)
	}
	store := decktest.NewStore(f)
	for _, name := range []string{"L/S/X.A", "L/S/M.A", "L/S/TAX.A", "L/T/x.a", "A/S/ONE.A", "B/S/P.PHASE"} {
		decktest.Put(f, store, name, strings.Repeat(" ", 76)+"0010\n", nil)
	}
	before := decktest.Contents(f, store)
	f.Fuzz(func(t *testing.T, deck []byte) {
		var list bytes.Buffer
		code, err := libr.Run(t.Context(), store, bytes.NewReader(deck), libr.Options{DryRun: true, Sublibrary: "L.S", List: &list, Log: &list})
		if (code == libr.Severe) != (err != nil) || bytes.ContainsAny(list.Bytes(), "\x1b\x00\r") {
			t.Fatalf("code %d, error %v:\n%q", code, err, &list)
		}
		if !maps.Equal(before, decktest.Contents(t, store)) {
			t.Fatal("a dry run changed the store")
		}
	})
}
