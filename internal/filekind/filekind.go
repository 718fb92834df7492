// Package filekind tells from its first bytes what a file of the host is, so that a
// command whose file was named by a slip does not write over something else.
package filekind

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"unicode/utf8"

	"github.com/librfs/librfs/internal/aws"
)

// Kind is what a file holds, as a message calls it. The zero Kind is that of a file whose
// writer checks for itself what it replaces.
type Kind string

// The kinds that are known by a mark at their start.
const (
	Library Kind = "a library or its journal"
	Image   Kind = "an image of a library"
	Tape    Kind = "a tape"
	XMIT    Kind = "an XMIT file"
	Disk    Kind = "a disk image"
	Packed  Kind = "a compressed file or an archive"
	Program Kind = "a program"
	SQLite  Kind = "a database"
)

// The kinds that have no mark.
const (
	Empty   Kind = "nothing"       // no bytes, or zeros as on a blank device
	Cards   Kind = "lines of text" // none much longer than a card
	Text    Kind = "long lines of text"
	Records Kind = "data that may be EBCDIC cards" // a multiple of 80 bytes
	Other   Kind = "data of another kind"
)

const (
	// headSize reaches past the zeros that some file systems start with.
	headSize = 128 << 10

	cardSize = 80

	// widestCard leaves room for the commands that COMPARE punches, whose names may be long.
	widestCard = 132
)

var marks = []struct {
	at   int
	mark string
	kind Kind
}{
	{0, "\x89LIBRFSI", Image},
	{0, "\x89LIBRFS", Library},
	{2, "\xc9\xd5\xd4\xd9\xf0\xf1", XMIT}, // INMR01 in EBCDIC
	{0, "CKD_P370", Disk},
	{0, "CKD_C370", Disk},
	{0, "\x1f\x8b\x08", Packed},
	{0, "PK\x03\x04", Packed},
	{0, "\xfd7zXZ\x00", Packed},
	{0, "\x28\xb5\x2f\xfd", Packed},
	{257, "ustar\x00", Packed},
	{257, "ustar  \x00", Packed},
	{0, "\x7fELF", Program},
	{0, "SQLite format 3\x00", SQLite},
}

// File is an open regular file or block device.
type File interface {
	io.ReaderAt
	Stat() (fs.FileInfo, error)
}

// Of returns the kind of a file.
func Of(file File) (Kind, error) {
	stat, err := file.Stat()
	if err != nil {
		return "", err
	}
	size := int64(headSize)
	if stat.Mode().IsRegular() {
		size = min(size, stat.Size())
	}
	head := make([]byte, size)
	n, err := file.ReadAt(head, 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return "", err
	}
	return ofHead(head[:n], stat.Size()), nil
}

func ofHead(head []byte, size int64) Kind {
	for _, m := range marks {
		if len(head) > m.at && bytes.HasPrefix(head[m.at:], []byte(m.mark)) {
			return m.kind
		}
	}
	switch {
	case !slices.ContainsFunc(head, func(b byte) bool { return b != 0 }):
		return Empty
	case aws.Sniff(head):
		return Tape
	}
	isText := !bytes.Contains(head, []byte{0})
	switch {
	case isText && !hasLongLine(head):
		return Cards
	case isText && bytes.Contains(head, []byte("\n")) && size%cardSize != 0:
		return Text
	case size > 0 && size%cardSize == 0:
		return Records
	}
	return Other
}

func hasLongLine(text []byte) bool {
	for line := range bytes.Lines(text) {
		if utf8.RuneCount(line) > widestCard {
			return true
		}
	}
	return false
}

// MayReplace reports whether a file of the kind k may take the place of one of the kind old.
// Punched cards have no mark, so they replace whatever could be an earlier punch file.
func (k Kind) MayReplace(old Kind) bool {
	switch {
	case old == Library:
		return false
	case old == Empty, old == k, k == "":
		return true
	}
	return k == Cards && old == Records
}

// Marked reports whether files of the kind are known for certain.
func (k Kind) Marked() bool { return !slices.Contains([]Kind{Empty, Cards, Text, Records, Other}, k) }

// Refusal returns the error for a file of the kind that is in a command's way.
func (k Kind) Refusal(name string) error {
	return fmt.Errorf("%s holds %s, and is not overwritten; name another file", name, k)
}
