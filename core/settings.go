package core

import (
	"cmp"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/index"
)

const (
	maxSupertypes = 16
	maxSettings   = 10_000
	maxSetting    = 255
)

// Scope is what a setting applies to. The zero Scope is the whole library.
type Scope struct {
	Sublibrary string `json:"sublibrary,omitempty"`
	Type       string `json:"type,omitempty"`
}

// Setting is the value that a key has in some scope.
type Setting struct {
	Key   string `json:"key"`
	Value string `json:"value"`
	From  *Scope `json:"from"` // where it was set; nil for a default
}

// scope is a Scope as it is stored: with the sublibrary's history ID, or 0.
type scope struct {
	sublibrary ID
	memberType string
}

// settings are the entries at the start of the history tree, under ID 0.
type settings map[scope]map[string]string

func (s scope) key(name string) string {
	return idKey(0) + idKey(s.sublibrary) + s.memberType + "\x00" + name
}

func findKey(name string) *settingKey {
	if i := slices.IndexFunc(settingKeys, func(key settingKey) bool { return key.name == name }); i >= 0 {
		return &settingKeys[i]
	}
	return nil
}

func decodeSetting(e *index.Entry) (in scope, name string, err error) {
	rest := strings.TrimPrefix(e.Key, idKey(0))
	if in.sublibrary = ID(index.KeyNumber(rest)); in.sublibrary >= 0 {
		in.memberType, name, _ = strings.Cut(rest[len(idKey(0)):], "\x00")
	}
	if key := findKey(name); key == nil || in.key(name) != e.Key || key.apply(new(policy), string(e.Value)) != nil || !e.Ref.IsZero() {
		return in, name, block.Damaged("a setting is malformed")
	}
	return in, name, nil
}

func (tx *Tx) loadSettings() (settings, error) {
	if s := tx.state.settings.Load(); s != nil {
		return *s, nil
	}
	s := settings{}
	for e, err := range tx.lib.trees.Range(tx.state.history, "", idKey(Root)) {
		if err != nil {
			return nil, err
		}
		in, name, err := decodeSetting(e)
		if err != nil {
			return nil, err
		} else if s[in] == nil {
			s[in] = map[string]string{}
		}
		s[in][name] = string(e.Value)
	}
	tx.state.settings.Store(&s)
	return s, nil
}

// scopes returns those that apply to a type in a sublibrary, strongest first: the
// type and then each of its supertypes, the sublibrary, and the library.
func (s settings) scopes(sublibrary ID, memberType string) (scopes []scope) {
	for depth := 0; memberType != "" && depth <= maxSupertypes; depth++ {
		here, everywhere := scope{sublibrary, memberType}, scope{0, memberType}
		scopes, memberType = append(scopes, here, everywhere), cmp.Or(s[here][supertypeKey], s[everywhere][supertypeKey])
	}
	return append(scopes, scope{sublibrary, ""}, scope{})
}

func (s settings) policy(sublibrary ID, memberType string) policy {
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

func (tx *Tx) resolveScope(in Scope) (scope, settings, error) {
	found := scope{memberType: in.Type}
	if err := checkType(in.Type); err != nil {
		return found, nil, invalid("%v", err)
	}
	if in.Sublibrary != "" {
		_, sub, err := tx.locate(Root, in.Sublibrary)
		if err != nil {
			return found, nil, named(in.Sublibrary, err)
		}
		found.sublibrary = sub.historyID()
	}
	s, err := tx.loadSettings()
	return found, s, err
}

// Settings returns the value of every key that applies in a scope.
func (tx *Tx) Settings(in Scope) (all []Setting, err error) {
	at, s, err := tx.resolveScope(in)
	if err != nil {
		return nil, err
	}
	for _, key := range settingKeys {
		if fits(key.name, in) != nil {
			continue
		}
		setting := Setting{Key: key.name, Value: key.initial}
		for _, from := range s.scopes(at.sublibrary, at.memberType) {
			if value, ok := s[from][key.name]; ok {
				if setting.Value, setting.From = value, (&Scope{Type: from.memberType}); from.sublibrary != 0 {
					setting.From.Sublibrary = in.Sublibrary
				}
				break
			}
		}
		all = append(all, setting)
	}
	return all, nil
}

// Scopes returns the scopes that have settings of their own, in order.
func (tx *Tx) Scopes() (scopes []Scope, err error) {
	s, err := tx.loadSettings()
	if err != nil {
		return nil, err
	}
	names := map[ID]string{0: ""}
	for e, err := range tx.List(Root, "") {
		var sub *descriptor
		if err == nil {
			sub, err = tx.stored(e.ID)
		}
		if err != nil {
			return nil, err
		}
		names[sub.historyID()] = e.Name
	}
	for in := range s {
		if name, exists := names[in.sublibrary]; exists {
			scopes = append(scopes, Scope{name, in.memberType})
		}
	}
	slices.SortFunc(scopes, func(a, b Scope) int {
		return cmp.Or(CompareNames(a.Sublibrary, b.Sublibrary), strings.Compare(a.Type, b.Type))
	})
	return scopes, nil
}

// fits returns why a key cannot be set in a scope, or nil.
func fits(key string, in Scope) error {
	switch {
	case findKey(key) == nil:
		var names []string
		for _, key := range settingKeys {
			names = append(names, key.name)
		}
		return invalid("there is no setting %q; the settings include %s", key, strings.Join(names, ", "))
	case key == supertypeKey && in.Type == "":
		return invalid("only a type has a %s", key)
	case key == lowSpaceKey && in != Scope{}:
		return invalid("only a library has %s", key)
	}
	return nil
}

// Set gives a key a value in a scope; an empty value takes the setting away.
//
//	history        on or off: whether saves leave automatic versions
//	keep           how many versions a name keeps, named ones apart
//	keep-deleted   for how long a deleted member stays: 0, 12h, 7d or forever
//	keep-below     the greatest size that gets automatic versions
//	storage        delta or full
//	convention     for names of versions: none, sequence, multi-sequence or tree
//	example        the first name of a sequence
//	initial-mode   of a new member, in octal, or none
//	write-control  on or off: whether only its holder may change a member
//	supertype      of a type: the type that it takes its settings from
//	low-space      of the library: warn when less than this is available
func (tx *Tx) Set(in Scope, key, value string) error {
	at, s, err := tx.resolveScope(in)
	if err = cmp.Or(tx.writable(), err, fits(key, in)); err != nil {
		return err
	}
	if value == "" {
		tx.delete(&tx.state.history, at.key(key))
	} else if err := s.check(at, key, value); err != nil {
		return err
	} else {
		tx.put(&tx.state.history, &index.Entry{Key: at.key(key), Value: []byte(value)})
	}
	if tx.state.settings = new(atomic.Pointer[settings]); !tx.state.history.Root.IsZero() {
		tx.state.expiry = 1 // The next commit looks at the deleted members anew.
	}
	return tx.done()
}

func (s settings) check(at scope, key, value string) error {
	if err := findKey(key).apply(new(policy), value); err != nil || len(value) > maxSetting {
		return invalid("%s=%s: %v", key, value, cmp.Or(err, ErrNameTooLong))
	} else if len(s) >= maxSettings && s[at] == nil {
		return invalid("a library has settings for at most %d scopes", maxSettings)
	} else if key != supertypeKey {
		return nil
	}
	above := s.scopes(at.sublibrary, value)
	if len(above) > 2*maxSupertypes || slices.ContainsFunc(above, func(in scope) bool { return in.memberType == at.memberType }) {
		return invalid("supertypes cannot form a circle, or a line of more than %d", maxSupertypes)
	}
	return nil
}
