package univac

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/libr"
	"github.com/librfs/librfs/libr/internal/member"
	"github.com/librfs/librfs/libr/internal/spool"
)

// Volumes names what a LIBS run has in place of its four tapes.
type Volumes struct {
	From string // LIBIN, the old master; it is only read
	To   string // LIBOUT, a library that does not exist yet
	Alt  string // ALTLIB, or empty
	// Objects is OBJFIL, or nil: a folder with a file for each module, named as
	// the module is, with or without an extension.
	Objects fs.FS
}

// LIBS makes a new master from an old one and the statements in deck, and
// returns the highest return code. A statement that fails is listed with its
// code and leaves its module as the old master has it. The error says why the
// run ended early, and then there is no new master.
func LIBS(ctx context.Context, store *catalog.Store, volumes Volumes, deck io.Reader, options Options) (int, error) {
	s, err := newSession(ctx, "LIBS", options)
	if err != nil {
		return libr.Severe, err
	}
	// The listing waits until the new master is safe. Nobody else can see that
	// until then, so holding it while the deck is read keeps nobody waiting.
	s.open(deck, func() error { return nil })
	cards, scratch := spool.New(options.Scratch), spool.New(options.Scratch)
	defer cards.Close()
	defer scratch.Close()
	p := &pass{session: s, volumes: volumes, data: member.NewCards(cards, s.page, options.KeepTabs), scratch: scratch}
	err = p.start()
	if err == nil {
		err = p.mount(store)
	}
	if errors.Is(err, core.ErrNoSpace) {
		err = fail("T6", "LIBOUT", "%v", err)
	} else if errors.Is(err, core.ErrDamaged) {
		err = fail("TJ", "", "%v", err)
	}
	if err != nil {
		s.printf("NO NEW MASTER WAS MADE")
	} else if !s.quiet {
		s.printf("NEW MASTER %s MADE", volumes.To)
	}
	return s.end(err)
}

// A pass is one LIBS run. As on tape it only moves forward, through the
// libraries in their order and through the names in each.
type pass struct {
	*session
	volumes       Volumes
	options       []string // of LIB
	old, alt, out master
	data          *member.Cards
	scratch       *spool.Spool
	pending       *statement // read, but not yet acted on
	objectFiles   map[string][]string

	file
}

func (p *pass) has(option string) bool { return slices.Contains(p.options, option) }

func (p *pass) statement() (statement, error) {
	if st := p.pending; st != nil {
		p.pending = nil
		return *st, nil
	}
	return p.session.statement()
}

// start reads the LIB statement, and checks the volumes against it.
func (p *pass) start() error {
	st, err := p.statement()
	if errors.Is(err, io.EOF) {
		return fail("E2", "LIB", "the deck has no LIBS statements")
	} else if err != nil {
		return err
	}
	declared := st.verb == "LIB"
	if declared {
		p.lib(st)
	} else {
		p.pending = &st
		_ = p.report(st.card.Line, libr.Warning, fail("E2", "LIB",
			"the first statement is not LIB; the run goes on with the volumes it was given"))
	}
	v := &p.volumes
	if p.has("INIT") && v.From != "" {
		p.note(st.card.Line, "INIT starts from nothing, so %s is not read", v.From)
		v.From = ""
	}
	switch {
	case v.To == "":
		return fail("T8", "LIBOUT", "the new master needs a name: give --to")
	case v.From == "" && !p.has("INIT"):
		return fail("T8", "LIBIN", "there is no old master: give --from, or put INIT on the LIB statement")
	case v.From == v.To || v.Alt == v.To || v.Alt != "" && v.Alt == v.From:
		return fail("E3", "", "--from, --to and --alt must name different libraries")
	case declared && v.Objects == nil && !p.has("NOBJ"):
		return fail("T8", "OBJFIL", "there is no OBJFIL: give --objects, or put NOBJ on the LIB statement")
	case declared && v.Alt == "" && !p.has("NALT"):
		return fail("T8", "ALTLIB", "there is no ALTLIB: give --alt, or put NALT on the LIB statement")
	}
	return nil
}

func (p *pass) lib(st statement) {
	p.options = st.operands
	p.quiet = p.has("NOPRNT")
	p.echo(st)
	for _, option := range st.operands {
		switch option {
		case "", "INIT", "NOPRNT", "NOBJ", "NALT":
		case "IPL":
			p.note(st.card.Line, "IPL only makes sense on a bootable tape; the new master is an ordinary library")
		default:
			st.err = cmp.Or(st.err, fail("S4", option, "LIB takes IPL, INIT, NOPRNT, NOBJ and NALT"))
		}
	}
	_ = p.report(st.card.Line, libr.Failed, st.err) // it is nil or a fault
}

// mount opens the volumes, and builds the new master.
func (p *pass) mount(store *catalog.Store) error {
	with := func(name, role string, m *master, then func() error) error {
		if name == "" {
			return then()
		}
		return view(store, name, role, func(opened master) error {
			*m = opened
			return then()
		})
	}
	def := catalog.Definition{Root: p.newInfo("", fs.ModeDir|0o755)}
	filling := false
	def.Fill = func(lib *core.Library) error {
		filling = true
		return lib.Apply(func(tx *core.Tx) error {
			tx.As(p.opts.UID)
			p.out = master{p.volumes.To, tx}
			return p.run()
		})
	}
	return with(p.volumes.From, "LIBIN", &p.old, func() error {
		return with(p.volumes.Alt, "ALTLIB", &p.alt, func() error {
			_, err := store.Create(p.volumes.To, def)
			if errors.Is(err, fs.ErrExist) && !filling {
				return fail("T9", "LIBOUT", "library %s exists, and a new master never replaces one: "+
					"delete it, or choose another name", p.volumes.To)
			}
			return err
		})
	})
}

func (p *pass) run() error {
	for {
		st, err := p.statement()
		if errors.Is(err, io.EOF) {
			return cmp.Or(p.advance(lastProc+1), p.copyOthers(), p.listing.Err())
		} else if err != nil {
			return err
		}
		p.echo(st)
		if err = p.act(st); err != nil {
			// The cards that belong to a statement go with it.
			err = cmp.Or(p.report(st.card.Line, libr.Failed, err), p.resume())
		}
		if err != nil {
			return fmt.Errorf("line %d: %w", st.card.Line, err)
		}
	}
}

// resume passes over what stands before the next main statement.
func (p *pass) resume() error {
	noted := false
	for {
		st, err := p.statement()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		} else if st.main() {
			p.pending = &st
			return nil
		}
		if !noted {
			p.note(st.card.Line, "passed over, up to the next main statement")
		}
		noted = true
		p.cards.Reject()
		if st.verb == "INS" || st.verb == "REP" {
			if err := p.report(st.card.Line, libr.Failed, p.skipCards()); err != nil {
				return err
			}
		}
	}
}

func (p *pass) act(st statement) error {
	switch {
	case st.verb == "ADD" && st.library != noLibrary && st.err == nil:
		return p.add(st)
	case st.verb == "ADD" && (st.library == noLibrary || st.library.holdsText()):
		return p.refuseAdd(st)
	case st.err != nil:
		return st.err
	case st.verb == "LIB":
		return fail("S4", st.verb, "LIB must be the first statement, and come only once")
	case st.verb == "VER" || st.verb == "INS" || st.verb == "REP" || st.verb == "ENDCARD":
		if st.verb == "INS" || st.verb == "REP" {
			if err := p.skipCards(); !errors.As(err, new(*fault)) && err != nil {
				return err
			}
		}
		return fail("S4", st.verb, "%s belongs to a COR or to an ADD from cards, and follows none", st.verb)
	case st.verb != "DEL" && st.verb != "CPY" && st.verb != "COR":
		return fail("S4", st.verb, "LIBS takes LIB, ADDx, DELx, CPYx and CORx")
	case st.library == noLibrary && st.verb != "COR" && st.is("ALL"):
		return p.wholeSet(st.verb == "DEL")
	case st.library == noLibrary:
		return fail("S4", st.verb, "%s needs the letter of a library: L, R, C, S or Pn", st.verb)
	case st.verb == "COR":
		return p.correct(st)
	}
	return p.selectModules(st)
}
