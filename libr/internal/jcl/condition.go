package jcl

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/librfs/librfs/libr/internal/deck"
)

// MaxCode is the highest return code that a step can have.
const MaxCode = 4095

// A Comparison is one test, such as $RC > 4.
type Comparison struct {
	Left  string // $RC, $MRC, a symbol's name, or the event $ABEND or $CANCEL
	Right string
	// holds says for less, equal and greater whether the test is passed.
	holds [3]bool
}

var comparators = map[string][3]bool{
	"=": {false, true, false}, "EQ": {false, true, false},
	">": {false, false, true}, "GT": {false, false, true},
	"<": {true, false, false}, "LT": {true, false, false},
	">=": {false, true, true}, "GE": {false, true, true},
	"<=": {true, true, false}, "LE": {true, true, false},
	// The not sign turns into one of the others on its way to a PC.
	"¬=": {true, false, true}, "^=": {true, false, true}, "!=": {true, false, true},
	"<>": {true, false, true}, "NE": {true, false, true},
}

// Holds reports whether the test is passed when Left has the given value. Two
// numbers compare as numbers, and anything else as text.
func (c Comparison) Holds(value string) bool {
	order := strings.Compare(value, c.Right)
	a, errA := strconv.ParseUint(value, 10, 64)
	b, errB := strconv.ParseUint(c.Right, 10, 64)
	if errA == nil && errB == nil {
		order = cmp.Compare(a, b)
	}
	return c.holds[order+1]
}

// A Condition is one comparison, or several joined by AND or by OR.
type Condition struct {
	Tests []Comparison
	Any   bool // OR
}

var (
	comparison = regexp.MustCompile(`(?i)^ *(?:(\$ABEND|\$CANCEL)\b|([A-Z$#@][A-Z0-9$#@]*)` +
		`(?: *([<>¬^!]=|<>|[<>=])| +(EQ|NE|GT|LT|GE|LE) ) *('(?:[^']|'')*'|[^ ']+))`)
	// A transfer to a PC makes |, ! or ¦ of the X'4F' that means OR.
	connective = regexp.MustCompile(`(?i)^ +(AND|&|OR|\||!|¦) `)
)

// ParseCondition reads the condition at the start of text, and returns the
// words after it in upper case. replace is applied to each right-hand side.
func ParseCondition(text string, replace func(string) (string, error)) (Condition, []string, error) {
	var cond Condition
	for {
		m := comparison.FindStringSubmatch(text)
		if m == nil {
			return cond, nil, fmt.Errorf("%q does not start with a comparison such as $RC > 4", strings.TrimSpace(text))
		}
		test := Comparison{Left: deck.Upper(m[1] + m[2]), holds: comparators[deck.Upper(m[3]+m[4])]}
		right, err := replace(m[5])
		if err == nil {
			test.Right, err = Unquote(right)
		}
		if err != nil {
			return cond, nil, err
		}
		if test.Left == "$RC" || test.Left == "$MRC" {
			if n, err := strconv.ParseUint(test.Right, 10, 16); err != nil || n > MaxCode {
				return cond, nil, fmt.Errorf("%s must be compared with a number from 0 to %d, not %q",
					test.Left, MaxCode, test.Right)
			}
		}
		cond.Tests = append(cond.Tests, test)
		text = text[len(m[0]):]
		m = connective.FindStringSubmatch(text)
		if m == nil {
			return cond, strings.Fields(deck.Upper(text)), nil
		}
		or := m[1] != "&" && deck.Upper(m[1]) != "AND"
		if len(cond.Tests) > 1 && or != cond.Any {
			return cond, nil, errors.New("a condition cannot have both AND and OR")
		}
		cond.Any, text = or, text[len(m[0]):]
	}
}

// Decide evaluates the condition. test gives the result of one comparison, or
// an error that says why it cannot be known; that error is returned unless the
// other comparisons settle the matter.
func (c Condition) Decide(test func(Comparison) (bool, error)) (bool, error) {
	var unknown error
	for _, t := range c.Tests {
		holds, err := test(t)
		if err == nil && holds == c.Any {
			return holds, nil
		}
		unknown = cmp.Or(unknown, err)
	}
	return !c.Any, unknown
}

// A Rule is an ON statement, of a job or of LIBR.
type Rule struct {
	When  Condition
	Label string // empty for CONTINUE
}

// ParseRule reads the operands of ON.
func ParseRule(text string, replace func(string) (string, error)) (Rule, error) {
	cond, words, err := ParseCondition(text, replace)
	if err != nil {
		return Rule{}, err
	}
	for _, t := range cond.Tests {
		if t.Left != "$RC" && t.Left != "$ABEND" && t.Left != "$CANCEL" {
			return Rule{}, fmt.Errorf("ON tests $RC, not %s", t.Left)
		}
	}
	switch {
	case len(words) >= 2 && words[0] == "GOTO":
		label, err := replace(words[1])
		return Rule{When: cond, Label: deck.Upper(label)}, err
	case len(words) >= 1 && strings.HasPrefix("CONTINUE", words[0]):
		return Rule{When: cond}, nil
	}
	return Rule{}, errors.New("the condition must be followed by GOTO and a label, or by CONTINUE")
}

// fires reports whether a command or step that ended with code meets the rule.
func (r Rule) fires(code int) bool {
	holds, _ := r.When.Decide(func(t Comparison) (bool, error) {
		return t.Left == "$RC" && t.Holds(strconv.Itoa(code)), nil
	})
	return holds
}

// covers reports whether r fires for every code that old does. A rule can
// change its answer only beside one of its numbers, so those are all to try.
func (r Rule) covers(old Rule) bool {
	for _, tests := range [][]Comparison{r.When.Tests, old.When.Tests} {
		for _, t := range tests {
			n, _ := strconv.Atoi(t.Right)
			for code := max(n-1, 0); code <= n+1; code++ {
				if old.fires(code) && !r.fires(code) {
					return false
				}
			}
		}
	}
	return true
}

// MaxRules is the most rules that can be in force.
const MaxRules = 30

// Rules holds the ON statements in force, oldest first.
type Rules []Rule

// Add puts r in force, and drops the rules that it makes pointless.
func (rs *Rules) Add(r Rule) error {
	var kept Rules
	for _, old := range *rs {
		if !r.covers(old) {
			kept = append(kept, old)
		}
	}
	if len(kept) == MaxRules {
		return fmt.Errorf("more than %d ON conditions are in force", MaxRules)
	}
	*rs = append(kept, r)
	return nil
}

// Target returns the label to go to after the given code, or "" to go on.
func (rs Rules) Target(code int) string {
	for i := len(rs) - 1; i >= 0; i-- {
		if rs[i].fires(code) {
			return rs[i].Label
		}
	}
	return ""
}
