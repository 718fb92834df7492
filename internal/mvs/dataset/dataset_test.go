package dataset_test

import (
	"bytes"
	"errors"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/librfs/librfs/internal/mvs/dataset"
	"github.com/librfs/librfs/internal/mvs/mvstest"
	"github.com/librfs/librfs/internal/mvs/pds"
)

func TestRECFM(t *testing.T) {
	for text, want := range map[string]dataset.RECFM{"F": 0x80, "FBA": 0x94, "VBS": 0x58, "VBM": 0x52, "U": 0xC0} {
		if got, ok := dataset.ParseRECFM(text); !ok || got != want || got.String() != text {
			t.Errorf("%s: got %02X, %v", text, byte(got), ok)
		}
	}
	for _, text := range []string{"", "B", "FV", "BF", "FBX", "fb"} {
		if _, ok := dataset.ParseRECFM(text); ok {
			t.Errorf("%q was taken", text)
		}
	}
	if f := dataset.NewFormat(dataset.Fixed, 0, 120); f.LRECL != 120 {
		t.Errorf("without a record length: %v", f)
	}
	if f := dataset.NewFormat(dataset.Fixed, 0, 0); f.RECFM.Kind() != dataset.Undefined {
		t.Errorf("without any length: %v", f)
	}
}

func TestDay(t *testing.T) {
	for want, got := range map[string]time.Time{
		"1985-02-01": dataset.Day(1985, 32), "2024-12-31": dataset.Day(1924, 366), "0001-01-01": dataset.Day(1985, 0),
	} {
		if got.Format(time.DateOnly) != want {
			t.Errorf("got %v, want %s", got, want)
		}
	}
}

func TestFileNames(t *testing.T) {
	for name, want := range map[string]string{
		"SYS1.MACLIB  ": "SYS1.MACLIB", "TK4-.$#@": "TK4-.$#@", "..": "%4B%4B", "../X": "%4B.%61X",
		"": "%40", "A B": "A%40B", "a": "%81", "A~2": "A%A12", "%C1": "%6CC1", "\x1b[": "%27%AD",
	} {
		if got := dataset.FileName(dataset.EBCDIC(name)); got != want {
			t.Errorf("%q shows as %q, want %q", name, got, want)
		}
	}
}

func FuzzMemberFileName(f *testing.F) {
	for _, seed := range []string{"A", "A.B", "..", "", "a/b", "%4B"} {
		f.Add(dataset.EBCDIC(seed + "        "))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		name := pds.Name(append(data, make([]byte, 8)...))
		shown := dataset.MemberFileName(name)
		back, ok := dataset.ParseMemberFileName(shown)
		if !ok || back != name || !filepath.IsLocal(shown) || strings.ContainsAny(shown, `./\~ `) ||
			shown != strings.ToUpper(shown) {
			t.Errorf("%X shows as %q, which gives %X", name, shown, back)
		}
	})
}

func TestNamesThatMVSTakes(t *testing.T) {
	for name, want := range map[string]bool{
		"A": true, "$#@12345": true, "": false, "1A": false, "ABCDEFGHI": false, "A_B": false, "A-B": false, "É": false,
	} {
		if _, err := dataset.MemberName(name); (err == nil) != want {
			t.Errorf("member %q: %v", name, err)
		}
	}
	for name, want := range map[string]bool{
		"TK4-.A1": true, "A..B": false, "A.1B": false, "A(B)": false, strings.Repeat("ABCDEFGH.", 5) + "A": false,
	} {
		if err := dataset.CheckName(name); (err == nil) != want {
			t.Errorf("data set %q: %v", name, err)
		}
	}
}

// deblock returns each record, or "!" in the place of a fault.
func deblock(blocks ...[]byte) (records []string) {
	for record, err := range mvstest.VB.Deblock(mvstest.Stream(blocks, errors.New("lost")))(0) {
		if err != nil {
			record.Data = []byte("!")
		}
		records = append(records, string(record.Data))
	}
	return records
}

func TestDeblock(t *testing.T) {
	whole := []byte("\x00\x0F\x00\x00" + "\x00\x07\x00\x00ONE" + "\x00\x04\x00\x00")
	first := []byte("\x00\x0A\x00\x00" + "\x00\x06\x01\x00AB")
	middle := []byte("\x00\x0A\x00\x00" + "\x00\x06\x03\x00CD")
	last := []byte("\x00\x0F\x00\x00" + "\x00\x06\x02\x00EF" + "\x00\x05\x00\x00G")
	for _, c := range []struct {
		name      string
		got, want []string
	}{
		{"whole", deblock(whole), []string{"ONE", ""}},
		{"padded", deblock(slices.Concat(whole, []byte{0, 0, 0})), []string{"ONE", ""}},
		{"large word", deblock(slices.Concat([]byte{0x80, 0, 0, 15}, whole[4:])), []string{"ONE", ""}},
		{"spanned", deblock(first, middle, last), []string{"ABCDEF", "G"}},
		{"no first", deblock(middle, last), []string{"!", "G"}},
		{"no last", deblock(first, whole), []string{"!", "ONE", ""}},
		{"ends open", deblock(first), []string{"!"}},
		{"lost middle", deblock(first, nil, last), []string{"!", "G"}},
		{"cut block", deblock(whole[:9], whole), []string{"!", "ONE", ""}},
	} {
		if !slices.Equal(c.got, c.want) {
			t.Errorf("%s: got %q, want %q", c.name, c.got, c.want)
		}
	}
	mvstest.CheckResume(t, mvstest.VB.Deblock(mvstest.Stream([][]byte{whole, first, middle, last, first, last}, nil)))
}

func TestLongestRecord(t *testing.T) {
	for size, want := range map[int]int{dataset.MaxRecord: dataset.MaxRecord, dataset.MaxRecord + 1: len("!")} {
		got := deblock(mvstest.Spanned([][]byte{bytes.Repeat([]byte{1}, size)}, 32760)...)
		if len(got) != 1 || len(got[0]) != want {
			t.Errorf("a record of %d bytes gave %d records", size, len(got))
		}
	}
}
