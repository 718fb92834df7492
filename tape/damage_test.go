package tape_test

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/librfs/librfs/tape"
)

// whole checks that each member offered is right, and returns their names.
func whole(t *testing.T, tp *tape.Tape) string {
	t.Helper()
	var names []string
	files := contents(t, tp)
	for _, name := range slices.Sorted(maps.Keys(files)) {
		if files[name] != sampleFiles[name] {
			t.Errorf("%s reads %q", name, files[name])
		}
		names = append(names, strings.TrimSuffix(filepath.Base(name), ".A"))
	}
	return strings.Join(names, " ")
}

func TestDamage(t *testing.T) {
	s := sample("")
	with := func(i int, b ...[]byte) []byte { return slices.Concat(s[:i], b, s[i+1:], trailer).aws() }
	flip := func(data []byte, at int) []byte { data[at] ^= 0xFF; return data }
	at := func(i int) int { return len(s[:i].aws()) }
	eov := reel{block("EOV", 3, zeros(2)), mark}
	packedAt := len(s[:5].container(999, true))
	const lostTwo = "; the first member lost is LIB.SUB.TWO.A"
	for _, c := range []struct {
		volumes [][]byte
		offset  int
		message string
		whole   string
	}{
		{[][]byte{s.aws()[:at(5)+10]}, at(5), "the tape is cut short" + lostTwo, "ONE"},
		{[][]byte{s.aws()[:at(5)-1]}, at(4), "the tape is cut short" + lostTwo, "ONE"},
		{[][]byte{s[:6].aws()}, at(6), "the backup is cut short" + lostTwo, "ONE"},
		{[][]byte{s[:7].aws()}, at(7), "the backup is cut short; the first member lost, if any, is the one after LIB.SUB.THREE.A", "ONE THREE TWO"},
		{[][]byte{s[:3].aws()}, at(3), "the backup is cut short", ""},
		{[][]byte{slices.Concat(s[:5], trailer).aws()}, at(5) + 6, "the backup is cut short" + lostTwo, "ONE"},
		{[][]byte{with(5)}, at(5), "out of sequence: block 4 stands where 3 belongs" + lostTwo, "FOUR ONE THREE"},
		{[][]byte{with(4, s[4], s[4])}, at(5), "out of sequence: block 2 stands where 3 belongs" + lostTwo, "FOUR ONE THREE TWO"},
		{[][]byte{slices.Concat(s[:5], reel{s[6], s[5]}, s[7:]).aws()}, at(5), "out of sequence: block 4 stands where 3 belongs" + lostTwo, "FOUR ONE THREE"},
		{[][]byte{slices.Concat(s[:5], reel{block("ERR", 3, zeros(2)), mark}).aws()}, at(5), "an ERR record says that the backup ended abnormally" + lostTwo, "ONE"},
		{[][]byte{flip(s.aws(), at(5)+4)}, at(5), "bad chunk header 23 00 06 01 5F 00" + lostTwo, "ONE"},
		{[][]byte{flip(s.container(999, true), packedAt+6)}, packedAt, "a compressed block does not unpack: zlib: invalid header" + lostTwo, "FOUR ONE THREE"},
		{[][]byte{with(5, block("DATA", 3, u16(99), zeros(9)))}, at(5), "an item runs past the end of its block" + lostTwo, "FOUR ONE THREE"},
		{[][]byte{with(5, block("DATA", 3, item("MDAT", u16(1), []byte{0x0F})))}, at(5), "a record has 15 bytes instead of 80" + lostTwo, "FOUR ONE THREE"},
		{[][]byte{with(5, block("DATA", 3, item("MDAT", u16(1), []byte{0xF0})))}, at(5), "a compressed record ends inside a token" + lostTwo, "FOUR ONE THREE"},
		{[][]byte{with(5, block("DATA", 3, dataItem("1", "2", "3")))}, at(5), "a member is longer than its header says" + lostTwo, "FOUR ONE THREE"},
		{[][]byte{with(5, block("DATA", 3, item("MDAT")))}, at(6) - 13, "a member is shorter than its header says" + lostTwo, "FOUR ONE THREE"},
		{[][]byte{slices.Concat(s[:5], eov).aws()}, at(5) + 30, "the backup goes on in another volume: name that file after this one" + lostTwo, "ONE"},
		{[][]byte{slices.Concat(s[:5], eov).aws(), s[6:].aws()}, 0, "volume out of sequence: it starts at block 4, where 3 belongs" + lostTwo, "FOUR ONE THREE"},
		{[][]byte{s[6:].aws()}, 0, "the backup starts at block 4: its beginning is lost, or on a volume that must come first", "FOUR THREE"},
	} {
		t.Run(c.message, func(t *testing.T) {
			tp := load(t, c.volumes...)
			if got := whole(t, tp); got != c.whole {
				t.Errorf("offers %q, want %q", got, c.whole)
			}
			if len(tp.Damage()) == 0 || !tp.Backups()[0].Damaged {
				t.Fatal("no damage is reported")
			}
			want := fmt.Sprintf("V%d: offset %d: %s", len(c.volumes), c.offset, c.message)
			if got := tp.Damage()[0].Error(); !strings.HasSuffix(got, want) {
				t.Errorf(" got %s\nwant %s", got, want)
			}
		})
	}
}

func TestEveryCutIsReported(t *testing.T) {
	s := sample("")
	data, offered := s.aws(), 0
	for n := len(s[:2].aws()); n < len(s[:9].aws()); n++ {
		tp := load(t, data[:n])
		now := len(strings.Fields(whole(t, tp)))
		if len(tp.Damage()) != 1 || now < offered {
			t.Fatalf("cut at %d: %d members after %d, damage %v", n, now, offered, tp.Damage())
		}
		offered = now
		must(0, tp.Close())
	}
	if offered != len(sampleFiles) {
		t.Errorf("a tape that lacks one byte offers %d members", offered)
	}
}

func TestDamageStaysInItsBackup(t *testing.T) {
	tp := load(t, slices.Concat(sample("BAD")[:5], sample("GOOD"), trailer).aws())
	if b := tp.Backups(); !b[0].Damaged || b[1].Damaged || len(contents(t, tp)) != 5 || tp.Damage()[0].Backup != b[0] {
		t.Errorf("got %q with damage %v", contents(t, tp), tp.Damage())
	}
}

func TestBadGzipIsRefusedButCutGzipIsRead(t *testing.T) {
	for _, padding := range []int{0, 1 << 20} {
		data := gzipped(append(slices.Concat(sample(""), trailer).aws(), zeros(padding)...))
		data[len(data)-5]++
		_, err := tape.Open(t.Context(), tape.Options{}, save(t, data)...)
		wantError(t, err, "invalid checksum: any member may be wrong")
	}
	data := gzipped(sample("")[:6].aws())
	tp := load(t, data[:len(data)-8])
	if got := whole(t, tp); got != "ONE" {
		t.Errorf("offers %q", got)
	}
	wantError(t, tp.Damage()[0], "cut short; the first member lost is LIB.SUB.TWO.A")
}

func TestOtherFilesAreNamed(t *testing.T) {
	for want, data := range map[string][]byte{
		"an empty file":                                           nil,
		"text":                                                    []byte("// JOB RESTORE\n"),
		"data that starts 00 00":                                  zeros(100),
		"a bzip2 file; unpack it first":                           []byte("BZh91AY&SY"),
		"a gzip file that holds a tar":                            gzipped(append(zeros(257), "ustar"...)),
		"a zip file with no AWS or HET file":                      zipped(map[string][]byte{"README": []byte("Read me.")}),
		"a SIMH tape image":                                       []byte("\x02\x00\x00\x00ab\x02\x00\x00\x00"),
		"a FakeTape image":                                        []byte("000000500050"),
		"a backup that was copied without":                        slices.Concat(sample("")...),
		"an unlabelled tape, that is blank":                       reel{mark, mark}.aws(),
		`a labelled tape, volume \x1b[2J, that`:                   reel{card("VOL1\x1b[2J"), mark}.aws(),
		"an unlabelled tape, that holds a VSE/POWER job":          reel{card("* $$ JOB JNM=A"), mark}.aws(),
		"an unlabelled tape, that holds a VM/CMS":                 reel{ebcdic("\x02CMSF"), mark}.aws(),
		"an unlabelled tape, whose first data block has 99 bytes": reel{zeros(99), mark}.aws(),
	} {
		_, err := tape.Open(t.Context(), tape.Options{}, save(t, data)...)
		wantError(t, err, "it appears to be "+want)
		if !errors.Is(err, tape.ErrNoBackup) {
			t.Errorf("%v is not ErrNoBackup", err)
		}
	}
}

func TestUnpackingIsBounded(t *testing.T) {
	_, err := tape.Open(t.Context(), tape.Options{}, save(t, reel{zeros(1 << 20)}.container(65535, true))...)
	wantError(t, err, "it holds more than 65535 bytes")

	for want, data := range map[string][]byte{
		"it unpacks to more than 2000 times": gzipped(bytes.Repeat(reel{zeros(65535)}.container(65535, true), 10_000)),
		"1 GiB in a row are no part of a":    bytes.Repeat(reel{zeros(65535)}.container(65535, true), 17_000),
		"more than 8000000 blocks":           bytes.Repeat(gzipped(bytes.Repeat(reel{mark}.aws(), 100_000)), 81),
		"more than 100000 backups":           bytes.Repeat(reel{idBlock(""), mark}.aws(), 100_001),
	} {
		_, err := tape.Open(t.Context(), tape.Options{}, save(t, data)...)
		wantError(t, err, want)
		if !errors.Is(err, tape.ErrLimit) {
			t.Errorf("%v is not ErrLimit", err)
		}
	}
}
