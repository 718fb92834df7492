package dataset

import (
	"cmp"
	"strings"
)

// A RECFM is the record format byte of a data set.
type RECFM byte

// The bits of a RECFM. The first three are the values of [RECFM.Kind].
const (
	Fixed     RECFM = 0x80
	Variable  RECFM = 0x40
	Undefined RECFM = Fixed | Variable
	Overflow  RECFM = 0x20 // a block may run over the end of a track
	Blocked   RECFM = 0x10
	Spanned   RECFM = 0x08 // with Fixed: no short block but the last
	ANSI      RECFM = 0x04 // a record starts with a printer control character
	Machine   RECFM = 0x02 // a record starts with a printer command
)

var letters = []struct {
	letter string
	bits   RECFM
}{
	{"U", Undefined}, {"F", Fixed}, {"V", Variable},
	{"B", Blocked}, {"S", Spanned}, {"T", Overflow}, {"A", ANSI}, {"M", Machine},
}

// Kind returns Fixed, Variable or Undefined.
func (r RECFM) Kind() RECFM { return cmp.Or(r&Undefined, Undefined) }

// String returns the format as JCL spells it, such as FBA.
func (r RECFM) String() (text string) {
	r |= r.Kind()
	for _, l := range letters {
		if r&l.bits == l.bits {
			text += l.letter
			r &^= l.bits
		}
	}
	return text
}

// ParseRECFM undoes [RECFM.String], and reports whether text is such a format.
func ParseRECFM(text string) (r RECFM, ok bool) {
	for _, l := range letters {
		if strings.Contains(text, l.letter) {
			r |= l.bits
		}
	}
	return r, r.String() == text
}

// A Format says how a data set is divided into blocks and records. Both lengths
// of a Variable format count the descriptor words.
type Format struct {
	RECFM          RECFM
	LRECL, BLKSIZE int
}

// SameRecords reports whether two formats have records of one kind and length.
func (f Format) SameRecords(other Format) bool {
	return f.RECFM.Kind() == other.RECFM.Kind() && f.LRECL == other.LRECL
}

// NewFormat returns a Format in which Fixed records always have a length.
func NewFormat(recfm RECFM, lrecl, blksize int) Format {
	if recfm.Kind() == Fixed {
		lrecl = cmp.Or(lrecl, blksize)
		if lrecl == 0 {
			recfm |= Undefined
		}
	}
	return Format{recfm, lrecl, blksize}
}
