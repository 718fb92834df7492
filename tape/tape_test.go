package tape_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/fstest"
	"time"

	"github.com/librfs/librfs/tape"
)

func stackRecord(text string) []byte {
	return slices.Concat(u16(80), zeros(2), u32(1), ebcdic("%s", text), zeros(72-len(text)))
}

func TestFormsOfOneBackup(t *testing.T) {
	s := sample("")
	plain := slices.Concat(s, trailer)
	eov := block("EOV", 4, zeros(2))
	first, second := slices.Concat(s[:6], reel{mark, eov, mark, mark}).aws(), slices.Concat(s[6:], trailer).aws()
	labels := reel{card("VOL1TAPE01"), card("HDR1FILE"), mark}
	program := slices.Concat(u16(100), ebcdic("SA"), zeros(96))
	for name, volumes := range map[string][][]byte{
		"unlabelled":         {plain.aws()},
		"no trailer":         {s.aws()},
		"padding after it":   {append(plain.aws(), zeros(100)...)},
		"stale data after":   {slices.Concat(plain, s[6:]).aws()},
		"chunks":             {plain.container(7, false)},
		"HET":                {plain.container(65535, true)},
		"HET in chunks":      {plain.container(5, true)},
		"gzip":               {gzipped(plain.aws())},
		"HET in gzip":        {gzipped(plain.container(50, true))},
		"zip":                {zipped(map[string][]byte{"README": []byte("Read me."), "d/": nil, "../x.aws": plain.aws()})},
		"labelled":           {slices.Concat(labels, s, reel{card("EOF1FILE"), mark}, trailer).aws()},
		"header and history": {slices.Concat(reel{card("(C) 1999")}, s[:2], reel{zeros(2000), block("DATA", 2, zeros(9))}, s[2:], trailer).aws()},
		"stand-alone":        {slices.Concat(reel{zeros(24), program, mark, program}, plain).aws()},
		"two volumes":        {first, second},
		"volumes in a zip":   {zipped(map[string][]byte{"V9.AWS": first, "V10.AWS": second})},
		"labelled volumes": {
			gzipped(slices.Concat(labels, s[:6], reel{eov, mark, card("EOV1FILE"), mark, mark}).aws()),
			slices.Concat(labels, s[6:], reel{card("EOF1FILE"), mark}, trailer).aws(),
		},
	} {
		t.Run(name, func(t *testing.T) {
			tp := load(t, volumes...)
			if got := contents(t, tp); !maps.Equal(got, sampleFiles) || len(tp.Damage()) > 0 {
				t.Errorf("got %q, damage %v", got, tp.Damage())
			}
		})
	}
}

func TestSeveralBackups(t *testing.T) {
	eof := reel{card("EOF1FILE"), mark}
	header := reel{card("HDR1FILE"), mark}
	for want, r := range map[string]reel{
		"[1-3 4-6]":  slices.Concat(sample(""), sample("../A B"), trailer),
		"[2-5 7-10]": slices.Concat(reel{card("VOL1TAPE01")}, header, sample(""), eof, header, sample("../A B"), eof, trailer),
		"[4-6 10-12]": slices.Concat(reel{mark, stackRecord("START.OF.STACKED.TAPE.FOR.VSE/SP.ONLY "), mark, mark},
			sample(""), trailer, sample("../A B"), trailer,
			reel{mark, stackRecord("END.OF.STACKED.TAPE.FOR.VSE/SP.ONLY  "), mark, mark}),
	} {
		tp := load(t, r.aws())
		var places []string
		for _, b := range tp.Backups() {
			places = append(places, fmt.Sprintf("%d-%d", b.Start, b.End))
		}
		if got := fmt.Sprint(places); got != want || len(tp.Damage()) > 0 {
			t.Errorf("backups at %s, want %s; damage %v", got, want, tp.Damage())
		}
		if err := fstest.TestFS(tp, "1/LIB/SUB/TWO.A", "2-.._A_B/LIB/SUB/TWO.A"); err != nil {
			t.Error(err)
		}
	}
}

func TestLibraryBackup(t *testing.T) {
	sublibrary := func(name string, flags byte) []byte {
		return item("SHDR", ebcdic("LIB    \x00%-8s", name), stamp, zeros(6), []byte{flags}, zeros(33))
	}
	library := item("LHDR", ebcdic("LIB    "), zeros(67), stamp, zeros(126))
	tp := load(t, backup("", "LIBR",
		slices.Concat(library, item("XTNT", zeros(66))), item("IPLK", zeros(500)),
		slices.Concat(sublibrary("EMPTY", 0x40), endItem),
		slices.Concat(sublibrary("SUB", 0), textItem("ONE", 1), dataItem("one"), endItem)).aws())
	if err := fstest.TestFS(tp, "LIB/EMPTY", "LIB/SUB/ONE.A"); err != nil || len(tp.Damage()) > 0 {
		t.Fatal(err, tp.Damage())
	}
	b, date := tp.Backups()[0], time.Date(1999, 1, 2, 3, 4, 5, 0, time.Local)
	subs := b.Libraries[0].Sublibraries
	if b.Kind != tape.Libraries || !subs[0].Immediate || subs[1].Immediate || !b.Libraries[0].Created.Equal(date) {
		t.Errorf("got %+v, %+v and %+v", b, subs[0], subs[1])
	}
	for _, name := range []string{".", "LIB", "LIB/EMPTY", "LIB/SUB/ONE.A"} {
		if got := must(tp.Stat(name)).ModTime(); !got.Equal(date) {
			t.Errorf("%s is dated %v", name, got)
		}
	}
}

func TestRecordFormats(t *testing.T) {
	lock := slices.Concat(u16(32), zeros(2), ebcdic("INL2MINE    "), zeros(16))
	names := save(t, backup("", "MEMB", slices.Concat(
		textItem("TEXT", 2), dataItem(" ^\n\r", ""),
		textItem("EMPTY", 0),
		memberItem("DECK", "OBJ", 0x08, 0x40, 1, 80), dataItem("\x02END"),
		textItem("OBJECT", 2), dataItem("\x02ESD", "\x02END"),
		memberItem("PLAIN", "A", 0x08, 0x80, 2, 3, lock), item("MDAT", ebcdic("ab cde")),
		memberItem("VARY", "A", 0x02, 0, 2, 3), item("MDAT", u16(3), ebcdic("ab "), u16(0)),
		memberItem("PROG", "PHASE", 0x04, 0, 1, 5), item("MDAT", []byte("\x00\x25"))),
		item("MDAT", []byte("\x40\x40\x40"))).aws())
	for _, c := range []struct {
		opt         tape.Options
		text, plain string
		vary        string
	}{
		{tape.Options{}, " ^␊␍\n\n", "ab\ncde\n", "ab \n\n"},
		{tape.Options{CodePage: 37}, " ¬␊␍\n\n", "ab\ncde\n", "ab \n\n"},
		{tape.Options{Raw: true}, string(card(" ^\n\r")) + string(card("")), string(ebcdic("ab cde")), "\x00\x07\x00\x00\x81\x82\x40\x00\x04\x00\x00"},
	} {
		want := map[string]string{
			"LIB/SUB/TEXT.A": c.text, "LIB/SUB/PLAIN.A": c.plain, "LIB/SUB/VARY.A": c.vary, "LIB/SUB/EMPTY.A": "",
			"LIB/SUB/OBJECT.A": string(card("\x02ESD")) + string(card("\x02END")),
			"LIB/SUB/DECK.OBJ": string(card("\x02END")), "LIB/SUB/PROG.PHASE": "\x00\x25\x40\x40\x40",
		}
		tp := open(t, c.opt, names...)
		again := open(t, c.opt, save(t, rewrite(tp))...)
		for _, tp := range []*tape.Tape{tp, again} {
			if got := contents(t, tp); !maps.Equal(got, want) {
				t.Errorf("with %+v:\n got %q\nwant %q", c.opt, got, want)
			}
			if got := must(member(tp, "LIB/SUB/PLAIN.A").Header()).LockID; got != "MINE" {
				t.Errorf("lock id %q", got)
			}
		}
	}
}

func TestNamesStayInsideTheirFolder(t *testing.T) {
	var items []byte
	for _, name := range [][2]string{{"..", ""}, {"../../X", "A"}, {"", ""}, {"\x1b[2J", `C:\`}, {"A B", "%"}, {"low", "$#@"}} {
		items = append(items, memberItem(name[0], name[1], 0x08, 0x40, 0, 80)...)
	}
	items = bytes.ReplaceAll(items, ebcdic("LIB    \x00SUB "), ebcdic("..     \x00/etc"))
	got := slices.Sorted(maps.Keys(contents(t, load(t, backup("", "MEMB", items).aws()))))
	want := []string{"%27%AD2J.C%7A%E0", "%40", "%4B%4B", "%4B%4B%61%4B%4B%61X.A", "A%40B.%6C", "low.$#@"}
	for i := range want {
		want[i] = "%4B%4B/%61etc/" + want[i]
	}
	if !slices.Equal(got, want) {
		t.Errorf(" got %q\nwant %q", got, want)
	}
}

func TestRepeatedMemberShowsOnce(t *testing.T) {
	tp := load(t, backup("", "MEMB", slices.Concat(textItem("A", 1), dataItem("old"), textItem("A", 1), dataItem("new"))).aws())
	if err := fstest.TestFS(tp, "LIB/SUB/A.A"); err != nil || contents(t, tp)["LIB/SUB/A.A"] != "new\n" {
		t.Error(err, contents(t, tp))
	}
}

func TestConcurrentRandomReads(t *testing.T) {
	var text strings.Builder
	for i := range 200_000 {
		fmt.Fprintf(&text, "%*sé%d\n", i%50, "", i)
	}
	want := text.String()
	data := write(tape.BackupOptions{Kind: tape.Members}, tape.Header{Name: "BIG", Type: "A"}, want)
	for _, data := range [][]byte{data, gzipped(data)} {
		m := member(load(t, data), "LIB/SUB/BIG.A")
		var group sync.WaitGroup
		for seed := range uint64(4) {
			group.Go(func() {
				random, p := rand.New(rand.NewPCG(seed, 0)), make([]byte, 1<<17)
				for range 200 {
					off, size := random.IntN(len(want)+1), 1+random.IntN(1<<random.IntN(18))
					n, err := m.ReadAt(p[:size], int64(off))
					if string(p[:n]) != want[off:min(off+size, len(want))] || errors.Is(err, io.EOF) != (n < size) {
						t.Errorf("ReadAt(%d bytes, %d) = %d, %v, or wrong bytes", size, off, n, err)
					}
				}
			})
		}
		group.Wait()
	}
}

func TestChangedFileIsNotServed(t *testing.T) {
	names := save(t, sample("").aws())
	tp, copied := open(t, tape.Options{}, names...), open(t, tape.Options{Copy: true}, names...)
	must(0, os.WriteFile(names[0], bytes.Replace(sample("").aws(), ebcdic("one"), ebcdic("uno"), 1), 0o644))
	_, err := member(tp, "LIB/SUB/ONE.A").ReadAt(make([]byte, 4), 0)
	wantError(t, err, "the tape has changed since it was opened")
	if got := contents(t, copied); !maps.Equal(got, sampleFiles) {
		t.Errorf("the copy reads %q", got)
	}
}

func TestProgressAndCancellation(t *testing.T) {
	data := write(tape.BackupOptions{Kind: tape.Members}, tape.Header{Name: "P", Type: "PHASE"}, string(zeros(1<<20)))
	names := save(t, data, data)
	var seen []int64
	open(t, tape.Options{Progress: func(done, total int64) {
		seen = append(seen, done)
		if total != int64(2*len(data)) {
			t.Errorf("total %d, want %d", total, 2*len(data))
		}
	}}, names...)
	if len(seen) < 10 || !slices.IsSorted(seen) || seen[len(seen)-1] != int64(2*len(data)) {
		t.Errorf("progress went %v", seen)
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	_, err := tape.Open(ctx, tape.Options{Progress: func(done, total int64) {
		if done > total/4 {
			cancel()
		}
	}}, names...)
	if !errors.Is(err, context.Canceled) {
		t.Errorf("got %v after cancelling", err)
	}
}
