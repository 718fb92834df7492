package cards

import (
	"archive/tar"
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/librfs/librfs/internal/codepage"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// open reads a file that has no attributes.
func open(file, encoding string) *Reader {
	src := strings.NewReader(file)
	attrs := must(Guess(src, src.Size()))
	return must(NewReader(src, src.Size(), Options{Attrs: attrs, Page: codepage.Default(), Encoding: encoding}))
}

// lines returns the cards of r, with each fault in the place of its card.
func lines(r *Reader) (all []string) {
	for range 100_000 {
		text, err := r.Card()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			text = "!" + err.Error()
		}
		all = append(all, text)
	}
	return all
}

func in(e encoding.Encoding, text string) string { return must(e.NewEncoder().String(text)) }

func TestEverySavedFormGivesTheSameCards(t *testing.T) {
	short := []string{"PAY      CSECT", "", "* größe ¬= 1", strings.Repeat("x", 80), "         END"}
	for _, want := range [][]string{short, slices.Repeat(short, 500)} {
		join := func(format string) string {
			var text strings.Builder
			for _, line := range want {
				fmt.Fprintf(&text, format, line)
			}
			return text.String()
		}
		clean, windows := join("%s\n"), join("%s\r\n")
		for name, file := range map[string]string{
			"clean":                clean,
			"no last line end":     strings.TrimSuffix(clean, "\n"),
			"CRLF":                 windows,
			"CR":                   join("%s\r"),
			"CR CR LF":             join("%s\r\r\n"),
			"NEL":                  join("%s\u0085"),
			"NEL in Latin-1":       in(charmap.ISO8859_1, join("%s\u0085")),
			"mark":                 "\ufeff" + clean,
			"padded":               join("%-100s\r\n"),
			"Ctrl-Z":               windows + "\x1a",
			"Ctrl-Z and CRLF":      windows + "\x1a\r\n",
			"Ctrl-Z on the line":   strings.TrimSuffix(clean, "\n") + "\x1a\x1a",
			"Windows-1252":         in(charmap.Windows1252, windows),
			"Windows-1252 records": in(charmap.Windows1252, join("%-80s")),
			"UTF-16LE":             in(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), windows+"\x1a"),
			"UTF-16BE":             in(unicode.UTF16(unicode.BigEndian, unicode.UseBOM), clean),
			"UTF-16LE unmarked":    in(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), clean),
			"UTF-16BE unmarked":    in(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), clean),
			"UTF-32":               in(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), clean),
			"EBCDIC":               in(charmap.CodePage1047, join("%-80s")),
			"EBCDIC and Ctrl-Z":    in(charmap.CodePage1047, join("%-80s")) + "\x1a",
			"EBCDIC with NL":       in(charmap.CodePage1047, join("%s\u0085")),
			"EBCDIC with CRLF":     in(charmap.CodePage1047, windows),
		} {
			r := open(file, "")
			if count, _, err := r.Count(); count != int64(len(want)) || err != nil {
				t.Errorf("%s: counted %d of %d lines, %v", name, count, len(want), err)
			}
			_, _ = r.Line()
			second := r.Note()
			r.Point(Position{})
			if got := lines(r); !slices.Equal(got, want) {
				t.Errorf("%s: got %d lines, %.200q", name, len(got), fmt.Sprint(got))
			}
			r.Point(second)
			if got := lines(r); !slices.Equal(got, want[1:]) {
				t.Errorf("%s: from the second line got %.200q", name, fmt.Sprint(got))
			}
		}
	}
}

func TestOddText(t *testing.T) {
	const filler = "       PROCEDURE DIVISION.\r\n"
	for _, c := range []struct{ file, encoding, last string }{
		{"\ufeff", "", "none"},
		{"\x1a", "", "none"},
		{"A\n\x1a\n", "", "A"},
		{"A LINE OF TEXT\r\n\x1a\x00\x00\x00", "", "A LINE OF TEXT"},
		{"\xff\xfeA\x00\n\x00B\x00\n\x00\x1a", "", "B"},
		{"\xff\xfeA\x00\n\x00B\x00C", "", "!line 2, column 2: U+FFFD"},
		{"A\x1aB\n", "", "A\x1aB"},
		{"A\x00B\n", "", "A\x00B"},
		{filler + "MOVE '\x86\x00\x85\x9c'\r\n", "", "MOVE '\u0086\x00␤\u009c'"},
		{"CAF\xc9", "", "CAFÉ"},
		{"A\n\x82\n", "cp850", "é"},
		{"A\né\n", "cp850", "é"},
		{"Å Å", "", "Å Å"},
		{"WAIT\x85 MORE\n", "", "!line 1, column 5: U+2026 '…' is not in code page 1047 (the text is not UTF-8"},
		{"é\n\xe9\n", "", "!line 2, only one of this line and line 1 is UTF-8"},
		{"\xe9\né\n", "", "!line 2, only one of this line and line 1 is UTF-8"},
		{"\ufeffA\n\xe9\n", "", "!line 2, the line is not valid UTF-8"},
		{strings.Repeat("long words ", 160)[:160], "", "!line 1, column 81: the line has 160 columns"},
		{filler + strings.Repeat("\x00", 500), "", "!line 2, column 81: the line has 500 columns (NULs"},
		{strings.Repeat("x", 3*MaxLine) + "\nNEXT\n", "", "NEXT"},
	} {
		got := append([]string{"none"}, lines(open(c.file, c.encoding))...)
		last := got[len(got)-1]
		if last != c.last && (c.last[0] != '!' || !strings.HasPrefix(last, c.last)) {
			t.Errorf("%.40q ends in %q, want %q", c.file, last, c.last)
		}
	}
}

func TestBinaryDataIsNotTakenForText(t *testing.T) {
	var archive bytes.Buffer
	w := tar.NewWriter(&archive)
	text := strings.Repeat("a line of text\n", 1000)
	_ = w.WriteHeader(&tar.Header{Name: "a", Size: int64(len(text))})
	_, _ = io.WriteString(w, text)
	files := []string{archive.String(), "\x02ESD\n", "\x00", strings.Repeat("\x00", 80), "\x01\x00\x02\x00\n\x00"}
	files = append(files, strings.Repeat("\xc1", 1000*Columns+1)) // EBCDIC, but no cards
	random := rand.NewChaCha8([32]byte{})
	for i := range 2000 {
		noise := make([]byte, 100+i)
		_, _ = random.Read(noise)
		files = append(files, string(noise))
	}
	for _, file := range files {
		if !open(file, "").Attrs().Binary {
			t.Errorf("%.60q is taken for text", file)
		}
	}
}

func TestAnyRecordsComeBack(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	awkward := []byte("\x00\x0d\x15\x25\x3f\x40\x40\x7c\xc1\xff")
	for range 5000 {
		page := must(codepage.Lookup(codepage.Numbers()[random.IntN(len(codepage.Numbers()))]))
		attrs := Attrs{Format: "FV"[random.IntN(2)], Length: 1 + random.IntN(200), Binary: random.IntN(2) == 0}
		var file []byte
		records := make([][]byte, random.IntN(4))
		for i := range records {
			for range random.IntN(attrs.Length + 1) {
				records[i] = append(records[i], awkward[random.IntN(len(awkward))])
			}
			if attrs.Format == 'F' {
				records[i] = codepage.Pad(records[i], attrs.Length)
			}
			file = attrs.AppendRecord(file, records[i], page)
		}
		o := Options{Attrs: must(ParseAttrs(attrs.String())), Stored: true, Page: page}
		r := must(NewReader(bytes.NewReader(file), int64(len(file)), o))
		next := r.Record
		if attrs.Format == 'V' {
			next = r.Variable
		}
		for _, want := range records {
			if got, err := next(nil, attrs.Length); err != nil || !bytes.Equal(got, want) {
				t.Fatalf("%v: got % X, %v; want % X", attrs, got, err, want)
			}
		}
		if _, err := next(nil, attrs.Length); !errors.Is(err, io.EOF) {
			t.Fatalf("%v: got %v after the last record", attrs, err)
		}
	}
}

func TestASourceThatEndsEarlyIsAnError(t *testing.T) {
	r := must(NewReader(strings.NewReader("A\nB"), 10, Options{Page: codepage.Default()}))
	if _, _, err := r.Count(); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("got %v", err)
	}
}

func TestMisplacedOperators(t *testing.T) {
	for number, want := range map[int]string{1047: "¬¦", 37: "¦", 1140: "¦", 273: "¬|¦"} {
		r := open("if a ¬= b | c ¦ d\n", "")
		r.SetPage(must(codepage.Lookup(number)))
		lines(r)
		got := ""
		for _, o := range r.Misplaced() {
			got += string(o.Char)
		}
		if got != want {
			t.Errorf("code page %d: got %s, want %s", number, got, want)
		}
	}
}

func TestPlain(t *testing.T) {
	for at := range 11 {
		for b := range 256 {
			text := []byte(" ~ ~ ~ ~ ~ ")
			text[at] = byte(b)
			if Plain(string(text)) != (' ' <= b && b <= '~') {
				t.Errorf("%q", text)
			}
		}
	}
	for _, number := range codepage.Numbers() {
		page := must(codepage.Lookup(number))
		for r := ' '; r <= '~'; r++ {
			if _, ok := page.Byte(r); !ok {
				t.Errorf("code page %d has no %q", number, r)
			}
		}
	}
}

func FuzzReader(f *testing.F) {
	for _, seed := range []string{"A\r\nB\x1a", "\xff\xfeA\x00\n\x00", "\x40\xd3\xc4\x40\x15", "A\x00\x85B\x85"} {
		f.Add(seed)
	}
	f.Add(strings.Repeat("O", 1500) + "\xff")
	f.Fuzz(func(t *testing.T, file string) {
		r := open(file, "")
		count, has, err := r.Count()
		if has && (err != nil || len(lines(r)) != int(count)) {
			t.Fatalf("the count %d, %v is not that of the lines", count, err)
		}
	})
}
