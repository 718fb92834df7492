package dos

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/librfs/librfs/internal/cards"
	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/libr/internal/deck"
	"github.com/librfs/librfs/libr/internal/selector"
)

func TestParse(t *testing.T) {
	for text, want := range map[string]Statement{
		"   catalr IJS,3.0     00003": {"CATALx", Relocatable, []string{"IJS", "3.0"}},
		" UPDATE A.B,,,NO":            {"UPDATE", 0, []string{"A.B", "", "", "NO"}},
		" DSPLY /* all */":            {Verb: "DSPLY"},
		" CATALOG A.B":                {"CATALOG", 0, []string{"A.B"}},
		"":                            {},
	} {
		if got := Parse(text); !reflect.DeepEqual(got, want) {
			t.Errorf("%q: got %+v", text, got)
		}
	}
}

func TestPattern(t *testing.T) {
	for _, c := range []struct {
		library       Library
		operand, want string
	}{
		{Source, "TAX", "TAX.A"}, {Source, "C.TAX", "TAX.C"}, {Source, "C.ALL", "*.C"}, {Source, "ALL", "*.?"},
		{Relocatable, "IJS.ALL", "IJS*.OBJ"}, {CoreImage, "$$BOPEN", "$$BOPEN.PHASE"},
		{Source, "CC.TAX", ""}, {Procedure, "NINECHARS", ""}, {Procedure, "", ""},
	} {
		got, err := c.library.Pattern(c.operand)
		if (err != nil) != (c.want == "") || err == nil && got.String() != c.want {
			t.Errorf("%c %s: got %v, %v", c.library, c.operand, got, err)
		}
	}
}

func TestLevels(t *testing.T) {
	for text, next := range map[string]string{"1.2": "1.3", "1.255": "2.0", "127.255": "0.0", "128.0": "", "1": ""} {
		level, err := ParseLevel(text)
		if (err != nil) != (next == "") || err == nil && level.Next().String() != next {
			t.Errorf("%s: got %v, %v", text, level.Next(), err)
		}
	}
}

func TestObjectModuleEndsAfterItsLinkageCards(t *testing.T) {
	var m ObjectModule
	for _, text := range []string{" PHASE A,S", "\x02ESD", "\x02END", " INCLUDE B"} {
		if !m.Takes(text) {
			t.Errorf("%q is left out", text)
		}
	}
	if m.Takes(" DELETR A") || !m.Complete {
		t.Errorf("the module goes on, or is not complete: %+v", m)
	}
}

// readBook returns the lines of book A.X, and how many of the cards it took.
func readBook(texts ...string) (lines []string, taken int, err error) {
	book := Book{Name: selector.Pattern{Name: "X", Type: "A"}, Page: codepage.Default()}
	book.Add = func(c deck.Card) { lines = append(lines, c.Text) }
	for !book.Ended() && taken < len(texts) && book.Takes(deck.Card{Line: taken + 1, Text: texts[taken], EBCDIC: true}) {
		taken++
	}
	return lines, taken, book.Err()
}

func TestBookEnds(t *testing.T) {
	numbered := func(n int) string { return fmt.Sprintf("%-75s%05d", "TEXT", n) }
	for _, c := range []struct {
		cards        []string
		lines, taken int
		fault        string
	}{
		{[]string{" BKEND A.X,,4", "/*", " CATALR Y", " BKEND", "NEXT"}, 2, 4, ""},
		{[]string{" BKEND A.X,,2", "A", "B", " BKEND"}, 2, 4, "line 1: BKEND counts 2 cards, but the book has 4"},
		{[]string{" BKEND A.Y", " BKEND"}, 0, 2, "line 1: BKEND names A.Y"},
		{[]string{" BKEND A.X,SEQNCE", numbered(2), numbered(1), " BKEND"}, 2, 4, "line 3: SEQNCE"},
		{[]string{" MACRO", " MACRO", " MEND", "* MEND", ".L MEND", "NEXT"}, 5, 5, ""},
		{[]string{"TEXT", " DELETS ALL", " CATALS A.Z"}, 0, 2, "line 1: a book must start"},
	} {
		lines, taken, err := readBook(c.cards...)
		faultFits := (err == nil) == (c.fault == "") && (err == nil || strings.HasPrefix(err.Error(), c.fault))
		if len(lines) != c.lines || taken != c.taken || !faultFits {
			t.Errorf("%q: %d lines of %d cards, %v", c.cards, len(lines), taken, err)
		}
	}
}

// compress returns the cards of book A.X.
func compress(t testing.TB, lines ...string) []string {
	page := codepage.Default()
	book := []string{deck.SetField(" BKEND A.X,SEQNCE,,CMPRSD", 77, "0001")}
	c := Compressor{Emit: func(card []byte) error {
		book = append(book, string(page.Decode(nil, card)))
		return nil
	}}
	for _, line := range lines {
		record, err := cards.Encode(nil, line, page, deck.Columns)
		if err != nil || c.Line(record) != nil {
			t.Fatal(line, err)
		}
	}
	last, _ := c.Close()
	return append(book, deck.SetField(" BKEND", 77, CardNumber(last)))
}

func TestCompressedCardLayout(t *testing.T) {
	card, _ := cards.Encode(nil, compress(t, "GO   HOME")[1], codepage.Default(), deck.Columns)
	groups := "\x40" + "\x23\xc7\xd6" + "\x4f\xc8\xd6\xd4\xc5" + "\x0f\x0f\x0f\x0b" + "\x00\x00"
	if want := groups + strings.Repeat("\x40", 76-len(groups)) + "\xf0\xf0\xf0\xf2"; string(card) != want {
		t.Errorf("got % X", card)
	}
}

func TestCompressedBooksComeBack(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	words := []string{" ", "    ", strings.Repeat(" ", 20), "BKEND", "/*", "\x00", "A_WORD_OF_MANY_CHARACTERS"}
	for _, count := range []int{0, 1, 2, 50, 15_000} { // the last takes the card numbers past 9999
		var lines []string
		for range count {
			line := ""
			for range random.IntN(14) {
				line += words[random.IntN(len(words))]
			}
			lines = append(lines, strings.TrimRight(line[:min(len(line), deck.Columns)], " "))
		}
		book := compress(t, slices.Repeat(lines, 2)...)
		got, taken, err := readBook(book...)
		if !slices.Equal(got, slices.Repeat(lines, 2)) || taken != len(book) || err != nil {
			t.Errorf("%d lines came back as %d, from %d of %d cards: %v", 2*count, len(got), taken, len(book), err)
		}
	}
}

func TestDamagedCompressedBooksAreRefused(t *testing.T) {
	book := compress(t, slices.Repeat([]string{strings.Repeat("WORD ", 14)}, 5)...)
	last := len(book) - 1
	for fault, damaged := range map[string][]string{
		"card 0004 of the compressed book follows card 0002": slices.Delete(slices.Clone(book), 2, 3),
		"ends inside a line":    {book[0], book[1], " BKEND"},
		"column 1 is not blank": {book[0], "TEXT", " BKEND"},
		"no X'00' ends":         {book[0], " ", " BKEND"},
		"makes a line of 90":    {book[0], " " + strings.Repeat("\x0f", 6), book[last]},
	} {
		if _, taken, err := readBook(damaged...); taken != len(damaged) || !strings.Contains(fmt.Sprint(err), fault) {
			t.Errorf("got %v after %d cards, want %q", err, taken, fault)
		}
	}
}

func FuzzCompressedCard(f *testing.F) {
	f.Add([]byte("\x40\x23\xc7\xd6\x0f\x0f\x0f\x0f\x0f\x00"))
	f.Fuzz(func(t *testing.T, card []byte) {
		_ = new(expander).expand(codepage.Pad(card, deck.Columns)[:deck.Columns], func(line []byte) {
			if len(line) != deck.Columns {
				t.Fatalf("a line of %d columns", len(line))
			}
		})
	})
}
