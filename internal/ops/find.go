package ops

import (
	"cmp"
	"context"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/mask"
	"github.com/librfs/librfs/internal/timespec"
)

// Query says what [Find] looks for. All that is set must match.
type Query struct {
	// Mask is NAME.TYPE, or NAME for any type. Before it may stand masks for a library,
	// a sublibrary and folders, each with a slash after it. The path of a directory
	// stands for all that is in it. That of a checkpoint or moment may take the place of the library.
	Mask string

	Name, Type           mask.Mask
	Secondary, Attribute mask.Mask // of one and the same secondary name
	Holder               mask.Mask // the name or number of the user who has it checked out
	Lock                 mask.Mask
	Created              timespec.Period
	Deleted              bool // search the deleted members instead

	// Version is a mask for the names and numbers of versions, or *LOW, *HIGH or
	// PREFIX*HIGH. If it is empty, only the last version of each member is looked at.
	Version string

	// These are about each version.
	Modified timespec.Period
	MinSize  int64
	MaxSize  *int64
}

// Found is a version that matches a [Query].
type Found struct {
	Path    Path
	Version core.Version
	History core.History // of its member
	Lock    string
}

// Find calls found for each version that matches, library by library. It tells
// unreadable of each library or part of one that it has to pass over, and goes on.
func Find(
	ctx context.Context, store *catalog.Store, query Query, found func(Found) error, unreadable func(error),
) error {
	f := &finder{Query: query, ctx: ctx, found: found, unreadable: unreadable}
	if past, rest, ok := cutPast(query.Mask); ok {
		return viewTarget(store, past, func(t target) error { return f.searchPast(t, rest) })
	}
	if err := f.parseMasks(directoryAsMask(store, query.Mask)); err != nil {
		return err
	}
	libraries, err := store.Names()
	if err != nil {
		return err
	}
	if len(f.dirs) > 0 {
		libraries = slices.DeleteFunc(libraries, func(name string) bool { return !f.dirs[0].Match(name) })
		if len(libraries) == 0 && (!query.Deleted || !anyDeleted(store, f.dirs[0])) {
			return notFound("no library matches %s; 'librfs ls' lists them, "+
				"and in MASK one character is ?, not /", f.dirs[0])
		}
	}
	for _, library := range libraries {
		if err := f.search(store, Path{library, "."}); err != nil {
			return err
		}
	}
	return nil
}

type finder struct {
	Query
	ctx        context.Context
	found      func(Found) error
	unreadable func(error)
	users      UserNames

	// The parts of Query.Mask, and Query.Version as a mask.
	dirs               []mask.Mask
	nameMask, typeMask mask.Mask
	versionMask        mask.Mask
}

// directoryAsMask returns text or, if that is the path of a directory, a mask for all in it.
func directoryAsMask(store *catalog.Store, text string) string {
	p := ParsePath(text)
	var isDir bool
	err := p.View(store, func(tx *core.Tx) error {
		h, err := tx.History(p.Within)
		isDir = h.Folder && len(h.Versions) == 0
		return err
	})
	if err != nil || !isDir {
		return text
	}
	return mask.Quote(p.String()) + "/"
}

// cutPast splits a mask that starts with the path of a checkpoint or moment.
func cutPast(text string) (past Path, rest string, ok bool) {
	names := strings.Split(strings.TrimPrefix(text, "/"), "/")
	n := 3
	if len(names) < n || names[1] != core.CheckpointsName {
		return past, "", false
	}
	if names[2] == core.MomentsName && len(names) > n {
		n++
	}
	return ParsePath(path.Join(names[:n]...)), strings.Join(names[n:], "/"), true
}

// searchPast searches the checkpoint or moment t with the rest of a mask.
func (f *finder) searchPast(t target, rest string) error {
	if info, err := t.tx.Resolve(rest); err == nil && info.IsDir() && rest != "" {
		rest = mask.Quote(path.Clean(rest)) + "/"
	}
	if err := f.parseMasks("*/" + rest); err != nil {
		return err
	}
	found := f.found
	f.found = func(match Found) error {
		match.Path.Within = path.Join(t.path.Within, match.Path.Within)
		return found(match)
	}
	return f.searchState(t.tx, Path{t.path.Library, "."})
}

func (f *finder) parseMasks(text string) error {
	parts := strings.Split(strings.TrimPrefix(text, "/"), "/")
	for _, part := range parts[:len(parts)-1] {
		dir, err := mask.Parse(part)
		if err != nil {
			return err
		}
		f.dirs = append(f.dirs, dir)
	}
	name, memberType := mask.SplitName(parts[len(parts)-1])
	return cmp.Or(f.nameMask.Set(name), f.typeMask.Set(memberType), f.versionMask.Set(f.Version))
}

// search goes through the library root.
func (f *finder) search(store *catalog.Store, root Path) error {
	lib, err := root.Open(store)
	if err != nil {
		f.unreadable(err)
		return nil
	}
	return f.searchLibrary(lib, root)
}

func (f *finder) searchLibrary(lib *core.Library, root Path) error {
	return lib.View(func(tx *core.Tx) error { return f.searchState(tx, root) })
}

func (f *finder) searchState(tx *core.Tx, root Path) error {
	passOver := func(err error) error {
		f.unreadable(root.Wrap(err))
		return f.ctx.Err()
	}
	visit := func(within string, h core.History) error {
		return f.visit(tx, Path{root.Library, within}, h, passOver)
	}
	return WalkHistory(f.ctx, tx, ".", visit, passOver)
}

// visit reports the versions of one name that match.
func (f *finder) visit(tx *core.Tx, p Path, h core.History, passOver func(error) error) error {
	if depth := strings.Count(p.String(), "/"); depth < len(f.dirs) {
		if !f.dirs[depth].Match(path.Base(p.String())) {
			return fs.SkipDir
		}
		return nil
	}
	isDeleted := !h.Deleted.IsZero()
	if len(h.Versions) == 0 || isDeleted != f.Deleted || !f.matchesName(path.Base(p.Within)) {
		return nil
	}
	info := core.Info{Created: h.Versions[0].Saved}
	if !isDeleted {
		var err error
		info, err = tx.Resolve(p.Within)
		if err != nil {
			return passOver(err)
		}
	}
	if !f.Created.Contains(info.Created) || !f.matchesLock(info.Lock) ||
		!f.matchesHolder(h.Hold) || !f.matchesSecondary(h) {
		return nil
	}
	for _, v := range f.versionsOf(h) {
		if !f.fits(v.Size) || !f.Modified.Contains(v.Modified) {
			continue
		}
		if err := f.found(Found{Path: p, Version: v, History: h, Lock: info.Lock}); err != nil {
			return err
		}
	}
	return nil
}

func (f *finder) fits(size int64) bool {
	return size >= f.MinSize && (f.MaxSize == nil || size <= *f.MaxSize)
}

func (f *finder) matchesName(member string) bool {
	name, memberType := core.SplitName(member)
	return f.Name.Match(name) && f.nameMask.Match(name) && f.Type.Match(memberType) && f.typeMask.Match(memberType)
}

func (f *finder) matchesLock(lock string) bool {
	return !isSet(f.Lock) || lock != "" && f.Lock.Match(lock)
}

func (f *finder) matchesHolder(hold *core.Hold) bool {
	return !isSet(f.Holder) || hold != nil && matchEither(f.Holder, f.users.Name(hold.By), fmt.Sprint(hold.By))
}

func (f *finder) matchesSecondary(h core.History) bool {
	if !isSet(f.Secondary) && !isSet(f.Attribute) {
		return true
	}
	return slices.ContainsFunc(h.SecondaryNames(), func(s core.SecondaryName) bool {
		return f.Secondary.Match(s.Name) && f.Attribute.Match(s.Attribute)
	})
}

// versionsOf returns the versions of h that Query.Version asks for.
func (f *finder) versionsOf(h core.History) []core.Version {
	prefix, high := strings.CutSuffix(f.Version, "*HIGH")
	prefixIsMask := strings.ContainsAny(prefix, `*?/<\`) || strings.HasPrefix(prefix, "-")
	switch {
	case f.Version == "":
		return h.Versions[len(h.Versions)-1:]
	case f.Version == "*LOW": // the first that is named, or else the first
		first := max(0, slices.IndexFunc(h.Versions, func(v core.Version) bool { return v.Name != "" }))
		return h.Versions[first : first+1]
	case high && !prefixIsMask:
		if v, err := h.Find(f.Version); err == nil {
			return []core.Version{v}
		}
		return nil
	}
	return slices.DeleteFunc(slices.Clone(h.Versions), func(v core.Version) bool {
		number := strconv.FormatInt(v.Number, 10)
		return !matchEither(f.versionMask, number, cmp.Or(v.Name, number))
	})
}

func isSet(m mask.Mask) bool { return m.String() != "" }

// matchEither is for what goes by two names: a mask matches if it matches one, and a
// negated mask if it matches both.
func matchEither(m mask.Mask, a, b string) bool {
	if strings.HasPrefix(m.String(), "-") {
		return m.Match(a) && m.Match(b)
	}
	return m.Match(a) || m.Match(b)
}
