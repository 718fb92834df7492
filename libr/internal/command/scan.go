package command

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/librfs/librfs/libr/internal/deck"
)

// hyphenEOD matches a card whose final hyphen is one of the EOD characters.
var hyphenEOD = regexp.MustCompile(`(?i)[ ,]E(OD?)?=[^ ]-$`)

// Clean removes the comments from one card of a command, and reports whether
// the command goes on in the next card.
func Clean(statement string) (text string, more bool) {
	for at := 0; ; {
		open := strings.Index(statement[at:], "/*")
		if open < 0 {
			break
		}
		open += at
		before := statement[:open]
		if strings.HasSuffix(before, "=") || strings.Count(before, "'")%2 == 1 {
			at = open + 2
			continue
		}
		_, after, _ := strings.Cut(statement[open+2:], "*/")
		statement, at = before+" "+after, open
	}
	text = strings.Trim(statement, " ")
	if !strings.HasSuffix(text, "-") || hyphenEOD.MatchString(text) {
		return text, false
	}
	return text[:len(text)-1], true
}

// A token is a name or value, with the keyword before it if it has one.
type token struct {
	key   string
	text  string // in upper case, unless it was quoted or holds EOD characters
	typed string // in the case that it was typed in
	after byte   // what parts it from the token before: ' ', ',' or ':'
}

var keyword = regexp.MustCompile(`^([A-Za-z]+) *= *`)

// scan splits the operands of verb. After an error it returns the tokens so far.
func scan(verb, text string) ([]token, error) {
	var tokens []token
	for {
		rest := strings.TrimLeft(text, " ,:")
		t := token{after: ' '}
		switch gap := text[:len(text)-len(rest)]; {
		case strings.Count(gap, ":") > 1 || strings.Contains(gap, ":") && (rest == "" || tokens == nil):
			return tokens, errors.New("a colon must stand between a source and a target")
		case strings.Contains(gap, ":"):
			t.after = ':'
		case strings.Contains(gap, ","):
			t.after = ','
		}
		if rest == "" {
			return tokens, nil
		}
		if m := keyword.FindStringSubmatch(rest); m != nil {
			t.key, rest = deck.Upper(m[1]), rest[len(m[0]):]
		}
		eod := verb == "CATALOG" && t.key != "" && strings.HasPrefix("EOD", t.key)
		stops := " ,:"
		if eod {
			stops = " ,"
		}
		end := strings.IndexAny(rest+" ", stops)
		t.text, t.typed, text = rest[:end], rest[:end], rest[end:]
		switch {
		case eod && (len(t.text) != 4 || t.text[0] != '\'' || t.text[3] != '\''):
		case strings.HasPrefix(rest, "'"):
			var closed bool
			t.text, text, closed = strings.Cut(rest[1:], "'")
			t.typed = t.text
			if !closed {
				return tokens, fmt.Errorf("the quote in %s is not closed", rest)
			}
		default:
			t.text = deck.Upper(t.text)
		}
		if t.text == "" {
			return tokens, fmt.Errorf("%s= has no value", t.key)
		}
		tokens = append(tokens, t)
	}
}
