package tape_test

import (
	"bytes"
	"errors"
	"flag"
	"io"
	"maps"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/tape"
)

func TestMain(m *testing.M) {
	must(0, flag.Set("rapid.seed", "1"))
	os.Exit(m.Run())
}

func begin(w *tape.Writer, opt tape.BackupOptions) *tape.Writer {
	must(0, w.BeginBackup(opt))
	must(0, w.BeginLibrary(tape.LibraryOptions{Name: "LIB"}))
	must(0, w.BeginSublibrary(tape.SublibraryOptions{Name: "SUB"}))
	return w
}

func write(opt tape.BackupOptions, h tape.Header, content string) []byte {
	var out bytes.Buffer
	w := begin(tape.NewWriter(&out), opt)
	must(0, w.WriteMember(h, strings.NewReader(content)))
	must(0, w.Close())
	return out.Bytes()
}

func TestAnyMemberComesBack(t *testing.T) {
	name := rapid.StringMatching(`[A-Z0-9$#@]{1,8}`)
	date := rapid.Map(rapid.Int64Range(0, 35000), func(day int64) time.Time { return time.Unix(day*86400+45296, 0) })
	octet := rapid.OneOf(rapid.Byte(), rapid.Just[byte](0x40), rapid.SampledFrom([]byte{0x15, 0x25, 0x0D}))
	rapid.Check(t, func(rt *rapid.T) {
		h := tape.Header{
			Name: name.Draw(rt, "name"), Type: "A", Binary: true, Records: 1,
			Created: date.Draw(rt, "created"), Updated: rapid.OneOf(date, rapid.Just(time.Time{})).Draw(rt, "updated"),
			Format:   rapid.SampledFrom([]tape.Format{tape.Fixed, tape.Variable, tape.Undefined}).Draw(rt, "format"),
			CodePage: rapid.SampledFrom(codepage.Numbers()).Draw(rt, "page"),
			MSHP:     rapid.Bool().Draw(rt, "mshp"), SYSIPT: rapid.Bool().Draw(rt, "sysipt"), Bypassed: rapid.Bool().Draw(rt, "bypassed"),
			EOD:     rapid.SampledFrom([]string{"", "/+", "$$"}).Draw(rt, "eod"),
			LockID:  rapid.OneOf(name, rapid.Just("")).Draw(rt, "lock"),
			Version: rapid.Byte().Draw(rt, "version"), Modification: rapid.Byte().Draw(rt, "modification"),
		}
		length := rapid.IntRange(1, 200).Draw(rt, "length")
		h.RecordLength = int64(length)
		records := rapid.SliceOfN(rapid.SliceOfN(octet, length, length), 0, 5).Draw(rt, "records")
		records = slices.Repeat(records, rapid.IntRange(1, 200).Draw(rt, "repeats"))
		var content []byte
		for i, record := range records {
			if h.Format == tape.Variable {
				record = slices.Concat(u16(4+i%length), zeros(2), record[:i%length])
			}
			content = append(content, record...)
		}
		if h.Format == tape.Undefined {
			h.RecordLength = int64(len(content))
		} else {
			h.Records = int64(len(records))
		}

		data := write(tape.BackupOptions{Kind: tape.Members}, h, string(content))
		names := save(t, data)
		m := member(open(t, tape.Options{Raw: true, CodePage: h.CodePage}, names...), "LIB/SUB/"+h.Name+".A")
		got := must(m.Header())
		got.Entry = nil
		if !reflect.DeepEqual(got, h) {
			rt.Errorf(" got %+v\nwant %+v", got, h)
		}
		if !bytes.Equal(must(io.ReadAll(io.NewSectionReader(m, 0, m.Size()))), content) {
			rt.Error("the records differ")
		}
		if !bytes.Equal(rewrite(open(t, tape.Options{CodePage: h.CodePage}, names...)), data) {
			rt.Error("the tape differs after a trip through text")
		}
	})
}

func TestEntrySurvivesAnEditAndALock(t *testing.T) {
	field := slices.Concat(u16(12), zeros(2), ebcdic("USERdata"))
	original := backup("", "MEMB", slices.Concat(memberItem("A", "A", 0x28, 0xC0, 1, 80, field), dataItem("old"))).aws()
	h := must(member(load(t, original), "LIB/SUB/A.A").Header())
	entry := h.Entry
	for _, step := range []struct{ lock, content string }{{"ME", "new\nlines\n"}, {"YOU", ""}, {"", "old\n"}} {
		h.LockID = step.lock
		tp := load(t, write(tape.BackupOptions{Kind: tape.Members}, h, step.content))
		h = must(member(tp, "LIB/SUB/A.A").Header())
		if h.LockID != step.lock || contents(t, tp)["LIB/SUB/A.A"] != step.content {
			t.Errorf("got lock %q and %q, want %q", h.LockID, contents(t, tp), step)
		}
	}
	if !bytes.Equal(h.Entry, entry) {
		t.Errorf(" got % X\nwant % X", h.Entry, entry)
	}
}

func TestUnfitMembersLeaveNoTrace(t *testing.T) {
	var out bytes.Buffer
	w := begin(tape.NewWriter(&out), tape.BackupOptions{Kind: tape.Members})
	good := tape.Header{Name: "A", Type: "A"}
	for _, c := range []struct {
		h             tape.Header
		content, want string
	}{
		{tape.Header{Name: "NINECHARS", Type: "A"}, "", "the member name is longer than 8 characters"},
		{tape.Header{Name: "A", Type: "c"}, "", "the type has lower-case letters"},
		{tape.Header{Name: "A-B", Type: "A"}, "", "the member name holds '-', and VSE allows A-Z 0-9 $ # @"},
		{tape.Header{Name: "A"}, "", "it has no type"},
		{tape.Header{Name: "A", Type: "A", LockID: "me"}, "", "the lock id has lower-case letters"},
		{tape.Header{Name: "A", Type: "A", EOD: "/"}, "", `its EOD "/" is not two characters of code page 1047`},
		{tape.Header{Name: "A", Type: "A", Created: time.Unix(4e9, 0)}, "", "its date is in 2096, and a tape holds 1969 to 2068"},
		{tape.Header{Name: "A", Type: "A", RecordLength: 20000}, "", "its record length is 20000, and a tape block holds 15000"},
		{tape.Header{Name: "A", Type: "OBJ", Binary: true}, strings.Repeat("x", 81), "record 1: the 81 bytes of binary data are not made of records"},
		{tape.Header{Name: "A", Type: "A", Binary: true, Format: tape.Variable}, "\x00\x03\x00\x00", "record 1: the record has the bad descriptor word 00 03 00 00"},
		{good, "ok\n" + strings.Repeat("é", 81), "line 2, column 81: the line has 81 columns, and a record holds 80"},
		{good, strings.Repeat("x", 1<<17), "line 1, column 81: the line has 131072 columns, and a record holds 80"},
		{good, "ok\n5 €\n", "line 2, column 3: U+20AC '€' is not in code page 1047"},
	} {
		err := w.WriteMember(c.h, strings.NewReader(c.content))
		if e, ok := errors.AsType[*tape.UnfitError](err); !ok || e.Reason != c.want {
			t.Errorf(" got %v\nwant %s", err, c.want)
		}
	}
	must(0, w.WriteMember(good, strings.NewReader("fits")))
	must(0, w.Close())
	if !bytes.Equal(out.Bytes(), write(tape.BackupOptions{Kind: tape.Members}, good, "fits\n")) {
		t.Error("the refused members changed the tape")
	}
}

// growing gains a line each time it is read from the start.
type growing struct {
	strings.Reader
	text string
}

func (g *growing) Seek(int64, int) (int64, error) {
	g.text += "line\n"
	g.Reset(g.text)
	return 0, nil
}

func TestContentThatChangesSpoilsTheTape(t *testing.T) {
	w := begin(tape.NewWriter(io.Discard), tape.BackupOptions{Kind: tape.Members})
	small, large := &growing{}, &growing{text: strings.Repeat("a line of text\n", 100_000)}
	if err := w.WriteMember(tape.Header{Name: "A", Type: "A"}, small); err != nil {
		t.Errorf("a small member is read only once, and so cannot change; got %v", err)
	}
	wantError(t, w.WriteMember(tape.Header{Name: "B", Type: "A"}, large), "the content changed")
	wantError(t, w.Close(), "the content changed")
}

func TestAppendAddsAndReplacesBackups(t *testing.T) {
	for _, label := range []string{"", "MY.FILE"} {
		var data []byte
		add := func(position int, id string, kind tape.Kind) int {
			var out bytes.Buffer
			w := begin(must(tape.Append(&out, bytes.NewReader(data), position)),
				tape.BackupOptions{Kind: kind, ID: id, Label: label, Serial: id, Header: strings.NewReader("(C)\n")})
			must(0, w.WriteMember(tape.Header{Name: id, Type: "A"}, strings.NewReader(id)))
			must(0, w.Close())
			data = out.Bytes()
			return w.Position()
		}
		second := add(0, "FIRST", tape.Libraries)
		add(add(second, "LOST", tape.Members), "GONE", tape.Members)
		end := add(second, "SECOND", tape.Sublibraries)

		name := save(t, data)[0]
		tp := open(t, tape.Options{}, name)
		want := map[string]string{"1-FIRST/LIB/SUB/FIRST.A": "FIRST\n", "2-SECOND/LIB/SUB/SECOND.A": "SECOND\n"}
		if got := contents(t, tp); !maps.Equal(got, want) || len(tp.Damage()) > 0 {
			t.Fatalf("got %q, damage %v", got, tp.Damage())
		}
		if b := tp.Backups(); b[0].End != second || b[1].End != end || b[0].Kind != tape.Libraries || b[1].Kind != tape.Sublibraries {
			t.Errorf("got %+v and %+v, want ends at %d and %d", b[0], b[1], second, end)
		}
		lines := []string{"Files               : 9\n"}
		if label != "" {
			lines = []string{"Files               : 13\n", "Volume Serial       : 'FIRST '", "Dataset ID          : 'MY.FILE ",
				"Dataset Sequence    : '0002'", "System Code         : 'LIBRFS "}
		}
		for _, line := range lines {
			if out := hercules(t, "hetmap", name); !strings.Contains(out, line) || strings.Contains(out, "'SECOND'") {
				t.Errorf("hetmap does not show %q, or shows a second serial:\n%s", line, out)
			}
		}
	}
}

func TestAppendRefusesOtherFiles(t *testing.T) {
	for want, data := range map[string][]byte{
		"appears to be text":         []byte("my only copy\n"),
		"appears to be a gzip file":  gzipped(sample("").aws()),
		"offset 7: bad chunk header": []byte("\x01\x00\x00\x00\xa0\x00 begins like one"),
	} {
		_, err := tape.Append(io.Discard, bytes.NewReader(data), 0)
		wantError(t, err, want)
		if !errors.Is(err, tape.ErrNoTape) {
			t.Errorf("%v is not ErrNoTape", err)
		}
	}
	_, err := tape.Append(io.Discard, bytes.NewReader(sample("").aws()), 4)
	wantError(t, err, "cannot write after tapemark 4: the tape has 3")
}
