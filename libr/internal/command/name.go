package command

import (
	"fmt"
	"strings"
)

// A Level is a kind of name.
type Level int

// The levels.
const (
	Library    Level = 1 << iota // LIB=l
	Sublibrary                   // SUBLIB=l.s
	Member                       // m.t
	Qualified                    // l.s.m.t
	All                          // the * of RESTORE
)

var levelForms = map[Level]string{
	Library: "LIBRARY", Sublibrary: "LIBRARY.SUBLIBRARY", Member: "NAME.TYPE",
	Qualified: "LIBRARY.SUBLIBRARY.NAME.TYPE",
}

// A Name holds the parts that its level has. A generic part ends in *.
type Name struct {
	Library, Sublibrary, Member, Type string
}

func (n Name) String() string {
	var parts []string
	for _, p := range [...]string{n.Library, n.Sublibrary, n.Member, n.Type} {
		if p != "" {
			parts = append(parts, p)
		}
	}
	return strings.Join(parts, ".")
}

// An Item is one name, or a source and its target. In a target, = is already
// replaced by the source's part. To is zero if the command gave no target.
type Item struct {
	From, To Name
	// TypedFrom and TypedTo are the operands in the case that they were typed in.
	TypedFrom, TypedTo string
}

// Typed returns From and To in the case that they were typed in. level is that of
// the item's command.
func (i Item) Typed(level Level) (from, to Name) {
	from, err := ParseName(i.TypedFrom, level, true)
	if err != nil { // the * of RESTORE
		return i.From, i.To
	}
	if to, err = parseTarget(i.TypedTo, from, level); err != nil {
		return from, i.To
	}
	return from, to
}

// ParseName splits text into the parts of the given level. It checks the form
// alone: VSE's rule for names is for those who create one to apply, since a
// library may hold longer names.
func ParseName(text string, level Level, generic bool) (Name, error) {
	var n Name
	var fields []*string
	switch level {
	case Library:
		fields = []*string{&n.Library}
	case Sublibrary:
		fields = []*string{&n.Library, &n.Sublibrary}
	case Member:
		fields = []*string{&n.Member, &n.Type}
	default:
		fields = []*string{&n.Library, &n.Sublibrary, &n.Member, &n.Type}
	}
	parts := strings.Split(text, ".")
	if len(parts) != len(fields) {
		return n, fmt.Errorf("%s is not of the form %s", text, levelForms[level])
	}
	for i, part := range parts {
		star := strings.IndexByte(part, '*')
		switch {
		case part == "" && fields[i] != &n.Type, strings.ContainsAny(part, "/\x00"), len(text) > 255:
			return n, fmt.Errorf("%s is not of the form %s", text, levelForms[level])
		case star >= 0 && (!generic || fields[i] == &n.Library && level == Sublibrary):
			return n, fmt.Errorf("%s cannot be generic here", text)
		case star >= 0 && star != len(part)-1:
			return n, fmt.Errorf("%s: a * can only end a name", text)
		}
		*fields[i] = part
	}
	return n, nil
}

// parseTarget reads the target of from.
func parseTarget(text string, from Name, level Level) (Name, error) {
	if level == Qualified {
		level = Sublibrary
	}
	if text == "=" && level != Library {
		text = "=.="
	}
	to, err := ParseName(text, level, level == Member)
	if err != nil {
		return to, err
	}
	for _, p := range [...]struct {
		from string
		to   *string
	}{
		{from.Library, &to.Library}, {from.Sublibrary, &to.Sublibrary},
		{from.Member, &to.Member}, {from.Type, &to.Type},
	} {
		switch {
		case *p.to == "=", *p.to == "*" && !strings.HasSuffix(p.from, "*"):
			*p.to = p.from
		case strings.HasSuffix(*p.to, "*") && !strings.HasSuffix(p.from, "*"):
			return to, fmt.Errorf("the target %s is generic where the source %s is not", text, from)
		}
	}
	return to, nil
}

// items makes names or pairs of the tokens, which are all of one level.
func (g *grammar) items(tokens []token, level Level) ([]Item, error) {
	needTarget := g.shape == pairs && (level != Member || g.verb == "REName")
	var items []Item
	for i := 0; i < len(tokens); i++ {
		if tokens[i].after == ':' {
			return nil, fmt.Errorf("no colon can stand before %s", tokens[i].text)
		}
		from, err := ParseName(tokens[i].text, level, g.generic&level != 0)
		if err != nil {
			return nil, err
		}
		item := Item{From: from, TypedFrom: tokens[i].typed}
		if g.pairsWithNext(tokens[i:], needTarget) {
			i++
			item.TypedTo = tokens[i].typed
			if item.To, err = parseTarget(tokens[i].text, from, level); err != nil {
				return nil, err
			}
		} else if needTarget {
			return nil, fmt.Errorf("%s needs a target: write source:target", from)
		}
		items = append(items, item)
	}
	if (g.shape == one || g.verb == "CONnect") && len(items) > 1 {
		return nil, fmt.Errorf("%s is one operand too many", items[1].From)
	}
	return items, nil
}

func (g *grammar) pairsWithNext(tokens []token, needTarget bool) bool {
	switch {
	case g.shape < pairs || len(tokens) < 2:
		return false
	case tokens[1].after == ':':
		return true
	case g.shape == colonPairs || len(tokens) > 2 && tokens[2].after == ':':
		return false
	}
	return needTarget || tokens[1].after == ' '
}
