package policy

import (
	"cmp"
	"slices"
	"strings"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/errs"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/record"
)

const (
	maxSupertypes = 16
	maxSettings   = 10_000
	maxSetting    = 255
)

// Scope is what a setting applies to. The zero Scope is the whole library.
type Scope struct {
	Sublibrary record.ID // by its history ID, or 0
	Type       string
}

// Settings are the values that are set, by scope and key. They are the entries at the
// start of the history tree, under ID 0.
type Settings map[Scope]map[string]string

// Key returns the key of a setting in the history tree.
func (s Scope) Key(name string) string {
	return record.IDKey(0) + record.IDKey(s.Sublibrary) + s.Type + "\x00" + name
}

func findKey(name string) *settingKey {
	if i := slices.IndexFunc(settingKeys, func(key settingKey) bool { return key.name == name }); i >= 0 {
		return &settingKeys[i]
	}
	return nil
}

// Decode checks an entry of the settings, and returns its scope and name.
func Decode(e *index.Entry) (in Scope, name string, err error) {
	rest := strings.TrimPrefix(e.Key, record.IDKey(0))
	in.Sublibrary = record.KeyID(rest)
	if in.Sublibrary >= 0 {
		in.Type, name, _ = strings.Cut(rest[len(record.IDKey(0)):], "\x00")
	}
	key := findKey(name)
	if key == nil || in.Key(name) != e.Key || key.apply(new(Policy), string(e.Value)) != nil || !e.Ref.IsZero() {
		return in, name, block.Damaged("a setting is malformed")
	}
	return in, name, nil
}

// Read returns the settings in a history tree.
func Read(trees *index.Reader, history index.Tree) (Settings, error) {
	s := Settings{}
	for e, err := range trees.Range(history, "", record.IDKey(record.Root)) {
		if err != nil {
			return nil, err
		}
		in, name, err := Decode(e)
		if err != nil {
			return nil, err
		}
		if s[in] == nil {
			s[in] = map[string]string{}
		}
		s[in][name] = string(e.Value)
	}
	return s, nil
}

// scopes returns those that apply to a type in a sublibrary, strongest first: the
// type and then each of its supertypes, the sublibrary, and the library.
func (s Settings) scopes(sublibrary record.ID, memberType string) (scopes []Scope) {
	for depth := 0; memberType != "" && depth <= maxSupertypes; depth++ {
		here, everywhere := Scope{sublibrary, memberType}, Scope{0, memberType}
		scopes = append(scopes, here, everywhere)
		memberType = cmp.Or(s[here][supertypeKey], s[everywhere][supertypeKey])
	}
	return append(scopes, Scope{sublibrary, ""}, Scope{})
}

// For returns the policy for a type in a sublibrary.
func (s Settings) For(sublibrary record.ID, memberType string) Policy {
	p := defaultPolicy
	if len(s) > 0 {
		for _, in := range slices.Backward(s.scopes(sublibrary, memberType)) {
			for name, value := range s[in] {
				_ = findKey(name).apply(&p, value) // It was checked when it was read.
			}
		}
	}
	return p
}

// ForName returns the policy for a name in a sublibrary. A temporary file gets no
// versions, write control or initial mode.
func (s Settings) ForName(sublibrary record.ID, name string) Policy {
	_, memberType := record.SplitName(name)
	p := s.For(sublibrary, memberType)
	if Temporary(name) {
		p.Versions, p.WriteControl, p.InitialMode = false, false, nil
	}
	return p
}

// Value is the value that a key has in some scope.
type Value struct {
	Key, Value string
	From       *Scope // where it was set; nil for a default
}

// Values returns the value of every key that applies in a scope.
func (s Settings) Values(in Scope) (all []Value) {
	for _, key := range settingKeys {
		if Fits(key.name, in) != nil {
			continue
		}
		found := Value{Key: key.name, Value: key.initial}
		for _, from := range s.scopes(in.Sublibrary, in.Type) {
			if value, ok := s[from][key.name]; ok {
				found.Value, found.From = value, &from
				break
			}
		}
		all = append(all, found)
	}
	return all
}

// Fits returns why a key cannot be set in a scope, or nil.
func Fits(key string, in Scope) error {
	switch {
	case findKey(key) == nil:
		var names []string
		for _, key := range settingKeys {
			names = append(names, key.name)
		}
		return errs.Invalid("there is no setting %q; the settings include %s", key, strings.Join(names, ", "))
	case key == supertypeKey && in.Type == "":
		return errs.Invalid("only a type has a %s", key)
	case (key == lowSpaceKey || key == HistorySizeKey) && in != Scope{}:
		return errs.Invalid("only a library has %s", key)
	}
	return nil
}

// Check returns why a key that fits the scope cannot be given the value, or nil.
func (s Settings) Check(at Scope, key, value string) error {
	if err := findKey(key).apply(new(Policy), value); err != nil || len(value) > maxSetting {
		return errs.Invalid("%s=%s: %v", key, value, cmp.Or(err, errs.ErrNameTooLong))
	}
	if len(s) >= maxSettings && s[at] == nil {
		return errs.Invalid("a library has settings for at most %d scopes", maxSettings)
	}
	if key != supertypeKey {
		return nil
	}
	above := s.scopes(at.Sublibrary, value)
	if len(above) > 2*maxSupertypes || slices.ContainsFunc(above, func(in Scope) bool { return in.Type == at.Type }) {
		return errs.Invalid("supertypes cannot form a circle, or a line of more than %d", maxSupertypes)
	}
	return nil
}
