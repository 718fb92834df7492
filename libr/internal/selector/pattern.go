// Package selector finds the members that a deck names: by exact name, by a
// name in another case, or by a prefix, and in the order of an EBCDIC machine.
package selector

import (
	"cmp"
	"strings"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/libr/internal/deck"
)

// OneLetter as a Pattern's Type stands for every type of one character, which
// is what the books of a source library have. No deck can spell it.
const OneLetter = "/"

// A Pattern is a member's name and type in upper case. A part that ends in *
// is generic, and matches in any case.
type Pattern struct{ Name, Type string }

// Everything matches each member.
var Everything = Pattern{"*", "*"}

// String returns the pattern as a file name.
func (p Pattern) String() string {
	switch p.Type {
	case "":
		return p.Name
	case OneLetter:
		return p.Name + ".?"
	}
	return p.Name + "." + p.Type
}

// Generic reports whether p can match more than one member.
func (p Pattern) Generic() bool {
	return strings.HasSuffix(p.Name, "*") || strings.HasSuffix(p.Type, "*") || p.Type == OneLetter
}

// Match reports whether p matches the file name, in any case.
func (p Pattern) Match(file string) bool {
	name, typ := core.SplitName(file)
	return MatchPart(p.Name, name) && (MatchPart(p.Type, typ) || p.Type == OneLetter && len(typ) == 1)
}

// MatchPart reports whether one part of a pattern matches s, in any case.
func MatchPart(part, s string) bool {
	prefix, generic := strings.CutSuffix(part, "*")
	if generic && len(s) > len(prefix) {
		s = s[:len(prefix)]
	}
	return len(s) == len(prefix) && deck.Upper(s) == prefix
}

// Rename returns the name that file, which p matches, has under the pattern
// to: a generic part keeps what follows the prefix, and a part that is the
// same in both patterns keeps its case.
func (p Pattern) Rename(file string, to Pattern) string {
	part := func(from, to, s string) string {
		prefix, generic := strings.CutSuffix(to, "*")
		switch {
		case from == to || to == "*":
			return s
		case generic:
			return prefix + s[len(from)-1:]
		}
		return to
	}
	name, typ := core.SplitName(file)
	newName, newType := part(p.Name, to.Name, name), part(p.Type, to.Type, typ)
	if newName == name && newType == typ {
		return file
	}
	return Pattern{newName, newType}.String()
}

// Compare orders file names by type and then by name, as Collate does.
func Compare(a, b string) int {
	nameA, typeA := core.SplitName(a)
	nameB, typeB := core.SplitName(b)
	if order := Collate(typeA, typeB); order != 0 {
		return order
	}
	return cmp.Or(Collate(nameA, nameB), strings.Compare(a, b))
}

// Collate orders names as their EBCDIC forms sort: letters before digits.
func Collate(a, b string) int {
	for i := range min(len(a), len(b)) {
		if a[i] != b[i] {
			return cmp.Compare(weight(a[i]), weight(b[i]))
		}
	}
	return cmp.Compare(len(a), len(b))
}

func weight(c byte) int {
	if b, ok := codepage.Default().Byte(rune(c)); ok && c < 0x80 {
		return int(b)
	}
	return 0x100 + int(c)
}

// Valid reports whether name has 1 to most characters, all of which VSE allows.
func Valid(name string, most int) bool {
	return name != "" && len(name) <= most && strings.Trim(name, "ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789$#@") == ""
}
