package univac

import (
	"cmp"
	"errors"
	"io/fs"
	"strings"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/libr"
)

// A file is the state of the library that a pass has reached. Its old modules
// are copied when the pass leaves it, but for those that are gone by then.
type file struct {
	current library
	dir     core.ID // in the new master, once it has one
	gone    map[string]bool

	// The position is just before the module at, or just after it.
	at    string
	after bool
	ended bool // it is at the end
}

// scattered reports whether name is that of a $ phase. Those lie anywhere on a
// tape, so they are outside the order and outside every range.
func (f *file) scattered(name string) bool { return f.current == load && strings.HasPrefix(name, "$") }

func (f *file) passed(name string) bool {
	return f.ended || before(name, f.at) || f.after && !before(f.at, name)
}

// moveTo moves to just before or after a module. code is the fault if the pass
// is beyond it.
func (f *file) moveTo(name string, after bool, code string) error {
	switch {
	case f.scattered(name) && !f.ended:
	case f.ended:
		return fail(code, name, "an earlier statement has dealt with all the rest of %s", f.current)
	case f.passed(name):
		return fail(code, name, "%s must come before %s: names ascend, letters before digits", name, f.at)
	default:
		f.at, f.after = name, after
	}
	return nil
}

// enter moves to library l.
func (p *pass) enter(l library) error {
	switch {
	case p.current > lastProc:
		return fail("SB", l.String(), "an earlier statement has dealt with all the rest of the master")
	case l < p.current:
		return fail("SB", l.String(), "%s must come before %s: the order is L, R, C, S, P1, P2 and so on", l, p.current)
	}
	return p.advance(l)
}

// advance copies what remains of each library before l.
func (p *pass) advance(l library) error {
	for p.current < l {
		if p.current != noLibrary {
			if err := p.copyRest(); err != nil {
				return err
			}
		}
		p.file = file{current: p.current + 1, gone: map[string]bool{}}
	}
	return nil
}

func (p *pass) copyRest() error {
	old, err := p.old.directory(p.current)
	if old.ID == 0 {
		return err
	}
	dir, err := p.directory()
	if err != nil {
		return err
	}
	for e, err := range p.old.tx.List(old.ID, "") {
		if err == nil && !p.gone[e.Name] {
			err = p.copyEntry(p.old, old.ID, e.Name, dir)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (p *pass) copyEntry(from master, dir core.ID, name string, to core.ID) error {
	info, err := from.tx.Lookup(dir, name)
	if err != nil {
		return err
	}
	copier := ops.Copier{From: from.tx, To: p.out.tx}
	return copier.Copy(p.ctx, info, to, name)
}

// copyOthers copies the sublibraries that are none of the five kinds.
func (p *pass) copyOthers() error {
	if p.old.tx == nil {
		return nil
	}
	for e, err := range p.old.tx.List(core.Root, "") {
		if err != nil {
			return err
		}
		_, err = p.out.tx.Lookup(core.Root, e.Name)
		if errors.Is(err, fs.ErrNotExist) {
			err = p.copyEntry(p.old, core.Root, e.Name, core.Root)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// directory returns the current library's sublibrary in the new master.
func (p *pass) directory() (core.ID, error) {
	if p.dir != 0 {
		return p.dir, nil
	}
	info, err := p.old.directory(p.current)
	if err != nil {
		return 0, err
	} else if info.ID == 0 {
		info = p.newInfo(p.current.String(), fs.ModeDir|0o755)
	}
	info, err = p.out.tx.Create(core.Root, info.Name, info)
	p.dir = info.ID
	return p.dir, err
}

// drop leaves out the old modules from the position up to limit, or with no
// limit to the end.
func (p *pass) drop(limit string) error {
	modules, err := p.old.modules(p.current, allModules)
	whole := limit == "" && p.at == ""
	for _, m := range modules {
		inRange := !p.passed(m.Name) && (limit == "" || before(m.Name, limit))
		if inRange && (whole || !p.scattered(m.Name)) {
			p.dropOne(m.Name)
		}
	}
	return err
}

func (p *pass) dropOne(name string) {
	if !p.gone[name] {
		p.tell("%s DELETED", name)
	}
	p.gone[name] = true
}

func (p *pass) tell(format string, args ...any) {
	if !p.quiet {
		p.printf("%20s%s "+format, append([]any{"", p.current}, args...)...)
	}
}

// wholeSet runs CPY ALL and DEL ALL.
func (p *pass) wholeSet(deleting bool) error {
	for l := max(p.current, load); l <= lastProc && deleting; l++ {
		if err := cmp.Or(p.advance(l), p.drop("")); err != nil {
			return err
		}
	}
	return p.advance(lastProc + 1)
}

// selectModules runs DELx and CPYx.
func (p *pass) selectModules(st statement) error {
	deleting := st.verb == "DEL"
	if err := p.enter(st.library); err != nil {
		return err
	}
	switch {
	case len(st.operands) == 0:
		return fail("S6", "", "a name is missing")
	case st.is("ALL"):
		var err error
		if deleting {
			err = p.drop("")
		}
		p.ended = true
		return err
	case st.operands[0] == "TO":
		return p.upTo(st.operands, deleting)
	}
	for _, operand := range st.operands {
		if err := p.report(st.card.Line, libr.Failed, p.named(operand, deleting)); err != nil {
			return err
		}
	}
	return nil
}

// span moves over modules, all or none.
func (f *file) span(modules []core.Info, code string) error {
	if err := f.moveTo(modules[0].Name, false, code); err != nil {
		return err
	}
	return f.moveTo(modules[len(modules)-1].Name, true, code)
}

func (p *pass) named(operand string, deleting bool) error {
	modules, _, err := p.old.find(p.current, operand)
	if err != nil {
		return err
	}
	if err := p.span(modules, "S3"); err != nil || !deleting {
		return err
	}
	for _, m := range modules {
		p.dropOne(m.Name)
	}
	return nil
}

func (p *pass) upTo(operands []string, deleting bool) error {
	if len(operands) != 2 {
		return fail("S2", "TO", "TO takes one name, and no other operands")
	}
	modules, pattern, err := p.old.find(p.current, operands[1])
	switch {
	case err != nil:
		return err
	case pattern.Generic():
		return fail("S2", operands[1], "TO takes a name, not a gang")
	case deleting && p.scattered(modules[0].Name):
		return fail("S4", operands[1], "a $ phase has a place only on a bootable tape, so no range can end at one")
	case deleting && !p.passed(modules[0].Name):
		if err := p.drop(modules[0].Name); err != nil {
			return err
		}
	}
	return p.moveTo(modules[0].Name, false, "S3")
}
