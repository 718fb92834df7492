package libr

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/librfs/librfs/libr/internal/command"
	"github.com/librfs/librfs/libr/internal/deck"
	"github.com/librfs/librfs/tape"
)

// Tapes gives BACKUP and RESTORE their files. With the zero value both fail.
type Tapes struct {
	// Units binds each unit, such as SYS005 or 181, to the files of its volumes.
	Units map[string][]string
	// Open is like [os.OpenFile]. It also gets the names that VTAPE cards give.
	Open func(name string, flag int) (tape.File, error)
	// Create starts a file that is to take the place of any called name.
	Create func(name string) (NewTape, error)
	// Remote says that using a file may stall. A tape is then copied to a
	// temporary file before a library is held for writing.
	Remote bool
	// Progress, if set, is called when a long piece of work starts. It returns
	// functions to be told of the bytes done, and of the end.
	Progress func(label string) (set func(done, total int64), end func())
}

// A NewTape gets its name, whole and on disk, at Keep. Closing it without Keep
// leaves no trace.
type NewTape interface {
	io.WriteCloser
	Keep() error
}

// A drive is a tape and the position on it.
type drive struct {
	files    []string
	bound    string // the unit, if the caller has bound it and not the deck
	readOnly bool
	position int // the tapemarks passed
	// backspaced is set by MTC BSF, which stops at the end of a file, not its start.
	backspaced bool

	// A job that changes tapes does not mean to overwrite the one it has written,
	// but the caller's file stays on the drive whatever the job does.
	deckFile string // what VTAPE last named
	written  bool   // by this run
	unloaded bool   // the job has asked for another tape since
	end      int    // the position after the last backup, once written

	input *cardInput // the file of cards that SYSIPT stands in, or nil
}

// drives is the state of a run's tape units.
type drives struct {
	units      map[string]*drive
	assigned   map[string]string   // the unit that ASSGN leads to
	alternates map[string][]string // those it leads to for further volumes
	labels     map[string]tapeLabel
	loaded     map[string]loadedTape // by tapeKey
	dryWritten map[string]bool       // files that a dry run would have written

	inputInDeck   bool     // SYSIPT is the deck, though the caller has bound it
	inputIsForJob bool     // the assignment of SYSIPT ends with the job
	unread        []string // tapes that were left with cards that no step has read
}

type loadedTape struct {
	*tape.Tape
	err error
}

func tapeKey(files []string) string { return strings.Join(files, "\x00") }

// placeholder matches what published jobs have where the reader is to put a
// device address. It names a unit as well as any address does.
const placeholder = `CU[AU0-9]|NNN|TTT|VVV|XXX|YYY|ZZZ|\?\?\?|<[^<>]+>|&[A-Z0-9$#@]+\.?`

var unitForm = regexp.MustCompile(
	`^(?:(SYS[0-9A-Z]{3}|SYSIN)|0?([0-9A-F]{3})|X'0?([0-9A-F]{3})'|(` + placeholder + `)|X'(` + placeholder + `)')$`)

// parseUnit returns the one spelling of a logical unit or a device address.
func parseUnit(text string) (string, error) {
	m := unitForm.FindStringSubmatch(deck.Upper(text))
	if m == nil {
		return "", fmt.Errorf("%q is no tape unit: write SYSnnn or a device address such as 181", text)
	}
	return cmp.Or(m[1:]...), nil
}

// bindTapes sets up the units that the caller has bound.
func (r *run) bindTapes() error {
	r.tapes = drives{
		units: map[string]*drive{}, assigned: map[string]string{}, alternates: map[string][]string{},
		labels: map[string]tapeLabel{}, loaded: map[string]loadedTape{}, dryWritten: map[string]bool{},
	}
	for _, name := range slices.Sorted(maps.Keys(r.opts.Tapes.Units)) {
		unit, err := parseUnit(name)
		if err != nil {
			return err
		}
		files := r.opts.Tapes.Units[name]
		if len(files) == 0 || r.tapes.units[unit] != nil {
			return fmt.Errorf("unit %s must be bound once, to at least one file", unit)
		}
		r.tapes.units[unit] = &drive{files: files, bound: unit}
	}
	r.reloadTapes()
	return nil
}

// reloadTapes forgets the tapes that have been read. It reads the bound ones at
// once if mustNotWait could forbid that later.
func (r *run) reloadTapes() {
	r.tapes.unload()
	if !r.holding() || !r.opts.Tapes.Remote {
		return
	}
	for _, files := range r.opts.Tapes.Units {
		if _, ok := r.tapes.loaded[tapeKey(files)]; !ok {
			r.tapes.loaded[tapeKey(files)] = r.readTape(files)
		}
	}
}

// find returns the drive that a unit leads to, or nil.
func (d *drives) find(unit string) *drive {
	for range len(d.assigned) + 1 { // assignments may form a ring
		if found := d.units[unit]; found != nil && found.files != nil {
			return found
		}
		unit = d.assigned[unit]
	}
	return nil
}

// unload forgets the tapes that have been read.
func (d *drives) unload() {
	for _, t := range d.loaded {
		if t.err == nil {
			_ = t.Close() // it was only read
		}
	}
	clear(d.loaded)
}

// driveOf returns the drive that a command names, and the files of its volumes.
func (s *step) driveOf(c *command.Command) (*drive, []string, error) {
	if !c.Has("TAPE") {
		return nil, nil, fmt.Errorf("%s needs TAPE=SYSnnn or a device address", c.Verb)
	}
	unit, err := parseUnit(c.Option("TAPE"))
	if err != nil {
		return nil, nil, err
	}
	return s.driveAt(unit)
}

// driveAt returns the drive that a unit leads to, and the files of its volumes.
func (r *run) driveAt(unit string) (*drive, []string, error) {
	d := r.tapes.find(unit)
	if r.job.tapeErr != nil {
		return nil, nil, r.job.tapeErr
	}
	if r.job.tapeSymbolErr != nil && (d == nil || d.bound == "") {
		return nil, nil, r.job.tapeSymbolErr
	}
	if d == nil || r.opts.Tapes.Open == nil {
		return nil, nil, fmt.Errorf("unit %s has no tape: give it one with --tape %[1]s=FILE", unit)
	}
	files := slices.Clone(d.files)
	for _, alternate := range r.tapes.alternates[unit] {
		if more := r.tapes.find(alternate); more != nil && more != d {
			files = append(files, more.files...)
		}
	}
	return d, files, nil
}

// explain adds advice to an error about the drive's file.
func (d *drive) explain(c *command.Command, err error) error {
	if d.bound == "" && errors.Is(err, os.ErrNotExist) {
		return fmt.Errorf("%w; --tape %s=FILE takes the place of the file that VTAPE names", err, c.Option("TAPE"))
	}
	return err
}

// mustNotWait reports whether using a file is forbidden now: the run holds a
// library, and a caller that stalls would keep that from every other writer.
func (r *run) mustNotWait() bool { return r.opts.Tapes.Remote && len(r.held) > 0 }

// loadTape returns a tape, which stays open for the commands that follow.
func (r *run) loadTape(files []string) (*tape.Tape, error) {
	t, ok := r.tapes.loaded[tapeKey(files)]
	if !ok || r.console { // at the prompt, the user may have changed the file
		if r.mustNotWait() {
			return nil, errors.New("on a mounted store, an atomic or dry run that has made a change reads only " +
				"the tapes that --tape binds")
		}
		if !r.holding() {
			r.tapes.unload()
		}
		t = r.readTape(files)
		if t.err == nil {
			r.tapes.loaded[tapeKey(files)] = t
		}
	}
	return t.Tape, t.err
}

func (r *run) readTape(files []string) (t loadedTape) {
	set, end := r.progress("reading the tape")
	defer end()
	t.Tape, t.err = tape.Open(r.ctx, tape.Options{
		CodePage: r.page.Number(), Zone: r.opts.Now().Location(), Copy: r.opts.Tapes.Remote, Progress: set,
		OpenFile: func(name string) (tape.File, error) {
			if r.opts.Tapes.Open == nil {
				return nil, errors.ErrUnsupported
			}
			return r.opts.Tapes.Open(name, os.O_RDONLY)
		},
	}, files...)
	return t
}

func (r *run) progress(label string) (set func(done, total int64), end func()) {
	if r.opts.Tapes.Progress == nil {
		return func(int64, int64) {}, func() {}
	}
	return r.opts.Tapes.Progress(label)
}

// A tapeWork counts what one BACKUP or RESTORE has done and left out.
type tapeWork struct {
	*step
	c           *command.Command
	members     int
	done, total int64
	report      func(done, total int64)
	skips       int
	firstSkip   string
}

// skipf lists something that the command leaves out.
func (w *tapeWork) skipf(format string, args ...any) {
	text := fmt.Sprintf(format, args...)
	w.printf("SKIPPED: %s", text)
	w.skips++
	w.firstSkip = cmp.Or(w.firstSkip, text)
}

// outcome returns the error that gives a command with skips its code.
func (w *tapeWork) outcome() error {
	switch w.skips {
	case 0:
		return nil
	case 1:
		return fmt.Errorf("%s is incomplete: %s", w.c.Verb, w.firstSkip)
	}
	return fmt.Errorf("%s is incomplete: %s (and %d more)", w.c.Verb, w.firstSkip, w.skips-1)
}

// watched reads a member for w: it shows the progress, and stops with the run.
type watched struct {
	io.ReadSeeker
	w *tapeWork
}

func (r watched) Read(p []byte) (int, error) {
	if err := r.w.ctx.Err(); err != nil {
		return 0, err
	}
	n, err := r.ReadSeeker.Read(p)
	r.w.advance(int64(n))
	return n, err
}

// advance reports that so many more bytes are done.
func (w *tapeWork) advance(bytes int64) {
	w.done += bytes
	w.report(w.done, w.total)
}
