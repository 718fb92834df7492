package ops

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/bytesize"
)

// SetOptions are the changes that [Set] makes.
type SetOptions struct {
	// Pairs are KEY=VALUE. An empty VALUE takes a setting away.
	Pairs []string

	// Type, if set, narrows a library or sublibrary to its members of that type.
	Type string

	// SetCodePage stores the value of the key codepage, which is refused without it. A
	// code page is one of the record attributes, and those belong to package libr.
	SetCodePage func(tx *core.Tx, member core.ID, value string) error
}

// Set changes settings of the library, sublibrary or member p, all or none.
func Set(ctx context.Context, store *catalog.Store, c Caller, p Path, options SetOptions) error {
	return c.Update(ctx, store, p, func(tx *core.Tx) error { return p.Wrap(options.apply(tx, p.Within)) })
}

func (o SetOptions) apply(tx *core.Tx, within string) error {
	info, scope, err := resolveScope(tx, within, o.Type)
	if err != nil {
		return err
	}
	for _, pair := range o.Pairs {
		key, value, ok := strings.Cut(pair, "=")
		switch {
		case !ok:
			err = fmt.Errorf("%q is not KEY=VALUE; 'librfs set --help' lists the keys", key)
		case info.IsDir():
			err = setInScope(tx, info.ID, scope, key, value)
		case key == "codepage" && o.SetCodePage != nil:
			err = o.SetCodePage(tx, info.ID, value)
		default:
			err = setOnMember(tx, within, key, value)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// resolveScope returns what a path stands for, and the scope of the settings there. That
// of a member is its sublibrary.
func resolveScope(tx *core.Tx, within, memberType string) (core.Info, core.Scope, error) {
	scope := core.Scope{Type: memberType}
	info, err := tx.Resolve(within)
	switch {
	case err != nil:
	case info.IsDir() && strings.Contains(within, "/"):
		err = errors.New("a folder has no settings of its own; name its sublibrary")
	case !info.IsDir() && memberType != "":
		err = errors.New("--type goes with a library or sublibrary, not a member")
	case info.ID != core.Root:
		scope.Sublibrary, _, _ = strings.Cut(within, "/")
	}
	return info, scope, err
}

func setInScope(tx *core.Tx, dir core.ID, scope core.Scope, key, value string) error {
	switch key {
	case "max-size":
		if scope != (core.Scope{}) {
			return errors.New("only a library has max-size")
		}
		var limit bytesize.Size
		if value != "" && value != "none" {
			if err := limit.Set(value); err != nil {
				return fmt.Errorf("max-size=%s: %w", value, err)
			}
		}
		return tx.SetMaxSize(int64(limit))
	case "reuse":
		if scope.Sublibrary == "" || scope.Type != "" {
			return errors.New("only a sublibrary has reuse")
		}
		if value != "" && value != "automatic" && value != "immediate" {
			return fmt.Errorf("reuse=%s: it is automatic or immediate", value)
		}
		_, err := tx.Change(dir, func(info *core.Info) { info.Immediate = value == "immediate" })
		return err
	}
	return tx.Set(scope, key, value)
}

func setOnMember(tx *core.Tx, within, key, value string) error {
	switch key {
	case "comment":
		return tx.SetNote(within, core.CommentNote, value)
	case "secondary":
		return replaceSecondaryNames(tx, within, value)
	case "secondary+", "secondary-":
		return changeSecondaryNames(tx, within, value, key == "secondary+")
	}
	return fmt.Errorf("a member has no setting %q; it has comment, codepage and secondary, "+
		"and takes the rest from its type, sublibrary and library", key)
}

func replaceSecondaryNames(tx *core.Tx, within, list string) error {
	h, err := tx.History(within)
	if err != nil {
		return err
	}
	for _, old := range h.SecondaryNames() {
		if err := tx.SetNote(within, core.SecondaryNote+old.Name, ""); err != nil {
			return err
		}
	}
	if list == "" {
		return nil
	}
	return changeSecondaryNames(tx, within, list, true)
}

// changeSecondaryNames adds or removes each NAME or NAME:ATTRIBUTE of a list with commas.
func changeSecondaryNames(tx *core.Tx, within, list string, add bool) error {
	for text := range strings.SplitSeq(list, ",") {
		name, _, _ := strings.Cut(text, ":")
		if name == "" {
			return fmt.Errorf("%q is not a list of secondary names, such as TAXCALC,TAXINIT:ENTRY", list)
		}
		if !add {
			text = ""
		}
		if err := tx.SetNote(within, core.SecondaryNote+name, text); err != nil {
			return err
		}
	}
	return nil
}
