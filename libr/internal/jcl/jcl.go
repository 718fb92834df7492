// Package jcl reads VSE job control: statements, symbols and conditions.
package jcl

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/librfs/librfs/libr/internal/deck"
)

// The verbs of the cards that have no word for one.
const (
	Comment   = "*"
	Power     = "* $$"
	Label     = "/."
	EndOfData = "/*"
	EndOfJob  = "/&"
)

// MaxText bounds one statement or command, with its continuations.
const MaxText = 64 << 10

// ErrTooLong means that a statement or command is longer than MaxText.
var ErrTooLong = fmt.Errorf("a statement is continued past %d KiB", MaxText>>10)

// A Statement is one job control statement.
type Statement struct {
	Line int
	Verb string
	Rest string // the operands as typed, and any comment after them
	Text string // the first card
	Err  error  // the statement must not be acted on

	AtMargin bool // it is not indented
}

// bare holds the statements that may be written without their slashes, and
// that no librarian has as a verb.
var bare = map[string]bool{
	"ASSGN": true, "CLOSE": true, "DLBL": true, "EXEC": true, "EXTENT": true, "IF": true, "LIBDEF": true,
	"LIBDROP": true, "LIBLIST": true, "LOG": true, "MTC": true, "NOLOG": true, "PAUSE": true,
	"RESET": true, "SETPARM": true, "TLBL": true, "VTAPE": true,
}

// A Parser tells job control from other cards.
type Parser struct {
	// Job control may be indented where its data is not. The first statement sets
	// the margin, and a // anywhere else is some program's data.
	margin  string
	settled bool
}

// Parse reports whether c is job control. Between steps, where no librarian
// could be meant, ON and GOTO need no slashes either.
func (p *Parser) Parse(c deck.Card, betweenSteps bool) (Statement, bool) {
	text := c.Statement()
	s := Statement{Line: c.Line, Text: text, Err: c.Err}
	words := strings.TrimLeft(text, " ")
	if !p.settled && (strings.HasPrefix(words, "//") || strings.HasPrefix(words, Power+" JOB")) {
		p.margin, p.settled = text[:len(text)-len(words)], true
	}
	s.AtMargin = len(text)-len(words) == len(p.margin) || words == text
	if s.AtMargin {
		text = words
	}
	for _, mark := range [...]string{Power, Comment, EndOfData, EndOfJob} {
		if rest, ok := strings.CutPrefix(text, mark); ok {
			s.Verb, s.Rest = mark, strings.TrimLeft(rest, " ")
			return s, true
		}
	}
	if rest, ok := strings.CutPrefix(words, Label); ok {
		s.Verb, s.Rest = Label, strings.TrimLeft(rest, " ")
		return s, true
	}
	text, slashes := strings.CutPrefix(text, "//")
	verb, rest, _ := strings.Cut(strings.TrimLeft(text, " "), " ")
	s.Verb, s.Rest = deck.Upper(verb), strings.TrimLeft(rest, " ")
	conditional := s.Verb == "ON" || s.Verb == "GOTO"
	return s, slashes || bare[s.Verb] || betweenSteps && conditional
}

// Continue joins to s the cards that continue it: a mark in column 72 says
// that the statement goes on in column 16 of the next card.
func (s *Statement) Continue(r *deck.Reader) error {
	if !strings.HasPrefix(strings.TrimLeft(s.Text, " "), "//") && !bare[s.Verb] {
		return nil
	}
	const indent = "               "
	last := s.Text
	for size := len(last); len([]rune(last)) == 72; {
		c, err := r.Next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		last = c.Statement()
		if !strings.HasPrefix(last, indent) {
			r.Unread(c)
			return nil
		}
		size += len(last)
		if size > MaxText {
			return deck.Errorf(s.Line, "%w", ErrTooLong)
		}
		s.Err = errors.Join(s.Err, c.Err)
		cols := []rune(s.Rest)
		s.Rest = string(cols[:max(len(cols)-1, 0)])
		switch operands := Operands(s.Rest); {
		case strings.Count(operands, "'")%2 == 1: // blanks in a string count
			s.Rest += last[len(indent):]
		case strings.HasSuffix(operands, ","):
			s.Rest = operands + strings.TrimLeft(last, " ")
		default:
			s.Rest += strings.TrimLeft(last, " ")
		}
	}
	return nil
}

// Operands returns rest up to the first blank outside quotes and parentheses.
func Operands(rest string) string { return split(rest, ' ')[0] }

// split cuts s at each sep outside quotes and parentheses.
func split(s string, sep byte) []string {
	var parts []string
	quoted, depth, start := false, 0, 0
	for i := range len(s) {
		switch c := s[i]; {
		case c == '\'':
			quoted = !quoted
		case quoted:
		case c == '(':
			depth++
		case c == ')':
			depth--
		case c == sep && depth <= 0:
			parts = append(parts, s[start:i])
			start = i + 1
		}
	}
	return append(parts, s[start:])
}

// An Operand is KEY=value, or a value alone.
type Operand struct {
	Key   string // in upper case
	Value string // as typed; see Unquote and List
}

// Split returns the operands in rest, without the comment that follows them.
func Split(rest string) []Operand {
	var list []Operand
	for _, text := range split(Operands(rest), ',') {
		if key, value, ok := strings.Cut(text, "="); ok && !strings.ContainsAny(key, "'(") {
			list = append(list, Operand{deck.Upper(key), value})
		} else if text != "" {
			list = append(list, Operand{Value: text})
		}
	}
	return list
}

// Unquote returns the text of 'value', in which two quotes stand for one. A
// value without quotes comes back in upper case.
func Unquote(value string) (string, error) {
	if !strings.HasPrefix(value, "'") {
		return deck.Upper(value), nil
	}
	if len(value) < 2 || !strings.HasSuffix(value, "'") || strings.Count(value, "'")%2 == 1 {
		return "", fmt.Errorf("the quote in %s is not closed", value)
	}
	return strings.ReplaceAll(value[1:len(value)-1], "''", "'"), nil
}

// List returns the words of (A,B,C), or of a single word, in upper case.
func List(value string) []string {
	return strings.FieldsFunc(deck.Upper(value), func(r rune) bool { return strings.ContainsRune("(), ", r) })
}
