package univac

import (
	"cmp"
	"errors"
	"io"
	"strings"

	"github.com/librfs/librfs/libr"
	"github.com/librfs/librfs/libr/internal/deck"
)

// A stream is where a deck stands among its job control. A deck with none is
// one stream of statements.
type stream struct {
	job     bool // an EXEC has come
	foreign bool // the step is another program's
	opened  bool // by /$
	closed  bool // by /*
	steps   int  // of this program

	sequenceCheck bool
}

// next returns the next card, or io.EOF.
func (s *session) next() (deck.Card, error) {
	c, err := s.cards.Next()
	if err == nil && s.cards.Guessed() == c.Line {
		s.note(c.Line, "this is not UTF-8, so the deck is read as Windows-1252; --encoding names another")
	}
	return c, cmp.Or(s.ctx.Err(), err)
}

// statement returns the next statement for the run's program, or io.EOF.
func (s *session) statement() (statement, error) {
	for {
		c, err := s.next()
		if errors.Is(err, io.EOF) {
			s.endStream(s.cards.Line())
		}
		if err != nil {
			return statement{}, err
		}
		if !s.opened {
			c = s.cards.Align(c)
		}
		switch text := c.Statement(); {
		case text == "":
		case strings.HasPrefix(text, "/$"):
			s.opened, s.closed = true, false
		case strings.HasPrefix(text, "/*"):
			s.opened, s.closed = false, true
		case s.foreign && s.opened && !strings.HasPrefix(text, "/&"):
		case strings.HasPrefix(text, "//") || strings.HasPrefix(text, "/&"):
			s.control(c.Line, text)
		case s.foreign:
		case s.closed:
			s.cards.Reject()
			s.unopened(c.Line, "the statement comes after the /* that ends the stream, and is not run")
		default:
			if s.job && !s.opened {
				s.opened = true
				_ = s.report(c.Line, libr.Warning, fail("SE", "/$", "no /$ opens the statements"))
			}
			return parse(c), nil
		}
	}
}

func (s *session) unopened(line int, text string) {
	_ = s.report(line, libr.Failed, fail("SE", "/*", "%s", text)) // a fault is not returned
}

func (s *session) endStream(line int) {
	if s.opened && !s.foreign {
		s.unopened(line, "no /* closes the statements: the deck may be cut short")
	}
	s.opened = false
}

func (s *session) control(line int, text string) {
	s.endStream(line)
	words := append(strings.Fields(deck.Upper(text[2:])), "", "")
	operands := strings.Split(words[1], ",")
	switch {
	case words[0] == "EXEC":
		s.job, s.closed, s.sequenceCheck = true, false, false
		s.foreign = operands[0] != s.program
		if s.foreign {
			s.passOver(line)
			s.note(line, "passed over, with its statements: %s", text)
			return
		}
		s.steps++
		if s.steps > 1 && s.program == "LIBS" {
			s.foreign = true
			_ = s.report(line, libr.Failed, fail("E3", "LIBOUT",
				"a second LIBS step needs a new master of its own: run it by itself"))
		}
	case words[0] == "PARAM" && !s.foreign:
		for _, operand := range operands {
			s.param(line, operand)
		}
	case text[1] == '/':
		s.passOver(line)
		if !s.quiet {
			s.note(line, "passed over: %s", text)
		}
	}
}

func (s *session) param(line int, operand string) {
	switch {
	case s.program == "DAPS" && operand == "SEQCHKER":
		s.sequenceCheck = true
	case s.program == "DAPS" && operand == "BLKSZERR":
		s.note(line, "BLKSZERR checks the size of tape blocks, and a library has none")
	default:
		_ = s.report(line, libr.Failed, fail("S4", operand, "PARAM is for DAPS, and takes SEQCHKER or BLKSZERR"))
	}
}

// isEnd reports whether c closes the cards of a module or a correction.
func isEnd(c deck.Card) bool {
	word, _, _ := strings.Cut(strings.TrimLeft(c.Statement(), " "), " ")
	return strings.EqualFold(word, "ENDCARD")
}

// readCards passes each card up to the next ENDCARD to fn. raw, if set, reports
// cards that are data whatever they look like.
func (s *session) readCards(name string, raw func(deck.Card) bool, fn func(deck.Card)) error {
	for {
		c, err := s.next()
		switch {
		case err != nil && !errors.Is(err, io.EOF):
			return err
		case err == nil && raw != nil && raw(c):
		case err != nil || strings.HasPrefix(c.Text, "/*"):
			if err == nil {
				s.cards.Unread(c)
			}
			return fail("C5", name, "the statements end on line %d, before the ENDCARD", s.cards.Line())
		case isEnd(c):
			s.echo(parse(c))
			return nil
		}
		fn(c)
	}
}
