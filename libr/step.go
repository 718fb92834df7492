package libr

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/librfs/librfs/libr/internal/command"
	"github.com/librfs/librfs/libr/internal/deck"
	"github.com/librfs/librfs/libr/internal/dos"
	"github.com/librfs/librfs/libr/internal/edit"
	"github.com/librfs/librfs/libr/internal/jcl"
	"github.com/librfs/librfs/libr/internal/spool"
)

// A step is one execution of a librarian program.
type step struct {
	*run
	program string
	bare    bool // no EXEC started it
	skipped bool // job control goes past it; it is read only to find its end
	mshp    bool

	access, from, to place
	rules            jcl.Rules
	jump             jump
	trace            trace
	older            olderStep
	code             int // the highest so far

	// The rest is about the command under way.
	result int
	out    *spool.Spool // where UNIT sends its output
	script edit.Script  // of UPDATE
}

// verbs holds the LIBR commands that act on libraries.
var verbs = map[string]func(*step, *command.Command) error{
	"ACCESS":  (*step).accessCommand,
	"BACKUP":  (*step).backup,
	"CATALOG": (*step).catalog,
	"CHANGE":  (*step).change,
	"COMPARE": (*step).compare,
	"CONNECT": (*step).connect,
	"COPY":    (*step).copy,
	"DEFINE":  (*step).define,
	"DELETE":  (*step).delete,
	"INPUT":   (*step).input,
	"LIST":    (*step).list,
	"LISTDIR": (*step).listdir,
	"LOCK":    (*step).lock,
	"MOVE":    (*step).copy,
	"PUNCH":   (*step).punch,
	"RELEASE": (*step).releaseSpace,
	"RENAME":  (*step).rename,
	"RESTORE": (*step).restore,
	"SEARCH":  (*step).search,
	"TEST":    (*step).test,
	"UNLOCK":  (*step).unlock,
	"UPDATE":  (*step).update,
}

func (r *run) newStep(program string) *step {
	r.stepped = true
	return &step{run: r, program: program, access: r.home, out: r.listing}
}

func (s *step) raise(code int) {
	s.code = max(s.code, code)
	s.run.code = max(s.run.code, code)
}

// passing reports whether commands are read but not run.
func (s *step) passing() bool {
	return s.skipped || s.jump.label != "" || s.bare && s.job.jump.label != ""
}

// parm runs the commands that EXEC passes.
func (s *step) parm(line int, parm string) error {
	for text := range strings.SplitSeq(parm, ";") {
		word, rest, _ := strings.Cut(strings.TrimSpace(strings.Replace(text, "MSHP,", "MSHP ", 1)), " ")
		if deck.Upper(word) == "MSHP" {
			s.mshp, text = true, rest
		}
		if s.program != "LIBR" && strings.TrimSpace(text) != "" {
			s.passOver(line, text)
		} else if clean, _ := command.Clean(text); clean != "" && s.job.step == s {
			if err := s.command(statement{line: line, text: clean, cards: []string{" " + clean}}); err != nil {
				return err
			}
		}
	}
	return nil
}

// A statement is a command before it is parsed.
type statement struct {
	line  int
	text  string   // without comments, and with its symbols replaced
	cards []string // as typed
	err   error
}

// card reads the command that starts on c, and runs it.
func (s *step) card(c deck.Card) error {
	// LIBR takes the CATALx cards that PUNCH FORMAT=OLD writes.
	if old := dos.Parse(c.Statement()); s.program != "LIBR" || old.Verb == "CATALx" {
		return s.olderCard(c)
	}
	st := statement{line: c.Line}
	for size := 0; ; {
		typed := c.Statement()
		text, more := command.Clean(typed)
		st.text, st.cards, st.err = st.text+" "+text, append(st.cards, typed), cmp.Or(st.err, c.Err)
		if !more && text != "" {
			break
		}
		size += len(typed) + 1
		if size > jcl.MaxText {
			return severe(deck.Errorf(st.line, "%w", jcl.ErrTooLong))
		}
		var err error
		c, err = s.next(dataPrompt)
		if err != nil && !errors.Is(err, io.EOF) {
			return err
		} else if err == nil && strings.HasPrefix(c.Text, "/") {
			s.cards.Unread(c)
		} else if err == nil {
			continue
		}
		st.err = cmp.Or(st.err, errors.New("the command ends in a hyphen, but nothing continues it"))
		break
	}
	var err error
	st.text, err = s.symbols.Replace(st.text)
	st.err = cmp.Or(st.err, err)
	return s.command(st)
}

func (s *step) command(st statement) error {
	c, err := command.Parse(st.text)
	if err != nil {
		s.cards.Reject()
	}
	err = cmp.Or(st.err, err)
	if c == nil {
		return s.execute(st, "COMMAND", func() error { return err })
	}
	// The data is read whatever is wrong with the command, or it would be taken
	// for commands itself.
	switch c.Verb {
	case "CATALOG":
		err = worst(err, s.readMember(st, c))
	case "UPDATE":
		_, dataErr := s.readChanges(st.line)
		err = worst(err, dataErr)
	case "END":
		s.echo(st)
		if s.job.step == s && !s.passing() {
			s.job.inJob, s.quit = true, s.console
			s.endStep()
		}
		return nil
	case "ON", "GOTO":
		if err == nil && !s.passing() {
			var next jump
			next, err = s.steer(c, st.line)
			if err == nil {
				s.echo(st)
				s.jump = next
				return nil
			}
		}
	}
	return s.execute(st, c.Verb, func() error {
		// After a failed ACCESS or CONNECT, the commands that follow must not go
		// to the sublibraries of the one before.
		switch {
		case c.Verb == "ACCESS" && (err != nil || c.Items != nil):
			s.access = place{}
		case c.Verb == "CONNECT" && (err != nil || c.Items != nil):
			s.from, s.to = place{}, place{}
		}
		act := verbs[c.Verb]
		if err != nil || act == nil {
			return cmp.Or(err, fmt.Errorf("%s is not available", c.Verb))
		}
		if c.Option("UNIT") == "SYSLOG" {
			s.out = s.log
		}
		s.preferTyped(c)
		return act(s, c)
	})
}

// worst returns the error that ends the run, if one does, and else the first.
func worst(first, second error) error {
	if stops(second) {
		return second
	}
	return cmp.Or(first, second)
}

func (s *step) echo(st statement) {
	switch {
	case s.skipped || s.console:
	case s.passing():
		s.printf("SKIPPED, LINE %d: %s", st.line, strings.TrimSpace(st.cards[0]))
	default:
		for _, text := range st.cards {
			s.printf("%s", text)
		}
	}
}

// execute runs act as the command verb, and lists its outcome.
func (s *step) execute(st statement, verb string, act func() error) error {
	s.echo(st)
	if s.passing() {
		return nil
	}
	s.result = OK
	err := act()
	s.out = s.listing
	s.logOperators()
	err = worst(err, s.endTrace())
	if err == nil {
		err = s.writePunched()
	}
	if err == nil && s.listing.Err() != nil {
		err = severe(s.listing.Err())
	}
	switch {
	case stops(err):
		s.result = Severe
	case err != nil:
		s.result, err = s.report(st.line, err), nil
	}
	s.printf("L113I RETURN CODE OF %s IS %d", verb, s.result)
	s.raise(s.result)
	if label := s.rules.Target(s.result); label != "" {
		s.jump = jump{label, st.line}
	}
	return err
}

// steer acts on ON, or returns where GOTO goes.
func (s *step) steer(c *command.Command, line int) (jump, error) {
	if s.console {
		return jump{}, fmt.Errorf("%s works in a deck, not at the prompt", c.Verb)
	}
	if c.Verb == "GOTO" {
		words := strings.Fields(deck.Upper(c.Rest))
		if len(words) != 1 {
			return jump{}, errors.New("GOTO takes one label")
		}
		return jump{words[0], line}, nil
	}
	rule, err := jcl.ParseRule(c.Rest, func(text string) (string, error) { return text, nil })
	if err != nil {
		return jump{}, err
	}
	if err := s.rules.Add(rule); err != nil {
		return jump{}, severe(deck.Errorf(line, "%w", err))
	}
	return jump{}, nil
}

func (s *step) input(c *command.Command) error {
	switch {
	case c.Rest == "" || !strings.HasPrefix("SYSIPT", deck.Upper(c.Rest)):
		return errors.New("INPUT takes the one word SYSIPT")
	case s.deck == nil:
		return errors.New("there is no deck to turn to: name one, with --interactive")
	}
	s.cards, s.console = s.deck, false
	return nil
}

// showf adds a line to the command's output.
func (s *step) showf(format string, args ...any) { writeLine(s.out, format, args) }
