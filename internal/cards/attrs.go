package cards

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"net/url"
	"strconv"
	"strings"

	"github.com/librfs/librfs/internal/codepage"
)

// AttrName names the extended attribute in which a member keeps its Attrs. It
// follows the prefix of librfs's own attributes.
const AttrName = "vse"

// Attrs is what a librarian knows of a member beside its name and dates. The
// zero value is text in fixed records of 80 columns.
type Attrs struct {
	Format byte // 'F', 'V' or 'U'
	Length int  // of a record; for 'V' the longest, without its descriptor word
	// Binary says that the bytes are EBCDIC records, each 'V' record behind a
	// descriptor word. Otherwise they are lines of text.
	Binary   bool
	CodePage int // 0 if none was named

	MSHP     bool   // only a step with PARM='MSHP' may change it
	Bypassed bool   // such a step has
	Data     bool   // a procedure with SYSIPT data
	EOD      string // what ended its cards, unless that was /+

	Version, Modification int
	CheckLevel            bool // an update must name the level
}

// Complete returns a with its defaults written out.
func (a Attrs) Complete() Attrs {
	a.Format, a.Length = cmp.Or(a.Format, 'F'), cmp.Or(a.Length, Columns)
	return a
}

// HasRecords reports whether a member of the given size is text, or divides
// into records of one length.
func (a Attrs) HasRecords(size int64) bool {
	return !a.Binary || a.Format == 'F' && a.Length <= MaxLine && size%int64(a.Length) == 0
}

// descriptorSize is the length of a record descriptor word: the record's
// length, counting the word, and two zero bytes.
const descriptorSize = 4

// AppendRecord appends an EBCDIC record to dst as a member with these
// attributes holds it. A Reader gives the same record back.
func (a Attrs) AppendRecord(dst, record []byte, page *codepage.Page) []byte {
	switch {
	case a.Binary && a.Format == 'V':
		dst = binary.BigEndian.AppendUint32(dst, uint32(descriptorSize+len(record))<<16)
		return append(dst, record...)
	case a.Binary:
		return append(dst, record...)
	case a.Format != 'V': // the blanks that end a variable record are data
		record = codepage.TrimBlanks(record)
	}
	return append(page.Decode(dst, record), '\n')
}

type flag struct {
	word string
	set  *bool
}

func (a *Attrs) flags() []flag {
	return []flag{
		{"binary", &a.Binary}, {"mshp", &a.MSHP}, {"bypassed", &a.Bypassed},
		{"data", &a.Data}, {"checked", &a.CheckLevel},
	}
}

var plainMarks = strings.NewReplacer("%23", "#", "%2F", "/", "%2A", "*")

// String returns the attributes as words, such as "F 80 text data level=1.2".
func (a Attrs) String() string {
	a = a.Complete()
	text := fmt.Sprintf("%c %d", a.Format, a.Length)
	if !a.Binary {
		text += " text"
	}
	for _, f := range a.flags() {
		if *f.set {
			text += " " + f.word
		}
	}
	if a.CodePage != 0 {
		text += fmt.Sprintf(" codepage=%d", a.CodePage)
	}
	if a.EOD != "" {
		text += " eod=" + plainMarks.Replace(url.PathEscape(a.EOD))
	}
	if a.Version != 0 || a.Modification != 0 {
		text += fmt.Sprintf(" level=%d.%d", a.Version, a.Modification)
	}
	return text
}

// ParseAttrs undoes String. It passes over words that a later version may add.
func ParseAttrs(text string) (Attrs, error) {
	words := append(strings.Fields(text), "", "")
	length, err := strconv.Atoi(words[1])
	if err != nil || length < 1 || len(words[0]) != 1 {
		return Attrs{}, fmt.Errorf("malformed: %q", text)
	}
	a := Attrs{Format: words[0][0], Length: length}
	for _, word := range words[2:] {
		for _, f := range a.flags() {
			*f.set = *f.set || f.word == word
		}
		switch key, value, _ := strings.Cut(word, "="); key {
		case "codepage":
			a.CodePage, err = strconv.Atoi(value)
		case "eod":
			a.EOD, err = url.PathUnescape(value)
		case "level":
			_, err = fmt.Sscanf(value, "%d.%d", &a.Version, &a.Modification)
		}
		if err != nil {
			return Attrs{}, fmt.Errorf("malformed: %q", text)
		}
	}
	return a, nil
}
