// Package univac runs decks for the UNIVAC 9400 tape librarian: LIBS, which
// makes a new master from an old one, and DAPS, which displays and punches.
//
// A master is a library. Its five kinds of library are the sublibraries LOAD,
// RESERVE, COPY, SOURCE and PROC1 to PROC251, and a module is a member with no
// type. Return codes and the handling of decks are those of package libr.
package univac

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"
	"time"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/cards"
	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/internal/printable"
	"github.com/librfs/librfs/libr"
	"github.com/librfs/librfs/libr/internal/deck"
	"github.com/librfs/librfs/libr/internal/spool"
)

// Options are the settings of a run, and mean what they do in [libr.Options].
type Options struct {
	List, Punch io.Writer
	CodePage    int
	Encoding    string
	PunchEBCDIC bool
	KeepTabs    bool
	UID, GID    uint32
	Umask       fs.FileMode
	Scratch     func() (libr.ScratchFile, error)
	Log         io.Writer
}

// A fault is an error with its code from the manual.
type fault struct {
	code, operand, text string
}

func (f *fault) Error() string { return f.code + ": " + f.text }

func fail(code, operand, format string, args ...any) error {
	return &fault{code, operand, fmt.Sprintf(format, args...)}
}

// A session is what LIBS and DAPS have in common.
type session struct {
	ctx     context.Context
	opts    Options
	program string
	page    *codepage.Page
	cards   *deck.Reader
	listing *spool.Spool
	quiet   bool // NOPRNT: only faults are listed
	code    int

	log         *spool.Spool // the faults, and what was passed over
	firstPassed int          // the first line that was passed over

	stream
}

func newSession(ctx context.Context, program string, opts Options) (*session, error) {
	page, err := codepage.Lookup(opts.CodePage)
	opts.List, opts.Log = cmp.Or(opts.List, io.Discard), cmp.Or(opts.Log, io.Discard)
	s := &session{ctx: ctx, opts: opts, program: program, page: page}
	s.listing, s.log = spool.New(opts.Scratch), spool.New(opts.Scratch)
	return s, cmp.Or(err, cards.CheckEncoding(opts.Encoding))
}

// newInfo describes something that the run creates.
func (s *session) newInfo(name string, mode fs.FileMode) core.Info {
	now := time.Now()
	mode &^= s.opts.Umask.Perm()
	return core.Info{Name: name, Mode: mode, UID: s.opts.UID, GID: s.opts.GID, Created: now, Modified: now}
}

func (s *session) open(src io.Reader, idle func() error) {
	s.cards = deck.NewReader(deck.Interruptible(s.ctx, src, idle), s.page, s.opts.Encoding)
}

func (s *session) printf(format string, args ...any) {
	s.listing.WriteLine(strings.TrimRight(printable.String(fmt.Sprintf(format, args...)), " "))
}

// echo lists a statement under the columns for a code and its operand.
func (s *session) echo(st statement) {
	mark := "  "
	if st.main() {
		mark = "**"
	}
	if !s.quiet {
		s.printf("%16s%s%s", "", mark, strings.TrimSpace(st.card.Statement()))
	}
}

func (s *session) note(line int, format string, args ...any) {
	s.printf("%-16sline %d: %s", "NOTE", line, fmt.Sprintf(format, args...))
}

// passOver notes that the card on a line has no effect.
func (s *session) passOver(line int) { s.firstPassed = cmp.Or(s.firstPassed, line) }

// report lists a fault, and raises the return code to at least code. Any other
// error ends the run, and is returned.
func (s *session) report(line, code int, err error) error {
	var f *fault
	if !errors.As(err, &f) {
		return err
	}
	where := ""
	if line > 0 {
		where = fmt.Sprintf("line %d: ", line)
	}
	s.printf("%-3s %-11s %s%s", f.code, f.operand, where, f.text)
	if code < libr.Severe { // that one is returned
		s.log.WriteLine(printable.String(where + f.Error()))
	}
	if f.code[0] == 'S' { // the codes of faulty statements
		s.cards.Reject()
	}
	s.code = max(s.code, code)
	return nil
}

// end writes the rest of the listing, and returns the outcome of the run.
func (s *session) end(err error) (int, error) {
	defer s.listing.Close()
	defer s.log.Close()
	if s.firstPassed > 0 {
		s.log.WriteLine(fmt.Sprintf("cards were passed over, the first at line %d", s.firstPassed))
	}
	if text := s.cards.PassedOver(); text != "" {
		s.log.WriteLine("the deck is a tape: " + text)
	}
	if err != nil {
		_ = s.report(s.cards.Line(), libr.Severe, err) // what is no fault is returned below
		s.code = libr.Severe
	}
	if !s.quiet || s.code != libr.OK {
		s.printf("%s RETURN CODE IS %d", s.program, s.code)
	}
	if err = cmp.Or(err, s.flush()); err != nil {
		return libr.Severe, err
	}
	return s.code, nil
}

func (s *session) flush() error {
	if err := s.listing.Drain(s.opts.List); err != nil {
		return fmt.Errorf("write the listing: %w", err)
	}
	if err := s.log.Drain(s.opts.Log); err != nil {
		return fmt.Errorf("write the log: %w", err)
	}
	return nil
}
