package libr

import (
	"fmt"
	"slices"
	"strings"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/cards"
	"github.com/librfs/librfs/libr/internal/member"
)

// notices is what a run owes the log. The listing may go to a file that nobody
// reads, so the log tells of every failure, and of all input that had no effect.
type notices struct {
	failures     int
	firstFailure string

	passedCards int // that were passed over
	passedSteps int // of other programs, whose cards are among those
	firstPassed string

	// misplaced holds the operators that the command under way has written with a
	// value that VSE does not know them by.
	misplaced []misplacedOperator
}

type misplacedOperator struct {
	advice  string
	members []string
}

// logFailure logs a failure. One alone is left to the run's last line.
func (r *run) logFailure(text string) {
	r.failures++
	if r.failures == 1 {
		r.firstFailure = text
	}
	if r.failures == 1 || r.console {
		return
	}
	if r.failures == 2 {
		writeLine(r.log, "%s", []any{r.firstFailure})
	}
	writeLine(r.log, "%s", []any{text})
}

// passOver lists a card that has no effect.
func (r *run) passOver(line int, text string) {
	r.printf("PASSED OVER, LINE %d: %s", line, strings.TrimSpace(text))
	r.countPassed(line, 1)
}

func (r *run) countPassed(line, cards int) {
	if r.passedCards == 0 {
		r.firstPassed = fmt.Sprintf("%sline %d", r.onTape, line)
	}
	r.passedCards += cards
}

// logSummary ends the log of a run.
func (r *run) logSummary() {
	if r.console {
		return
	}
	if r.passedCards > 0 {
		what := count(r.passedCards, "card", "cards")
		if r.passedSteps > 0 {
			what += ", with " + count(r.passedSteps, "step of another program", "steps of other programs")
		}
		writeLine(r.log, "passed over, as the listing shows: %s; the first is at %s", []any{what, r.firstPassed})
	}
	if r.failures > 0 {
		writeLine(r.log, "return code %d; the first failure was at %s", []any{r.code, r.firstFailure})
	}
}

// noteEncoding says so if the member that r has read was not UTF-8.
func (s *step) noteEncoding(name string, r *cards.Reader) {
	if line := r.Guessed(); line != 0 {
		s.printf("NOTE: line %d of %s is not UTF-8, so it is read as Windows-1252; --encoding names another",
			line, name)
	}
}

// noteUntranslated warns of a member that goes out as EBCDIC records, as its
// attributes say, but seems to have had text written over those.
func (s *step) noteUntranslated(name string, tx *core.Tx, info core.Info, attrs member.Attrs) {
	if !attrs.Binary || attrs.Format == 'U' {
		return
	}
	if text, err := member.HoldsLines(tx, info); text && err == nil {
		s.logf("%s looks like text, but was stored as binary records, and goes out untranslated: "+
			"if it is text, delete it and copy it in anew", name)
	}
}

// noteOperators warns of the operators that REXX and PL/I will not know in the
// EBCDIC records that r has given, and of tabs. ownPage says that --codepage had no say.
func (s *step) noteOperators(name string, r *cards.Reader, ownPage bool) {
	for _, operator := range r.Misplaced() {
		advice := operator.Advice(r.Page())
		if ownPage {
			advice += "; the member's own code page wins over --codepage, and 'librfs set' changes it"
		}
		s.noteMisplaced(name, advice)
	}
	if r.Tabbed() {
		s.noteMisplaced(name, "a tab becomes X'05', which VSE does not read as blanks: expand the tabs")
	}
}

func (s *step) noteMisplaced(name, advice string) {
	s.printf("NOTE: %s: %s", name, advice)
	at := slices.IndexFunc(s.misplaced, func(m misplacedOperator) bool { return m.advice == advice })
	if at < 0 {
		at = len(s.misplaced)
		s.misplaced = append(s.misplaced, misplacedOperator{advice: advice})
	}
	s.misplaced[at].members = append(s.misplaced[at].members, name)
}

// logOperators sums up noteOperators when a command ends.
func (s *step) logOperators() {
	for _, m := range s.misplaced {
		names := m.members[0]
		if len(m.members) > 1 {
			names += fmt.Sprintf(" and %d more", len(m.members)-1)
		}
		if !s.console {
			writeLine(s.log, "%s: %s", []any{names, m.advice})
		}
	}
	s.misplaced = nil
}
