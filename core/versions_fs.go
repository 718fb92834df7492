package core

import (
	"cmp"
	"io"
	"io/fs"
	"iter"
	"path"
	"strconv"
)

// locateInVersions fills in f for a path under the .versions of a sublibrary.
func (f *file) locateInVersions(sublibrary, name string) error {
	tx := f.tx
	top, err := tx.siteOf(sublibrary)
	if err != nil || top.folder() == 0 {
		return cmp.Or(err, fs.ErrNotExist)
	}
	at, above := path.Join(sublibrary, name), cmp.Or(top.has, top.dir)
	f.historic = true
	if s, err := tx.siteOf(path.Dir(at)); err == nil && name != "" {
		h, err := tx.historyOf(s)
		if err != nil {
			return err
		} else if v, err := h.Find(path.Base(at)); err == nil {
			f.openVersion(s, v, h.Versions[len(h.Versions)-1])
			return nil
		}
	}
	s, err := tx.siteOf(at)
	if err != nil {
		return err
	}
	h, err := tx.historyOf(s)
	switch {
	case err != nil:
		return err
	case s.has != nil && s.has.IsDir():
		f.info = s.has.Info
	case s.folder() != 0:
		f.info = s.line.folderInfo
		f.info.Modified, f.info.Changed, f.info.Accessed = above.Modified, above.Changed, above.Accessed
	case len(h.Versions) > 0:
		last := h.Versions[len(h.Versions)-1]
		f.info = Info{Mode: fs.ModeDir | 0o555, UID: last.UID, GID: last.GID, Modified: last.Saved, Changed: last.Saved, Accessed: last.Saved}
	default:
		return fs.ErrNotExist
	}
	f.list = func(after string) iter.Seq2[Entry, error] { return tx.listVersions(s, h, after) }
	return nil
}

// openVersion shows v to no one whom the last version keeps out.
func (f *file) openVersion(s site, v, last Version) {
	if d := s.member(); d != nil {
		last.Mode, last.UID, last.GID = d.Mode, d.UID, d.GID
	}
	stored := s.line.number(v.Number)
	f.info = Info{
		ID: stored.owner, Links: 1, Size: v.Size, Blocks: (v.Size + 1023) / 1024, Mode: v.Mode & last.Mode & 0o555, UID: last.UID, GID: last.GID,
		Created: v.Saved, Modified: v.Modified, Accessed: v.Modified, Changed: v.Saved,
	}
	if !stored.stored {
		f.info.ID, f.info.Changed = s.has.ID, s.has.Changed
	}
	f.contents = func() (*io.SectionReader, error) { return f.tx.versionReader(s, stored) }
}

// listVersions yields the numbers of the versions of s, and then the names in it.
func (tx *Tx) listVersions(s site, h History, after string) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		skipping := after != ""
		for _, v := range h.Versions {
			if number := strconv.FormatInt(v.Number, 10); skipping && number == after {
				skipping, after = false, ""
			} else if !skipping && !yield(Entry{Name: number}, nil) {
				return
			}
		}
		for s.folder() != 0 {
			var inner site
			var err error
			if after, err = tx.nameAfter(s, after); err == nil && after != "" {
				inner, err = tx.siteIn(s, after)
			}
			if err != nil {
				yield(Entry{}, err)
			}
			if err != nil || after == "" {
				return
			}
			if _, err := h.Find(after); err != nil && (inner.folder() != 0 || len(inner.withImplied().versions) > 0) &&
				!yield(Entry{Name: after, Type: fs.ModeDir}, nil) {
				return
			}
		}
	}
}
