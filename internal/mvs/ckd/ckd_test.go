package ckd_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"testing"

	"github.com/librfs/librfs/internal/mvs/ckd"
	"github.com/librfs/librfs/internal/mvs/dataset"
	"github.com/librfs/librfs/internal/mvs/mvstest"
)

var reader = mvstest.Reader(ckd.Read)

var sets = []mvstest.DataSet{
	mvstest.Sequential("CARDS", mvstest.FB, 20), // Its end of file has a track to itself.
	mvstest.Library("LIB", mvstest.FB, 20, 120, 0, 40),
	mvstest.Library("VLIB", mvstest.VB, 50, 1),
	mvstest.Library("NONE", mvstest.U),
}

func TestEveryFormOfImage(t *testing.T) {
	disk := mvstest.NewDisk(sets...)
	for _, image := range [][]byte{disk.CKD(), disk.CCKD(binary.LittleEndian), disk.CCKD(binary.BigEndian)} {
		reader.Read(image).Want(t, mvstest.ContentsOf(sets...))
		v, _ := ckd.Read(bytes.NewReader(image), int64(len(image)))
		for _, m := range v.DataSets[2].Library().Members {
			mvstest.CheckResume(t, m.Records)
		}
	}
}

type countingReader struct {
	io.ReaderAt
	bytes int
}

func (r *countingReader) ReadAt(p []byte, offset int64) (int, error) {
	r.bytes += len(p)
	return r.ReaderAt.ReadAt(p, offset)
}

func TestListingReadsNoMember(t *testing.T) {
	image := mvstest.NewDisk(sets...).CKD()
	file := &countingReader{ReaderAt: bytes.NewReader(image)}
	v, err := ckd.Read(file, int64(len(image)))
	if err != nil || len(v.DataSets[1].Library().Members) != 4 {
		t.Fatal(v, err)
	}
	if want := 1024 + 3*mvstest.TrackSize; file.bytes != want {
		t.Errorf("read %d bytes, want the %d of the header, the label, the VTOC and the directory", file.bytes, want)
	}
}

func TestWhatIsNotReadIsNamed(t *testing.T) {
	for want, change := range map[string][2]byte{
		"VSAM": {83, 0x08}, "ISAM": {82, 0x80}, "direct-access": {82, 0x20}, "PDSE": {78, 0x08},
		"keys": {90, 8}, "another volume": {52, 2},
	} {
		disk := mvstest.NewDisk(sets...)
		disk.DSCB(0)[change[0]] = change[1]
		r := reader.Read(disk.CKD())
		r.Want(t, mvstest.ContentsOf(sets...), "CARDS")
		r.Says(t, want)
		if !errors.Is(r.Lost["CARDS"], dataset.ErrNotRead) {
			t.Errorf("%s counts as damage", want)
		}
	}
	image := mvstest.NewDisk(sets...).CKD()
	for want, header := range map[string]string{"shadow file": "CKD_S370", "FBA": "FBA_C370", "header": "CKD_P370\x00"} {
		reader.Read(slices.Concat([]byte(header), image[len(header):])).Says(t, want)
	}
}

func TestDataSetThatWasNeverWrittenIsEmpty(t *testing.T) {
	disk := mvstest.NewDisk(sets[0])
	clear(disk.DSCB(0)[98:101])
	reader.Read(disk.CKD()).Want(t, mvstest.Contents{"CARDS": ""})
}

func TestDamagedTrackCostsOnlyItsMembers(t *testing.T) {
	disk := mvstest.NewDisk(sets...)
	image := disk.CKD()
	track := (bytes.Index(image, dataset.EBCDIC("M1 LINE 60 ")) - 512) / mvstest.TrackSize
	clear(image[512+track*mvstest.TrackSize:][:mvstest.TrackSize])
	reader.Read(image).Want(t, mvstest.ContentsOf(sets...), "LIB/M1")

	image = disk.CCKD(binary.LittleEndian)
	image[binary.LittleEndian.Uint32(image[1028+8*track:])+40]++
	reader.Read(image).Want(t, mvstest.ContentsOf(sets...), "LIB/M1")
}

func TestChainOfExtentsThatLoops(t *testing.T) {
	disk := mvstest.NewDisk(sets[1])
	disk.DSCB(0)[59] = 255
	format3 := disk[1][2].Data
	clear(format3[1:])
	copy(format3[91:], disk.DSCB(0)[135:])
	clear(disk[1][2].Key)
	reader.Read(disk.CKD()).Says(t, "extents are damaged")
}

func TestCutAnywhere(t *testing.T) {
	disk := mvstest.NewDisk(sets[:2]...)
	disk = append(disk, disk[0], disk[0]) // The directory is on the last track but these.
	reader.CheckCuts(t, disk.CKD(), mvstest.ContentsOf(sets[:2]...), 0, 256)
	reader.CheckCuts(t, disk.CCKD(binary.LittleEndian), mvstest.ContentsOf(sets[:2]...), 0, 11)
}

func FuzzRead(f *testing.F) {
	disk := mvstest.NewDisk(mvstest.Library("LIB", mvstest.VB, 3, 0), mvstest.Sequential("SEQ", mvstest.FB, 2))
	reader.Fuzz(f, disk.CKD(), disk.CCKD(binary.LittleEndian))
}
