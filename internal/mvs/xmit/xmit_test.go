package xmit_test

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/librfs/librfs/internal/mvs/dataset"
	"github.com/librfs/librfs/internal/mvs/mvstest"
	"github.com/librfs/librfs/internal/mvs/xmit"
)

var reader = mvstest.Reader(xmit.Read)

func control(name, rest string) []byte {
	data := append(dataset.EBCDIC(name), rest...)
	return append([]byte{byte(2 + len(data)), 0xE0}, data...)
}

func textUnit(key string, values ...string) string {
	unit := key + "\x00" + string(byte(len(values)))
	for _, value := range values {
		unit += "\x00" + string(byte(len(value))) + string(dataset.EBCDIC(value))
	}
	return unit
}

// withMessage sends a VB message, and then A.B, an FB 4 data set that program unpacks.
func withMessage(program, dsorg string) []byte {
	return slices.Concat(
		control("INMR01", textUnit("\x10\x24", "199912312359")),
		control("INMR02", "\x00\x00\x00\x01"+textUnit("\x10\x28", "INMCOPY")+textUnit("\x00\x28")+"\x00\x49\x00\x01\x00\x02\x50\x02"),
		control("INMR02", "\x00\x00\x00\x02"+textUnit("\x10\x28", program)+textUnit("\x00\x02", "A", "B")+
			"\x00\x49\x00\x01\x00\x02\x90\x00"+"\x00\x42\x00\x01\x00\x01\x04"+"\x00\x3C\x00\x01\x00\x02"+dsorg),
		control("INMR03", ""), []byte("\x04\xC0HI"+"\x02\xC0"),
		control("INMR04", ""),
		control("INMR03", ""), []byte("\x05\x80ONE"+"\x03\x00."+"\x06\x40TWO."),
		control("INMR06", ""), []byte("\x40\x40\x00"),
	)
}

func TestMessageAndSequentialDataSet(t *testing.T) {
	file := withMessage("INMCOPY", "\x40\x00")
	reader.Read(file).Want(t, mvstest.Contents{"%40": "\x00\x06\x00\x00HI\x00\x04\x00\x00", "A.B": "ONE.TWO."})
	v, _ := xmit.Read(bytes.NewReader(file), int64(len(file)))
	message, d := v.DataSets[0], v.DataSets[1]
	if !message.Message || d.Message || d.Format.LRECL != 4 || d.Date.Format("2006-01-02 15:04") != "1999-12-31 23:59" {
		t.Errorf("got %+v and %+v", message, d)
	}
}

func TestWhatIsNotReadIsNamed(t *testing.T) {
	for want, file := range map[string][]byte{
		"enciphered": withMessage("AMSCIPHR", "\x40\x00"),
		"VSAM":       withMessage("INMCOPY", "\x00\x08"),
		"ADRDSSU":    withMessage("ADRDSSU", "\x40\x00"),
	} {
		r := reader.Read(file)
		r.Says(t, want)
		if !errors.Is(r.Lost["A.B"], dataset.ErrNotRead) || len(r.Whole) != 1 {
			t.Errorf("%s: got %v", want, r)
		}
	}
	reader.Read(withMessage("IEBCOPY", "\x02\x00")).Says(t, "first record of its unload")
	reader.Read(bytes.Repeat(mvstest.Library("A", mvstest.FB, 1).XMIT(), 2)).Says(t, "another XMIT file follows")
}

func TestWrittenFilesComeBack(t *testing.T) {
	// Records of every length around that of a segment, and two of them.
	for length := 235; length < 500; length++ {
		f := dataset.Format{RECFM: dataset.Fixed, LRECL: length, BLKSIZE: length}
		d := mvstest.Library("SOME.LONGER.NAME", f, 2, 0, 1)
		file := d.XMIT()
		if len(file)%80 != 0 || !xmit.Sniff(file) {
			t.Fatalf("the file has %d bytes, and starts %X", len(file), file[:8])
		}
		reader.Read(file).Want(t, mvstest.ContentsOf(d))
	}
}

func TestCutAnywhere(t *testing.T) {
	d := mvstest.Library("LIB", mvstest.VB, 20, 0, 9, 30)
	reader.CheckCuts(t, d.XMIT(), mvstest.ContentsOf(d), 1, 1)
}

func TestBytesLostOrZeroedCostOnlyTheirMember(t *testing.T) {
	d := mvstest.Library("LIB", mvstest.FB, 40, 100, 40)
	file := d.XMIT()
	start, end := bytes.Index(file, dataset.EBCDIC("M1 LINE 11 ")), bytes.Index(file, dataset.EBCDIC("M1 LINE 60 "))
	for at := start; at < end; at += 37 {
		reader.Read(slices.Concat(file[:at], file[at+1:])).Want(t, mvstest.ContentsOf(d), "LIB/M1")
		reader.Read(slices.Concat(file[:at], make([]byte, 512), file[at+512:])).Want(t, mvstest.ContentsOf(d), "LIB/M1")
	}
}

func FuzzRead(f *testing.F) {
	reader.Fuzz(f, withMessage("INMCOPY", "\x40\x00"), mvstest.Library("A.B", mvstest.VB, 9, 0, 1).XMIT())
}
