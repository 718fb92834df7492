package edit

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/librfs/librfs/libr/internal/deck"
)

// A Subcommand is a card such as ")REP 20,40" or ") END 1.3".
type Subcommand struct {
	Line     int
	Verb     string
	Operands []string
}

var (
	subcommand = regexp.MustCompile(`^\) *([A-Z]+)(?:[ ,]+(.*))?$`)
	bareRange  = regexp.MustCompile(`^[0-9]+(?:,[0-9*]*)?$`)
)

// ParseSubcommand reports whether c is a subcommand rather than a new card. An
// unknown word with nothing but a range after it counts as one, so that a slip
// of the finger is refused and not inserted.
func ParseSubcommand(c deck.Card) (Subcommand, bool) {
	if !strings.HasPrefix(c.Text, ")") {
		return Subcommand{}, false
	}
	m := subcommand.FindStringSubmatch(deck.Upper(c.Statement()))
	if m == nil {
		return Subcommand{}, false
	}
	sub := Subcommand{Line: c.Line, Verb: m[1]}
	switch sub.Verb {
	case "ADD", "DEL", "REP", "END":
	default:
		return sub, bareRange.MatchString(m[2])
	}
	// A comment starts with the first word after a blank that is no number.
	for word := range strings.FieldsSeq(m[2]) {
		if !strings.ContainsRune("0123456789*,:", rune(word[0])) {
			break
		}
		sub.Operands = append(sub.Operands, strings.FieldsFunc(word, func(r rune) bool {
			return r == ',' || r == ':'
		})...)
	}
	return sub, true
}

// Change returns what an ADD, DEL or REP subcommand asks for.
func (s Subcommand) Change() (Change, error) {
	c := Change{Line: s.Line, Insert: s.Verb == "ADD"}
	most, usage := 2, "a sequence number, and may take a second one or *"
	switch s.Verb {
	case "ADD":
		most, usage = 1, "one sequence number"
	case "DEL", "REP":
	default:
		return c, &Error{s.Line, fmt.Sprintf(")%s is no subcommand: use )ADD, )DEL, )REP or )END", s.Verb)}
	}
	bad := &Error{s.Line, fmt.Sprintf(")%s takes %s", s.Verb, usage)}
	if len(s.Operands) == 0 || len(s.Operands) > most {
		return c, bad
	}
	for i, word := range s.Operands {
		n, err := strconv.ParseUint(word, 10, 31)
		switch {
		case i == 1 && word == "*":
			c.Last = End
		case err != nil:
			return c, bad
		case i == 0:
			c.First, c.Last = int(n), int(n)
		default:
			c.Last = int(n)
		}
	}
	return c, nil
}
