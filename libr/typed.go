package libr

import (
	"strings"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/libr/internal/command"
	"github.com/librfs/librfs/libr/internal/selector"
)

// A command's names are read in upper case, and find one in another case if that is
// the only one. But a store may have both tax.a and TAX.A, and then whoever types
// tax.a must not get the other.

// preferTyped gives the names of c the case that they were typed in, where that
// tells an object from another of the same letters.
func (s *step) preferTyped(c *command.Command) {
	from, to := s.access, s.access
	if c.Verb == "COPY" || c.Verb == "MOVE" || c.Verb == "COMPARE" {
		from, to = s.from, s.to
	}
	for i := range c.Items {
		item := &c.Items[i]
		typedFrom, typedTo := item.Typed(c.Level)
		switch c.Verb {
		case "RESTORE": // Its sources are on the tape.
			typedFrom = item.From
		case "RENAME": // It changes case, and so has its own rules within a library.
			typedFrom = command.Name{Library: typedFrom.Library}
			typedTo = command.Name{Library: typedTo.Library}
		}
		item.From = s.asTyped(item.From, typedFrom, from)
		item.To = s.asTyped(item.To, typedTo, to)
	}
}

// asTyped returns name with the parts of typed that tell two objects apart. A member
// that has no library in its name is in home. What cannot be looked up is left for the
// command to report.
func (s *step) asTyped(name, typed command.Name, home place) command.Name {
	if typed == name || typed == (command.Name{}) {
		return name
	}
	if name.Library != "" {
		if differs(name.Library, typed.Library, s.libraryName) {
			name.Library = typed.Library
		}
		home = placeOf(name)
	}
	l, err := s.find(home.library)
	if err != nil {
		return name
	}
	_ = s.view(l, func(tx *core.Tx) error {
		within := func(dir core.ID) func(string) string {
			return func(name string) string {
				info, _ := selector.Find(tx, dir, name)
				return info.Name
			}
		}
		if differs(name.Sublibrary, typed.Sublibrary, within(core.Root)) {
			name.Sublibrary, home.sublibrary = typed.Sublibrary, typed.Sublibrary
		}
		sub, err := selector.Find(tx, core.Root, home.sublibrary)
		if err == nil && differs(patternOf(name).String(), patternOf(typed).String(), within(sub.ID)) {
			name.Member, name.Type = typed.Member, typed.Type
		}
		return nil
	})
	return name
}

// differs reports whether typed names something exactly, which upper would not find.
// find returns the name of what it finds, or "".
func differs(upper, typed string, find func(string) string) bool {
	if typed == "" || typed == upper || strings.Contains(typed, "*") {
		return false
	}
	return find(typed) == typed && find(upper) != typed
}

func (s *step) libraryName(name string) string {
	l, err := s.find(name)
	if err != nil {
		return ""
	}
	return l.name
}
