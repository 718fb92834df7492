// Package command parses the commands of the LIBR language.
package command

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/librfs/librfs/libr/internal/deck"
)

// A Command is one parsed command, with every abbreviation written out.
type Command struct {
	Verb  string
	Level Level // of Items; 0 if there are none
	Items []Item
	// Sought holds the members that SEARCH looks for in Items.
	Sought []Item
	// Rest holds the operands of ON, GOTO and INPUT, as typed.
	Rest string

	grammar *grammar
	given   map[string][]string
}

// Values returns the values that the command gives to the keyword.
func (c *Command) Values(key string) []string { return c.given[key] }

// Has reports whether the command gives the keyword.
func (c *Command) Has(key string) bool { return c.given[key] != nil }

// Option returns the value of the keyword, or its default, or "".
func (c *Command) Option(key string) string {
	if values := c.given[key]; values != nil {
		return values[0]
	}
	for _, o := range c.grammar.options {
		if o.values != nil && strings.EqualFold(string(o.key), key) {
			return o.values[0].full()
		}
	}
	return ""
}

// Yes reports whether the keyword's value is YES.
func (c *Command) Yes(key string) bool { return c.Option(key) == "YES" }

// Parse reads a command that has been through Clean. The Command is nil only
// if the verb is unknown. Beside any other error it holds the verb and the
// options that could be read, so that the caller can find the end of its data.
func Parse(text string) (*Command, error) {
	text = strings.TrimLeft(text, " ")
	end := strings.IndexAny(text+" ", " ,?")
	short, rest := deck.Upper(text[:end]), text[end:]
	if short == "LD" {
		short = "LISTDIR"
	}
	at, err := expand(short, verbs)
	if err != nil {
		if !slices.ContainsFunc(verbs, func(w word) bool { return strings.HasPrefix(w.full(), short) }) {
			err = errors.New("is not a LIBR command")
		}
		return nil, fmt.Errorf("%q %w", short, err)
	}
	g := &grammars[at]
	c := &Command{Verb: g.verb.full(), grammar: g, given: map[string][]string{}}
	if g.levels == 0 {
		c.Rest = strings.Trim(rest, " ")
		return c, nil
	}
	tokens, err := scan(c.Verb, rest)
	if c.Verb == "LISTDIR" && len(tokens) > 0 && tokens[0].key == "" && tokens[0].text == "SDL" {
		return c, errNeedsVSE("LISTDIR SDL", "the system directory list is kept in its storage")
	}
	names, sortErr := c.sort(tokens)
	if err = cmp.Or(err, sortErr); err != nil {
		return c, err
	}
	return c, c.setItems(names)
}

// sort files the options, and returns the names by level. It goes on after an
// error, and returns the first.
func (c *Command) sort(tokens []token) (map[Level][]token, error) {
	g := c.grammar
	var keys []word
	var levels []Level
	if g.levels&Library != 0 {
		keys, levels = append(keys, "Library"), append(levels, Library)
	}
	if g.levels&Sublibrary != 0 {
		keys, levels = append(keys, "Sublibrary"), append(levels, Sublibrary)
	}
	for _, o := range g.options {
		keys = append(keys, o.key)
	}
	plain := g.levels & (Member | Qualified)

	names := map[Level][]token{}
	var first error
	level, open := plain, (*option)(nil) // where a token without a keyword belongs
	for _, t := range tokens {
		var err error
		switch at, unknown := expand(t.key, keys); {
		case t.key == "" && open != nil && !strings.Contains(t.text, "."), t.key == "" && open != nil && t.after == ':':
			err = c.give(open, t.text)
		case t.key == "" && c.isNoise(t, names):
		case t.key == "" && level == 0:
			err = fmt.Errorf("%s needs a keyword such as SUBLIB= before it", t.text)
		case t.key == "":
			names[level] = append(names[level], t)
		case unknown != nil && len(keys) == 0:
			err = fmt.Errorf("%s takes no %s=", c.Verb, t.key)
		case unknown != nil:
			err = fmt.Errorf("the keyword %s %w", t.key, unknown)
		case at >= len(levels):
			o := &g.options[at-len(levels)]
			level, open = plain, nil
			if o.many {
				open = o
			}
			err = c.give(o, t.text)
		case levels[at] == Library && len(names) > 0 && c.meansList(t):
			level, err = plain, c.give(&listing, t.text)
		default:
			level, open = levels[at], nil
			names[level] = append(names[level], t)
		}
		first = cmp.Or(first, err)
	}
	return names, first
}

// isNoise reports whether t is the ? of ACCESS or the SPACE of RELEASE.
func (c *Command) isNoise(t token, names map[Level][]token) bool {
	switch c.Verb {
	case "ACCESS", "CONNECT":
		return t.text == "?" && len(names) == 0
	case "RELEASE":
		return len(t.text) >= 2 && strings.HasPrefix("SPACE", t.text)
	}
	return false
}

// meansList reports whether t, which reads as LIB=, is L=YES or L=NO for LIST.
func (c *Command) meansList(t token) bool {
	_, err := expand(t.text, noYes)
	return err == nil && strings.HasPrefix("LIST", t.key) &&
		slices.ContainsFunc(c.grammar.options, func(o option) bool { return o.key == listing.key })
}

func (c *Command) give(o *option, value string) error {
	key := o.key.full()
	if key == "TLABEL" {
		key = "TAPELABEL"
	}
	if why, ok := needVSE[key]; ok {
		return errNeedsVSE(key, why)
	}
	if o.values != nil {
		values := slices.DeleteFunc(slices.Clone(o.values), func(w word) bool { return w == "" })
		at, err := expand(value, values)
		if err != nil {
			return fmt.Errorf("%s=%s: the value %w", key, value, err)
		}
		value = values[at].full()
	}
	switch {
	case value == "STANDALONE" && key == "RESTORE":
		return errNeedsVSE("RESTORE=STANDALONE", "the tape would have to carry its supervisor")
	case c.Has(key) && !o.many:
		return fmt.Errorf("%s is given twice", key)
	}
	c.given[key] = append(c.given[key], value)
	return nil
}

func (c *Command) setItems(names map[Level][]token) (err error) {
	g := c.grammar
	if c.Verb == "SEARCH" {
		if c.Sought, err = g.items(names[Member], Member); err != nil {
			return err
		}
		if c.Sought == nil {
			return errors.New("SEARCH needs a member, as NAME.TYPE, before the places to search")
		}
		delete(names, Member)
	}
	if len(names) > 1 {
		return errors.New("libraries, sublibraries and members cannot be mixed in one command")
	}
	for level, tokens := range names {
		if level == Qualified && g.levels&All != 0 && len(tokens) == 1 && tokens[0].text == "*" {
			c.Level = All
			return nil
		}
		c.Level = level
		c.Items, err = g.items(tokens, level)
		return err
	}
	switch {
	case c.Verb == "ACCESS", c.Verb == "CONNECT", c.Verb == "SEARCH",
		c.Has("TRACE"), c.Verb == "RESTORE" && c.Yes("SCAN"):
		return nil
	}
	var forms []string
	written := [...]string{
		Library: "LIB=", Sublibrary: "SUBLIB=", Member: "NAME.TYPE", Qualified: levelForms[Qualified],
	}
	for level, form := range written {
		if form != "" && g.levels&Level(level) != 0 {
			forms = append(forms, form)
		}
	}
	return fmt.Errorf("%s needs %s", c.Verb, strings.Join(forms, " or "))
}
