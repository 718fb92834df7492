package stdtape

import (
	"bytes"
	"strconv"
	"time"

	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/internal/mvs/dataset"
)

const labelSize = 80

// A label is a block of 80 characters that describes a volume or a data set.
type label []byte

// labelKind returns the first four characters of a block, if it can be a label.
func labelKind(block []byte) string {
	const one, nine = 0xF1, 0xF9
	if len(block) != labelSize || block[3] < one || block[3] > nine {
		return ""
	}
	switch dataset.Text(block[:3]) {
	case "VOL", "HDR", "EOF", "EOV", "UHL", "UTL":
		return dataset.Text(block[:4])
	}
	return ""
}

// number returns a decimal field, or 0.
func (l label) number(start, end int) int {
	n, _ := strconv.Atoi(dataset.Text(l[start:end])) // Some programs leave fields blank.
	return max(n, 0)
}

// The first label of a group is HDR1, EOF1 or EOV1.

// name returns the last 17 characters of the data set's name, which is all that
// a label has. A period that the cut left at the start is dropped.
func (l label) name() []byte {
	return bytes.TrimPrefix(codepage.TrimBlanks(l[4:21]), dataset.EBCDIC("."))
}

// isDummy reports whether l is the header that a newly initialized tape has.
func (l label) isDummy() bool { return len(bytes.Trim(l[4:], "\xF0")) == 0 }

func (l label) volumeNumber() int { return l.number(27, 31) }

// sameDataSet reports whether two labels have the same name and place on the tape.
func (l label) sameDataSet(other label) bool {
	return bytes.Equal(l.name(), other.name()) && l.number(31, 35) == other.number(31, 35)
}

// blockCount returns the blocks that a trailer counts, modulo a million.
func (l label) blockCount() int { return l.number(54, 60) }

// created reads the date cyyddd, where c is blank for 19yy and 0 for 20yy.
func (l label) created() time.Time {
	year, day := 1900+l.number(42, 44), l.number(44, 47)
	if l[41] != codepage.Blank {
		year += 100
	}
	return dataset.Day(year, day)
}

// format reads the second label of a group, HDR2.
func (l label) format() dataset.Format {
	recfm, _ := dataset.ParseRECFM(dataset.Text(l[4:5]))
	blocking := map[string]dataset.RECFM{
		"B": dataset.Blocked, "S": dataset.Spanned, "R": dataset.Blocked | dataset.Spanned,
	}
	control := map[string]dataset.RECFM{"A": dataset.ANSI, "M": dataset.Machine}
	recfm |= blocking[dataset.Text(l[38:39])] | control[dataset.Text(l[36:37])]
	return dataset.NewFormat(recfm, l.number(10, 15), l.number(5, 10))
}
