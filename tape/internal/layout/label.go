package layout

import (
	"fmt"
	"strings"
	"time"
)

// LabelSize is the length of a standard tape label, and of a card.
const LabelSize = 80

// Label lengths.
const (
	SerialSize = 6
	FileIDSize = 17
)

// A Label is a block that may be a standard tape label.
type Label []byte

// Is reports whether l is a label of the given kind, such as VOL1.
func (l Label) Is(kind string) bool { return len(l) == LabelSize && Text(l[:4]) == kind }

// Serial returns the volume serial of a VOL1 label.
func (l Label) Serial() string { return l.field(4, SerialSize) }

// FileID returns the name in a HDR1 label.
func (l Label) FileID() string { return l.field(4, FileIDSize) }

// System returns the system that wrote a HDR1 label.
func (l Label) System() string { return l.field(60, 13) }

func (l Label) field(at, size int) string { return Text(trimField(l[at : at+size])) }

// VolumeLabel returns a VOL1 label.
func VolumeLabel(serial string) Label { return newLabel(fmt.Sprintf("VOL1%-6s0", serial)) }

// A FileLabel holds the fields of the labels around a backup.
type FileLabel struct {
	ID, Serial string
	Number     int // of the file on its tape, from 1
	Created    time.Time
	Blocks     int
}

// Label returns the HDR1 or EOF1 label. It sets no expiry date.
func (f FileLabel) Label(kind string) Label {
	century := strings.Replace(fmt.Sprint(f.Created.Year()/100-20), "-1", " ", 1)
	date := fmt.Sprintf("%s%02d%03d", century, f.Created.Year()%100, f.Created.YearDay())
	return newLabel(fmt.Sprintf("%s%-17s%-6s0001%04d%6s%6s%6s0%06d%s",
		kind, f.ID, f.Serial, f.Number%10000, "", date, " 00000", f.Blocks%1000000, "LIBRFS"))
}

func newLabel(text string) Label {
	l := make(Label, LabelSize)
	putText(l, text)
	return l
}
