// Package edit is the line editor behind LIBR UPDATE, MAINT UPDATE and the
// UNIVAC COR statement. It makes one forward pass over a member.
package edit

import (
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/librfs/librfs/libr/internal/deck"
)

// MaxChanges is the most changes that one Script may hold.
const MaxChanges = 1_000_000

// End as Change.Last stands for the member's last line.
const End = -1

// A Change inserts cards after a line, or puts them in place of a range.
type Change struct {
	Line        int // in the deck; the new cards follow it
	Insert      bool
	First, Last int // Last is not used by an insertion
	Cards       int // how many new cards there are
}

// A Mode says what the numbers in a Change refer to, and what becomes of them.
type Mode int

// The modes. All but Position read numbers from a field of each line.
const (
	Position  Mode = iota // lines count from 1
	Renumber              // the result is numbered afresh
	Fixed                 // numbers are kept, and must ascend
	Unchecked             // numbers are kept, in any order
)

// A Script is the changes to one member, in the order of its lines.
type Script struct {
	Mode        Mode
	First, Last int // the columns of the sequence field
	Step        int // for Renumber
	Changes     []Change
}

// An Error is a change that does not fit the member.
type Error struct {
	Line   int // in the deck, or 0 if the member alone is at fault
	Reason string
}

func (e *Error) Error() string {
	if e.Line == 0 {
		return e.Reason
	}
	return fmt.Sprintf("line %d: %s", e.Line, e.Reason)
}

// Add appends a change.
func (s *Script) Add(c Change) error {
	if len(s.Changes) == MaxChanges {
		return &Error{c.Line, fmt.Sprintf("more than %d changes to one member", MaxChanges)}
	}
	s.Changes = append(s.Changes, c)
	return nil
}

// Lines returns one line at each call, and then io.EOF.
type Lines func() (string, error)

// Apply passes the edited member to emit. cards gives the new cards of all the
// changes. After an error, what was emitted is to be thrown away.
func (s *Script) Apply(member, cards Lines, emit func(string) error) error {
	p := pass{Script: s, member: member, emit: emit, at: none, highest: none}
	for _, c := range s.Changes {
		if err := p.position(c); err != nil {
			return err
		}
		for i := range c.Cards {
			text, err := cards()
			if err != nil {
				return err
			}
			if err := p.write(text, c.Line+1+i); err != nil {
				return err
			}
		}
	}
	_, _, err := p.advance(End, true)
	return err
}

// none is the number of a line that has none. No change can name it.
const none = -2

type pass struct {
	*Script
	member Lines
	emit   func(string) error

	read, written int
	at            int // the number of the last line read
	highest       int // the number of the last numbered line written
	highestLine   int // where in the deck that was, if it is a new card
}

// position reads the member up to where the new cards of c belong.
func (p *pass) position(c Change) error {
	top := c.First == 0 && p.read == 0 && (p.Mode == Renumber || p.Mode == Fixed)
	if c.Insert && (top || c.First == p.at) {
		return nil
	}
	if !c.Insert && c.Last != End && c.Last < c.First && p.Mode != Unchecked {
		return &Error{c.Line, fmt.Sprintf("the range %d to %d runs backwards", c.First, c.Last)}
	}
	before := p.at
	text, found, err := p.advance(c.First, true)
	switch {
	case err != nil:
		return err
	case !found && c.First <= before:
		return &Error{c.Line, fmt.Sprintf("%s does not come after %d: changes must be in the order of the member",
			p.name(c.First), before)}
	case !found:
		return p.missing(c, c.First)
	case c.Insert:
		return p.write(text, 0)
	case c.Last == c.First:
		return nil
	}
	_, found, err = p.advance(c.Last, false)
	if err == nil && !found && c.Last != End {
		return p.missing(c, c.Last)
	}
	return err
}

// advance reads up to the line with the given number and returns it. The lines
// before it are written if keep is set.
func (p *pass) advance(number int, keep bool) (string, bool, error) {
	for {
		text, err := p.member()
		if errors.Is(err, io.EOF) {
			return "", false, nil
		}
		if err != nil {
			return "", false, err
		}
		p.read++
		p.at = p.read
		if p.Mode != Position {
			p.at = p.number(text)
		}
		if p.at == number {
			return text, true, nil
		}
		if keep {
			if err := p.write(text, 0); err != nil {
				return "", false, err
			}
		}
	}
}

func (p *pass) number(text string) int {
	n, err := strconv.ParseUint(deck.Field(text, p.First, p.Last), 10, 31)
	if err != nil {
		return none
	}
	return int(n)
}

func (p *pass) name(number int) string {
	if p.Mode == Position {
		return fmt.Sprintf("line number %d", number)
	}
	return fmt.Sprintf("sequence number %d", number)
}

func (p *pass) missing(c Change, number int) error {
	if p.Mode == Position {
		return &Error{c.Line, fmt.Sprintf("there is no line %d: the module has %d", number, p.read)}
	}
	return &Error{c.Line, fmt.Sprintf("no line has %s in columns %d-%d", p.name(number), p.First, p.Last)}
}

// write emits one line: a new card from the given line of the deck, or with
// line 0 the line of the member that was read last.
func (p *pass) write(text string, line int) error {
	p.written++
	fail := func(format string, args ...any) error {
		reason := fmt.Sprintf(format, args...)
		if line == 0 {
			reason = fmt.Sprintf("record %d of the member: %s", p.read, reason)
		}
		return &Error{line, reason}
	}
	switch p.Mode {
	case Renumber:
		if field := deck.Field(text, p.First, p.Last); strings.Trim(field, "0123456789 ") != "" {
			return fail("renumbering would overwrite %q in columns %d-%d: choose other columns, or sequence NO",
				field, p.First, p.Last)
		}
		width := p.Last - p.First + 1
		number := fmt.Sprintf("%0*d", width, p.written*p.Step)
		if len(number) > width {
			return fail("sequence number %s does not fit in columns %d-%d: choose a smaller step or more columns",
				number, p.First, p.Last)
		}
		text = deck.SetField(text, p.First, number)
	case Fixed:
		switch n := p.number(text); {
		case n == none && line != 0:
			return fail("the card has no sequence number in columns %d-%d", p.First, p.Last)
		case n == none:
		case n <= p.highest && line == 0 && p.highestLine != 0:
			return &Error{p.highestLine, fmt.Sprintf("sequence number %d does not come before %d, "+
				"which follows it in the member", p.highest, n)}
		case n <= p.highest:
			return fail("sequence number %d does not come after %d", n, p.highest)
		default:
			p.highest, p.highestLine = n, line
		}
	}
	return p.emit(text)
}
