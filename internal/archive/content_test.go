package archive

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/librfs/librfs/internal/mvs/dataset"
	"github.com/librfs/librfs/internal/mvs/mvstest"
	"github.com/librfs/librfs/internal/mvs/pds"
)

func oneMember(f dataset.Format, records ...string) []byte {
	return mvstest.DataSet{Name: "L", Format: f, Members: []mvstest.Member{{Name: "M", Records: records}}}.XMIT()
}

func TestViews(t *testing.T) {
	f4 := dataset.Format{RECFM: dataset.Fixed | dataset.Blocked, LRECL: 4, BLKSIZE: 8}
	vbm := dataset.Format{RECFM: mvstest.VB.RECFM | dataset.Machine, LRECL: 20, BLKSIZE: 100}
	for _, c := range []struct {
		name    string
		format  dataset.Format
		records []string
		want    [3]string // Readable, Raw and Exact
	}{
		{"fixed text", f4, []string{"\xC1@@@", "@@@@", "\x5F\x25\x4A@"}, [3]string{"A\n\n^␊¢\n", "\xC1@@@@@@@\x5F\x25\x4A@", "A\n\n^␊¢\n"}},
		{"variable text", mvstest.VB, []string{"\xC1@", ""}, [3]string{"A \n\n", "\x00\x06\x00\x00\xC1@\x00\x04\x00\x00", "A \n\n"}},
		{"variable data", mvstest.VB, []string{"\x01\x02"}, [3]string{"\x01\x02", "\x00\x06\x00\x00\x01\x02", "\x00\x06\x00\x00\x01\x02"}},
		{"printer commands", vbm, []string{"\x09\xC1"}, [3]string{"\u008dA\n", "\x00\x06\x00\x00\x09\xC1", "\u008dA\n"}},
		{"object deck", f4, []string{"\x02\xC5\xE2\xC4"}, [3]string{"\x02\xC5\xE2\xC4", "\x02\xC5\xE2\xC4", "\x02\xC5\xE2\xC4"}},
		{"load module", mvstest.U, []string{"\x20\xC1", "\xC2"}, [3]string{"\x20\xC1\xC2", "\x20\xC1\xC2", "\x20\xC1\xC2"}},
		{"undefined text", mvstest.U, []string{"\xC1", "\xC2"}, [3]string{"A\nB\n", "\xC1\xC2", "A\nB\n"}},
	} {
		for view, want := range c.want {
			o := open(t, oneMember(c.format, c.records...), Options{View: View(view)})
			for range 2 { // as it was kept from measuring, and as it is read again
				if got, err := fs.ReadFile(o.FS, "L/M"); err != nil || string(got) != want {
					t.Errorf("%s in view %d: got %q, %v; want %q", c.name, view, got, err, want)
				}
			}
		}
	}
	if got := contents(open(t, oneMember(f4, "\x5F\xBA@@"), Options{CodePage: 37}).FS); got["L/M"] != "¬[\n" {
		t.Errorf("in code page 37: %q", got)
	}
}

func TestMemberThatIsAnXMITFileOpensInTurn(t *testing.T) {
	var cards []string
	for card := range slices.Chunk(library().XMIT(), 80) {
		cards = append(cards, string(card))
	}
	inner := contents(open(t, oneMember(mvstest.FB, cards...), Options{}).FS)["L/M"]
	wantNames(t, open(t, []byte(inner), Options{}).FS, "A.LIB/ALIAS", "A.LIB/M0", "A.LIB/M1", "A.LIB/M2")
}

func TestPackedMemberIsNamedAndNotShown(t *testing.T) {
	const packed = "\x00\x01\x40\xE5\x00\x00\x00\xFF\x81\xC1\xC2\xFF"
	o := open(t, oneMember(mvstest.VB, packed), Options{})
	if _, err := fs.ReadFile(o.FS, "L/M"); !errors.Is(err, dataset.ErrNotRead) || !strings.Contains(o.said(), "L/M: not read") {
		t.Errorf("got %v, and it said %q", err, o.said())
	}
	if got := contents(open(t, oneMember(mvstest.VB, packed), Options{View: Raw}).FS); got["L/M"][4:] != packed {
		t.Errorf("raw: %q", got)
	}
}

func TestLargeMemberIsReadAnywhereAtOnce(t *testing.T) {
	const lines = 40_000
	want := strings.Join(mvstest.Text("M1", lines), "\n") + "\n"
	for _, file := range [][]byte{
		mvstest.Library("L", mvstest.FB, 3, lines).XMIT(), mvstest.Tape(mvstest.Library("L", mvstest.VB, 3, lines)),
	} {
		member, err := open(t, file, Options{}).Open("L/M1")
		must(t, err)
		var readers sync.WaitGroup
		for seed := range uint64(3) {
			readers.Go(func() {
				random := rand.New(rand.NewPCG(seed, 0))
				for range 20 {
					at, p := random.IntN(len(want)), make([]byte, random.IntN(3*pieceSize))
					n, err := member.(io.ReaderAt).ReadAt(p, int64(at))
					if string(p[:n]) != want[at:min(len(want), at+len(p))] {
						t.Errorf("%d bytes at %d are wrong: %v", n, at, err)
					}
				}
			})
		}
		readers.Wait()
		must(t, member.Close())
	}
}

func TestWalksAtOnceGetTheirOwnBytes(t *testing.T) {
	d := mvstest.Library("L", mvstest.FB, slices.Repeat([]int{9, 1, 40}, 3*keptMembers)...)
	o := open(t, d.XMIT(), Options{View: Raw})
	var walks sync.WaitGroup
	for range 3 {
		walks.Go(func() {
			if !reflect.DeepEqual(contents(o.FS), mvstest.ContentsOf(d)) {
				t.Error("the members differ")
			}
		})
	}
	walks.Wait()
}

func TestStatisticsAndAliases(t *testing.T) {
	s := pds.Statistics{
		Version: 2, Level: 3, User: mvstest.Name("HERC01"),
		Created: time.Date(1990, 1, 2, 0, 0, 0, 0, time.UTC), Changed: time.Date(2001, 2, 3, 4, 5, 6, 0, time.UTC),
	}
	d := library()
	d.Members[0].UserData = s.UserData()
	o := open(t, d.XMIT(), Options{Zone: time.FixedZone("", 3600)})
	for name, want := range map[string]time.Time{"A.LIB/M0": s.Changed, "A.LIB/M2": mvstest.Sent} {
		if stat, err := fs.Stat(o.FS, name); err != nil || !stat.ModTime().Equal(want.Add(-time.Hour)) {
			t.Errorf("%s: %v, %v", name, stat, err)
		}
	}
	stat, _ := fs.Stat(o.FS, "A.LIB/M0")
	details, _ := Describe(stat)
	if got, _ := details.Origin.Statistics(); got != s {
		t.Errorf("got %+v", got)
	}
	if target, err := fs.ReadLink(o.FS, "A.LIB/ALIAS"); target != "M0" {
		t.Errorf("the alias leads to %q: %v", target, err)
	}
}

// This text is stored in libraries, so it must go on being read.
func TestStoredFormOfAnOrigin(t *testing.T) {
	const text = "FB 80 400 codepage=37 dsname=A.B alias pointers=1 data=0102 crc=0000ABCD"
	want := &Origin{
		DataSet: "A.B", Format: mvstest.FB, CodePage: 37, Alias: true, Pointers: 1, UserData: []byte{1, 2}, Sum: 0xABCD,
	}
	if got, err := ParseOrigin(text + " later=word"); !reflect.DeepEqual(got, want) || fmt.Sprint(want) != text {
		t.Errorf("got %v, %v", got, err)
	}
	for _, bad := range []string{"", "FB 80", "Q 1 1", "F 1 1 data=01", "F 1 1 pointers=4", "F 1 1 data=" + strings.Repeat("00", 64)} {
		if o, err := ParseOrigin(bad); err == nil {
			t.Errorf("%q gave %v", bad, o)
		}
	}
}
