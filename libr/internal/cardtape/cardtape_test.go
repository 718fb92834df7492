package cardtape

import (
	"bytes"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/klauspost/compress/gzip"

	"github.com/librfs/librfs/internal/aws"
	"github.com/librfs/librfs/internal/codepage"
)

// tapeOf returns a tape of the blocks, in EBCDIC. An empty one is a tapemark.
func tapeOf(blocks ...string) []byte {
	var out bytes.Buffer
	w := aws.NewWriter(&out)
	for _, text := range blocks {
		if block, _ := codepage.Default().Encode(nil, []byte(text)); text == "" {
			w.Mark()
		} else {
			w.Block(block)
		}
	}
	_ = w.Flush() // a buffer takes everything
	return out.Bytes()
}

// readDeck returns the words on a tape's cards, and what was passed over or wrong.
func readDeck(tape []byte) (words, note string) {
	d, err := NewDeck(bytes.NewReader(tape))
	if err != nil {
		return "", err.Error()
	}
	records, err := io.ReadAll(d)
	words = strings.Join(strings.Fields(string(codepage.Default().Decode(nil, records))), " ")
	if err != nil {
		return words, err.Error()
	}
	return words, d.PassedOver()
}

func TestDeck(t *testing.T) {
	card := func(text string) string { return fmt.Sprintf("%-80s", text) }
	a, b := card("A"), card("B")
	var zipped bytes.Buffer
	z := gzip.NewWriter(&zipped)
	_, _ = z.Write(tapeOf(a + b))
	_ = z.Close()
	many := func(n int) string { return strings.TrimSpace(strings.Repeat("A ", n)) }
	for name, c := range map[string]struct {
		tape        []byte
		words, note string
	}{
		"files":          {tapeOf("", a+b, a, "", "", b, "", ""), "A B A B", ""},
		"stacker codes":  {tapeOf("W"+a+"W"+b, "V"+a), "A B A", ""},
		"80 of 81 bytes": {tapeOf(strings.Repeat("W"+a, 80)), many(80), ""},
		"81 of 80 bytes": {tapeOf(strings.Repeat(a, 81)), many(81), ""},
		"labels":         {tapeOf(card("VOL1X"), card("HDR1X"), "", a, "", card("EOF1X"), ""), "A", ""},
		"gzip":           {zipped.Bytes(), "A B", ""},
		"other data":     {tapeOf(a, "", "odd", b, "", b), "A B", "the file after tapemark 1 holds no cards"},
		"no cards":       {tapeOf("odd"), "", "the deck is a tape that has no file"},
		"a short block":  {tapeOf(a, "odd"), "A", "offset 86 of the tape: a block of 3 bytes"},
		"cut short":      {tapeOf(a, b)[:120], "A", "offset 86 of the tape: the tape is cut short"},
		"a backup":       {tapeOf("", "12345678BFID"), "", ErrBackup.Error()},
		"text":           {[]byte("no tape"), "", "it is no AWS or HET tape"},
	} {
		words, note := readDeck(c.tape)
		if words != c.words || !strings.HasPrefix(note, c.note) || (note == "") != (c.note == "") {
			t.Errorf("%s: got %q, %q", name, words, note)
		}
	}
}

func FuzzDeck(f *testing.F) {
	f.Add(tapeOf("", strings.Repeat("W", 81), "", "odd"))
	f.Fuzz(func(t *testing.T, tape []byte) {
		if d, err := NewDeck(bytes.NewReader(tape)); err == nil {
			if n, _ := io.Copy(io.Discard, d); n%80 != 0 {
				t.Fatalf("%d bytes are not whole cards", n)
			}
		}
	})
}
