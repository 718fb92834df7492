// Package member gives the members of a library the shape that a card-image
// librarian sees: records, and the attributes of a directory entry.
package member

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/url"
	"strconv"
	"strings"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/libr/internal/deck"
)

const (
	// Attr holds a member's Attrs as words, such as "F 80 text data level=1.2".
	Attr = core.OwnAttrPrefix + "vse"
	// TapeAttr holds the rest of the header that a member had on a backup tape.
	// It describes the contents, so it goes when they change.
	TapeAttr = core.OwnAttrPrefix + "tape"
)

// Attrs is what a librarian knows of a member beside its name and dates. The
// zero value is text in fixed records of 80 columns.
type Attrs struct {
	Format   byte // 'F', 'V' or 'U'
	Length   int  // of a record
	Binary   bool // the bytes are EBCDIC records; otherwise they are lines of UTF-8
	CodePage int  // 0 if none was named

	MSHP     bool   // only a step with PARM='MSHP' may change it
	Bypassed bool   // such a step has
	Data     bool   // a procedure with SYSIPT data
	EOD      string // what ended its cards, unless that was /+

	Version, Modification int
	CheckLevel            bool // an update must name the level
}

func (a Attrs) complete() Attrs {
	a.Format, a.Length = cmp.Or(a.Format, 'F'), cmp.Or(a.Length, deck.Columns)
	return a
}

// HasRecords reports whether a member of the given size divides into records.
func (a Attrs) HasRecords(size int64) bool {
	return !a.Binary || a.Format == 'F' && a.Length <= maxLine && size%int64(a.Length) == 0
}

type flag struct {
	word string
	set  *bool
}

func (a *Attrs) flags() []flag {
	return []flag{{"binary", &a.Binary}, {"mshp", &a.MSHP}, {"bypassed", &a.Bypassed}, {"data", &a.Data}, {"checked", &a.CheckLevel}}
}

var plainMarks = strings.NewReplacer("%23", "#", "%2F", "/", "%2A", "*")

func (a Attrs) String() string {
	a = a.complete()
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

// parseAttrs undoes String. It passes over words that a later version may add.
func parseAttrs(text string) (a Attrs, err error) {
	words := append(strings.Fields(text), "", "")
	if a.Length, err = strconv.Atoi(words[1]); err != nil || a.Length < 1 || len(words[0]) != 1 {
		return Attrs{}, fmt.Errorf("its attribute %s is malformed: %q", Attr, text)
	}
	a.Format = words[0][0]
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
			return Attrs{}, fmt.Errorf("its attribute %s is malformed: %q", Attr, text)
		}
	}
	return a, nil
}

// Stored returns the attributes kept with id, and whether it has any.
func Stored(tx *core.Tx, id core.ID) (Attrs, bool, error) {
	value, err := tx.Attr(id, Attr)
	if errors.Is(err, core.ErrNoAttr) {
		return Attrs{}.complete(), false, nil
	} else if err != nil {
		return Attrs{}, false, err
	}
	attrs, err := parseAttrs(string(value))
	return attrs, true, err
}

// ReadAttrs returns the attributes of a member. Those of a member that came in
// as a plain file follow from its type and its first bytes.
func ReadAttrs(tx *core.Tx, info core.Info) (Attrs, error) {
	attrs, stored, err := Stored(tx, info.ID)
	if stored || err != nil {
		return attrs, err
	}
	src, err := tx.Reader(info.ID)
	if err != nil {
		return attrs, err
	}
	head := make([]byte, min(info.Size, headSize))
	if _, err := io.ReadFull(src, head); err != nil {
		return attrs, err
	}
	if attrs.Binary = looksBinary(info.Name, head); attrs.Binary && info.Size%deck.Columns != 0 {
		attrs.Format = 'U'
	}
	return attrs, nil
}

// WriteAttrs keeps attrs with id.
func WriteAttrs(tx *core.Tx, id core.ID, attrs Attrs) error {
	return tx.SetAttr(id, Attr, []byte(attrs.String()))
}

const headSize = 1024

func looksBinary(name string, head []byte) bool {
	// Twelve EBCDIC blanks in a row are as sure a sign as a zero byte is.
	ebcdic := bytes.Contains(head, []byte("@@@@@@@@@@@@")) && !bytes.ContainsAny(head, " \n")
	return IsImage(name) || ebcdic || bytes.HasPrefix(head, []byte{2}) || bytes.IndexByte(head, 0) >= 0
}

// IsImage reports whether name is that of a phase or a dump.
func IsImage(name string) bool {
	_, typ := core.SplitName(name)
	return strings.EqualFold(typ, "PHASE") || strings.EqualFold(typ, "DUMP")
}
