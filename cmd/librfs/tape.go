package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"strings"

	"github.com/spf13/cobra"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/libr"
	"github.com/librfs/librfs/tape"
)

// damagedTape is the exit status after reading a tape that has lost something.
// It is the return code that RESTORE gives.
const damagedTape = exitStatus(8)

// tapeFlags make a command read a backup tape instead of the store.
type tapeFlags struct {
	files    []string
	codePage codePageFlag
	raw      bool
}

// add gives command the flags.
func (f *tapeFlags) add(command *cobra.Command) {
	flags := command.Flags()
	f.codePage = codepage.DefaultNumber
	flags.StringArrayVar(&f.files, "tape", nil, "read the VSE backup tape in `FILE` (AWS or HET, also in gzip or zip) instead of the store; repeat for further volumes")
	flags.Var(&f.codePage, "codepage", "with --tape, the EBCDIC code page `N` of the text")
	flags.BoolVar(&f.raw, "raw", false, "with --tape, show text as its EBCDIC records")
	command.PreRunE = func(*cobra.Command, []string) error {
		if f.files == nil && (flags.Changed("codepage") || f.raw) {
			return errors.New("--codepage and --raw need --tape: the members of a library are never recoded")
		}
		return nil
	}
}

// open indexes the tape, with a progress bar.
func (f *tapeFlags) open(e *env) (*tape.Tape, error) {
	bar := e.progress("reading the tape")
	defer bar.close()
	return tape.Open(e.ctx, tape.Options{
		CodePage: int(f.codePage), Raw: f.raw, Zone: e.location(), Progress: bar.set,
		OpenFile: func(name string) (tape.File, error) { return e.OpenFile(name, os.O_RDONLY) },
	}, f.files...)
}

// read runs fn on the tape, and then tells of its damage.
func (f *tapeFlags) read(e *env, fn func(opener) error) error {
	t, err := f.open(e)
	if err != nil {
		return err
	}
	defer t.Close()
	err = fn(func(arg string, fn func(source) error) error {
		within := path.Join(".", path.Clean("/"+arg))
		if _, err := t.Stat(within); errors.Is(err, fs.ErrNotExist) {
			return errors.New("the tape has no " + within + "; 'librfs ls --tape' lists what it has")
		}
		return fn(source{place: place{within: within}, fsys: t})
	})
	for _, damage := range t.Damage() {
		e.complain(damage)
	}
	if err == nil && len(t.Damage()) > 0 {
		return damagedTape
	}
	return err
}

// addTapeHeader gives info the date of creation and the lock of a member on a tape.
func addTapeHeader(info *core.Info, stat fs.FileInfo) error {
	member, ok := stat.(*tape.Member)
	if !ok {
		return nil
	}
	h, err := member.Header()
	if info.Lock = h.LockID; !h.Created.IsZero() {
		info.Created = h.Created
	}
	return err
}

// librTapes returns the caller's files as the tapes of a run, with the units
// that bindings of the form UNIT=FILE name.
func (e *env) librTapes(bindings []string) (libr.Tapes, error) {
	units := map[string][]string{}
	for _, binding := range bindings {
		unit, file, _ := strings.Cut(binding, "=")
		if file == "" {
			return libr.Tapes{}, fmt.Errorf("--tape takes UNIT=FILE, as in SYS005=backup.aws, not %q", binding)
		}
		unit = strings.ToUpper(unit)
		units[unit] = append(units[unit], file)
	}
	return libr.Tapes{
		Units: units,
		Open: func(name string, flag int) (tape.File, error) {
			return e.OpenFile(name, flag)
		},
		Create: func(name string) (libr.NewTape, error) { return e.Create(name, 0o666) },
		Remote: e.store != nil,
		Progress: func(label string) (func(done, total int64), func()) {
			bar := e.progress(label)
			return bar.set, bar.close
		},
	}, nil
}
