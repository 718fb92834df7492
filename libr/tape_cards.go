package libr

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"github.com/librfs/librfs/libr/internal/deck"
	"github.com/librfs/librfs/libr/internal/jcl"
)

// A tapeLabel is what a TLBL card says.
type tapeLabel struct{ fileID, serial string }

// errNoTapeCard means that a card is about no tape that the run has.
var errNoTapeCard = errors.New("not about a tape")

// tapeCard makes a job control statement of act. A card that cannot be acted on
// may be for some other program, so it fails only the job's BACKUP and RESTORE
// commands, which might otherwise use the wrong tape or position.
func tapeCard(act func(*drives, []jcl.Operand) error) func(*run, jcl.Statement, error) error {
	return func(r *run, s jcl.Statement, doubt error) error {
		inDoubt := func(err error) error {
			return fmt.Errorf("the %s card on line %d leaves the tape in doubt: %w", s.Verb, s.Line, err)
		}
		rest := bracketed.ReplaceAllStringFunc(s.Rest, strings.NewReplacer(" ", "_", ",", "_").Replace)
		text, err := r.symbols.Replace(jcl.Operands(rest))
		if err != nil && r.tapes.takesPlaceholder(s.Verb, text) {
			r.job.tapeSymbolErr = cmp.Or(r.job.tapeSymbolErr, inDoubt(err))
			err = nil
		}
		if err == nil {
			err = cmp.Or(act(&r.tapes, jcl.Split(text)), doubt)
		}
		if err != nil {
			r.passOver(s.Line, s.Text)
		}
		if err != nil && !errors.Is(err, errNoTapeCard) && r.job.tapeErr == nil {
			r.job.tapeErr = inDoubt(err)
		}
		r.logUnreadCards()
		return nil
	}
}

// bracketed matches a placeholder such as <path to AWS file>, whose blanks must
// not end the operands.
var bracketed = regexp.MustCompile(`<[^<>]*>`)

// takesPlaceholder reports whether a symbol with no value can stay in a card's
// operands, as a name for a device or a file. Once a tape has been written it
// cannot: the card might be meant to change tapes.
func (d *drives) takesPlaceholder(verb, operands string) bool {
	for _, unit := range d.units {
		if unit.written {
			return false
		}
	}
	return verb == "VTAPE" || verb == "ASSGN" && !strings.HasPrefix(operands, "&")
}

// positional returns the first n operands in upper case, with "" for those missing.
func positional(operands []jcl.Operand, n int) []string {
	words := make([]string, n)
	for i, o := range operands[:min(n, len(operands))] {
		words[i] = deck.Upper(o.Value)
	}
	return words
}

// windowsPath matches the name of a file on the PC that served the tape to VSE.
var windowsPath = regexp.MustCompile(`^[A-Za-z]:|\\`)

// vtape acts on VTAPE START|STOP,UNIT=cuu,LOC=..,FILE='..',READ|WRITE|SCRATCH.
// No host that LOC names is ever contacted.
func (d *drives) vtape(operands []jcl.Operand) error {
	values, words := map[string]string{}, map[string]bool{}
	for _, o := range operands {
		value, err := jcl.Unquote(o.Value)
		if err != nil {
			return err
		}
		if o.Key == "FILE" && !strings.HasPrefix(o.Value, "'") {
			value = o.Value
		}
		if o.Key == "" {
			words[value] = true
		} else {
			values[o.Key] += value // a long name comes in several FILE operands
		}
	}
	if !words["START"] && !words["STOP"] {
		return errNoTapeCard
	}
	unit, err := parseUnit(values["UNIT"])
	if err != nil {
		return err
	}
	old, file := d.units[unit], values["FILE"]
	local := file != "" && values["LOC"] != "VSAM" && !bracketed.MatchString(file) &&
		(runtime.GOOS == "windows" || !windowsPath.MatchString(file))
	d.leave(old)
	switch {
	case old != nil && old.bound != "":
		old.position, old.backspaced = 0, false
		old.start(cmp.Or(file, old.deckFile), words["READ"])
	case words["START"] && local:
		d.units[unit] = &drive{files: []string{file}, readOnly: words["READ"], deckFile: file}
	case words["START"]:
		// It keeps the operands for a bound unit that is assigned to it later.
		d.units[unit] = &drive{readOnly: words["READ"], deckFile: file}
		return errNoTapeCard
	case old == nil:
		return errNoTapeCard
	default:
		delete(d.units, unit)
	}
	return nil
}

// start notes what VTAPE has said of a drive that keeps the caller's file.
func (d *drive) start(deckFile string, readOnly bool) {
	d.unloaded = d.unloaded || d.written && deckFile != d.deckFile
	d.deckFile, d.readOnly = deckFile, readOnly
}

// assign acts on ASSGN SYSnnn,cuu|SYSnnn|UA|IGN[,ALT].
func (d *drives) assign(operands []jcl.Operand) error {
	words := positional(operands, len(operands)+2)
	unit, err := parseUnit(words[0])
	if err != nil {
		return errNoTapeCard
	}
	device, err := parseUnit(words[1])
	if unit == sysipt && d.units[unit] != nil && d.units[unit].bound == unit {
		d.inputInDeck = err != nil || device == "SYSRDR" || cardReader.MatchString(device)
		if d.inputInDeck {
			return nil
		}
	}
	switch own := d.units[unit]; {
	case err == nil && slices.Contains(words, "ALT"):
		d.alternates[unit] = append(d.alternates[unit], device)
	case err != nil: // UA, IGN or a class of devices
		had := d.find(unit)
		delete(d.assigned, unit)
		delete(d.alternates, unit)
		if had != nil {
			return nil
		}
	case own != nil && own.bound == unit:
		// The caller's file takes the place of the deck's, under both names.
		if other := cmp.Or(d.units[device], new(drive)); other.bound != device {
			own.start(other.deckFile, other.readOnly)
			d.units[device] = own
		}
	default:
		d.assigned[unit] = device
		delete(d.alternates, unit)
	}
	if d.find(device) == nil {
		return errNoTapeCard
	}
	return nil
}

// move acts on MTC REW|RUN|FSF|BSF,unit[,count].
func (d *drives) move(operands []jcl.Operand) error {
	words := positional(operands, 3)
	unit, _ := parseUnit(words[1])
	found := d.find(unit)
	if found == nil {
		return errNoTapeCard
	}
	n, err := strconv.Atoi(cmp.Or(words[2], "1"))
	if err != nil || n < 1 || n > 9999 {
		return fmt.Errorf("%s is not a count from 1 to 9999", words[2])
	}
	if words[0] != "WTM" {
		d.leave(found)
	}
	switch words[0] {
	case "REW", "RUN":
		found.position, found.backspaced = 0, false
		found.unloaded = found.unloaded || found.written && words[0] == "RUN"
	case "FSF":
		found.position, found.backspaced = found.position+n, false
	case "BSF":
		found.position, found.backspaced = max(found.position-n, 0), n <= found.position
	case "FSR", "BSR":
		return errors.New("a tape here is positioned by files, not by records")
	case "WTM", "ERG", "DSE": // BACKUP writes the marks that it needs
		return errNoTapeCard
	default:
		return fmt.Errorf("%s is not REW, RUN, FSF or BSF", words[0])
	}
	return nil
}

// label acts on TLBL name[,'file-id'[,date[,serial]]].
func (d *drives) label(operands []jcl.Operand) (err error) {
	var l tapeLabel
	for i, o := range operands {
		// Split drops omitted operands, so the serial is known by its form.
		switch {
		case i == 1 && strings.HasPrefix(o.Value, "'"):
			l.fileID, err = jcl.Unquote(o.Value)
		case i > 0 && l.serial == "" && serialForm.MatchString(o.Value):
			l.serial = deck.Upper(o.Value)
		}
	}
	d.labels[positional(operands, 1)[0]] = l
	return err
}

// A date or a count of days has a slash, or at most four digits.
var serialForm = regexp.MustCompile(`^([0-9]{5,6}|[0-9]*[A-Za-z$#@][0-9A-Za-z$#@]*)$`)
