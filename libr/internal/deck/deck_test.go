package deck

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/librfs/librfs/internal/cards"
	"github.com/librfs/librfs/internal/codepage"
)

// readAll returns each card's text, with its fault and any final error after a !.
func readAll(src io.Reader, encoding string) []string {
	r := NewReader(src, codepage.Default(), encoding)
	var cards []string
	for {
		c, err := r.Next()
		switch {
		case errors.Is(err, io.EOF):
			return cards
		case err != nil:
			return append(cards, "!"+err.Error())
		case c.Err != nil:
			c.Text = "!" + c.Err.Error()
		}
		cards = append(cards, c.Text)
	}
}

func TestEverySavedFormGivesTheSameCards(t *testing.T) {
	cards := []string{"// JOB X", "", " CATALOG A.B", "größe ¬= 1", strings.Repeat("é", 80), "/+", "/*"}
	join := func(format string) (deck string) {
		for _, c := range cards {
			deck += fmt.Sprintf(format, c)
		}
		return deck
	}
	in := func(e encoding.Encoding, text string) string {
		out, err := e.NewEncoder().String(text)
		if err != nil {
			t.Fatal(err)
		}
		return out
	}
	clean := join("%s\n")
	for name, deck := range map[string]string{
		"clean":                clean,
		"CRLF":                 join("%s\r\n"),
		"CR":                   join("%s\r"),
		"CR CR LF":             join("%s\r\r\n"),
		"NEL":                  join("%s\u0085"),
		"NEL in Latin-1":       in(charmap.ISO8859_1, join("%s\u0085")),
		"mark":                 "\ufeff" + clean,
		"padded":               join("%-80s\r\n"),
		"padded past the card": join("%-100s\n"),
		"Ctrl-Z":               clean + "\x1a",
		"Ctrl-Z and NULs":      clean + "\x1a\x00\x00\x00",
		"Ctrl-Z on the line":   strings.TrimSuffix(clean, "\n") + "\x1a\x1a",
		"no last newline":      strings.TrimSuffix(clean, "\n"),
		"records":              join("%-80s"),
		"records and newline":  "\ufeff" + join("%-80s") + "\r\n",
		"Windows-1252":         in(charmap.Windows1252, clean),
		"Windows-1252 records": in(charmap.Windows1252, join("%-80s")),
		"UTF-16LE":             in(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), join("%s\r\n")),
		"UTF-16 and Ctrl-Z":    in(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), clean) + "\x1a",
		"UTF-16BE":             in(unicode.UTF16(unicode.BigEndian, unicode.UseBOM), clean),
		"UTF-16LE unmarked":    in(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), clean),
		"UTF-16BE unmarked":    in(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), clean),
		"UTF-32":               in(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), clean),
		"EBCDIC":               in(charmap.CodePage1047, join("%-80s")),
		"EBCDIC and Ctrl-Z":    in(charmap.CodePage1047, join("%-80s")) + "\x1a",
		"EBCDIC lines":         in(charmap.CodePage1047, join("%s\u0085")),
	} {
		for _, src := range []io.Reader{strings.NewReader(deck), iotest.OneByteReader(strings.NewReader(deck))} {
			if got := readAll(src, ""); !slices.Equal(got, cards) {
				t.Errorf("%s: got %q", name, got)
			}
		}
	}
}

func TestFaults(t *testing.T) {
	ebcdic, _ := charmap.CodePage1047.NewEncoder().String(fmt.Sprintf("%-80s DELETE S=A.B", " LD L=A"))
	for _, c := range []struct{ deck, encoding, last string }{
		{"\xc3\xa9\n\xe9\n", "", "!only one of this line and line 1 is UTF-8"},
		{"\xe9\n\xc3\xa9\n", "", "!only one of this line and line 1 is UTF-8"},
		{"\xe9\n\xc3\xa9\n", "Windows-1252", "Ã©"},
		{"A\n\x82\n", "cp850", "é"},
		{"A\n\xe9\n", "utf-8", "!the line is not valid UTF-8"},
		{"\ufeffA\n\xe9\n", "", "!the line is not valid UTF-8"},
		{"A\n\ufeffB\n", "", "B"},
		{ebcdic, "", "!the deck is cut short"},
		{"A\n" + strings.Repeat("x", maxCard+1), "", "!column 81: the line has 4097 columns"},
		{"\xff\xfe", "", "none"},
		{"\x1f\x8b\x08\x00\x00\x00\x00\x00", "", "!line 1 holds binary data"},
		{"A\n" + strings.Repeat("x", cards.MaxLine+1), "", "!line 2 is longer"},
	} {
		got := append([]string{"none"}, readAll(strings.NewReader(c.deck), c.encoding)...)
		if last := got[len(got)-1]; !strings.HasPrefix(last, c.last) {
			t.Errorf("%.40q: ends in %q, want %q", c.deck, last, c.last)
		}
	}
}

func TestHalfALineIsNoCardAfterAFailedRead(t *testing.T) {
	src := io.MultiReader(strings.NewReader("LD L=A\nDELETE S=A.B"), iotest.ErrReader(errors.New("gone")))
	if got, want := readAll(src, ""), []string{"LD L=A", "!gone"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestObjectCardsInATextDeck(t *testing.T) {
	object := append([]byte("\x02\xe3\xe7\xe3\n\r\x00\xff"), bytes.Repeat([]byte{0x1a}, 72)...)
	text := string(codepage.Default().Decode(nil, object))
	for _, end := range []string{"", "\n", "\r\n"} {
		deck := "CATALOG A.OBJ\n" + string(object) + end + string(object) + end + "/+\n"
		got := readAll(iotest.OneByteReader(strings.NewReader(deck)), "")
		if want := []string{"CATALOG A.OBJ", text, text, "/+"}; !slices.Equal(got, want) {
			t.Errorf("line end %q: got %q", end, got)
		}
	}
}

func TestStatement(t *testing.T) {
	card := func(text, field string) string { return fmt.Sprintf("%-72s%s", text, field) }
	long := "DELETE L=" + strings.Repeat("A ", 30)
	for text, want := range map[string]string{
		card(" LD L=A", "00000120"): " LD L=A",
		card(" LD L=A", "PAY00010"): " LD L=A",
		card(" LD L=A", "    0010"): " LD L=A",
		card(" LD L=A", "000010"):   " LD L=A",
		card(" LD L=A", "O=SHORT"):  card(" LD L=A", "O=SHORT"),
		card(" LD L=A", "L=A00010"): card(" LD L=A", "L=A00010"),
		card(" LD L=A", "LIB0001"):  card(" LD L=A", "LIB0001"),
		long + "XY LONGNAME123":     long + "XY LONGNAME123",
		"\tLD\u00a0L=A\f":           "        LD L=A",
	} {
		if got := (Card{Text: text}).Statement(); got != want {
			t.Errorf("%q: got %q", text, got)
		}
	}
}

func TestFieldsCountCharacters(t *testing.T) {
	for text, want := range map[string]string{"": "  XY", "a": "a XY", "äöüßé": "äöXYé", "abcäe": "abXYe"} {
		if got := SetField(text, 3, "XY"); got != want || Field(got, 3, 4) != "XY" {
			t.Errorf("%q: got %q", text, got)
		}
	}
}

func TestInterruptibleCallsIdleAndGivesUp(t *testing.T) {
	stalled, w := io.Pipe()
	defer w.Close()
	ctx, cancel := context.WithCancel(t.Context())
	r := Interruptible(ctx, stalled, func() error { cancel(); return nil })
	if _, err := r.Read(make([]byte, 1)); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func FuzzReader(f *testing.F) {
	for _, seed := range []string{"A\r\nB\x1a", "\xff\xfeA\x00\n\x00", "\x40\xd3\xc4\x40\x15", "A\n\x02\xc5\xe2\xc4"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		r := NewReader(bytes.NewReader(data), codepage.Default(), "")
		for {
			c, err := r.Next()
			if err != nil {
				return
			}
			if c.Err == nil && (!utf8.ValidString(c.Text) || strings.HasSuffix(c.Statement(), " ")) || c.Line > len(data) {
				t.Fatalf("card %+v", c)
			}
		}
	})
}
