package libr

import (
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"

	"github.com/librfs/librfs/libr/internal/cardtape"
	"github.com/librfs/librfs/libr/internal/deck"
	"github.com/librfs/librfs/libr/internal/jcl"
	"github.com/librfs/librfs/libr/internal/spool"
)

// A job may assign a program's input, or the job stream itself, to a tape.
const (
	sysipt = "SYSIPT"
	sysin  = "SYSIN"
)

// cardReader matches the addresses that card readers have by custom.
var cardReader = regexp.MustCompile(`^0[0-9]C$`)

// A cardInput is a file of cards on a tape, which steps read a section at a time.
// It is a copy, so reading it never waits for the tape.
type cardInput struct {
	*deck.Reader
	name  string // of the tape and the file
	marks int    // before the file
	copy  *spool.Spool
	busy  bool // its cards are being acted on
}

// assign acts on ASSGN.
func (r *run) assign(s jcl.Statement, doubt error) error {
	if err := tapeCard((*drives).assign)(r, s, doubt); err != nil {
		return err
	}
	words := strings.Split(deck.Upper(jcl.Operands(s.Rest)), ",")
	if words[0] == sysipt {
		temporary := strings.HasPrefix(strings.TrimSpace(s.Text), "//") || words[len(words)-1] == "TEMP"
		r.tapes.inputIsForJob = temporary && words[len(words)-1] != "PERM"
	}
	return nil
}

// readSysin runs the jobs on a tape, if s is the ASSGN that leads SYSIN to one.
func (r *run) readSysin(s jcl.Statement) error {
	if !strings.HasPrefix(deck.Upper(s.Rest), sysin+",") || r.tapes.find(sysin) == nil {
		return nil
	}
	if r.onTape != "" {
		return errors.New("a job on a tape cannot assign SYSIN to a tape")
	}
	return r.readTapeCards(sysin, func() bool { return true }, r.card)
}

// closeUnit acts on CLOSE and RESET, which can give SYSIPT back to the deck.
func (r *run) closeUnit(s jcl.Statement, _ error) error {
	unit, _, _ := strings.Cut(deck.Upper(jcl.Operands(s.Rest)), ",")
	if unit != sysipt && unit != "SYS" && unit != "ALL" || r.tapes.find(sysipt) == nil {
		r.passOver(s.Line, s.Text)
		return nil
	}
	delete(r.tapes.assigned, sysipt)
	r.tapes.inputInDeck = true
	return nil
}

// endJob ends an assignment of SYSIPT that was for one job.
func (d *drives) endJob() {
	if d.inputIsForJob {
		delete(d.assigned, sysipt)
		d.inputIsForJob, d.inputInDeck = false, false
	}
}

// readSysipt runs the step that has just started, if SYSIPT is on a tape: its
// statements are the cards up to the next /* there.
func (r *run) readSysipt(line int) error {
	d, step := r.tapes.find(sysipt), r.job.step
	if d == nil || step == nil || r.onTape != "" || r.tapes.inputInDeck && d.bound == sysipt {
		return nil
	}
	open := func() bool { return r.job.step == step }
	err := r.readTapeCards(sysipt, open, func(c deck.Card) error {
		s, isJCL := r.jcl.Parse(c, false)
		switch {
		case !isJCL:
			return r.card(c)
		case s.Verb == jcl.EndOfData, s.Verb == jcl.EndOfJob:
			r.endStep()
		case s.Verb == jcl.Comment, s.Verb == jcl.Label:
			return r.control(s)
		default: // job control is read from the deck only
			r.passOver(s.Line, s.Text)
		}
		return nil
	})
	if err != nil && !stops(err) {
		r.job.step = nil
		step.raise(r.report(line, fmt.Errorf("the step is not run: %w", err)))
		r.job.ranStep(step.code, line)
		return nil
	}
	return err
}

// readTapeCards passes the cards of a unit's tape to act, for as long as more
// says so and the tape's file lasts. That ends any step.
func (r *run) readTapeCards(unit string, more func() bool, act func(deck.Card) error) error {
	d, files, err := r.driveAt(unit)
	if err == nil && d.input != nil && d.input.ended() {
		d.passInput()
	}
	if err == nil && d.input == nil {
		d.input, err = r.openInput(d, files)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", unit, err)
	}
	input, cards, console := d.input, r.cards, r.console
	input.busy = true
	defer func() {
		r.cards, r.console, r.onTape = cards, console, ""
		input.busy = false
	}()
	r.cards, r.console, r.onTape = input.Reader, false, input.name+", "
	d.position, d.backspaced = input.marks, false
	r.printf("%s IS %s, FROM LINE %d", unit, input.name, max(input.Line(), 1))
	for more() {
		if err := r.flushIfDue(); err != nil {
			return severe(err)
		}
		c, err := r.next("")
		if errors.Is(err, io.EOF) {
			r.endStep()
			d.passInput()
			return nil
		}
		if err == nil {
			err = act(c)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// openInput copies the next file of cards from the drive's position.
func (r *run) openInput(d *drive, files []string) (*cardInput, error) {
	switch {
	case len(files) > 1:
		return nil, errors.New("cards are read from one volume, but the unit is bound to several files")
	case r.mustNotWait():
		return nil, errors.New("on a mounted store, an atomic or dry run must start on a tape of cards before " +
			"its first change")
	}
	file, err := r.opts.Tapes.Open(files[0], os.O_RDONLY)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	tape, err := cardtape.NewReader(deck.Interruptible(r.ctx, file, func() error { return nil }))
	if err == nil {
		err = tape.NextFile(d.position)
	}
	switch {
	case errors.Is(err, io.EOF):
		return nil, fmt.Errorf("%s has no further file; // MTC REW rewinds it", files[0])
	case err != nil:
		return nil, fmt.Errorf("%s: %w", files[0], err)
	case !tape.HasCards():
		return nil, fmt.Errorf("%s: the file after tapemark %d is not made of 80- or 81-byte cards",
			files[0], tape.Marks())
	}
	name := fmt.Sprintf("%s, file %d", files[0], tape.Marks()+1)
	input := &cardInput{name: name, marks: tape.Marks(), copy: r.spool()}
	if _, err := io.Copy(input.copy, tape); err != nil {
		input.copy.Close()
		return nil, fmt.Errorf("%s: %w", input.name, err)
	}
	input.Reader = deck.NewRecordReader(input.copy.Reader(), r.page)
	return input, nil
}

// ended reports whether no card is left. Otherwise Line is that of the next.
func (in *cardInput) ended() bool {
	c, err := in.Next()
	if err == nil {
		in.Unread(c)
	}
	return err != nil
}

// passInput moves the tape past the tapemark that ends its file of cards.
func (d *drive) passInput() {
	d.position = d.input.marks + 1
	d.closeInput()
}

func (d *drive) closeInput() {
	d.input.copy.Close()
	d.input = nil
}

// leave is called before a drive's tape moves or is taken off. It notes the
// cards that no step has read, in a file where steps have read some.
func (d *drives) leave(from *drive) {
	if from == nil || from.input == nil || from.input.busy {
		return
	}
	if !from.input.ended() {
		d.unread = append(d.unread, fmt.Sprintf("%s, from line %d on", from.input.name, from.input.Line()))
	}
	from.closeInput()
}

func (r *run) logUnreadCards() {
	for _, where := range r.tapes.unread {
		r.logf("no step has read the cards of %s: each // EXEC reads to the next /*", where)
	}
	r.tapes.unread = nil
}
