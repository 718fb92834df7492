package ops

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/mask"
	"github.com/librfs/librfs/internal/timespec"
)

// DeletedLibraries returns the deleted libraries of a name, the one deleted last first.
func DeletedLibraries(store *catalog.Store, name string) ([]catalog.Deleted, error) {
	all, err := store.Deleted()
	return slices.DeleteFunc(all, func(d catalog.Deleted) bool { return d.Name != name }), err
}

func anyDeleted(store *catalog.Store, name mask.Mask) bool {
	all, _ := store.Deleted() // FindDeletedLibraries reports that.
	return slices.ContainsFunc(all, func(d catalog.Deleted) bool { return name.Match(d.Name) })
}

// FindDeletedLibraries returns the deleted libraries that match a query, and the others that
// hold a member that does, present or deleted. A library matches by its name, as LIB or LIB/,
// by the size of its file, and by the time of its deletion as Query.Modified.
func FindDeletedLibraries(
	ctx context.Context, store *catalog.Store, query Query,
) (matching, holding []catalog.Deleted, err error) {
	f := &finder{Query: query, ctx: ctx, unreadable: func(error) {}}
	if err := f.parseMasks(query.Mask); err != nil {
		return nil, nil, err
	}
	// The mask may also be the path of a directory, which only the library itself could tell.
	asDirectory := &finder{Query: query, ctx: ctx, unreadable: f.unreadable}
	mayBeDirectory := len(f.dirs) > 0 && asDirectory.parseMasks(mask.Quote(ParsePath(query.Mask).String())+"/") == nil
	all, err := store.Deleted()
	if err != nil {
		return nil, nil, err
	}
	slices.SortStableFunc(all, func(a, b catalog.Deleted) int { return strings.Compare(a.Name, b.Name) })
	for _, d := range all {
		switch {
		case f.namesLibrary(d.Name):
			if f.fits(d.Size) && f.Modified.Contains(d.Time) {
				matching = append(matching, d)
			}
		case f.findsInDeleted(store, d), mayBeDirectory && asDirectory.findsInDeleted(store, d):
			holding = append(holding, d)
		}
	}
	return matching, holding, ctx.Err()
}

// namesLibrary reports whether the query asks for a library of the name, and for nothing
// that only a member has.
func (f *finder) namesLibrary(name string) bool {
	ofMembers := []mask.Mask{f.Name, f.Type, f.Secondary, f.Attribute, f.Holder, f.Lock}
	if slices.ContainsFunc(ofMembers, isSet) || f.Version != "" || f.Created != (timespec.Period{}) {
		return false
	}
	text := strings.Trim(f.Mask, "/")
	whole, err := mask.Parse(text)
	return err == nil && !strings.Contains(text, "/") && whole.Match(name)
}

// findsInDeleted reports whether a member of a deleted library matches. Damage hides it.
func (f *finder) findsInDeleted(store *catalog.Store, d catalog.Deleted) bool {
	if len(f.dirs) > 0 && !f.dirs[0].Match(d.Name) {
		return false
	}
	errFound := errors.New("found")
	f.found = func(Found) error { return errFound }
	err := store.ReadDeleted(d, func(lib *core.Library) error {
		for _, f.Deleted = range []bool{true, false} {
			if err := f.searchLibrary(lib, Path{d.Name, "."}); err != nil {
				return err
			}
		}
		return nil
	})
	return errors.Is(err, errFound)
}

// ChooseLibraries returns those of the deleted libraries of one name, newest first, that a
// purge ends. If there is a present one, it counts towards options.Keep.
func ChooseLibraries(deleted []catalog.Deleted, withPresent bool, options PurgeOptions) (chosen []catalog.Deleted) {
	keep := options.Keep
	if withPresent && keep > 0 {
		keep--
	}
	for _, d := range deleted[min(keep, uint(len(deleted))):] {
		if options.Before.IsZero() || d.Time.Before(options.Before) {
			chosen = append(chosen, d)
		}
	}
	return chosen
}
