package core

import (
	"cmp"
	"errors"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/librfs/librfs/core/internal/index"
)

const (
	maxNote  = 704
	maxNotes = 1000
)

// Revert saves the contents and attributes of a version as the member again. It
// brings a deleted member back, with any directories that it needs.
func (tx *Tx) Revert(path string, number int64) error {
	return tx.Try(func(tx *Tx) error { return tx.copyVersion(path, number, path) })
}

// copyVersion saves a version of the name from under the name to.
func (tx *Tx) copyVersion(from string, number int64, to string) error {
	s, v, err := tx.versionAt(from, number)
	if err != nil || v.Current && from == to {
		return err
	}
	if !v.stored {
		// For the moment, so that there is one way to read it.
		if err := tx.keep(s.line, v, s.has); err != nil {
			return err
		}
		defer tx.freeContents(v)
	}
	contents, err := tx.contents(s.line, v)
	attrs := map[string][]byte{}
	for name, e := range v.attrs {
		if err == nil && name != commentAttr {
			attrs[name], err = tx.attrValue(e, v.owner)
		}
	}
	if err != nil {
		return named(from, err)
	}
	dir, err := tx.restoreDirs(path.Dir(to))
	if err != nil {
		return err
	}
	info, err := tx.Lookup(dir, path.Base(to))
	if tx.always = err != nil; err != nil || !info.Mode.IsRegular() {
		info = Info{Mode: v.Mode, UID: v.UID, GID: v.GID}
	}
	defer func() { tx.always = false }()
	info.Modified, info.Accessed = tx.now, tx.now
	info, err = tx.Put(dir, path.Base(to), info, contents)
	for _, name := range slices.Sorted(maps.Keys(attrs)) {
		if err == nil {
			err = tx.SetAttr(info.ID, name, attrs[name])
		}
	}
	return err
}

// restoreDirs returns the directory at a path, and makes what is missing of it: as
// it was if it has history, and else for the user.
func (tx *Tx) restoreDirs(dirs string) (ID, error) {
	at, way := Root, ""
	for name := range strings.SplitSeq(strings.Trim(path.Clean("/"+dirs), "/"), "/") {
		way = path.Join(way, name)
		s, err := tx.siteOf(way)
		if err != nil {
			return 0, err
		} else if s.has != nil {
			at = s.has.ID
			continue
		}
		info := s.line.folderInfo
		if s.line.folder == 0 {
			info = Info{Mode: s.dir.Mode, UID: tx.user, GID: s.dir.GID}
		}
		if info, err = tx.Create(at, name, info); err != nil {
			return 0, err
		}
		at = info.ID
	}
	return at, nil
}

// Purge drops old versions for good, and returns how many. If path leads to a
// directory it goes through all that is and was under it. pick chooses among the
// versions, with the path of each. The current version always stays.
func (tx *Tx) Purge(path string, pick func(path string, v Version) bool) (dropped int64, err error) {
	err = tx.Try(func(tx *Tx) error {
		s, err := tx.siteOf(path)
		if err != nil {
			return err
		} else if !s.exists() {
			return named(path, fs.ErrNotExist)
		}
		return tx.eachSite(s, strings.Trim(path, "/"), func(path string, s site) error {
			n, err := tx.purgeLine(s, func(v Version) bool { return pick(path, v) })
			dropped += n
			return named(path, err)
		})
	})
	return dropped, err
}

// maxNesting bounds how deep a walk of the history goes.
const maxNesting = 2048

// eachSite calls fn for all that is or was under s, and then for s.
func (tx *Tx) eachSite(s site, at string, fn func(string, site) error) error {
	if strings.Count(at, "/") > maxNesting {
		return invalid("directories nest deeper than %d", maxNesting)
	}
	// A deleted directory may lie behind one that was moved into its place.
	behind := site{line: s.line}
	for _, dir := range []site{s, behind}[:1+bitIf(s.line.folder != 0 && s.line.folder != s.folder(), 1)] {
		for name := ""; dir.folder() != 0; {
			var err error
			if name, err = tx.nameAfter(dir, name); err != nil {
				return named(at, err)
			} else if name == "" {
				break
			}
			inner, err := tx.siteIn(dir, name)
			if err == nil {
				err = tx.eachSite(inner, path.Join(at, name), fn)
			}
			if err != nil {
				return err
			}
		}
	}
	return fn(at, s)
}

func (tx *Tx) purgeLine(s site, pick func(Version) bool) (int64, error) {
	l, going := s.line, map[int64]bool{}
	for _, v := range l.versions {
		if !v.Current && pick(v.Version) {
			going[v.Number] = true
		}
	}
	if len(going) > 0 {
		if err := tx.permit(l, s.has); err != nil {
			return 0, err
		}
	}
	for _, v := range l.versions {
		if !going[v.Number] && v.distance > 0 && going[v.Number+v.distance] {
			if err := tx.unpack(l, v); err != nil {
				return 0, err
			}
		}
	}
	l.versions = slices.DeleteFunc(l.versions, func(v *version) bool {
		if going[v.Number] {
			tx.freeContents(v)
		}
		return going[v.Number]
	})
	if v := l.current(); v != nil {
		tx.revive(l, v) // It may have had contents of its own only as a base.
	}
	if len(l.versions) == 0 && s.has == nil {
		l.notes = nil
	}
	if l.folder != 0 && !tx.hasLines(l.folder) {
		l.folder = 0
	}
	tx.storeLine(l)
	return int64(len(going)), tx.done()
}

// SetNote keeps a short text with the name of a member, whatever saves follow. An
// empty text takes the note away.
func (tx *Tx) SetNote(path, key, text string) error {
	s, err := tx.siteOf(path)
	switch {
	case err != nil || tx.writable() != nil:
		return cmp.Or(tx.writable(), err)
	case s.member() == nil:
		return named(path, cmp.Or(s.notMember(), fs.ErrNotExist))
	case key == "" || len(key) > MaxName || len(text) > maxNote || len(s.line.notes) >= maxNotes && text != "":
		return invalid("a member has at most %d notes, each of at most %d bytes under a key of at most %d", maxNotes, maxNote, MaxName)
	}
	if delete(s.line.notes, key); text != "" {
		s.line.notes, tx.adds = with(s.line.notes, key, &index.Entry{Value: []byte(text)}), true
	}
	tx.storeLine(s.line)
	return tx.done()
}

// notMember returns why what has the name is no member, if anything has it.
func (s site) notMember() error {
	switch {
	case s.has == nil || s.member() != nil:
		return nil
	case s.has.IsDir():
		return ErrIsDir
	}
	return invalid("not a regular file")
}

// CopyHistory gives the name to, and all under it, the history that from has in
// source, which may be of another library. Call it after copying the members
// themselves. The versions go in before the current one.
func (tx *Tx) CopyHistory(source *Tx, from, to string) error {
	return tx.Try(func(tx *Tx) error {
		tx.adds = true
		top, err := source.siteOf(from)
		if err != nil {
			return err
		}
		return source.eachSite(top, "", func(within string, s site) error {
			if len(s.line.versions)+len(s.line.notes) == 0 {
				return nil
			}
			return named(path.Join(from, within), tx.copyLine(source, s, path.Join(to, within)))
		})
	})
}

func (tx *Tx) copyLine(source *Tx, from site, path string) error {
	to, err := tx.siteForHistory(path)
	if err != nil {
		return err
	}
	copied := &line{notes: maps.Clone(from.line.notes)}
	var whole []*version // the copies that are no deltas
	for _, v := range from.withImplied().versions {
		if v.Current && to.member() == nil && !v.stored {
			continue
		}
		c, err := tx.copyOfVersion(source, v)
		if err != nil {
			return err
		}
		c.Current, copied.versions = v.Current && to.member() != nil, append(copied.versions, c)
		if c.stored && c.distance == 0 {
			tx.shareWith(whole, c.chain)
			whole = append(whole, c)
		}
	}
	if d := to.member(); d != nil {
		tx.shareWith(whole, d.chain())
	}
	if v := to.line.current(); v != nil && v.stored {
		v.Current, v.retired = false, tx.now
	}
	to.line.join(copied)
	to.withImplied()
	tx.expireLater(to.line)
	tx.storeLine(to.line)
	return tx.done()
}

// siteForHistory is siteOf, with a deleted directory for each that is missing.
func (tx *Tx) siteForHistory(at string) (site, error) {
	s, err := tx.siteOf(at)
	if !errors.Is(err, fs.ErrNotExist) {
		return s, err
	}
	above, err := tx.siteForHistory(path.Dir(at))
	if err != nil {
		return s, err
	}
	above.line.folder, above.line.folderInfo = tx.state.nextID, Info{Mode: fs.ModeDir | 0o700, UID: tx.user}
	tx.state.nextID++
	tx.storeLine(above.line)
	return tx.siteIn(above, path.Base(at))
}

// copyOfVersion writes the contents of a version of source anew.
func (tx *Tx) copyOfVersion(source *Tx, v *version) (c *version, err error) {
	c = new(*v)
	if !v.stored {
		return c, nil
	}
	c.owner, c.attrs = tx.state.nextID, nil
	tx.state.nextID++
	if c.chain, err = tx.writeChain(int64(c.owner)+v.chain.Owner-int64(v.owner), source.reader(v.chain), tx.editor.Claim); err != nil {
		return nil, err
	}
	for name, e := range v.attrs {
		value, err := source.attrValue(e, v.owner)
		if err == nil {
			e, err = tx.encodeAttr(c.owner, value)
		}
		if err != nil {
			return nil, err
		}
		c.attrs = with(c.attrs, name, e)
	}
	return c, nil
}
