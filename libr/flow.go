package libr

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/librfs/librfs/libr/internal/deck"
	"github.com/librfs/librfs/libr/internal/jcl"
)

const (
	endOfJob = "$EOJ"
	// endOfStep is a label that no card can have.
	endOfStep = " "
)

// A jump is a GOTO on its way to a label.
type jump struct {
	label string
	line  int
}

func (j jump) missed(scope string) error {
	return fmt.Errorf("no /. %s follows, so the rest of the %s was skipped", j.label, scope)
}

// flow decides which statements of a job are acted on.
//
// The steps of other programs are not run, so their return codes are unknown,
// and so is the outcome of an IF that tests one. The statements that depend on
// it are in doubt. That matters only if a librarian step is among them.
type flow struct {
	rules jcl.Rules
	jump  jump

	skipNext  bool
	doubtNext error
	// doubts holds, for each label that a GOTO might be on its way to, why that
	// cannot be known. The oldest comes first.
	doubts []doubt

	last, highest               int
	lastUnknown, highestUnknown error
}

type doubt struct {
	label string
	why   error
}

// take is called once for each statement. It reports whether the job goes past
// it, or else why that cannot be known.
func (f *flow) take() (skipped bool, why error) {
	skipped, why = f.skipNext, f.doubtNext
	f.skipNext, f.doubtNext = false, nil
	if len(f.doubts) > 0 {
		why = f.doubts[0].why
	}
	return skipped || f.jump.label != "", why
}

// goTo starts a jump, or with a reason notes that one may have started.
func (f *flow) goTo(label string, line int, why error) {
	switch {
	case why == nil:
		f.jump = jump{label, line}
	case len(f.doubts) >= jcl.MaxRules: // more than any job has: stay in doubt to the end
		f.doubts = []doubt{{endOfJob, why}}
	case !f.awaits(label):
		f.doubts = append(f.doubts, doubt{label, why})
	}
}

// awaits reports whether a jump is, or may be, on its way to label.
func (f *flow) awaits(label string) bool {
	for _, d := range f.doubts {
		if d.label == label {
			return true
		}
	}
	return f.jump.label == label
}

// reach ends the jumps to label.
func (f *flow) reach(label string) {
	if f.jump.label == label {
		f.jump = jump{}
	}
	for i, d := range f.doubts {
		if d.label == label {
			f.doubts = append(f.doubts[:i], f.doubts[i+1:]...)
			return
		}
	}
}

// ranStep records the return code of a step, and follows any ON that it meets.
func (f *flow) ranStep(code, line int) {
	f.last, f.highest, f.lastUnknown = code, max(f.highest, code), nil
	if label := f.rules.Target(code); label != "" && f.jump.label == "" {
		f.goTo(label, line, nil)
	}
}

// passStep records a step that was not run. It meets no ON that guards against
// failure: nothing has failed.
func (f *flow) passStep(program string, line int, assumed *int, why error) {
	if assumed != nil && why == nil {
		f.ranStep(*assumed, line)
		return
	}
	f.lastUnknown = cmp.Or(why, fmt.Errorf("%s on line %d is not run here, so its return code is unknown: "+
		"give one with --assume-rc", program, line))
	f.highestUnknown = cmp.Or(f.highestUnknown, f.lastUnknown)
	if label := f.rules.Target(0); label != "" {
		f.goTo(label, line, f.lastUnknown)
	}
}

// value returns $RC, $MRC or the value of a symbol.
func (r *run) value(name string) (string, error) {
	f := r.job.flow
	if s := r.job.step; s != nil { // a bare deck, whose one step stays open
		f.last, f.highest = s.code, max(f.highest, s.code)
	}
	switch name {
	case "$RC":
		return fmt.Sprintf("%04d", f.last), f.lastUnknown
	case "$MRC":
		return fmt.Sprintf("%04d", f.highest), f.highestUnknown
	}
	return r.symbols.Get(name)
}

func (r *run) test(t jcl.Comparison) (bool, error) {
	value, err := r.value(t.Left)
	holds := t.Holds(value)
	if t.Left == "$MRC" && err != nil {
		// The true value is no lower than the known one, which may be enough.
		known, _ := strconv.Atoi(value)
		if limit, _ := strconv.Atoi(t.Right); known > limit {
			err = nil
		}
	}
	return holds, err
}

func (r *run) jobIf(s jcl.Statement, why error) error {
	cond, words, err := jcl.ParseCondition(s.Rest, r.symbols.Replace)
	if err == nil && (len(words) == 0 || words[0] != "THEN") {
		err = errors.New("the condition must be followed by THEN")
	}
	// To VSE the rest of the card is comment, which its author cannot have meant.
	if err == nil && len(words) > 1 && (words[1] == "GOTO" || words[1] == "EXEC" || words[1] == "//") {
		err = errors.New("the statement that THEN governs belongs on the next card")
		r.job.goTo(endOfJob, s.Line, fmt.Errorf("the IF on line %d cannot be followed: %w", s.Line, err))
	}
	holds := false
	if err == nil {
		holds, err = cond.Decide(r.test)
	}
	if err != nil {
		why = fmt.Errorf("the IF on line %d cannot be decided: %w", s.Line, err)
		r.printf("NOTE: %v", why)
	}
	r.job.doubtNext = why
	r.job.skipNext = !holds && why == nil
	return nil
}

func (r *run) jobGoto(s jcl.Statement, why error) error {
	label, err := r.symbols.Replace(jcl.Operands(s.Rest))
	if err == nil && label == "" {
		err = errors.New("GOTO needs a label")
	}
	if err != nil {
		label, why = endOfJob, fmt.Errorf("the GOTO on line %d cannot be followed", s.Line)
	}
	r.job.goTo(deck.Upper(label), s.Line, why)
	return err
}

func (r *run) jobOn(s jcl.Statement, why error) error {
	rule, err := jcl.ParseRule(s.Rest, r.symbols.Replace)
	if err == nil {
		err = r.job.rules.Add(rule)
	}
	if err != nil {
		why = fmt.Errorf("the ON on line %d cannot be followed", s.Line)
	}
	if why != nil {
		r.job.goTo(endOfJob, s.Line, why)
	}
	return err
}

func (r *run) setparm(s jcl.Statement, why error) error {
	var first error
	for _, o := range jcl.Split(s.Rest) {
		if o.Key == "" {
			if scope := deck.Upper(o.Value); scope != "JOB" && scope != "PWRJOB" && scope != "SYSTEM" {
				first = cmp.Or(first, fmt.Errorf("SETPARM takes NAME=value, not %s", o.Value))
			}
			continue
		}
		value, err := r.symbols.Replace(o.Value)
		unknown := why
		if code := deck.Upper(value); code == "$RC" || code == "$MRC" {
			value, unknown = r.value(code)
			unknown = cmp.Or(why, unknown)
		} else if err == nil {
			value, err = jcl.Unquote(value)
		}
		if err != nil || unknown != nil {
			// Whatever uses the symbol will ask for --set.
			r.symbols.Unset(o.Key)
			first = cmp.Or(first, err)
			continue
		}
		lasting := strings.HasPrefix(deck.Upper(s.Rest), "SYSTEM,") || strings.HasPrefix(deck.Upper(s.Rest), "PWRJOB,")
		taken, err := r.symbols.Set(o.Key, value, lasting)
		if !taken && err == nil {
			r.printf("NOTE: &%s keeps the value that --set gave it", o.Key)
		}
		first = cmp.Or(first, err)
	}
	return first
}
