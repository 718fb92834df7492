package univac

import (
	"cmp"
	"errors"
	"io"
	"strconv"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/libr/internal/deck"
	"github.com/librfs/librfs/libr/internal/edit"
	"github.com/librfs/librfs/libr/internal/member"
)

// A correction is the statements that follow a COR.
type correction struct {
	script  edit.Script
	version *version
}

// correct runs COR. If it fails, the module stays for copyRest to copy.
func (p *pass) correct(st statement) error {
	module, err := p.toCorrect(st)
	if err != nil {
		return err
	}
	c, err := p.readCorrection(module.Name)
	if err != nil {
		return err
	}
	src, err := member.Open(p.old.tx, module, p.page, p.opts.Encoding)
	if err != nil {
		return err
	}
	attrs := src.Attrs()
	if !attrs.HasRecords(module.Size) {
		return fail("SB", module.Name, "%s is binary, and only text can be corrected", module.Name)
	}
	v := version{attrs.Version + (attrs.Modification+1)/100, (attrs.Modification + 1) % 100}
	if c.version != nil {
		v = *c.version
	} else if v.level > 99 {
		return fail("S5", module.Name, "no version comes after %s: give one with VER", versionOf(attrs))
	}
	attrs.Version, attrs.Modification = v.level, v.update
	if attrs.CodePage == 0 && p.page != codepage.Default() {
		attrs.CodePage = p.page.Number()
	}
	p.scratch.Truncate(0)
	_, err = member.Edit(src, &c.script, p.data, p.scratch)
	var misfit *edit.Error
	switch {
	case errors.As(err, &misfit):
		return fail("SD", module.Name, "the change on line %d does not fit: %s; the module is copied unchanged",
			misfit.Line, misfit.Reason)
	case errors.Is(err, core.ErrDamaged) || p.scratch.Err() != nil:
		return err
	case err != nil:
		return fail("S5", module.Name, "module %s: %v; it is copied unchanged", module.Name, err)
	}
	return p.store(module.Name, "CORRECTED", attrs, p.scratch.Reader())
}

func (p *pass) toCorrect(st statement) (core.Info, error) {
	if !st.library.holdsText() {
		return core.Info{}, fail("SB", st.library.String(), "only the copy, source and proc libraries can be corrected")
	}
	if err := p.enter(st.library); err != nil {
		return core.Info{}, err
	}
	modules, pattern, err := p.old.find(p.current, append(st.operands, "")[0])
	if len(st.operands) > 1 || pattern.Generic() {
		return core.Info{}, fail("S2", st.operands[0], "COR takes the name of one module")
	} else if err != nil {
		return core.Info{}, err
	}
	return modules[0], p.span(modules, "S3")
}

// readCorrection reads up to the next main statement.
func (p *pass) readCorrection(name string) (c correction, err error) {
	p.data.Reset(member.Detect)
	for count := 0; ; count++ {
		st, err := p.statement()
		switch ended := errors.Is(err, io.EOF) || err == nil && st.main(); {
		case err != nil && !ended:
			return c, err
		case ended && err == nil:
			p.pending = &st
			fallthrough
		case ended:
			if count > 0 {
				return c, p.badCards(name)
			}
			return c, fail("SC", name, "COR is not followed by VER, INS or REP; the module is copied unchanged")
		}
		p.echo(st)
		switch {
		case st.verb == "VER" && count == 0:
			c.version = new(version)
			*c.version, err = st.version()
		case st.verb == "INS" || st.verb == "REP":
			err = p.readChange(name, st, &c.script)
		case st.verb == "ENDCARD" && count == 1 && c.version != nil: // a VER alone needs none, but may have one
		case count == 0:
			err = fail("SC", name, "COR is not followed by VER, INS or REP; the module is copied unchanged")
		default:
			err = fail("S4", st.verb, "line %d is not INS, REP or a main statement; %s is copied unchanged",
				st.card.Line, name)
		}
		if err != nil {
			return c, err
		}
	}
}

func (p *pass) readChange(name string, st statement, script *edit.Script) error {
	change := edit.Change{Line: st.card.Line, Insert: st.verb == "INS"}
	count, usage := 2, "REP first,last on line "
	if change.Insert {
		count, usage = 1, "INS number on line "
	}
	numbers, refused := st.numbers(count, usage+strconv.Itoa(st.card.Line))
	if refused == nil {
		change.First, change.Last = numbers[0], numbers[count-1]
	}
	err := p.readCards(name, nil, func(c deck.Card) {
		change.Cards++
		p.collect(c, change.First+change.Cards-count+1)
	})
	if full := script.Add(change); full != nil {
		refused = cmp.Or(refused, fail("SD", name, "%v", full))
	}
	return firstOf(refused, err)
}
