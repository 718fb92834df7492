package codepage

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
)

func allBytes() []byte {
	all := make([]byte, 256)
	for i := range all {
		all[i] = byte(i)
	}
	return all
}

func TestLookup(t *testing.T) {
	want := []int{37, 273, 277, 278, 280, 284, 285, 297, 500, 1047,
		1140, 1141, 1142, 1143, 1144, 1145, 1146, 1147, 1148, 1149}
	if got := Numbers(); !slices.Equal(got, want) {
		t.Errorf("pages %v, want %v", got, want)
	}
	if p, err := Lookup(0); err != nil || p.Number() != 1047 {
		t.Errorf("Lookup(0) = %v, %v; want page 1047", p, err)
	}
	if _, err := Lookup(850); err == nil || !strings.Contains(err.Error(), "037, 273") {
		t.Errorf("Lookup(850): %v; want an error that lists the pages", err)
	}
}

func TestPagesAgreeWithIconv(t *testing.T) {
	for _, n := range Numbers() {
		cmd := exec.Command("iconv", "-f", fmt.Sprintf("IBM%03d", n), "-t", "UTF-8")
		cmd.Stdin = bytes.NewReader(allBytes())
		out, err := cmd.Output()
		if err != nil {
			if os.Getenv("CI") == "true" {
				t.Fatalf("iconv of page %03d: %v", n, err)
			}
			t.Skipf("needs an iconv that knows page %03d: %v", n, err)
		}
		want := []rune(string(out))
		want[0x25], want[0x0D], want[0x15] = '␊', '␍', '␤'
		if got := string(pages()[n].Decode(nil, allBytes())); got != string(want) {
			t.Errorf("page %03d:\n got %q\nwant %q", n, got, string(want))
		}
	}
}

func TestEveryByteComesBack(t *testing.T) {
	for n, p := range pages() {
		line := p.Decode(nil, allBytes())
		if bytes.ContainsAny(line, "\n\r\u0085") {
			t.Errorf("page %03d: a record decodes to more than one line", n)
		}
		if back, err := p.Encode(nil, line); err != nil || !bytes.Equal(back, allBytes()) {
			t.Errorf("page %03d: encoded back to % X, %v", n, back, err)
		}
	}
}

func TestEncodeErrorNamesTheColumn(t *testing.T) {
	for line, want := range map[string]string{
		"äö€":      "column 3: U+20AC '€' is not in code page 1047",
		"é\xff":    "column 2: not valid UTF-8",
		"\ufffd":   "column 1: U+FFFD '\ufffd' is not in code page 1047",
		"END\r":    `column 4: the line-end character '\r' cannot stand in a record`,
		"A\u202eB": "column 2: U+202E is not in code page 1047",
	} {
		got, err := Default().Encode([]byte("kept"), []byte(line))
		var e *EncodeError
		if !errors.As(err, &e) || e.Error() != want || string(got) != "kept" {
			t.Errorf("Encode(%q) = %q, %v; want %s", line, got, err, want)
		}
	}
}

func TestPadAndTrim(t *testing.T) {
	record := Pad([]byte{Blank, 0xC1}, 4)
	if want := []byte{Blank, 0xC1, Blank, Blank}; !bytes.Equal(record, want) {
		t.Errorf("padded to % X, want % X", record, want)
	}
	if got := TrimBlanks(record); !bytes.Equal(got, []byte{Blank, 0xC1}) {
		t.Errorf("trimmed to % X", got)
	}
}
