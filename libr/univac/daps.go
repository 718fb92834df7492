package univac

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/cards"
	"github.com/librfs/librfs/internal/printable"
	"github.com/librfs/librfs/libr"
	"github.com/librfs/librfs/libr/internal/deck"
	"github.com/librfs/librfs/libr/internal/dos"
	"github.com/librfs/librfs/libr/internal/member"
	"github.com/librfs/librfs/libr/internal/spool"
)

// DAPS displays and punches modules of the named library as the statements in
// deck say, and returns the highest return code. It changes nothing. The error
// says why the run ended early.
func DAPS(ctx context.Context, store *catalog.Store, name string, deck io.Reader, options Options) (int, error) {
	s, err := newSession(ctx, "DAPS", options)
	if err != nil {
		return libr.Severe, err
	}
	s.open(deck, s.flush)
	d := &display{session: s, punched: spool.New(options.Scratch)}
	defer d.punched.Close()
	return s.end(view(store, name, "LIBIN", d.run))
}

// A display is one DAPS run.
type display struct {
	*session
	in      master
	punched *spool.Spool

	// The rest is about the statement under way.
	line            int
	show, punch     bool
	headersOnly     bool
	library, headed library // headed is the last that got a heading
}

func (d *display) run(in master) error {
	d.in = in
	for {
		st, err := d.statement()
		if errors.Is(err, io.EOF) {
			if d.line == 0 {
				d.log.WriteLine("the deck has no DAPS statement")
			}
			return nil
		} else if err != nil {
			return err
		}
		d.echo(st)
		if err := cmp.Or(d.report(st.card.Line, libr.Failed, d.act(st)), d.flush()); err != nil {
			return err
		}
	}
}

func (d *display) act(st statement) error {
	d.line, d.headed, d.headersOnly = st.card.Line, noLibrary, st.is("DIR")
	d.show, d.punch = st.verb != "PCH", st.verb != "DIS"
	whole := st.is("ALL") || st.is("DIR")
	switch {
	case st.err != nil:
		return st.err
	case st.verb != "DIS" && st.verb != "PCH" && st.verb != "PUD":
		return fail("S4", st.verb, "DAPS takes DIS, DISx, PCHx and PUDx")
	case st.library == noLibrary && (d.punch || !whole):
		return fail("S4", st.verb, "%s needs the letter of a library: L, R, C, S or Pn", st.verb)
	case d.punch && d.headersOnly:
		return fail("S4", "DIR", "DIR goes with DIS only")
	case d.punch && d.opts.Punch == nil:
		return fail("T8", "PUNCH", "there is nowhere to punch to: name a file with --punch")
	case len(st.operands) == 0:
		return fail("S6", "", "a name is missing")
	}
	for d.library = cmp.Or(st.library, load); whole && d.library <= cmp.Or(st.library, lastProc); d.library++ {
		modules, err := d.in.modules(d.library, allModules)
		if err = cmp.Or(err, d.modules(modules)); err != nil {
			return err
		}
	}
	for i := 0; !whole && i < len(st.operands); i++ {
		modules, _, err := d.in.find(d.library, st.operands[i])
		if err == nil {
			err = d.modules(modules)
		}
		if err = d.report(d.line, libr.Failed, err); err != nil {
			return err
		}
	}
	return nil
}

func (d *display) modules(modules []core.Info) error {
	for _, m := range inTapeOrder(modules) {
		err := cmp.Or(d.ctx.Err(), d.module(m))
		if errors.Is(err, core.ErrDamaged) {
			err = fail("TJ", m.Name, "%v", err)
		} else if errors.As(err, new(*cards.RecordError)) {
			err = fail("S5", m.Name, "module %s: %v", m.Name, err)
		}
		if err != nil { // no part of a module is punched
			d.punched.Truncate(0)
		}
		if err = cmp.Or(d.report(d.line, libr.Failed, err), d.flush()); err != nil {
			return err
		}
		if d.punch {
			if err := d.punched.Drain(d.opts.Punch); err != nil {
				return fmt.Errorf("write the punched cards: %w", err)
			}
		}
	}
	return nil
}

func (d *display) module(m core.Info) error {
	r, err := member.Open(d.in.tx, m, d.page, d.opts.Encoding)
	if err != nil {
		return err
	}
	attrs := r.Attrs()
	text := d.library.holdsText() && attrs.HasRecords(m.Size)
	if d.show {
		if d.headed != d.library {
			d.headed = d.library
			d.printf("**%s FILE", d.library)
			d.printf("NAME      VER NO.    LENGTH")
		}
		size, unit := m.Size, "BYTES"
		if text {
			if size, _, err = r.Count(); err != nil {
				return err
			}
			unit = "LINES"
		}
		d.printf("%-8s  %s   %9d %s", m.Name, versionOf(attrs), size, unit)
	}
	punch := &deck.Punch{W: d.punched, Page: d.page, EBCDIC: d.opts.PunchEBCDIC}
	switch {
	case d.punch && (!text || attrs.Binary) && !punch.EBCDIC:
		return fail("S4", m.Name, "%s is binary, and lines of text cannot hold its cards: punch with --ebcdic", m.Name)
	case text:
		return d.text(m.Name, r, punch)
	case d.headersOnly:
		return nil
	}
	src, err := d.in.tx.Reader(m.ID)
	if err == nil && d.show {
		err = member.Dump(bufio.NewReader(io.NewSectionReader(src, 0, m.Size)), d.page, d.emit)
	}
	if err == nil && d.punch {
		err = punchObject(punch, m.Name, versionOf(attrs), src, m.Size)
	}
	return err
}

func (d *display) emit(line string) error {
	d.listing.WriteLine(printable.Text(line))
	return cmp.Or(d.listing.Err(), d.ctx.Err())
}

func (d *display) warn(code, name, format string, args ...any) {
	_ = d.report(d.line, libr.Warning, fail(code, name, format, args...)) // a fault is not returned
}

// text lists, punches and checks a module of text.
func (d *display) text(name string, r *cards.Reader, punch *deck.Punch) error {
	isProc := d.library >= firstProc
	if d.headersOnly && !isProc {
		return nil
	}
	next := member.Shown(r)
	if d.punch {
		next = r.Card
	}
	if punch.EBCDIC {
		r.SetPage(d.page)
	}
	var proc procCheck
	numbering, last := false, -1
	err := member.Each(next, func(line string) error {
		n := r.Note().Records()
		proc.read(line)
		field := deck.Field(line, objectBytes+1, deck.Columns)
		if n == 1 {
			numbering = field == ""
		}
		if d.show && !d.headersOnly {
			if err := d.emit(strings.TrimRight(fmt.Sprintf("  %05d  %s", n, line), " ")); err != nil {
				return err
			}
		}
		if d.sequenceCheck && !numbering && !d.headersOnly {
			number, err := strconv.Atoi(deck.Field(line, deck.Columns-4, deck.Columns))
			if err != nil || number <= last {
				d.warn("EA", name, "line %d of %s is numbered %q, which does not ascend", n, name, field)
			}
			if err == nil {
				last = number
			}
		}
		if !d.punch {
			return nil
		}
		if numbering && field == "" { // text that stands there stays
			line = deck.SetField(line, objectBytes+1, fmt.Sprintf("%-3.3s%05d", deck.Upper(name), n*10%100_000))
		}
		return punch.Card(line)
	})
	if err == nil && isProc {
		d.checkProc(name, proc)
	}
	return err
}

// A procCheck follows the statements of a Proc, which must start with PROC and
// have one END.
type procCheck struct {
	first string
	ends  int
}

func (c *procCheck) read(line string) {
	operation := dos.Operation(line)
	c.first = cmp.Or(c.first, operation)
	if operation == "END" {
		c.ends++
	}
}

func (d *display) checkProc(name string, c procCheck) {
	if c.first != "PROC" {
		d.warn("SG", name, "%s does not start with PROC", name)
	}
	if c.ends == 0 {
		d.warn("SH", name, "%s has no END", name)
	} else if c.ends > 1 {
		d.warn("SI", name, "%s has %d END statements", name, c.ends)
	}
}
