package stdtape_test

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/librfs/librfs/internal/mvs/dataset"
	"github.com/librfs/librfs/internal/mvs/mvstest"
	"github.com/librfs/librfs/internal/mvs/stdtape"
)

var reader = mvstest.Reader(stdtape.Read)

var sets = []mvstest.DataSet{
	mvstest.Sequential("CARDS", mvstest.FB, 12),
	mvstest.Library("LIB", mvstest.FB, 11, 30, 0, 6),
	mvstest.Sequential("EMPTY", mvstest.FB, 0),
	mvstest.Sequential("LINES", mvstest.VB, 30),
	mvstest.Sequential("BLOCKS", mvstest.U, 3),
}

func volume(t *testing.T, file []byte) *dataset.Volume {
	t.Helper()
	v, err := stdtape.Read(bytes.NewReader(file), int64(len(file)))
	if err != nil {
		t.Fatal(err)
	}
	return v
}

// find returns the index of the first block that has text in it.
func find(blocks [][]byte, text string) int {
	return slices.IndexFunc(blocks, func(b []byte) bool { return bytes.Contains(b, dataset.EBCDIC(text)) })
}

func TestLabelledTape(t *testing.T) {
	reader.Read(mvstest.Tape(sets...)).Want(t, mvstest.ContentsOf(sets...))
	for _, padding := range []string{"\n", "\r\n", strings.Repeat("\x1A", 127)} {
		reader.Read(append(mvstest.Tape(sets...), padding...)).Want(t, mvstest.ContentsOf(sets...))
	}
	for i, d := range volume(t, mvstest.Tape(sets...)).DataSets {
		if d.Format != sets[i].Format || d.Date.Format(time.DateOnly) != "2021-03-04" {
			t.Errorf("%s has %v and %v", sets[i].Name, d.Format, d.Date)
		}
		if d.Records != nil {
			mvstest.CheckResume(t, d.Records)
		}
	}
	long := volume(t, mvstest.Tape(mvstest.Sequential("HERC01.ABCDEFGH.IJKLMNO", mvstest.FB, 1)))
	if name := dataset.Text(long.DataSets[0].Name); name != "ABCDEFGH.IJKLMNO" {
		t.Errorf("the long name is %q", name)
	}
}

func TestFormatsAreGuessedWithoutLabels(t *testing.T) {
	unlabelled := slices.Delete(slices.Clone(sets), 2, 3)
	v := volume(t, mvstest.AWS(mvstest.TapeBlocks(false, unlabelled...)))
	for i, d := range v.DataSets {
		if d.Format.RECFM != unlabelled[i].Format.RECFM || d.Name != nil {
			t.Errorf("%s has %v", unlabelled[i].Name, d.Format)
		}
		d.Name = dataset.EBCDIC(unlabelled[i].Name)
	}
	mvstest.ReadVolume(v).Want(t, mvstest.ContentsOf(unlabelled...))
}

func TestCardsThatLookLikeLabels(t *testing.T) {
	f := dataset.Format{RECFM: dataset.Fixed, LRECL: 80, BLKSIZE: 80}
	d := mvstest.DataSet{Name: "CARDS", Format: f, Records: mvstest.Lines(f, "HDR1 A", "EOF1 B", "VOLUME")}
	reader.Read(mvstest.Tape(d)).Want(t, mvstest.ContentsOf(d))

	// Without labels, a deck may start with a word that starts as a label does.
	for _, first := range []string{"VOLUME   DSECT", "HDRLINE  DC", "EOFRTN   EQU *"} {
		d.Name, d.Records = "%40", mvstest.Lines(f, first, "         END")
		reader.Read(mvstest.AWS(mvstest.TapeBlocks(false, d))).Want(t, mvstest.ContentsOf(d))
	}
}

func TestDamageCostsOnlyWhatItTouches(t *testing.T) {
	want := mvstest.ContentsOf(sets...)
	for text, lost := range map[string]string{"CARDS LINE 5": "CARDS", "M1 LINE 10": "LIB/M1", "LINES LINE 20": "LINES"} {
		blocks := mvstest.TapeBlocks(true, sets...)
		at := find(blocks, text)
		file := mvstest.AWS(blocks)
		clear(file[len(mvstest.AWS(blocks[:at])):][:6])
		reader.Read(file).Want(t, want, lost)
		reader.Read(mvstest.AWS(slices.Delete(blocks, at, at+1))).Want(t, want, lost)
	}
}

func TestCutAnywhere(t *testing.T) {
	// A tape that ends after the labels of a data set is a sound one with fewer.
	for _, d := range sets {
		file := mvstest.Tape(d)
		reader.CheckCuts(t, file, mvstest.ContentsOf(d), 87, 1)
	}
}

func TestDataSetOnSeveralVolumes(t *testing.T) {
	blocks := mvstest.TapeBlocks(true, sets[0])
	copy(blocks[find(blocks, "EOF1")], dataset.EBCDIC("EOV1"))
	reader.Read(mvstest.AWS(blocks)).Says(t, "goes on on another volume")
	blocks = mvstest.TapeBlocks(true, sets[0])
	copy(blocks[find(blocks, "HDR1")][27:], dataset.EBCDIC("0002"))
	reader.Read(mvstest.AWS(blocks)).Says(t, "starts on another volume")
}

func TestVSEBackupIsKnown(t *testing.T) {
	r := reader.Read(mvstest.AWS([][]byte{nil, dataset.EBCDIC("        BFID    "), nil}))
	if !errors.Is(r.Err(), stdtape.ErrVSEBackup) {
		t.Errorf("got %v", r.Err())
	}
}

func FuzzRead(f *testing.F) {
	small := []mvstest.DataSet{mvstest.Library("LIB", mvstest.VB, 3, 0), mvstest.Sequential("SEQ", mvstest.VB, 2)}
	reader.Fuzz(f, mvstest.Tape(small...), mvstest.AWS(mvstest.TapeBlocks(false, small...)))
}
