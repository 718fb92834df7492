package ops

import (
	"path"
	"slices"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/bytesize"
)

// ShowOptions are the counterpart of [SetOptions].
type ShowOptions struct {
	Type     string
	CodePage func(tx *core.Tx, member core.ID) (int, error) // may be nil
}

// Shown is all that is set for a library, sublibrary, type or member.
type Shown struct {
	Info core.Info

	// Own is what only a library or sublibrary itself can have: max-size, or reuse.
	Own []core.Setting

	// Applying has the value of every other key, and where that was set.
	Applying []core.Setting

	// Narrower is what was set for the types and sublibraries in a directory.
	Narrower []core.Setting

	// Of a member.
	History  core.History
	CodePage int // 0 if it has none of its own
}

// Show returns the settings of p, which may lie in a checkpoint or a moment. A moment has only
// what a member or sublibrary carries itself.
func Show(store *catalog.Store, p Path, options ShowOptions) (Shown, error) {
	lib, err := p.Open(store)
	if err != nil {
		return Shown{}, err
	}
	var s Shown
	if p.Within == "." && options.Type == "" {
		stats, err := lib.Stats()
		if err != nil {
			return Shown{}, p.Wrap(err)
		}
		limit := "none"
		if stats.MaxBytes > 0 {
			limit = bytesize.Size(stats.MaxBytes).String()
		}
		s.Own = []core.Setting{{Key: "max-size", Value: limit}}
	}
	err = viewTarget(store, p, func(t target) error {
		err := s.read(t.tx, t.within, options)
		if t.inMoment {
			s.Applying, s.History = nil, core.History{}
		}
		return p.Wrap(err)
	})
	return s, err
}

func (s *Shown) read(tx *core.Tx, within string, options ShowOptions) error {
	info, scope, err := resolveScope(tx, within, options.Type)
	if err != nil {
		return err
	}
	s.Info = info
	switch {
	case !info.IsDir():
		_, scope.Type = core.SplitName(path.Base(within))
		s.History, err = tx.History(within)
		if err == nil && info.Mode.IsRegular() && options.CodePage != nil {
			s.CodePage, err = options.CodePage(tx, info.ID)
		}
	case scope.Type == "":
		if scope.Sublibrary != "" {
			s.Own = []core.Setting{{Key: "reuse", Value: Reuse(info.Immediate)}}
		}
		s.Narrower, err = settingsUnder(tx, scope)
	}
	if err != nil {
		return err
	}
	s.Applying, err = tx.Settings(scope)
	return err
}

// Reuse returns the word for [core.Info.Immediate] of a sublibrary.
func Reuse(immediate bool) string {
	if immediate {
		return "immediate"
	}
	return "automatic"
}

// settingsUnder returns what was set for the types and sublibraries in a scope.
func settingsUnder(tx *core.Tx, top core.Scope) ([]core.Setting, error) {
	all, err := explicitSettings(tx)
	return slices.DeleteFunc(all, func(s core.Setting) bool {
		return *s.From == top || top.Sublibrary != "" && s.From.Sublibrary != top.Sublibrary
	}), err
}

// explicitSettings returns every setting that was made in a library, each once.
func explicitSettings(tx *core.Tx) ([]core.Setting, error) {
	scopes, err := tx.Scopes()
	if err != nil {
		return nil, err
	}
	var explicit []core.Setting
	for _, scope := range scopes {
		settings, err := tx.Settings(scope)
		if err != nil {
			return nil, err
		}
		for _, s := range settings {
			if s.From != nil && *s.From == scope {
				explicit = append(explicit, s)
			}
		}
	}
	return explicit, nil
}
