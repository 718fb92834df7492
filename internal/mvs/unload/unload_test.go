package unload_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"
	"testing"

	"github.com/librfs/librfs/internal/mvs/dataset"
	"github.com/librfs/librfs/internal/mvs/mvstest"
	"github.com/librfs/librfs/internal/mvs/pds"
	"github.com/librfs/librfs/internal/mvs/unload"
)

var be = binary.BigEndian

func open(t *testing.T, records [][]byte) *dataset.DataSet {
	t.Helper()
	d := &dataset.DataSet{Name: dataset.EBCDIC("LIB")}
	if !unload.Open(d, mvstest.Stream(records, errors.New("unreadable"))) {
		t.Fatal("it is not taken for an unload")
	}
	return d
}

func read(t *testing.T, records [][]byte) mvstest.Result {
	t.Helper()
	return mvstest.ReadVolume(&dataset.Volume{DataSets: []*dataset.DataSet{open(t, records)}})
}

// The unload of sample has 2 headers, a directory block and its end. Then M0 has
// 3 blocks, M1 none and M2 2, each with an end.
const (
	directory = 2
	m0        = 4
	m1        = 8
	m2        = 9
)

func sample() ([][]byte, mvstest.Contents) {
	d := mvstest.Library("LIB", mvstest.FB, 12, 0, 7)
	d.Members[2].Aliases = []string{"ALIAS"}
	return d.Unload(), mvstest.ContentsOf(d)
}

func TestMembersComeBack(t *testing.T) {
	for _, f := range []dataset.Format{mvstest.FB, mvstest.VB, mvstest.U} {
		d := mvstest.Library("LIB", f, append(make([]int, 50), 1, 700, 30)...)
		read(t, d.Unload()).Want(t, mvstest.ContentsOf(d))
		opened := open(t, d.Unload())
		if opened.Format != f {
			t.Errorf("the format is %v, want %v", opened.Format, f)
		}
		for _, m := range opened.Library().Members {
			mvstest.CheckResume(t, m.Records)
		}
	}
}

func TestSeveralBlocksInARecord(t *testing.T) {
	for size := 2; size < 10; size++ {
		records, want := sample()
		joined := records[:directory:directory]
		for group := range slices.Chunk(records[directory:], size) {
			joined = append(joined, slices.Concat(group...))
		}
		read(t, joined).Want(t, want)
		for _, m := range open(t, joined).Library().Members {
			mvstest.CheckResume(t, m.Records)
		}
	}
}

func TestSecondExtent(t *testing.T) {
	d := mvstest.Library("LIB", mvstest.FB, 400, 10, 400)
	records := d.Unload()
	// The library keeps its first track. The rest moves from cylinder 1 to 700.
	extents := records[1]
	copy(extents[32:48], extents[16:32])
	be.PutUint16(extents[16+14:], 1)
	be.PutUint32(extents[32+6:], 700<<16|1)
	for _, r := range records[m0:] {
		if be.Uint16(r[6:]) > 0 {
			r[1] = 1
			be.PutUint16(r[4:], 700)
		}
	}
	read(t, records).Want(t, mvstest.ContentsOf(d))
}

func TestAttributesOfAPDSEArePassedOver(t *testing.T) {
	records, want := sample()
	records[0][0] = 0x01
	attributes := []byte("\x04\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x02AB" + "\x84\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00")
	read(t, slices.Insert(slices.Insert(records, m2, attributes), m0, attributes)).Want(t, want)
}

func TestNoPartOfAMemberOfAPDSEIsOffered(t *testing.T) {
	for at := m0; at < m0+3; at++ {
		records, want := sample()
		records[0][0] = 0x01
		for _, r := range records[m0+1 : m1] { // Its blocks all have one address.
			copy(r[:9], records[m0])
		}
		read(t, records).Want(t, want)
		records[at] = nil
		read(t, records).Want(t, want, "LIB/M0")
	}
}

func TestDamageCostsOnlyItsMember(t *testing.T) {
	for at, lost := range map[int][]string{
		m0: {"LIB/M0"}, m0 + 1: {"LIB/M0"}, m0 + 3: {"LIB/M0"}, m1: {"LIB/M1"}, m2 + 1: {"LIB/M2", "LIB/ALIAS"},
	} {
		records, want := sample()
		records[at] = nil
		read(t, records).Want(t, want, lost...)
		records, _ = sample()
		records[at] = records[at][:len(records[at])-1]
		read(t, records).Want(t, want, lost...)
	}
	records, want := sample()
	r := read(t, slices.Delete(records, m0+1, m0+2))
	r.Want(t, want, "LIB/M0")
	r.Says(t, "a block is missing")
}

func TestDataOutlivesItsDirectory(t *testing.T) {
	records, _ := sample()
	records[directory] = nil
	library := open(t, records).Library()
	if len(library.Members) != 2 || !library.Members[0].Nameless || !errors.Is(errors.Join(library.Faults...), pds.ErrDirectory) {
		t.Errorf("got %v, %v", library.Members, library.Faults)
	}
}

func TestHeaders(t *testing.T) {
	records, _ := sample()
	if unload.Open(new(dataset.DataSet), mvstest.Stream(records[1:], nil)) {
		t.Error("it opens without its first header")
	}
	records[0][0] = 0x80
	read(t, records).Says(t, "incomplete")
	records[1] = records[1][:100]
	read(t, records).Says(t, "every member is lost")
}

// The counts are those of IBM's table of the capacity of a 3390.
func TestBlocksFitTheTracksOfA3390(t *testing.T) {
	for size, want := range map[int]int{27998: 2, 27999: 1, 18452: 3, 6233: 8, 3120: 15, 80: 78} {
		sizes := slices.Repeat([]int{size}, 3*want+3)
		plan, err := unload.NewPlan(mvstest.U, []unload.Input{{Sizes: sizes, Blocks: func(emit func([]byte) error) error {
			for range sizes {
				if err := emit(make([]byte, size)); err != nil {
					return err
				}
			}
			return nil
		}}})
		got := 0
		if err == nil {
			err = plan.Write(func(r []byte) error {
				if len(r) == 12+size && be.Uint32(r[4:]) == 1<<16|1 {
					got++
				}
				return nil
			})
		}
		if err != nil || got != want {
			t.Errorf("%d blocks of %d bytes on a track, want %d: %v", got, size, want, err)
		}
	}
}

func TestPlanRefuses(t *testing.T) {
	if _, err := unload.NewPlan(mvstest.U, []unload.Input{{Sizes: slices.Repeat([]int{30000}, 1<<16)}}); err == nil {
		t.Error("a library of more tracks than a TTR can count")
	}
	plan, _ := unload.NewPlan(mvstest.FB, []unload.Input{{
		Sizes: []int{80}, Blocks: func(emit func([]byte) error) error { return emit(make([]byte, 160)) },
	}})
	if plan.Write(func([]byte) error { return nil }) == nil {
		t.Error("a member that has changed")
	}
}

func FuzzUnload(f *testing.F) {
	const separator = "\xEE\xEE"
	for _, format := range []dataset.Format{mvstest.FB, mvstest.VB} {
		f.Add(bytes.Join(mvstest.Library("LIB", format, 7, 0, 2).Unload(), []byte(separator)))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var d dataset.DataSet
		if !unload.Open(&d, mvstest.Stream(bytes.Split(data, []byte(separator)), errors.New("lost"))) {
			return
		}
		for _, m := range d.Library().Members {
			if m.Err == nil {
				mvstest.CheckResume(t, m.Records)
			}
		}
	})
}
