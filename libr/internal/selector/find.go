package selector

import (
	"errors"
	"fmt"
	"io/fs"
	"regexp"
	"slices"
	"strings"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/libr/internal/deck"
)

// An AmbiguousError is a name that matches nothing exactly, and several things
// in another case.
type AmbiguousError struct {
	Name       string
	Candidates []string
}

func (e *AmbiguousError) Error() string {
	return fmt.Sprintf("%s could be %s: rename all but one of them", e.Name, strings.Join(e.Candidates, " or "))
}

// Among returns name if names has it, and else the one that differs from it
// only in case. If there is none the error is fs.ErrNotExist.
func Among(names []string, name string) (string, error) {
	if slices.Contains(names, name) {
		return name, nil
	}
	upper := deck.Upper(name)
	names = slices.DeleteFunc(slices.Clone(names), func(n string) bool { return deck.Upper(n) != upper })
	switch len(names) {
	case 0:
		return "", fs.ErrNotExist
	case 1:
		return names[0], nil
	}
	return "", &AmbiguousError{name, names}
}

// Find is Among for the entries of dir.
func Find(tx *core.Tx, dir core.ID, name string) (core.Info, error) {
	info, err := tx.Lookup(dir, name)
	if !errors.Is(err, fs.ErrNotExist) || strings.HasSuffix(name, ".") {
		return info, err
	}
	names, err := spellings(tx, dir, name)
	if err == nil {
		name, err = Among(names, name)
	}
	if err != nil {
		return core.Info{}, err
	}
	return tx.Lookup(dir, name)
}

// spellings returns the entries of dir that differ from absent only in case.
//
// Every CATALOG of a new member asks this, so it must not read the directory.
// The possible spellings are in order, as the entries are: each entry that is
// met rules out all the spellings before it, and a few seeks settle the matter.
func spellings(tx *core.Tx, dir core.ID, absent string) (found []string, err error) {
	upper := deck.Upper(absent)
	for at, more := upper, true; more; {
		if at != absent {
			if _, err := tx.Lookup(dir, at); err == nil {
				found = append(found, at)
			} else if !errors.Is(err, fs.ErrNotExist) {
				return nil, err
			}
		}
		more = false
		for e, err := range tx.List(dir, at) {
			if err != nil {
				return nil, err
			}
			at, more = spellingFrom(upper, e.Name)
			break
		}
	}
	return found, nil
}

// spellingFrom returns the first spelling of upper that is not before name.
func spellingFrom(upper, name string) (string, bool) {
	if deck.Upper(name) == upper {
		return name, true
	}
	want, have := key(upper), key(name)
	same := 0
	for same < len(want) && same < len(have) && deck.Upper(have[same:same+1]) == want[same:same+1] {
		same++
	}
	for i := min(same, len(want)-1); i >= 0; i-- {
		for _, c := range [...]byte{want[i], lower(want[i])} {
			if i == len(have) || c > have[i] {
				typ, stem, _ := strings.Cut(have[:i]+string([]byte{c})+want[i+1:], "\x00")
				return Pattern{stem, typ}.String(), true
			}
		}
	}
	return "", false
}

// key orders names as core.CompareNames does.
func key(name string) string {
	if strings.HasSuffix(name, ".") {
		return "\x00" + name[:len(name)-1] + "\x00"
	}
	stem, typ := core.SplitName(name)
	return typ + "\x00" + stem
}

func lower(c byte) byte {
	if 'A' <= c && c <= 'Z' {
		return c - 'A' + 'a'
	}
	return c
}

// unfinished matches the name under which librfs writes a file until that is whole.
// A run's own tape or punch file has one, and may lie on the mount.
var unfinished = regexp.MustCompile(`^\.librfs-[A-Z2-7]{26,}$`)

// Entries returns the entries of dir that keep accepts, in the order of Compare.
func Entries(tx *core.Tx, dir core.ID, keep func(core.Entry) bool) ([]core.Entry, error) {
	var entries []core.Entry
	for e, err := range tx.List(dir, "") {
		if err != nil {
			return nil, err
		}
		if keep(e) && !unfinished.MatchString(e.Name) {
			entries = append(entries, e)
		}
	}
	slices.SortFunc(entries, func(a, b core.Entry) int { return Compare(a.Name, b.Name) })
	return entries, nil
}

// Select returns the entries of dir that p names, of any kind. None is no error.
func Select(tx *core.Tx, dir core.ID, p Pattern) ([]core.Entry, error) {
	if p.Generic() {
		return Entries(tx, dir, func(e core.Entry) bool { return p.Match(e.Name) })
	}
	info, err := Find(tx, dir, p.String())
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return []core.Entry{{Name: info.Name, ID: info.ID, Type: info.Mode.Type()}}, nil
}
