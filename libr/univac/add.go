package univac

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strings"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/libr"
	"github.com/librfs/librfs/libr/internal/deck"
	"github.com/librfs/librfs/libr/internal/member"
	"github.com/librfs/librfs/libr/internal/selector"
)

// maxTransient is the size of the area that a transient routine runs in.
const maxTransient = 1536

func (p *pass) add(st statement) error {
	misplaced := p.enter(st.library)
	if misplaced != nil && !errors.As(misplaced, new(*fault)) {
		return misplaced
	}
	operands := st.operands
	if len(operands) == 0 {
		operands = []string{""}
	}
	transient := false
	for i, operand := range operands {
		if operand == "TR" && i+1 < len(operands) {
			transient = true
			continue
		}
		name, from, err := parseAddition(operand, st.library)
		if transient && (st.library.holdsText() || from.device == "CARD" || name.Generic()) {
			err = cmp.Or(err, fail("E5", operand,
				"only a phase or an object module from OBJ or ALT can be a transient routine"))
		}
		err = cmp.Or(misplaced, err)
		switch {
		case from.device == "CARD" && (operand != "" || len(operands) == 1):
			err = p.addCards(name.Name, st.library, err)
		case err != nil:
		case from.device == "ALT":
			err = p.addAlternates(st.card.Line, name, from.library, transient)
		default:
			err = p.addObject(st.card.Line, name.Name, transient)
		}
		if err = p.report(st.card.Line, libr.Failed, err); err != nil {
			return err
		}
		transient = false
	}
	return nil
}

// refuseAdd fails an ADD that cannot be read, and passes over the cards that it
// seems to have, lest they be taken for statements.
func (p *pass) refuseAdd(st statement) error {
	err := cmp.Or(st.err, fail("S4", st.verb, "ADD needs the letter of a library: L, R, C, S or Pn"))
	next, readErr := p.statement()
	if readErr == nil && next.main() {
		p.pending = &next
	} else if readErr == nil && !isEnd(next.card) {
		readErr = p.skipCards()
	}
	if readErr != nil && !errors.Is(readErr, io.EOF) && !errors.As(readErr, new(*fault)) {
		return readErr
	}
	return err
}

func (p *pass) skipCards() error { return p.readCards("", nil, func(deck.Card) {}) }

// replace makes room for a new module, and returns what it is to be stored as.
func (p *pass) replace(name string) (core.ID, core.Info, error) {
	info := p.newInfo(name, 0o644)
	dir, err := p.directory()
	if err != nil {
		return 0, info, err
	}
	oldDir, err := p.old.directory(p.current)
	if oldDir.ID == 0 {
		return dir, info, err
	}
	old, err := selector.Find(p.old.tx, oldDir.ID, name)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		err = nil
	case errors.As(err, new(*selector.AmbiguousError)):
		err = fail("S2", name, "%v", err)
	case err == nil && !old.Mode.IsRegular():
		err = fail("S2", name, "%s in %s is a folder, a link or a special file, not a module", old.Name, p.current)
	case err == nil && !p.gone[old.Name]:
		info.Name, info.Mode, info.UID, info.GID, info.Created = old.Name, old.Mode, old.UID, old.GID, old.Created
	}
	return dir, info, err
}

// store writes a module of the new master, in place of any old one.
func (p *pass) store(name, done string, attrs member.Attrs, content io.Reader) error {
	dir, info, err := p.replace(name)
	if err != nil {
		return err
	}
	if _, err := member.Store(p.out.tx, dir, info, attrs, content); err != nil {
		return err
	}
	p.gone[info.Name] = true
	p.tell("%s %s, VERSION %s", info.Name, done, versionOf(attrs))
	return nil
}

func versionOf(attrs member.Attrs) version { return version{attrs.Version, attrs.Modification} }

// addCards adds a module from the cards that follow. They are read even if the
// operand was refused.
func (p *pass) addCards(name string, to library, refused error) error {
	if refused == nil {
		refused = p.moveTo(name, true, "C3")
	}
	if !to.holdsText() {
		return p.addObjectDeck(name, refused)
	}
	var v version
	first := true
	p.data.Reset(member.Detect)
	err := p.readCards(name, nil, func(c deck.Card) {
		if st := parse(c); first && st.verb == "VER" {
			p.echo(st)
			var err error
			v, err = st.version()
			refused = cmp.Or(refused, err)
		} else {
			p.collect(c, p.data.Len()+1)
		}
		first = false
	})
	if err = firstOf(refused, err, p.badCards(name)); err != nil {
		return err
	}
	attrs := member.Attrs{Version: v.level, Modification: v.update, Binary: p.data.Binary()}
	if p.page != codepage.Default() {
		attrs.CodePage = p.page.Number()
	}
	return p.store(name, "ADDED", attrs, p.data.Content())
}

// firstOf returns the first error, unless a later one ends the run.
func firstOf(errs ...error) error {
	for _, err := range errs {
		if err != nil && !errors.As(err, new(*fault)) {
			return err
		}
	}
	return cmp.Or(errs...)
}

// collect keeps a card of text, and lists it under its line number.
func (p *pass) collect(c deck.Card, number int) {
	p.data.Add(c)
	if !p.quiet {
		p.printf("%28s%04d  %s", "", number, deck.ExpandTabs(c.Text))
	}
}

func (p *pass) badCards(name string) error {
	if err := p.data.Err(); err != nil {
		return fail("S5", name, "%v", err)
	}
	if line := p.data.Expanded(); line != 0 {
		p.note(line, "tabs became blanks; --keep-tabs keeps them")
	}
	return nil
}

func (p *pass) checkTransient(line int, name string, size int64) error {
	if size > maxTransient {
		return fail("E4", name, "it has %d bytes, and a transient routine has %d at most", size, maxTransient)
	}
	p.note(line, "TR only makes sense on a bootable tape; %s is added as it is", name)
	p.code = max(p.code, libr.Warning)
	return nil
}

func (p *pass) addAlternates(line int, name selector.Pattern, from library, transient bool) error {
	if p.alt.tx == nil || p.has("NALT") {
		return fail("EE", spelled(name), "there is no ALTLIB: give --alt, and leave NALT off the LIB statement")
	}
	modules, err := p.alt.modules(from, name)
	if err != nil {
		return err
	} else if len(modules) == 0 {
		return fail("EE", spelled(name), "%s has no module %s in %s", p.alt.name, spelled(name), from)
	}
	err = p.span(inTapeOrder(modules), "S3")
	if err == nil && transient {
		err = p.checkTransient(line, modules[0].Name, modules[0].Size)
	}
	for _, m := range modules {
		if err != nil {
			return err
		}
		var dir core.ID
		var target core.Info
		if dir, target, err = p.replace(m.Name); err != nil {
			return err
		}
		// A twin in another case may have taken the old module's name already.
		if _, taken := p.out.tx.Lookup(dir, target.Name); taken == nil && !p.scattered(m.Name) {
			target.Name = m.Name
		}
		p.gone[target.Name] = true
		p.tell("%s ADDED FROM %s", target.Name, p.alt.name)
		copier := ops.Copier{From: p.alt.tx, To: p.out.tx}
		err = copier.Copy(p.ctx, m, dir, target.Name)
	}
	return err
}

// objectFile returns the file of OBJFIL that holds a module, and the module's name.
func (p *pass) objectFile(name string) (file, module string, err error) {
	if p.volumes.Objects == nil || p.has("NOBJ") {
		return "", "", fail("E0", name, "there is no OBJFIL: give --objects, and leave NOBJ off the LIB statement")
	}
	if p.objectFiles == nil {
		entries, err := fs.ReadDir(p.volumes.Objects, ".")
		if err != nil {
			return "", "", fmt.Errorf("OBJFIL: %w", err)
		}
		p.objectFiles = map[string][]string{}
		for _, e := range entries {
			stem, _ := core.SplitName(deck.Upper(e.Name()))
			p.objectFiles[stem] = append(p.objectFiles[stem], e.Name())
		}
	}
	module = name
	if p.objectFiles[name] == nil && p.current == load {
		module = rootPhase(name)
	}
	switch files := p.objectFiles[module]; {
	case len(files) == 0:
		return "", "", fail("E0", name, "OBJFIL has no file named %s, with or without an extension", name)
	case slices.Contains(files, module):
		return module, module, nil
	case len(files) > 1:
		return "", "", fail("E0", name, "OBJFIL has both %s: remove all but one", strings.Join(files, " and "))
	default:
		return files[0], module, nil
	}
}

func (p *pass) addObject(line int, name string, transient bool) error {
	file, name, err := p.objectFile(name)
	if err == nil {
		err = p.moveTo(name, true, "S3")
	}
	if err != nil {
		return err
	}
	src, err := p.volumes.Objects.Open(file)
	if err != nil {
		return fail("E0", name, "%v", err)
	}
	defer src.Close()
	if info, err := src.Stat(); err == nil && !info.Mode().IsRegular() {
		return fail("E0", name, "%s in OBJFIL is not a plain file", file)
	}
	p.scratch.Truncate(0)
	size, err := io.Copy(p.scratch, deck.Interruptible(p.ctx, src, func() error { return nil }))
	if err != nil {
		return fmt.Errorf("OBJFIL: %w", err)
	}
	if transient {
		if err := p.checkTransient(line, name, size); err != nil {
			return err
		}
	}
	return p.store(name, "ADDED", objectAttrs(version{}), p.scratch.Reader())
}

func objectAttrs(v version) member.Attrs {
	return member.Attrs{Format: 'U', Binary: true, Version: v.level, Modification: v.update}
}
