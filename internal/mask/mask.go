// Package mask matches strings against the masks of BS2000 LMS.
//
//	a*         a star is any string, even an empty one
//	a? or a/   exactly one character
//	<a:b>      a string that sorts from a to b, with a length between theirs
//	<a:b,c>    any of several ranges or strings
//	-mask      whatever the mask does not match; only at the start
//	\c         the character c itself
//
// Strings sort by their bytes. An empty lower bound is the empty string, and an
// empty upper bound is one character that sorts after all others.
package mask

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"
)

// Max is the greatest length of a mask in bytes.
const Max = 1024

// Mask is a parsed mask. The zero value, like an empty mask, matches anything.
type Mask struct {
	text    string
	negated bool
	parts   [][]span // each part matches if one of its spans does
}

// span matches the strings from low to high that have so many characters.
type span struct {
	low, high         string // an empty high means that there is no upper bound
	shortest, longest int    // longest may be anyLength
}

const anyLength = -1

// Parse reads a mask.
func Parse(text string) (Mask, error) {
	if len(text) > Max {
		return Mask{}, fmt.Errorf("a mask has at most %d bytes", Max)
	}
	rest, negated := strings.CutPrefix(text, "-")
	m := Mask{text: text, negated: negated}
	if negated && rest == "" {
		return Mask{}, errors.New(`mask "-": a mask must follow the minus; write \- for a minus itself`)
	}
	for rest != "" {
		part, n, err := parsePart(rest)
		if err != nil {
			return Mask{}, fmt.Errorf("mask %q: %w", text, err)
		}
		m.parts = append(m.parts, part)
		rest = rest[n:]
	}
	return m, nil
}

// parsePart reads the part that text starts with, and returns its length.
func parsePart(text string) (part []span, n int, err error) {
	switch text[0] {
	case '*':
		return []span{{longest: anyLength}}, 1, nil
	case '?', '/':
		return []span{{shortest: 1, longest: 1}}, 1, nil
	case '>':
		return nil, 0, errors.New("a > has no < before it")
	case '<':
		inner, _, closed := strings.Cut(text[1:], ">")
		if !closed {
			return nil, 0, errors.New("a < has no > after it")
		}
		part, err = parseRanges(inner)
		return part, len(inner) + len("<>"), err
	case '\\':
		if len(text) == 1 {
			return nil, 0, errors.New("it ends in a backslash")
		}
		n = 1
	}
	_, width := utf8.DecodeRuneInString(text[n:])
	return []span{{text[n : n+width], text[n : n+width], 1, 1}}, n + width, nil
}

func parseRanges(list string) (spans []span, err error) {
	if strings.ContainsAny(list, `*?/<\`) {
		return nil, errors.New(`none of * ? / < \ may stand between < and >`)
	}
	for item := range strings.SplitSeq(list, ",") {
		low, high, isRange := strings.Cut(item, ":")
		if !isRange {
			high = low
		}
		a, b := utf8.RuneCountInString(low), utf8.RuneCountInString(high)
		switch {
		case strings.Contains(high, ":"):
			return nil, fmt.Errorf("the range %q has more than two bounds", item)
		case isRange && high == "":
			b = 1
		case low > high:
			return nil, fmt.Errorf("the range %q runs backwards", item)
		}
		spans = append(spans, span{low, high, min(a, b), max(a, b)})
	}
	return spans, nil
}

// Match reports whether m matches the whole of s. It never backtracks.
func (m Mask) Match(s string) bool {
	if len(m.parts) == 0 {
		return true
	}
	starts := make([]int, 0, len(s)+1)
	for i := range s {
		starts = append(starts, i)
	}
	starts = append(starts, len(s))
	// reached[i] says that the parts so far match the first i characters.
	reached, next := make([]bool, len(starts)), make([]bool, len(starts))
	reached[0] = true
	for _, part := range m.parts {
		first := slices.Index(reached, true)
		if first < 0 {
			return m.negated
		}
		for i := first; i < len(starts); i++ {
			if part[0].longest == anyLength {
				next[i] = true
			} else if reached[i] {
				for _, r := range part {
					for j := i + r.shortest; j <= i+r.longest && j < len(starts); j++ {
						piece := s[starts[i]:starts[j]]
						next[j] = next[j] || piece >= r.low && (r.high == "" || piece <= r.high)
					}
				}
			}
		}
		reached, next = next, reached
		clear(next)
	}
	return reached[len(reached)-1] != m.negated
}

// SplitName cuts a mask for NAME.TYPE at its last dot that is not in a range or
// behind a backslash.
func SplitName(text string) (name, memberType string) {
	dot := -1
	for at := 0; at < len(text); {
		if text[at] == '.' {
			dot = at
		}
		_, n, err := parsePart(text[at:])
		if err != nil {
			return text, "" // Parse says why.
		}
		at += n
	}
	if dot < 0 {
		return text, ""
	}
	return text[:dot], text[dot+1:]
}

var quoter = strings.NewReplacer(`\`, `\\`, "*", `\*`, "?", `\?`, "<", `\<`, ">", `\>`, "-", `\-`)

// Quote returns a path with each of its names made a mask for just that name.
func Quote(path string) string { return quoter.Replace(path) }

// String returns the text of the mask.
func (m Mask) String() string { return m.text }

// Set implements pflag.Value.
func (m *Mask) Set(text string) (err error) {
	*m, err = Parse(text)
	return err
}

// Type implements pflag.Value.
func (*Mask) Type() string { return "MASK" }
