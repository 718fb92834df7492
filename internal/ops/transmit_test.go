package ops

import (
	"bytes"
	"flag"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/archive"
	"github.com/librfs/librfs/internal/mvs/dataset"
	"github.com/librfs/librfs/internal/mvs/mvstest"
	"github.com/librfs/librfs/internal/mvs/pds"
	"github.com/librfs/librfs/internal/mvs/xmit"
)

// The same cases run each time, unless -rapid.seed asks for others.
var _ = flag.Set("rapid.seed", "1")

func (f fixture) importArchive(file []byte, to string, page int) (ImportedArchive, error) {
	f.Helper()
	name := filepath.Join(f.TempDir(), "archive")
	f.must(os.WriteFile(name, file, 0o644))
	a, err := archive.Open(f.Context(), archive.Options{View: archive.Exact, CodePage: page, Zone: time.UTC}, name)
	f.must(err)
	defer a.Close()
	return ImportArchive(f.Context(), f.store, owner, a.FS, ParsePath(to), nil)
}

func (f fixture) mustImport(file []byte, to string) {
	f.Helper()
	_, err := f.importArchive(file, to, 0)
	f.must(err)
}

// sent is an XMIT file that was written, and what was said meanwhile.
type sent struct {
	file []byte
	said string
}

func (f fixture) tryTransmit(from string, options TransmitOptions) (s sent, err error) {
	var file bytes.Buffer
	options.Create = func() (io.Writer, error) { return &file, nil }
	options.LeftOut = func(err error) { s.said += "left out: " + err.Error() + "\n" }
	options.Warn = func(text string) { s.said += text + "\n" }
	_, err = Transmit(f.Context(), f.store, owner, ParsePath(from), options)
	s.file = file.Bytes()
	return s, err
}

func (f fixture) transmit(from string, options TransmitOptions) sent {
	f.Helper()
	s, err := f.tryTransmit(from, options)
	f.must(err)
	return s
}

func (s sent) read() mvstest.Result { return mvstest.Reader(xmit.Read).Read(s.file) }

// directory returns the format of the library in an XMIT file, and its entries without their TTRs.
func (f fixture) directory(file []byte) (dataset.Format, map[string]pds.Entry) {
	v, err := xmit.Read(bytes.NewReader(file), int64(len(file)))
	f.must(err)
	entries := map[string]pds.Entry{}
	for _, m := range v.DataSets[0].Library().Members {
		m.TTR = 0
		entries[dataset.MemberFileName(m.Name)] = m.Entry
	}
	return v.DataSets[0].Format, entries
}

var statistics = pds.Statistics{
	Version: 3, Level: 7, Lines: 999, InitialLines: 5, ChangedLines: 2, User: mvstest.Name("HERC01"),
	Created: time.Date(1990, 1, 2, 0, 0, 0, 0, time.UTC), Changed: time.Date(2001, 2, 3, 4, 5, 6, 0, time.UTC),
}

func drawLibrary(t *rapid.T) mvstest.DataSet {
	d := mvstest.DataSet{Name: "SOME.LIB", Members: []mvstest.Member{}, Format: rapid.SampledFrom([]dataset.Format{
		mvstest.FB, mvstest.VB, {RECFM: dataset.Fixed, LRECL: 3, BLKSIZE: 3},
		{RECFM: mvstest.VB.RECFM | dataset.Machine, LRECL: 137, BLKSIZE: 27998},
	}).Draw(t, "format")}
	// These look like line ends, byte-order marks or UTF-8 once they are decoded.
	awkward := []string{"\x25", "\x0D", "\x15", "\x05", "\x3F", "\x00", "\x8B\x8B\xAB", "\x57\x8B\xAB", "\x66\xB4", "@", "\x8E\xDF"}
	piece := rapid.OneOf(
		rapid.Just(strings.Repeat("\xC1", 25)), rapid.SampledFrom(awkward),
		rapid.Map(rapid.Byte(), func(b byte) string { return string([]byte{b}) }))
	name := rapid.OneOf(rapid.StringMatching(`[A-Z$][A-Z0-9]{0,7}`), rapid.StringMatching(`[a-c./%0-9][ -~]{0,7}`))
	for _, name := range rapid.SliceOfNDistinct(name, 1, 5, mvstest.Name).Draw(t, "names") {
		if n := len(d.Members); n > 0 && rapid.Bool().Draw(t, "alias") {
			d.Members[n-1].Aliases = append(d.Members[n-1].Aliases, name)
			continue
		}
		m := mvstest.Member{
			Name: name, UserData: rapid.SampledFrom([][]byte{nil, {1, 2, 3, 4}, statistics.UserData()}).Draw(t, "user data"),
		}
		for _, pieces := range rapid.SliceOfN(rapid.SliceOfN(piece, 0, 5), 0, 8).Draw(t, "records") {
			record := strings.Join(pieces, "")
			if d.Format.RECFM.Kind() == dataset.Fixed {
				record = (record + strings.Repeat("@", d.Format.LRECL))[:d.Format.LRECL]
			}
			m.Records = append(m.Records, record)
		}
		d.Members = append(d.Members, m)
	}
	return d
}

func TestImportAndTransmitKeepEveryRecordAndEntry(t *testing.T) {
	f := newFixture(t)
	rapid.Check(t, func(rt *rapid.T) {
		file := drawLibrary(rt).XMIT()
		_, err := f.importArchive(file, "L/S", rapid.SampledFrom([]int{37, 1047, 1141}).Draw(rt, "page"))
		f.must(err)
		defer f.remove("L/S")
		s, err := f.tryTransmit("L/S", TransmitOptions{})
		if err != nil || s.said != "" {
			rt.Fatal(err, s.said)
		}
		if got, want := s.read(), (sent{file: file}).read(); !reflect.DeepEqual(got, want) {
			rt.Fatalf("got  %q\nwant %q", got.Whole, want.Whole)
		}
		format, entries := f.directory(s.file)
		if wantFormat, want := f.directory(file); format != wantFormat || !reflect.DeepEqual(entries, want) {
			rt.Fatalf("got  %v %v\nwant %v %v", format, entries, wantFormat, want)
		}
	})
}

func TestWhereAnArchiveIsImported(t *testing.T) {
	f := newFixture(t)
	one, two := mvstest.Library("A.ONE", mvstest.FB, 1), mvstest.Library("A.TWO", mvstest.VB, 1)
	tape := mvstest.Tape(one, two, mvstest.Sequential("SEQ", mvstest.FB, 1))
	f.mustImport(one.XMIT(), "L")
	f.mustImport(one.XMIT(), "L/NAMED")
	f.mustImport(tape, "T")
	f.mustImport(tape, "T/DEEP")
	for _, name := range []string{"L/A.ONE", "L/NAMED", "T/A.ONE", "T/A.TWO", "T/DEEP/A.TWO"} {
		f.wantText(name+"/M0", "M0 LINE 0 .\n")
	}
	f.wantText("T/SEQUENTIAL/SEQ", "SEQ LINE 0 .\n")
	f.wantText("T/DEEP/SEQ", "SEQ LINE 0 .\n")
	_, err := f.importArchive(mvstest.NewDisk().CKD(), "NONE", 0)
	f.refused(err, "no data sets")
	if _, err := f.store.Library("NONE"); err == nil {
		t.Error("a failed import left a library")
	}
}

func TestImportedMembersGainHistory(t *testing.T) {
	f := newFixture(t)
	for lines := range 2 {
		d := mvstest.Library("LIB", mvstest.FB, 1+lines)
		d.Members[0].UserData = statistics.UserData()
		f.mustImport(d.XMIT(), "L/S")
	}
	f.wantVersions("L/S/M0", 1, 2)
	if info := f.stat("L/S/M0"); !info.Modified.Equal(statistics.Changed) || !info.Created.Equal(statistics.Created) {
		t.Errorf("got %+v", info)
	}
}

func TestCutArchiveGivesItsWholeMembers(t *testing.T) {
	f := newFixture(t)
	d := mvstest.Library("LIB", mvstest.FB, 1, 100)
	d.Members[1].Aliases = []string{"ALIAS"}
	if imported, err := f.importArchive(d.XMIT()[:4000], "L/S", 0); err != nil || imported.Members != 1 {
		t.Errorf("got %+v, %v", imported, err)
	}
}

func TestSavedMemberGetsTheNextLevel(t *testing.T) {
	f := newFixture(t)
	d := mvstest.Library("LIB", mvstest.FB, 1, 1)
	d.Members[0].UserData, d.Members[1].UserData = statistics.UserData(), statistics.UserData()
	f.mustImport(d.XMIT(), "L/S")
	f.save("L/S/M0", "ONE\n", "ONE\nTWO\n") // Each is a new file in the place of the old.
	_, entries := f.directory(f.transmit("L/S", TransmitOptions{}).file)
	saved, _ := entries["M0"].Statistics()
	want := statistics
	want.Level, want.Lines, want.User, want.Changed = 8, 2, saved.User, saved.Changed
	if untouched, _ := entries["M1"].Statistics(); saved != want || untouched != statistics || saved.User == statistics.User {
		t.Errorf("got %+v and %+v", saved, untouched)
	}
}

func TestOriginOutlivesSavesCopiesAndOtherFormats(t *testing.T) {
	f := newFixture(t)
	d := mvstest.DataSet{Name: "A.B", Format: mvstest.VB, Members: []mvstest.Member{
		{Name: "SAME", UserData: statistics.UserData(), Records: []string{"\xC1"}},
		{Name: "DATA", Records: []string{"\x01", "\x02"}},
		{Name: "EDITED", UserData: statistics.UserData(), Records: []string{"\xC1"}},
	}}
	_, err := f.importArchive(d.XMIT(), "L/S", 37)
	f.must(err)
	f.save("L/S/SAME", "A\n")
	f.save("L/S/DATA", "\x00\x05\x00\x00\x01\x00\x05\x00\x00\x02")
	f.save("L/S/EDITED", "¬ABCDEFGHIJK\x1a\n")
	f.wantVersions("L/S/SAME", 1)
	_, err = Copy(f.Context(), f.store, owner, ParsePath("L/S"), ParsePath("L/COPY"), CopyOptions{})
	f.must(err)
	d.Members[2].Records = []string{"\x5F" + string(dataset.EBCDIC("ABCDEFGHIJK")) + "\x3F"}
	f.transmit("L/COPY", TransmitOptions{}).read().Want(t, mvstest.ContentsOf(d))
	for _, recfm := range []string{"", "FB"} {
		_, entries := f.directory(f.transmit("L/COPY", TransmitOptions{RECFM: recfm}).file)
		same, _ := entries["SAME"].Statistics()
		if edited, _ := entries["EDITED"].Statistics(); same != statistics || edited.Level != statistics.Level+1 {
			t.Errorf("as %q: got %+v and %+v", recfm, same, edited)
		}
	}
}

func TestTextOfEverySavedFormBecomesCards(t *testing.T) {
	f := newFixture(t)
	d := mvstest.DataSet{Name: "PROD.PAYROLL", Format: mvstest.FB}
	for name, text := range map[string]string{
		"lf.a": "É 1\n\nB\n", "crlf.a": "É 1\r\n\r\nB", "bom": "\ufeffÉ 1  \n\nB\n", "cp1252": "\xC9 1\n\nB\n",
	} {
		f.save("PROD/PAYROLL/"+name, text)
		stem, _ := core.SplitName(strings.ToUpper(name))
		d.Members = append(d.Members, mvstest.Member{Name: stem, Records: mvstest.Lines(d.Format, "É 1", "", "B")})
	}
	f.transmit("PROD/PAYROLL", TransmitOptions{}).read().Want(t, mvstest.ContentsOf(d))
}

func TestLongLinesMakeAVariableLibrary(t *testing.T) {
	f := newFixture(t)
	f.save("L/S/LONG", strings.Repeat("X", 300)+"\n")
	f.save("L/S/SHORT", "X\n")
	s := f.transmit("L/S", TransmitOptions{})
	if format, entries := f.directory(s.file); format.RECFM.String() != "VB" || format.LRECL != 304 || len(entries) != 2 {
		t.Errorf("got %v, %v", format, entries)
	}
	s = f.transmit("L/S", TransmitOptions{RECFM: "fb", DataSet: "'a.b'"})
	s.read().Want(t, mvstest.Contents{"A.B/SHORT": mvstest.Lines(mvstest.FB, "X")[0]})
	if !strings.Contains(s.said, "left out: L/S/LONG") {
		t.Errorf("it said %q", s.said)
	}
}

func TestMembersOfAnotherFormatAreToldOf(t *testing.T) {
	f := newFixture(t)
	f.mustImport(mvstest.Library("A", mvstest.FB, 1, 1).XMIT(), "L/S")
	imported, err := f.importArchive(mvstest.Library("B", mvstest.VB, 1).XMIT(), "L/S", 0)
	if err != nil || len(imported.Notes) != 1 {
		t.Errorf("got %v, %v", imported, err)
	}
	if s := f.transmit("L/S", TransmitOptions{}); !strings.Contains(s.said, "FB 80, but L/S/M0 came from one of VB 255") {
		t.Errorf("it said %q", s.said)
	}
}

func TestWhatMVSCannotHoldIsNamed(t *testing.T) {
	f := newFixture(t)
	unfit := map[string]string{
		"TOOLONGNAME": "A\n", "1ST": "A\n", "GOOD.B": "A\n", "GREEK": "λ\n", "BYTES": "\x00\x01\x02\x03", "DIR/X": "A\n",
	}
	f.save("L/S/GOOD.A", "A\n")
	for name, text := range unfit {
		f.save("L/S/"+name, text)
	}
	s := f.transmit("L/S", TransmitOptions{})
	s.read().Want(t, mvstest.Contents{"L.S/GOOD": mvstest.Lines(mvstest.FB, "A")[0]})
	for name := range unfit {
		if !strings.Contains(s.said, "left out: L/S/"+strings.TrimSuffix(name, "/X")+": ") {
			t.Errorf("%s is not named in\n%s", name, s.said)
		}
	}
}

func TestTransmitRefuses(t *testing.T) {
	f := newFixture(t)
	f.save("L/S/A", "A\n")
	f.save("L/UNFIT/1", "A\n")
	f.mustImport(mvstest.Library("LOAD", mvstest.U, 1).XMIT(), "L")
	for _, c := range []struct {
		from, want string
		options    TransmitOptions
	}{
		{"L", "not a sublibrary", TransmitOptions{}},
		{"L/S/A", "not a sublibrary", TransmitOptions{}},
		{"L/NONE", fs.ErrNotExist.Error(), TransmitOptions{}},
		{"L/UNFIT", "no file was written", TransmitOptions{}},
		{"L/LOAD", "RECFM U", TransmitOptions{}},
		{"L/S", "--dsname", TransmitOptions{DataSet: "A..B"}},
		{"L/S", "--recfm", TransmitOptions{RECFM: "U"}},
		{"L/S", "--lrecl", TransmitOptions{LRECL: 40_000}},
		{"L/S", "--lrecl", TransmitOptions{RECFM: "VB", LRECL: -1}},
	} {
		s, err := f.tryTransmit(c.from, c.options)
		f.refused(err, c.want)
		if !slices.Equal(s.file, nil) {
			t.Errorf("%v wrote a file", c)
		}
	}
}
