package jcl

import (
	"fmt"
	"maps"
	"regexp"
	"strings"

	"github.com/librfs/librfs/libr/internal/deck"
)

// Limits that keep a deck from growing without bound by substitution.
const (
	maxValue   = 1024
	maxSymbols = 10_000
)

var (
	symbolName = regexp.MustCompile(`^[A-Z$#@][A-Z0-9$#@]*$`)
	symbolUse  = regexp.MustCompile(`&&?[A-Za-z$#@][A-Za-z0-9$#@]*\.?`)
)

// Symbols holds the symbolic parameters of a job.
type Symbols struct {
	fixed map[string]string // the caller's, which win over the deck's
	set   map[string]symbol
}

type symbol struct {
	value   string
	lasting bool
}

// NewSymbols returns a table in which fixed cannot be changed.
func NewSymbols(fixed map[string]string) (*Symbols, error) {
	s := &Symbols{fixed: map[string]string{}, set: map[string]symbol{}}
	for name, value := range fixed {
		name = deck.Upper(strings.TrimPrefix(name, "&"))
		if err := check(name, value); err != nil {
			return nil, err
		}
		s.fixed[name] = value
	}
	return s, nil
}

func check(name, value string) error {
	switch {
	case !symbolName.MatchString(name):
		return fmt.Errorf("%q is no symbol name: use letters, digits, $, # and @, and no digit first", name)
	case len(value) > maxValue:
		return fmt.Errorf("the value of &%s is longer than %d bytes", name, maxValue)
	}
	return nil
}

// Set gives name a value, which outlives Reset if it is lasting. It reports
// false if the caller's value stands instead.
func (s *Symbols) Set(name, value string, lasting bool) (bool, error) {
	if err := check(name, value); err != nil {
		return false, err
	}
	if len(s.set) >= maxSymbols {
		return false, fmt.Errorf("a job may set %d symbols at most", maxSymbols)
	}
	s.set[name] = symbol{value, lasting}
	_, fixed := s.fixed[name]
	return !fixed, nil
}

// Unset forgets the deck's value of name.
func (s *Symbols) Unset(name string) { delete(s.set, name) }

// Reset forgets what was set for one job.
func (s *Symbols) Reset() {
	maps.DeleteFunc(s.set, func(_ string, sym symbol) bool { return !sym.lasting })
}

// Get returns the value of name.
func (s *Symbols) Get(name string) (string, error) {
	if value, ok := s.fixed[name]; ok {
		return value, nil
	}
	if sym, ok := s.set[name]; ok {
		return sym.value, nil
	}
	return "", fmt.Errorf("the symbol &%s has no value: give it one with --set %s=VALUE", name, name)
}

// Replace puts values in place of the symbols in text. A period ends a symbol
// and goes with it; &&NAME stands for the text &NAME.
func (s *Symbols) Replace(text string) (string, error) {
	if !strings.Contains(text, "&") {
		return text, nil
	}
	var first error
	grown := 0
	text = symbolUse.ReplaceAllStringFunc(text, func(use string) string {
		if use[1] == '&' {
			return use[1:]
		}
		value, err := s.Get(deck.Upper(strings.TrimSuffix(use[1:], ".")))
		grown += len(value)
		if err == nil && grown > MaxText {
			err = fmt.Errorf("the values of the symbols take more than %d KiB", MaxText>>10)
		}
		if err != nil {
			value = use
		}
		if first == nil {
			first = err
		}
		return value
	})
	return text, first
}
