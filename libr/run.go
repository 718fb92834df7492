package libr

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/cards"
	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/internal/printable"
	"github.com/librfs/librfs/libr/internal/command"
	"github.com/librfs/librfs/libr/internal/deck"
	"github.com/librfs/librfs/libr/internal/dos"
	"github.com/librfs/librfs/libr/internal/jcl"
	"github.com/librfs/librfs/libr/internal/member"
	"github.com/librfs/librfs/libr/internal/spool"
)

const (
	commandPrompt = "LIBR> "
	dataPrompt    = "    > "
)

// The listing waits for the disk, so many commands share one commit. It is
// written when it reaches this size or age, and whenever the input pauses.
const (
	listingBatch = 1 << 20
	listingDelay = time.Second
)

// A run is one call of Run.
type run struct {
	ctx  context.Context
	opts Options
	page *codepage.Page
	home place // Options.Sublibrary
	libraries

	cards   *deck.Reader
	deck    *deck.Reader // what INPUT SYSIPT turns to; nil if there is none
	console bool         // cards is the console
	onTape  string       // names the tape, before a line number, while cards is one
	quit    bool

	jcl     jcl.Parser
	symbols *jcl.Symbols
	chains  map[chainKey]chain
	job     job
	stepped bool // the deck has had a librarian step
	tapes   drives

	listing, log, punched *spool.Spool
	data                  *member.Cards // of the command under way
	spools                []*spool.Spool
	flushed               time.Time
	punchUnsynced         bool // cards were punched since the last syncBeforeChange

	code int
	notices
}

func newRun(ctx context.Context, store *catalog.Store, opts Options) (*run, error) {
	r := &run{ctx: ctx, opts: opts, chains: map[chainKey]chain{}, flushed: time.Now()}
	r.libraries = libraries{
		store: store, atomic: opts.Atomic, dryRun: opts.DryRun, readOnly: opts.ReadOnly, user: opts.UID,
	}
	r.opts.List, r.opts.Log = cmp.Or(opts.List, io.Discard), cmp.Or(opts.Log, io.Discard)
	if opts.Now == nil {
		r.opts.Now = time.Now
	}
	var pageErr, symbolErr, homeErr error
	r.page, pageErr = codepage.Lookup(opts.CodePage)
	r.symbols, symbolErr = jcl.NewSymbols(opts.Symbols)
	if opts.Sublibrary != "" {
		r.home, homeErr = parsePlace(strings.Replace(strings.Trim(opts.Sublibrary, "/"), "/", ".", 1))
	}
	if err := cmp.Or(pageErr, symbolErr, homeErr, cards.CheckEncoding(opts.Encoding)); err != nil {
		return nil, err
	}
	if opts.Console != nil && r.holding() {
		return nil, errors.New("an atomic or dry run reads its whole deck first, so it cannot be run at the prompt")
	}
	r.listing, r.log, r.punched = r.spool(), r.spool(), r.spool()
	r.data = member.NewCards(r.spool(), r.page, opts.KeepTabs)
	return r, nil
}

func parsePlace(text string) (place, error) {
	name, err := command.ParseName(text, command.Sublibrary, false)
	return placeOf(name), err
}

// spool returns a spool that lasts as long as the run.
func (r *run) spool() *spool.Spool {
	s := spool.New(r.opts.Scratch)
	r.spools = append(r.spools, s)
	return s
}

func (r *run) close() {
	r.tapes.unload()
	_ = r.release(false) // it has work to do only after a panic
	for _, s := range r.spools {
		s.Close()
	}
}

// open gets the deck and the console ready to be read.
func (r *run) open(src io.Reader) error {
	if src != nil {
		src = deck.Interruptible(r.ctx, src, r.flush)
	}
	if r.holding() && src != nil {
		whole := r.spool()
		if err := r.copyDeck(whole, src); err != nil {
			return fmt.Errorf("read the deck: %w", err)
		}
		src = whole.Reader()
	}
	if src != nil {
		r.deck = deck.NewReader(src, r.page, r.opts.Encoding)
	}
	r.cards = r.deck
	r.console = r.opts.Console != nil
	if r.console {
		r.cards = deck.NewReader(deck.Interruptible(r.ctx, r.opts.Console, r.flush), r.page, "")
	}
	return r.bindTapes()
}

// copyDeck copies src to whole. It reads the cards on the way, so that what is
// no deck is refused before it has filled the disk.
func (r *run) copyDeck(whole io.Writer, src io.Reader) error {
	trial := deck.NewReader(io.TeeReader(src, whole), r.page, r.opts.Encoding)
	for started := false; ; {
		c, err := trial.Next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		started = started || isStatement(c)
		if !started {
			trial.Reject()
		}
	}
}

// isStatement reports whether c can start a job or a step.
func isStatement(c deck.Card) bool {
	text, _ := command.Clean(c.Statement())
	_, err := command.Parse(text)
	return err == nil || strings.HasPrefix(text, "//") || dos.Parse(text).Verb == "CATALx"
}

// next returns the next card, or io.EOF. Any other error is severe.
func (r *run) next(prompt string) (deck.Card, error) {
	if r.quit || r.cards == nil {
		return deck.Card{}, io.EOF
	}
	if r.console {
		_, _ = io.WriteString(r.log, prompt) // flush reports a failure
		if err := r.flush(); err != nil {
			return deck.Card{}, severe(err)
		}
	}
	c, err := r.cards.Next()
	err = cmp.Or(r.ctx.Err(), err)
	if err != nil && !errors.Is(err, io.EOF) {
		return c, severe(err)
	}
	if err == nil && r.cards.Guessed() == c.Line {
		r.printf("NOTE: line %d is not UTF-8, so the deck is read as Windows-1252; --encoding names another", c.Line)
	}
	return c, err
}

// printf adds a line to the listing.
func (r *run) printf(format string, args ...any) { writeLine(r.listing, format, args) }

// logf adds a note to the listing, and to the log so that it is not overlooked.
func (r *run) logf(format string, args ...any) {
	writeLine(r.listing, "NOTE: "+format, args)
	writeLine(r.log, format, args)
}

func writeLine(to *spool.Spool, format string, args []any) {
	to.WriteLine(strings.TrimRight(printable.String(fmt.Sprintf(format, args...)), " "))
}

// flushIfDue is called between commands, and flushes if enough is waiting.
func (r *run) flushIfDue() error {
	if r.listing.Len()+r.log.Len()+r.punched.Len() < listingBatch && time.Since(r.flushed) < listingDelay {
		return nil
	}
	return r.flush()
}

// flush puts the changes so far on disk, and only then tells of them.
func (r *run) flush() error {
	if len(r.held) > 0 {
		return cmp.Or(r.listing.Err(), r.log.Err())
	}
	if err := r.sync(); err != nil {
		r.listing.Truncate(0) // it tells of successes that may be none
		return fmt.Errorf("the commands after the last one listed may be lost: %w", err)
	}
	r.flushed = time.Now()
	if err := r.listing.Drain(r.opts.List); err != nil {
		return fmt.Errorf("write the listing: %w", err)
	}
	if err := r.log.Drain(r.opts.Log); err != nil {
		return fmt.Errorf("write the log: %w", err)
	}
	return nil
}

// writePunched writes what has been punched. A command that goes on to delete the
// members must not run unless this has worked, so a failure is severe.
func (r *run) writePunched() error {
	if r.opts.DryRun {
		r.punched.Truncate(0)
	}
	if r.punched.Len() == 0 || len(r.held) > 0 {
		return nil
	}
	r.punchUnsynced = true
	if err := r.punched.Drain(r.opts.Punch); err != nil {
		return severe(fmt.Errorf("write the punched cards: %w", err))
	}
	return nil
}

// syncBeforeChange is called before the named library changes. A deck may copy or punch
// a member and then delete it, and a crash must not keep the second without the
// first.
func (r *run) syncBeforeChange(library string) (err error) {
	if len(r.unsynced) > 0 && r.unsynced[library] == nil {
		err = r.sync()
	}
	if file, ok := r.opts.Punch.(interface{ Sync() error }); ok && r.punchUnsynced {
		err = cmp.Or(err, file.Sync())
		r.punchUnsynced = false
	}
	if err != nil {
		return severe(err)
	}
	return nil
}

// end finishes a run that stopped for the given reason, or for none.
func (r *run) end(stopped error) error {
	if errors.Is(stopped, context.Canceled) {
		r.printf("THE RUN WAS INTERRUPTED")
	} else if stopped != nil {
		r.printf("THE RUN ENDS: %v", stopped)
	}
	keep := stopped == nil && r.code < Failed && !r.opts.DryRun
	err := r.release(keep)
	switch {
	case r.opts.DryRun:
		r.logf("this was a dry run: nothing was changed")
	case errors.Is(err, core.ErrUnsent):
		r.printf("THE ATOMIC RUN IS COMMITTED, BUT NOT REPLICATED: %v", err)
		err = errors.Join(err, r.writePunched()) // The deck may have deleted what it punched.
	case err != nil:
		r.printf("THE ATOMIC RUN COULD NOT BE COMMITTED: %v", err)
	case r.opts.Atomic && !keep:
		r.punched.Truncate(0)
		r.logf("the atomic run was undone: nothing was changed")
	default:
		err = r.writePunched()
	}
	r.logSummary()
	return errors.Join(err, r.flush())
}
