package libr

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/librfs/librfs/libr/internal/command"
	"github.com/librfs/librfs/libr/internal/deck"
	"github.com/librfs/librfs/libr/internal/dos"
	"github.com/librfs/librfs/libr/internal/jcl"
)

// A job is the state of job control from one // JOB to the next.
type job struct {
	flow
	step *step // the librarian step that is reading cards, or nil
	// inJob is set once job control or END has come. A bare command can then no
	// longer start a step.
	inJob  bool
	strays bool // the user has been told of commands outside any step
	// tapeErr says why the job's tape cards cannot be relied on.
	tapeErr error
	// tapeSymbolErr is a symbol with no value on such a card. It stands for a unit
	// or a file, so it does not matter to a tape that the caller has bound.
	tapeSymbolErr error
	// section is the step that the last /* has ended, if more books or modules
	// may follow that.
	section *step
}

// readDeck acts on each card until the deck ends.
func (r *run) readDeck() error {
	for {
		if err := r.flushIfDue(); err != nil {
			return err
		}
		c, err := r.next(commandPrompt)
		if errors.Is(err, io.EOF) {
			r.endDeck()
			return nil
		}
		if err == nil {
			err = r.card(c)
		}
		if err != nil {
			return err
		}
	}
}

func (r *run) endDeck() {
	r.endJob()
	for _, unit := range slices.Sorted(maps.Keys(r.tapes.units)) {
		r.tapes.leave(r.tapes.units[unit])
	}
	r.logUnreadCards()
	if r.deck != nil && r.deck.PassedOver() != "" {
		r.logf("the deck is a tape: %s", r.deck.PassedOver())
	}
	if !r.stepped && r.opts.Console == nil {
		r.logf("the deck has no librarian step and no command")
	}
}

// readerCards start the cards that stand before a job on its way to VSE: those
// for VM's card reader, and the fence of a code block. None is a LIBR command.
var readerCards = regexp.MustCompile("^(?i) *((USERID|ID|TAG|CP|:READ)( |$)|```)")

// card acts on one card that is not member data.
func (r *run) card(c deck.Card) error {
	j := &r.job
	if j.step == nil && !r.console {
		c = r.cards.Align(c)
	}
	if s, ok := r.jcl.Parse(c, j.step == nil && j.inJob); ok {
		if err := s.Continue(r.cards); err != nil {
			return err
		}
		return r.control(s)
	}
	if text, _ := command.Clean(c.Statement()); text == "" {
		return nil
	}
	if j.step == nil && j.section != nil && dos.Parse(c.Statement()).Verb == "CATALx" {
		r.nextSection(c.Line)
	}
	if j.step == nil && !j.inJob && !readerCards.MatchString(c.Statement()) {
		j.step = r.newStep("LIBR")
		j.step.bare = true
	}
	if j.step == nil {
		return r.stray(c)
	}
	if j.step.bare && (j.skipNext || j.doubtNext != nil || len(j.doubts) > 0) {
		return severe(deck.Errorf(c.Line,
			"job control decides whether this runs, so a // EXEC LIBR must come before it"))
	}
	return j.step.card(c)
}

// nextSection starts a step like the one that has just ended. IBM's decks for
// MAINT come in sections, each closed by /* and meant for an EXEC of its own.
func (r *run) nextSection(line int) {
	last := r.job.section
	next := r.newStep(last.program)
	next.access, next.mshp = last.access, last.mshp
	next.skipped = last.skipped || r.job.jump.label != ""
	next.jump = last.jump // what has stopped one section stops the rest
	if !next.passing() {
		r.printf("NOTE: another section starts on line %d, and %s is run again for it", line, next.program)
	}
	r.job.step, r.job.section = next, nil
}

// stray passes over a card that is neither job control nor in a step.
func (r *run) stray(c deck.Card) error {
	r.passOver(c.Line, c.Statement())
	text, _ := command.Clean(c.Statement())
	cmd, err := command.Parse(text)
	r.job.section = nil
	if err != nil {
		r.cards.Reject()
		return nil
	}
	if !r.job.strays {
		r.job.strays = true
		r.logf("line %d: %s was not run: it stands outside any LIBR step, and /* or END ends a step", c.Line, cmd.Verb)
	}
	s := r.newStep("LIBR")
	s.skipped = true
	return s.card(c) // its data must not be taken for job control
}

// control acts on one job control statement.
func (r *run) control(s jcl.Statement) error {
	j := &r.job
	if s.Verb != jcl.Comment && s.Verb != jcl.EndOfData {
		j.section = nil
	}
	switch s.Verb {
	case jcl.Comment:
		r.printf("%s", s.Text)
		return nil
	case jcl.Power:
		r.power(s)
		return nil
	case jcl.EndOfData:
		if j.step != nil && (j.step.program == "MAINT" || j.step.older.statements > 0 && j.step.program == "LIBR") {
			j.section = j.step
		}
		j.inJob = j.inJob || j.step != nil
		r.quit = r.console
		r.endStep()
		return nil
	case jcl.EndOfJob, "JOB":
		r.endJob()
		r.printf("%s", s.Text)
		return nil
	case jcl.Label:
		r.label(s)
		return nil
	case "EXEC", "IF", "ON", "GOTO", "SETPARM":
		if j.step != nil && (!j.step.bare || s.Verb == "EXEC") {
			r.endStep()
		}
	}
	skipped, doubt := j.take()
	if s.Verb == "EXEC" {
		return r.exec(s, skipped, doubt)
	}
	if skipped {
		r.printf("SKIPPED, LINE %d: %s", s.Line, s.Text)
		return nil
	}
	act, ok := statements[s.Verb]
	if !ok {
		r.passOver(s.Line, s.Text)
		return nil
	}
	r.printf("%s", s.Text)
	err := s.Err
	if err == nil {
		err = act(r, s, doubt)
	}
	if err == nil && s.Verb == "ASSGN" {
		err = r.readSysin(s)
	}
	if err != nil && !stops(err) {
		r.report(s.Line, err)
		return nil
	}
	return err
}

// statements holds the job control that is honoured, beside EXEC. doubt is not
// nil if the statement might have been skipped on VSE, and says why.
var statements = map[string]func(r *run, s jcl.Statement, doubt error) error{
	"ASSGN":   (*run).assign,
	"CLOSE":   (*run).closeUnit,
	"RESET":   (*run).closeUnit,
	"GOTO":    (*run).jobGoto,
	"IF":      (*run).jobIf,
	"LIBDEF":  (*run).libdef,
	"LIBDROP": (*run).libdrop,
	"MTC":     tapeCard((*drives).move),
	"ON":      (*run).jobOn,
	"SETPARM": (*run).setparm,
	"TLBL":    tapeCard((*drives).label),
	"VTAPE":   tapeCard((*drives).vtape),
}

func (r *run) power(s jcl.Statement) {
	verb, _, _ := strings.Cut(deck.Upper(s.Rest), " ")
	if verb == "EOJ" || verb == "JOB" && r.job.inJob {
		r.endJob()
	}
	r.passOver(s.Line, s.Text)
	if verb == "SLI" {
		r.code = max(r.code, Warning)
		r.logf("line %d: the cards that * $$ SLI would insert were not run", s.Line)
	}
}

func (r *run) label(s jcl.Statement) {
	j := &r.job
	name, _, _ := strings.Cut(deck.Upper(s.Rest), " ")
	r.printf("%s", s.Text)
	if j.step != nil && j.step.jump.label == name {
		j.step.jump = jump{}
		return
	}
	// A step without a /* ends at a label that the job is looking for.
	if j.step != nil && !j.step.bare && j.awaits(name) {
		r.endStep()
	}
	j.reach(name)
}

// exec starts a step.
func (r *run) exec(s jcl.Statement, skipped bool, doubt error) error {
	j := &r.job
	j.inJob = true
	program, parm, err := r.execOperands(s)
	librarian := isLibrarian(program)
	if !librarian && (skipped || !strings.Contains(program, "&")) {
		program = cmp.Or(program, "THE LINKED PROGRAM")
		if !skipped {
			j.passStep(program, s.Line, r.opts.AssumeCode, doubt)
		}
		return r.otherStep(s, program)
	}
	if doubt != nil && !skipped {
		return severe(deck.Errorf(s.Line, "cannot tell whether this %s step is to run: %w", program, doubt))
	}
	if !librarian {
		return severe(deck.Errorf(s.Line, "cannot tell which program this step runs: %w", err))
	}
	j.step = r.newStep(program)
	if skipped {
		j.step.skipped = true
		r.printf("SKIPPED, LINE %d: %s", s.Line, s.Text)
		return nil
	}
	r.printf("%s", s.Text)
	if err != nil {
		// Without its PARM the step could act on the wrong sublibrary.
		j.step.raise(r.report(s.Line, fmt.Errorf("the step is not run: %w", err)))
		j.step.jump = jump{label: endOfStep}
		return nil
	}
	if err := j.step.parm(s.Line, parm); err != nil {
		return err
	}
	return r.readSysipt(s.Line)
}

func (r *run) execOperands(s jcl.Statement) (program, parm string, err error) {
	operands, err := r.symbols.Replace(jcl.Operands(s.Rest))
	for i, o := range jcl.Split(operands) {
		switch {
		case o.Key == "PGM", o.Key == "" && i == 0:
			program = deck.Upper(o.Value)
		case i == 0 && (o.Key == "PROC" || o.Key == "REXX"):
			return o.Key + "=" + deck.Upper(o.Value), "", nil
		case o.Key == "PARM":
			text, quoteErr := jcl.Unquote(o.Value)
			parm, err = parm+text, cmp.Or(err, quoteErr)
		}
	}
	return program, parm, cmp.Or(s.Err, err)
}

// otherStep passes over a step of another program, and over its data.
func (r *run) otherStep(exec jcl.Statement, program string) error {
	r.passOver(exec.Line, exec.Text)
	r.passedSteps++
	first, last := 0, 0
	defer func() {
		if first != last {
			r.printf("PASSED OVER, LINES %d-%d: THE DATA OF %s", first, last, program)
			r.countPassed(first, last-first+1)
		} else if first != 0 {
			r.passOver(first, "THE DATA OF "+program)
		}
	}()
	for {
		c, err := r.next(dataPrompt)
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		s, isJCL := r.jcl.Parse(c, true)
		isJCL = isJCL && s.AtMargin
		endsJob := s.Verb == jcl.EndOfJob || s.Verb == jcl.Power && strings.HasPrefix(deck.Upper(s.Rest), "EOJ")
		endsData := isJCL && (s.Verb == jcl.EndOfData || endsJob)
		isControl := isJCL && s.Verb != jcl.Comment || slices.Contains(dos.LinkageCards, s.Verb) || s.Verb == "CATALR"
		switch {
		case endsData, first == 0 && isControl: // the latter step has no data
			r.cards.Unread(c)
			return nil
		case first == 0 && s.Text == "":
		case first == 0 && isJCL:
			r.printf("%s", s.Text)
		default:
			first, last = cmp.Or(first, c.Line), c.Line
			if name, _, _ := r.execOperands(s); isJCL && s.Verb == "EXEC" && isLibrarian(name) {
				r.code = max(r.code, Warning)
				r.logf("line %d: this %s step was not run: no /* has ended the data of %s on line %d",
					c.Line, name, program, exec.Line)
			}
		}
	}
}

func (r *run) endStep() {
	s := r.job.step
	if s == nil {
		return
	}
	r.job.step = nil
	if s.skipped {
		return
	}
	s.finish()
	switch s.jump.label {
	case "", endOfStep:
	case endOfJob:
		r.job.jump = s.jump
	default:
		s.raise(r.report(s.jump.line, s.jump.missed("step")))
	}
	r.job.ranStep(s.code, r.cards.Line())
}

func (r *run) endJob() {
	r.endStep()
	if j := r.job.jump; j.label != "" && j.label != endOfJob {
		r.report(j.line, j.missed("job"))
	}
	r.job = job{inJob: true}
	r.symbols.Reset()
	r.tapes.endJob()
	maps.DeleteFunc(r.chains, func(key chainKey, _ chain) bool { return !key.permanent })
}
