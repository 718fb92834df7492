package libr

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/librfs/librfs/libr/internal/command"
	"github.com/librfs/librfs/libr/internal/deck"
	"github.com/librfs/librfs/libr/internal/dos"
	"github.com/librfs/librfs/libr/internal/selector"
)

// An olderProgram holds the statements of a DOS/VS program that have no data.
type olderProgram map[string]func(*step, dos.Statement) error

var service = olderProgram{"DSPLY": (*step).serve, "PUNCH": (*step).serve, "DSPCH": (*step).serve}

var olderPrograms = map[string]olderProgram{
	"MAINT": {
		"DELETx": (*step).deleteOld, "RENAMx": (*step).renameOld,
		"CONDS": (*step).condense, "CONDL": (*step).condenseLimit, "ALLOC": (*step).allocate,
	},
	"CORGZ": {
		"ALLOC": (*step).allocate, "NEWVOL": (*step).newVolume, "MERGE": (*step).merge,
		"COPY": (*step).copyOld, "COPYx": (*step).copyOld, "COPYI": (*step).copyIPL,
	},
	"DSERV": {"DSPLY": (*step).displayDirectories, "DSPLYS": (*step).displayDirectories},
	"CSERV": service, "RSERV": service, "SSERV": service, "PSERV": service,
}

func isLibrarian(program string) bool { return program == "LIBR" || olderPrograms[program] != nil }

// olderStep is what a step keeps for the DOS/VS programs.
type olderStep struct {
	statements int
	punched    bool
	allocated  map[dos.Library]int64 // blocks
	written    map[string]bool       // libraries to check for low space
}

func (o *olderStep) changed(library string) {
	if o.written == nil {
		o.written = map[string]bool{}
	}
	o.written[library] = true
}

// olderCard runs a statement of a DOS/VS program.
func (s *step) olderCard(c deck.Card) error {
	st := statement{line: c.Line, cards: []string{c.Statement()}}
	words := strings.Fields(st.cards[0])
	text, err := s.symbols.Replace(strings.Join(words[:min(len(words), 2)], " "))
	err = cmp.Or(c.Err, err)
	old := dos.Parse(text)
	s.older.statements++

	var act func() error
	var dataErr error
	switch statements := olderPrograms[s.program]; {
	case old.Verb == "CATALx" && (s.program == "MAINT" || s.program == "LIBR"):
		act, dataErr = s.catalogOld(st, old)
	case old.Verb == "UPDATE" && s.program == "MAINT":
		act, dataErr = s.updateOld(st, old)
	case statements[old.Verb] != nil:
		act = func() error { return statements[old.Verb](s, old) }
	default:
		known := slices.Collect(maps.Keys(statements))
		if s.program == "MAINT" {
			known = append(known, "CATALx", "UPDATE")
		}
		slices.Sort(known)
		dataErr = fmt.Errorf("%q is not one of the statements of %s: %s",
			old.Name(), s.program, strings.Join(known, ", "))
		old = dos.Statement{Verb: "STATEMENT"}
		s.cards.Reject()
	}
	if err = worst(err, dataErr); err != nil {
		act = func() error { return err }
	}
	return s.execute(st, old.Name(), act)
}

// finish does what is left when the step's cards have ended.
func (s *step) finish() {
	s.trace = trace{}
	var err error
	switch {
	case s.program == "DSERV" && s.older.statements == 0:
		err = s.displayDirectories(dos.Statement{})
	case s.program != "LIBR" && s.older.statements == 0:
		s.raise(Warning)
		s.logf("%sthe %s step that ends at line %d has no statements; SYSIPT is the deck, or a tape that --tape binds",
			s.onTape, s.program, s.cards.Line())
	case s.older.punched:
		err = s.punchCards([]string{"/*"})
	}
	for _, name := range slices.Sorted(maps.Keys(s.older.written)) {
		err = cmp.Or(err, s.warnOfLowSpace(name))
	}
	if err != nil {
		s.raise(s.report(s.cards.Line(), err))
	}
}

var olderKinds = map[dos.Library]string{
	dos.CoreImage: phases, dos.Relocatable: objects, dos.Source: sources, dos.Procedure: procedures,
}

var errNoOlderPlace = errors.New("no sublibrary stands for the library: give --sublib")

// olderPlace returns the sublibrary that stands for a DOS library: that of the
// first of the LIBDEF operands that the job gives, or else the accessed one.
func (s *step) olderPlace(l dos.Library, operands ...string) (place, error) {
	if s.program == "LIBR" {
		return s.access, nil
	}
	for _, use := range operands {
		if places, err := s.chainPlaces(olderKinds[l], use); err != nil {
			return place{}, err
		} else if places != nil {
			return places[0], nil
		}
	}
	if s.access == (place{}) {
		return place{}, fmt.Errorf("%w, or // LIBDEF %cL,%s=LIBRARY.SUBLIBRARY", errNoOlderPlace, l, operands[0])
	}
	return s.access, nil
}

// serve runs DSPLY, PUNCH and DSPCH of CSERV, RSERV, SSERV and PSERV.
func (s *step) serve(old dos.Statement) error {
	l := dos.Library(s.program[0])
	format := "OLD"
	if l == dos.Source && old.Has("CMPRSD") {
		old.Operands = slices.DeleteFunc(old.Operands, func(operand string) bool { return operand == "CMPRSD" })
		if s.opts.PunchEBCDIC {
			format = "CMPRSD"
		} else {
			s.printf("NOTE: CMPRSD needs --ebcdic, so the books are punched in full")
		}
	}
	patterns, err := l.Patterns(old.Operands)
	p, placeErr := s.olderPlace(l, "FROM")
	err = cmp.Or(err, placeErr)
	if err == nil && old.Verb != "PUNCH" {
		err = s.listMembers(p, patterns, l == dos.Relocatable)
	}
	if err == nil && old.Verb != "DSPLY" {
		err = s.punchMembers(p, patterns, format, nil)
		s.older.punched = s.older.punched || err == nil
	}
	return err
}

var directoryOperand = regexp.MustCompile(`^([CRSPT])D(?:\(([A-Z0-9$#@]{1,8}\*?)\))?$`)

// displayDirectories runs DSERV's DSPLY. With no operand it shows the status.
func (s *step) displayDirectories(old dos.Statement) error {
	operands := old.Operands
	if len(operands) == 0 || old.Has("ALL") {
		operands = []string{"CD", "RD", "SD", "PD"}
	}
	var places []place
	patterns := map[place][]selector.Pattern{}
	var unplaced error
	for _, operand := range operands {
		m := directoryOperand.FindStringSubmatch(operand)
		if m == nil {
			return fmt.Errorf("%q is not CD, RD, SD, PD, TD or ALL", operand)
		}
		l := dos.Library(strings.Replace(m[1], "T", "C", 1)[0])
		pattern := l.All()
		if m[1] == "T" { // the transient directory is that of the phases named $...
			pattern.Name = "$*"
		}
		pattern.Name = cmp.Or(m[2], pattern.Name)
		p, err := s.olderPlace(l, "FROM", "TO")
		if errors.Is(err, errNoOlderPlace) && !old.Has(operand) {
			unplaced = err
			continue
		} else if err != nil {
			return err
		}
		if patterns[p] == nil {
			places = append(places, p)
		}
		patterns[p] = append(patterns[p], pattern)
	}
	if places == nil {
		return unplaced
	}
	for _, p := range places {
		display := func(sub sublibrary) error { return s.displayDirectory(sub, patterns[p], old.Operands == nil) }
		if err := in(s.read, p, display); err != nil {
			return err
		}
	}
	return nil
}

func (s *step) displayDirectory(sub sublibrary, patterns []selector.Pattern, status bool) error {
	if status {
		return cmp.Or(s.libraryStatus(sub.library), s.directory(sub, nil, filter{}, "STATUS"))
	}
	// A directory that is empty is not missing.
	patterns = slices.DeleteFunc(patterns, sub.lacks)
	if len(patterns) == 0 {
		s.showf("SUBLIBRARY %s HAS NO SUCH MEMBERS", sub)
		return nil
	}
	return s.directory(sub, patterns, filter{}, "NORMAL")
}

// merge runs CORGZ's MERGE. Which sublibraries its words stand for is said by
// LIBDEF FROM and TO, so it has only to be well formed.
func (s *step) merge(old dos.Statement) error {
	isVolume := func(i int) bool { return slices.Contains([]string{"RES", "NRS", "PRV"}, old.Operand(i)) }
	if len(old.Operands) != 2 || !isVolume(0) || !isVolume(1) {
		return errors.New("MERGE takes a source and a target, each RES, NRS or PRV")
	}
	return nil
}

func (s *step) copyIPL(dos.Statement) error {
	s.warnf(Warning, "COPYI copies the records that start a system from disk, and a library has none")
	return nil
}

// copyOld runs CORGZ's COPYx, and COPY ALL.
func (s *step) copyOld(old dos.Statement) error {
	kinds := []dos.Library{old.Library}
	if old.Library == 0 {
		kinds = dos.Libraries
		if len(old.Operands) != 1 || !old.Has("ALL") && !old.Has("NEW") {
			return errors.New("COPY takes ALL or NEW; names go on COPYC, COPYR, COPYS and COPYP")
		}
	}
	t := transfer{replace: true, oldDate: true, list: true}
	if len(old.Operands) == 1 && old.Has("NEW") {
		t.replace, t.onlyNew, old.Operands = false, true, []string{"ALL"}
	}
	var directions [][2]place
	pairs := map[[2]place][]pair{}
	for _, l := range kinds {
		patterns, err := l.Patterns(old.Operands)
		if err != nil {
			return err
		}
		from, fromErr := s.olderPlace(l, "FROM")
		to, toErr := s.olderPlace(l, "TO", "NEW")
		if old.Library == 0 && (from == to || errors.Is(cmp.Or(fromErr, toErr), errNoOlderPlace)) {
			continue // the job has no such library to copy
		} else if err := cmp.Or(fromErr, toErr); err != nil {
			return err
		}
		direction := [2]place{from, to}
		if pairs[direction] == nil && from != to {
			directions = append(directions, direction)
		}
		for _, p := range patterns {
			pairs[direction] = append(pairs[direction], pair{from: p, to: p})
		}
	}
	if directions == nil {
		return errors.New("a source and a target are needed: give // LIBDEF with FROM= and TO=, " +
			"or one of them and --sublib")
	}
	t.quiet = old.Has("ALL")
	for _, direction := range directions {
		if err := s.transferMembers(direction[0], direction[1], pairs[direction], t); err != nil {
			return err
		}
	}
	return nil
}

// newVolume runs CORGZ's NEWVOL: it defines the sublibraries that are missing.
func (s *step) newVolume(old dos.Statement) error {
	sizes, err := dos.Sizes(old.Operands)
	if err != nil {
		return err
	}
	var items []command.Item
	for _, l := range slices.Sorted(maps.Keys(sizes)) {
		p, err := s.olderPlace(l, "NEW", "TO")
		if err != nil {
			return err
		}
		items = append(items, command.Item{From: command.Name{Library: p.library, Sublibrary: p.sublibrary}})
	}
	return byLibrary(items, func(name string, items []command.Item) error {
		return s.write(name, func(l opened) (err error) {
			for _, item := range items {
				_, err = l.sublibrary(item.From.Sublibrary)
				if isMissing(err, sublibraryKind) {
					_, err = s.createSublibrary(l, item.From.Sublibrary, false)
				}
				if err != nil {
					return err
				}
			}
			return nil
		})
	})
}
