package univac

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/librfs/librfs/libr/internal/deck"
	"github.com/librfs/librfs/libr/internal/selector"
)

// A library is one file of the tape. The values are in the tape's order.
type library int

const (
	noLibrary library = iota
	load
	reserve
	copyText
	source
	firstProc // group 1

	maxGroup = 251
	lastProc = firstProc + maxGroup - 1
)

// String returns the name of the sublibrary that stands for l.
func (l library) String() string {
	if l >= firstProc {
		return fmt.Sprintf("PROC%d", l-firstProc+1)
	}
	return [...]string{"", "LOAD", "RESERVE", "COPY", "SOURCE"}[l]
}

func (l library) holdsText() bool { return l >= copyText }

func procGroup(digits string) (library, bool) {
	n, err := strconv.ParseUint(digits, 10, 16)
	return firstProc + library(n) - 1, err == nil && 1 <= n && n <= maxGroup
}

// A statement is an operation and its operands, without the comment.
type statement struct {
	card     deck.Card
	verb     string // without the library's letter
	library  library
	operands []string
	err      error
}

var operation = regexp.MustCompile(`^(ADD|DEL|CPY|COR|DIS|PCH|PUD)(.*)$`)

func parse(c deck.Card) statement {
	text := c.Statement()
	words := append(strings.Fields(deck.Upper(text)), "", "")
	s := statement{card: c, verb: words[0], operands: splitOperands(words[1])}
	if m := operation.FindStringSubmatch(s.verb); m != nil {
		var ok bool
		s.verb = m[1]
		switch {
		case m[2] == "":
		case len(m[2]) == 1 && strings.Contains("LRCS", m[2]):
			s.library = load + library(strings.Index("LRCS", m[2]))
		default:
			if s.library, ok = procGroup(strings.TrimPrefix(m[2], "P")); !ok || m[2][0] != 'P' {
				s.err = fail("S4", words[0], "%s is no library: use L, R, C, S, or P1 to P%d", m[2], maxGroup)
			}
		}
	}
	inside := strings.Fields(deck.Field(deck.Upper(text), 1, 71))
	switch {
	case c.Err != nil:
		s.err = fail("S5", "", "%v", c.Err)
	case words[1] != "" && s.verb != "ENDCARD" && (len(inside) < 2 || inside[1] != words[1]):
		s.err = fail("S5", "", "the operands pass column 71, and a statement cannot be continued")
	}
	return s
}

// splitOperands cuts at each comma outside parentheses.
func splitOperands(field string) []string {
	if field == "" {
		return nil
	}
	var operands []string
	open, start := false, 0
	for i, c := range field {
		switch {
		case c == '(' || c == ')':
			open = c == '('
		case c == ',' && !open:
			operands = append(operands, field[start:i])
			start = i + 1
		}
	}
	return append(operands, field[start:])
}

func (s statement) is(operand string) bool { return len(s.operands) == 1 && s.operands[0] == operand }

// main reports whether the statement stands on its own, and is no part of another.
func (s statement) main() bool { return s.verb == "LIB" || operation.MatchString(s.verb) }

var reserved = map[string]bool{
	"ADD": true, "ALL": true, "COR": true, "CPY": true, "DEL": true, "ENDCARD": true, "INS": true,
	"REP": true, "TO": true, "TR": true, "DIR": true, "DIS": true, "PCH": true, "PUD": true,
}

// parseName reads a module's name, or a gang such as PAY.ALL.
func parseName(operand string) (selector.Pattern, error) {
	name, gang := strings.CutSuffix(operand, ".ALL")
	var err error
	switch {
	case strings.Trim(name, "0") == "":
		err = fail("S6", operand, "a name is missing, or is all zeros")
	case !selector.Valid(name, len(name)) || strings.ContainsAny(name, "#@"):
		err = fail("S0", operand, "a name has only A-Z, 0-9 and $, and commas part the names")
	case len(name) > 8:
		err = fail("S1", operand, "a name has 8 characters at most")
	case name[0] >= '0' && name[0] <= '9':
		err = fail("S5", operand, "a name cannot start with a digit")
	case !gang && reserved[name]:
		err = fail("S2", operand, "%s is a reserved word, and cannot stand here as a name", name)
	}
	if gang {
		return selector.Pattern{Name: name + "*"}, err
	}
	return selector.Pattern{Name: name}, err
}

// An origin is where ADD takes a module from.
type origin struct {
	device  string  // CARD, OBJ or ALT
	library library // of ALT
}

// parseAddition reads name[(origin)]. The origin is valid beside a bad name, so
// that the module's cards can be passed over.
func parseAddition(operand string, to library) (selector.Pattern, origin, error) {
	from := origin{"OBJ", to}
	if to.holdsText() {
		from.device = "CARD"
	}
	name, option, given := strings.Cut(operand, "(")
	if given {
		inner, closed := strings.CutSuffix(option, ")")
		device, group, grouped := strings.Cut(inner, ",")
		from.device = device
		var ok bool
		switch {
		case !closed:
			return selector.Pattern{}, from, fail("S0", operand, "the parenthesis must close at the end of the operand")
		case device != "CARD" && device != "OBJ" && device != "ALT":
			return selector.Pattern{}, from, fail("S5", operand, "the input is CARD, OBJ or ALT")
		case grouped && (device != "ALT" || to < firstProc):
			return selector.Pattern{}, from, fail("S2", operand, "only a Proc from ALT has a group")
		case grouped && strings.Trim(group, "0123456789") != "":
			return selector.Pattern{}, from, fail("EB", operand, "the group %q is not a number", group)
		case grouped:
			from.library, ok = procGroup(group)
			if !ok {
				return selector.Pattern{}, from, fail("S4", operand, "a group is 1 to %d", maxGroup)
			}
		}
	}
	p, err := parseName(name)
	switch {
	case err != nil:
	case p.Generic() && from.device != "ALT":
		err = fail("S2", operand, "a gang can be added from ALT only")
	case from.device == "OBJ" && to.holdsText():
		err = fail("S2", operand, "OBJFIL holds no text: add this module from CARD or ALT")
	}
	return p, from, err
}

// numbers reads the count decimal operands of INS, REP or VER.
func (s statement) numbers(count int, usage string) ([]int, error) {
	if s.err != nil {
		return nil, s.err
	}
	if len(s.operands) != count {
		return nil, fail("S4", strings.Join(s.operands, ","), "write %s", usage)
	}
	numbers := make([]int, count)
	for i, operand := range s.operands {
		n, err := strconv.ParseUint(operand, 10, 31)
		if err != nil {
			return nil, fail("EB", operand, "%q is not a number: write %s", operand, usage)
		}
		numbers[i] = int(n)
	}
	return numbers, nil
}

// A version is a level number and an update number, 00 to 99 each.
type version struct{ level, update int }

func (v version) String() string { return fmt.Sprintf("%02d-%02d", v.level, v.update) }

func (s statement) version() (version, error) {
	const usage = "VER ll,uu"
	n, err := s.numbers(2, usage)
	if err != nil {
		return version{}, err
	}
	if len(s.operands[0]) != 2 || len(s.operands[1]) != 2 {
		return version{}, fail("S5", strings.Join(s.operands, ","), "write %s, with two digits each", usage)
	}
	return version{n[0], n[1]}, nil
}
