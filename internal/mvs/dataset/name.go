package dataset

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/internal/mvs/pds"
)

const (
	firstCharacters = "ABCDEFGHIJKLMNOPQRSTUVWXYZ$#@"
	nameCharacters  = firstCharacters + "0123456789_-"
	maxDataSetName  = 44
)

var errWord = errors.New("has 1 to 8 letters, digits or $#@, and does not start with a digit")

// Text returns what a label, keyword or other fixed text says. Like names, these
// are always read in the default code page.
func Text(ebcdic []byte) string { return string(codepage.Default().Decode(nil, ebcdic)) }

// EBCDIC undoes [Text]. Text that has no EBCDIC form gives nothing.
func EBCDIC(text string) []byte {
	ebcdic, _ := codepage.Default().Encode(nil, []byte(text))
	return ebcdic
}

// FileName returns a name that is safe as an element of a path, and that no
// other name shares even where case is ignored. A byte that is not a capital, a
// digit, one of $#@_- or a period inside the name shows as % and its value.
func FileName(ebcdic []byte) string {
	ebcdic = codepage.Pad(append([]byte(nil), codepage.TrimBlanks(ebcdic)...), 1)
	page := codepage.Default()
	var name strings.Builder
	for i, b := range ebcdic {
		r := page.Rune(b)
		if strings.ContainsRune(nameCharacters, r) || r == '.' && i > 0 && i < len(ebcdic)-1 {
			name.WriteRune(r)
		} else {
			name.WriteString("%" + strings.ToUpper(hex.EncodeToString([]byte{b})))
		}
	}
	return name.String()
}

// MemberFileName is like [FileName], but a period would start a member's type
// and so shows as %4B.
func MemberFileName(name pds.Name) string { return strings.ReplaceAll(FileName(name[:]), ".", "%4B") }

// ParseMemberFileName undoes [MemberFileName], and reports whether that gave name.
func ParseMemberFileName(name string) (pds.Name, bool) {
	var ebcdic []byte
	for i, part := range strings.Split(name, "%") {
		if i > 0 && len(part) >= 2 {
			escaped, _ := hex.DecodeString(part[:2]) // The comparison below finds any fault.
			ebcdic, part = append(ebcdic, escaped...), part[2:]
		}
		ebcdic = append(ebcdic, EBCDIC(part)...)
	}
	parsed := pds.Name(codepage.Pad(ebcdic, len(pds.Name{})))
	return parsed, MemberFileName(parsed) == name
}

// MemberName returns name as a directory has it, if JCL would accept it.
func MemberName(name string) (pds.Name, error) {
	if err := checkWord(name, "0123456789"); err != nil {
		return pds.Name{}, fmt.Errorf("a member's name %w", err)
	}
	return pds.Name(codepage.Pad(EBCDIC(name), len(pds.Name{}))), nil
}

// CheckName says what is wrong with the name of a data set, if anything is.
func CheckName(name string) error {
	if len(name) > maxDataSetName {
		return fmt.Errorf("a data set's name has at most %d characters", maxDataSetName)
	}
	for qualifier := range strings.SplitSeq(name, ".") {
		if err := checkWord(qualifier, "0123456789-"); err != nil {
			return fmt.Errorf("each part of a data set's name %w", err)
		}
	}
	return nil
}

func checkWord(word, later string) error {
	if word == "" || len(word) > len(pds.Name{}) || strings.Trim(word, firstCharacters+later) != "" ||
		!strings.Contains(firstCharacters, word[:1]) {
		return errWord
	}
	return nil
}
