// Package dos parses the statements of the DOS/VS librarian programs.
package dos

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/librfs/librfs/libr/internal/deck"
	"github.com/librfs/librfs/libr/internal/selector"
)

// A Library is the letter of one of the four DOS libraries.
type Library byte

// The libraries.
const (
	CoreImage   Library = 'C'
	Relocatable Library = 'R'
	Source      Library = 'S'
	Procedure   Library = 'P'
)

// Libraries lists them in their order on a volume.
var Libraries = []Library{CoreImage, Relocatable, Source, Procedure}

var libraries = map[Library]struct {
	memberType string
	recordSize int64
}{
	CoreImage:   {"PHASE", 1024},
	Relocatable: {"OBJ", 322},
	Source:      {selector.OneLetter, 160},
	Procedure:   {"PROC", 80},
}

// RecordSize returns the bytes in one of the library's blocks.
func (l Library) RecordSize() int64 { return libraries[l].recordSize }

// All returns the pattern of every member that the library holds.
func (l Library) All() selector.Pattern {
	return selector.Pattern{Name: "*", Type: libraries[l].memberType}
}

// Pattern returns what an operand selects: ALL, a name, PREFIX.ALL, and in the
// source library S.BOOK and S.ALL. A book with no sublibrary is in A.
func (l Library) Pattern(operand string) (selector.Pattern, error) {
	p := l.All()
	if operand == "ALL" {
		return p, nil
	}
	name := operand
	if l == Source {
		p.Type = "A"
		if sublibrary, book, ok := strings.Cut(operand, "."); ok {
			p.Type, name = sublibrary, book
		}
		if !selector.Valid(p.Type, 1) {
			return p, fmt.Errorf("%s: a book is written S.NAME, where the sublibrary S has one character", operand)
		}
		if name == "ALL" {
			return p, nil
		}
	}
	name, gang := strings.CutSuffix(name, ".ALL")
	if !selector.Valid(name, 8) {
		return p, fmt.Errorf("%q: a name has 1 to 8 of A-Z, 0-9, $, # and @", operand)
	}
	p.Name = name
	if gang {
		p.Name += "*"
	}
	return p, nil
}

// Patterns returns the pattern of each operand.
func (l Library) Patterns(operands []string) ([]selector.Pattern, error) {
	if len(operands) == 0 {
		return nil, errors.New("a name or ALL is needed")
	}
	patterns := make([]selector.Pattern, len(operands))
	for i, operand := range operands {
		var err error
		if patterns[i], err = l.Pattern(operand); err != nil {
			return nil, err
		}
	}
	return patterns, nil
}

// Member is like Pattern, for an operand that must name one member.
func (l Library) Member(operand string) (selector.Pattern, error) {
	p, err := l.Pattern(operand)
	if err == nil && p.Generic() {
		err = fmt.Errorf("%s cannot stand here: one name is needed", operand)
	}
	return p, err
}

// A Statement is an operation and its operands. What follows those is comment.
type Statement struct {
	Verb     string  // with a lower-case x in place of a library's letter
	Library  Library // that letter, or 0
	Operands []string
}

var lettered = regexp.MustCompile(`^(CATAL|DELET|RENAM|COPY)([CRSP])$`)

// Parse splits a statement.
func Parse(text string) Statement {
	words := append(strings.Fields(deck.Upper(text)), "", "")
	s := Statement{Verb: words[0]}
	if m := lettered.FindStringSubmatch(s.Verb); m != nil {
		s.Verb, s.Library = m[1]+"x", Library(m[2][0])
	}
	if words[1] != "" && !strings.HasPrefix(words[1], "/*") {
		s.Operands = strings.Split(words[1], ",")
	}
	return s
}

// Name returns the operation as it is written.
func (s Statement) Name() string { return strings.Replace(s.Verb, "x", string(rune(s.Library)), 1) }

// Operand returns the operand at i, or "".
func (s Statement) Operand(i int) string {
	if i < len(s.Operands) {
		return s.Operands[i]
	}
	return ""
}

// Has reports whether word is one of the operands.
func (s Statement) Has(word string) bool { return slices.Contains(s.Operands, word) }

// A Level is a change level: a version and a modification.
type Level struct{ Version, Modification int }

// ParseLevel reads v.m.
func ParseLevel(text string) (Level, error) {
	version, modification, _ := strings.Cut(text, ".")
	v, errV := strconv.ParseUint(version, 10, 7)
	m, errM := strconv.ParseUint(modification, 10, 8)
	if cmp.Or(errV, errM) != nil {
		return Level{}, fmt.Errorf("%q is no change level: write v.m, from 0.0 to 127.255", text)
	}
	return Level{int(v), int(m)}, nil
}

func (l Level) String() string { return fmt.Sprintf("%d.%d", l.Version, l.Modification) }

// Next returns the level after l. It wraps as the two bytes of a directory do.
func (l Level) Next() Level {
	if l.Modification < 255 {
		return Level{l.Version, l.Modification + 1}
	}
	return Level{(l.Version + 1) % 128, 0}
}

var size = regexp.MustCompile(`^([CRSP])L=([0-9]{1,9})(?:\([0-9]+\))?$`)

// Sizes reads operands such as CL=4000(101), and returns each first number.
func Sizes(operands []string) (map[Library]int64, error) {
	sizes := map[Library]int64{}
	for _, operand := range operands {
		m := size.FindStringSubmatch(operand)
		if m == nil {
			return nil, fmt.Errorf("%q is not CL=, RL=, SL= or PL= with a number", operand)
		}
		sizes[Library(m[1][0])], _ = strconv.ParseInt(m[2], 10, 64) // nine digits fit
	}
	if len(sizes) == 0 {
		return nil, errors.New("CL=, RL=, SL= or PL= is needed")
	}
	return sizes, nil
}
