package libr

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/librfs/librfs/libr/internal/deck"
	"github.com/librfs/librfs/libr/internal/jcl"
)

// The kinds of member that a LIBDEF can be for.
const (
	phases     = "PHASE"
	objects    = "OBJECT"
	sources    = "SOURCE"
	procedures = "PROC"
	dumps      = "DUMP"
)

var libdefKinds = map[string][]string{
	"PHASE": {phases}, "OBJ": {objects}, "OBJECT": {objects}, "SOURCE": {sources}, "PROC": {procedures},
	"DUMP": {dumps}, "*": {phases, objects, sources, procedures},
	"CL": {phases}, "RL": {objects}, "SL": {sources}, "PL": {procedures},
}

var libdefUses = []string{"SEARCH", "CATALOG", "FROM", "TO", "NEW"}

type chainKey struct {
	kind, use string
	permanent bool
}

// A chain is what one operand of LIBDEF names.
type chain struct {
	names []string
	err   error // why it cannot be used, which matters only if a step uses it
}

// libdefOperands returns the kinds that a LIBDEF or LIBDROP is for, and its
// other operands without TEMP and PERM.
func libdefOperands(s jcl.Statement) (kinds []string, permanent bool, rest []jcl.Operand, err error) {
	operands := jcl.Split(s.Rest)
	if len(operands) > 0 && operands[0].Key == "" {
		kinds = libdefKinds[deck.Upper(operands[0].Value)]
	}
	if kinds == nil {
		return nil, false, nil, fmt.Errorf("%s needs a type first: PHASE, OBJ, SOURCE, PROC, DUMP or *, "+
			"or the older CL, RL, SL or PL", s.Verb)
	}
	for _, o := range operands[1:] {
		switch word := deck.Upper(cmp.Or(o.Key, o.Value)); {
		case word == "PERM" || word == "TEMP":
			permanent = word == "PERM"
		case slices.Contains(libdefUses, word):
			rest = append(rest, jcl.Operand{Key: word, Value: o.Value})
		default:
			return nil, false, nil, fmt.Errorf("%s takes %s, TEMP and PERM, not %s",
				s.Verb, strings.Join(libdefUses, ", "), word)
		}
	}
	return kinds, permanent, rest, nil
}

func (r *run) libdef(s jcl.Statement, doubt error) error {
	kinds, permanent, operands, err := libdefOperands(s)
	for _, o := range operands {
		value, err := r.symbols.Replace(o.Value)
		c := chain{names: jcl.List(value)}
		if err = cmp.Or(err, doubt); err != nil {
			c.err = fmt.Errorf("the LIBDEF on line %d cannot be used: %w", s.Line, err)
		}
		for i, kind := range kinds {
			if o.Key != "CATALOG" || i == 0 { // with *, CATALOG is for phases alone
				r.chains[chainKey{kind, o.Key, permanent}] = c
			}
		}
	}
	return err
}

func (r *run) libdrop(s jcl.Statement, doubt error) error {
	kinds, permanent, operands, err := libdefOperands(s)
	for key := range r.chains {
		named := len(operands) == 0 || slices.ContainsFunc(operands, func(o jcl.Operand) bool {
			return o.Key == key.use
		})
		switch {
		case !named || key.permanent != permanent || !slices.Contains(kinds, key.kind):
		case doubt != nil:
			r.chains[key] = chain{err: fmt.Errorf("the LIBDROP on line %d may have been skipped: %w", s.Line, doubt)}
		default:
			delete(r.chains, key)
		}
	}
	return err
}

// chainPlaces returns the sublibraries that LIBDEF has named, the temporary
// ones first. A DOS/VS job names a library by one word, for which a symbol must
// give the sublibrary, as VSE's migration table does.
func (r *run) chainPlaces(kind, use string) (places []place, err error) {
	temp, perm := r.chains[chainKey{kind, use, false}], r.chains[chainKey{kind, use, true}]
	if err := cmp.Or(temp.err, perm.err); err != nil {
		return nil, err
	}
	for _, name := range slices.Concat(temp.names, perm.names) {
		if !strings.Contains(name, ".") {
			value, err := r.symbols.Get(name)
			if err != nil {
				return nil, fmt.Errorf("LIBDEF names the old library %s: "+
					"say which sublibrary that is with --set %s=LIBRARY.SUBLIBRARY", name, name)
			}
			name = value
		}
		p, err := parsePlace(name)
		if err != nil {
			return nil, err
		}
		if !slices.Contains(places, p) {
			places = append(places, p)
		}
	}
	return places, nil
}
