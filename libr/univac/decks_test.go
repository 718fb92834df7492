package univac_test

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"io"
	"maps"
	"strings"
	"testing"
	"testing/fstest"
	"testing/iotest"

	"pgregory.net/rapid"

	"github.com/librfs/librfs/libr"
	"github.com/librfs/librfs/libr/internal/decktest"
	"github.com/librfs/librfs/libr/univac"
)

// The same cases run each time, unless -rapid.seed asks for others.
var _ = flag.Set("rapid.seed", "1")

var objects = fstest.MapFS{
	"PAY00000":     {Data: []byte("\xd9\xd6\xd6\xe3")},
	"PAY00001.bin": {Data: []byte("\xe2\xc5\xc7\x00\x01")},
	"sqrt.o":       {Data: []byte("\xe2\xd8\xd9\xe3")},
	"$TRN0000":     {Data: []byte("\xe3\xd9\xd5")},
	"BIG":          {Data: make([]byte, 1537)},
	"TWICE.o":      {},
	"TWICE.obj":    {},
	"FOLDER/x":     {},
}

func TestDecks(t *testing.T) {
	decktest.Files(t, "testdata/*.txtar", func(r *decktest.Run) (int, error) {
		o := univac.Options{List: &r.List, Log: &r.Log, Punch: &r.Punch, PunchEBCDIC: r.Args["ebcdic"] != ""}
		if r.Args["punch"] == "no" {
			o.Punch = nil
		}
		if name := r.Args["daps"]; name != "" {
			return univac.DAPS(t.Context(), r.Store, name, r.Deck, o)
		}
		v := univac.Volumes{From: r.Args["from"], To: r.Args["to"], Alt: r.Args["alt"]}
		if r.Args["objects"] != "" {
			v.Objects = objects
		}
		return univac.LIBS(t.Context(), r.Store, v, r.Deck, o)
	})
}

func TestNoMasterAppearsWhenTheDeckFails(t *testing.T) {
	store := decktest.NewStore(t)
	for _, cause := range []error{errors.New("the pipe broke"), context.Canceled} {
		deck := io.MultiReader(strings.NewReader("LIB INIT,NOBJ,NALT\nADDS A\ntext\nENDCARD\n"), iotest.ErrReader(cause))
		code, err := univac.LIBS(t.Context(), store, univac.Volumes{To: "NEW"}, deck, univac.Options{})
		if names, _ := store.Names(); code != libr.Severe || !errors.Is(err, cause) || len(names) != 0 {
			t.Errorf("code %d, error %v, libraries %q", code, err, names)
		}
	}
}

func TestAnObjectDeckAddsBackUnchanged(t *testing.T) {
	store := decktest.NewStore(t)
	// The pieces spell ENDCARD and /* in EBCDIC.
	piece := rapid.OneOf(rapid.SliceOfN(rapid.Byte(), 0, 150), rapid.SampledFrom([][]byte{
		[]byte("\xc5\xd5\xc4\xc3\xc1\xd9\xc4" + strings.Repeat("\x40", 65)), []byte("\x61\x5c"),
	}))
	rapid.Check(t, func(rt *rapid.T) {
		data := bytes.Join(rapid.SliceOfN(piece, 0, 4).Draw(rt, "pieces"), nil)
		name := rapid.SampledFrom([]string{"A", "MODULE12"}).Draw(rt, "name")
		decktest.Put(t, store, "OLD/RESERVE/"+name, string(data), nil)
		var cards bytes.Buffer
		for _, text := range []string{"LIB INIT,NOBJ,NALT", "ADDR " + name + "(CARD)", "", "ENDCARD"} {
			if text == "" {
				_, _ = univac.DAPS(t.Context(), store, "OLD", strings.NewReader("PCHR "+name), univac.Options{Punch: &cards, PunchEBCDIC: true})
				continue
			}
			card, _ := libr.Encode(text, 0)
			cards.Write(card[:])
		}
		if code, err := univac.LIBS(t.Context(), store, univac.Volumes{To: "NEW"}, &cards, univac.Options{}); code != libr.OK {
			rt.Fatalf("code %d, %v", code, err)
		}
		defer store.Remove("NEW") //nolint:errcheck // The next round would fail.
		if got := decktest.Read(t, store, "NEW/RESERVE/"+name); got != string(data) {
			rt.Fatalf("got %q", got)
		}
	})
}

// Whatever the deck, the old master stays, and the new one is whole or absent.
func FuzzDecks(f *testing.F) {
	for _, deck := range decktest.Decks(f, "testdata/*.txtar") {
		f.Add(deck)
	}
	store := decktest.NewStore(f)
	for _, name := range []string{"OLD/LOAD/PAY00000", "OLD/COPY/PAYA", "OLD/SOURCE/TAX", "OLD/SOURCE/OLD1", "OLD/PROC2/P", "ALT/COPY/PAYB"} {
		decktest.Put(f, store, name, "A\nB\nC\nD\nE\n", nil)
	}
	before := decktest.Contents(f, store)
	f.Fuzz(func(t *testing.T, deck []byte) {
		o := univac.Options{Punch: io.Discard, PunchEBCDIC: len(deck)%2 == 0}
		_, _ = univac.DAPS(t.Context(), store, "OLD", bytes.NewReader(deck), o)
		_, err := univac.LIBS(t.Context(), store, univac.Volumes{From: "OLD", To: "NEW", Alt: "ALT", Objects: objects}, bytes.NewReader(deck), o)
		decktest.Check(t, store)
		if made := store.Remove("NEW") == nil; made != (err == nil) {
			t.Fatalf("made: %v, error: %v", made, err)
		}
		if !maps.Equal(before, decktest.Contents(t, store)) {
			t.Fatal("an input library changed")
		}
	})
}

func TestDamageIsNotCarriedIntoANewMaster(t *testing.T) {
	store := decktest.Damaged(t, "OLD/SOURCE/BAD")
	var list bytes.Buffer
	o := univac.Options{List: &list}
	code, _ := univac.LIBS(t.Context(), store, univac.Volumes{From: "OLD", To: "NEW"}, strings.NewReader("LIB NOBJ,NALT"), o)
	if _, err := store.Library("NEW"); code != libr.Severe || err == nil || !strings.Contains(list.String(), "\nTJ ") {
		t.Errorf("code %d:\n%s", code, &list)
	}
	list.Reset()
	code, _ = univac.DAPS(t.Context(), store, "OLD", strings.NewReader("DISS BAD"), o)
	if code != libr.Failed || !strings.Contains(list.String(), "\nTJ  BAD ") {
		t.Errorf("code %d:\n%s", code, &list)
	}
}
