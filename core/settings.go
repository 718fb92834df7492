package core

import (
	"cmp"
	"slices"
	"strings"

	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/policy"
	"github.com/librfs/librfs/core/internal/record"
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

func (tx *Tx) resolveScope(in Scope) (policy.Scope, policy.Settings, error) {
	found := policy.Scope{Type: in.Type}
	if err := policy.CheckType(in.Type); err != nil {
		return found, nil, invalid("%v", err)
	}
	if in.Sublibrary != "" {
		_, sub, err := tx.view.Locate(record.Root, in.Sublibrary)
		if err != nil {
			return found, nil, named(in.Sublibrary, err)
		}
		found.Sublibrary = sub.HistoryID()
	}
	s, err := tx.view.Settings()
	return found, s, err
}

// Settings returns the value of every key that applies in a scope.
func (tx *Tx) Settings(in Scope) (all []Setting, err error) {
	at, s, err := tx.resolveScope(in)
	if err != nil {
		return nil, err
	}
	for _, value := range s.Values(at) {
		setting := Setting{Key: value.Key, Value: value.Value}
		if from := value.From; from != nil {
			setting.From = &Scope{Type: from.Type}
			if from.Sublibrary != 0 {
				setting.From.Sublibrary = in.Sublibrary
			}
		}
		all = append(all, setting)
	}
	return all, nil
}

// Scopes returns the scopes that have settings of their own, in order.
func (tx *Tx) Scopes() (scopes []Scope, err error) {
	s, err := tx.view.Settings()
	if err != nil {
		return nil, err
	}
	names := map[record.ID]string{0: ""}
	for e, err := range tx.view.List(record.Root, "") {
		var sub *record.Descriptor
		if err == nil {
			sub, err = tx.view.Descriptor(e.ID)
		}
		if err != nil {
			return nil, err
		}
		names[sub.HistoryID()] = e.Name
	}
	for in := range s {
		if name, exists := names[in.Sublibrary]; exists {
			scopes = append(scopes, Scope{name, in.Type})
		}
	}
	slices.SortFunc(scopes, func(a, b Scope) int {
		return cmp.Or(CompareNames(a.Sublibrary, b.Sublibrary), strings.Compare(a.Type, b.Type))
	})
	return scopes, nil
}

// Set gives a key a value in a scope; an empty value takes the setting away.
//
//	history        on or off: whether saves leave automatic versions
//	keep           how many versions a name keeps, named ones apart; auto goes by age
//	history-size   of the library: the space that automatic versions and moments may take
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
	err = cmp.Or(tx.edit.Writable(), err, policy.Fits(key, at))
	if err != nil {
		return err
	}
	if value == "" {
		tx.edit.Delete(&tx.view.State.History, at.Key(key))
	} else if err := s.Check(at, key, value); err != nil {
		return err
	} else {
		tx.edit.Put(&tx.view.State.History, &index.Entry{Key: at.Key(key), Value: []byte(value)})
	}
	tx.view.State.ForgetSettings()
	if key == policy.HistorySizeKey {
		tx.view.State.VersionBytes = uncounted
	}
	if !tx.view.State.History.Root.IsZero() {
		tx.view.State.Expiry = 1 // The next commit looks at the deleted members anew.
	}
	return tx.edit.Done()
}
