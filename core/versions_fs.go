package core

import (
	"cmp"
	"io"
	"io/fs"
	"iter"
	"path"
	"strconv"

	"github.com/librfs/librfs/core/internal/history"
)

// locateInVersions fills in f for a path under the .versions of a sublibrary.
func (f *file) locateInVersions(sublibrary, name string) error {
	tx := f.tx
	top, err := history.Locate(&tx.view, sublibrary)
	if err != nil || top.Folder() == 0 {
		return cmp.Or(err, fs.ErrNotExist)
	}
	at, above := path.Join(sublibrary, name), cmp.Or(top.Present, top.Dir)
	f.historic = true
	if loc, err := history.Locate(&tx.view, path.Dir(at)); err == nil && name != "" {
		h, err := tx.historyOf(loc)
		if err != nil {
			return err
		}
		if v, err := h.Find(path.Base(at)); err == nil {
			f.openVersion(loc, v, h.Versions[len(h.Versions)-1])
			return nil
		}
	}
	loc, err := history.Locate(&tx.view, at)
	if err != nil {
		return err
	}
	h, err := tx.historyOf(loc)
	switch {
	case err != nil:
		return err
	case loc.Present != nil && loc.Present.IsDir():
		f.info = infoOf(loc.Present)
	case loc.Folder() != 0:
		f.info = infoOfAccess(loc.History.FolderAccess)
		f.info.Modified, f.info.Changed, f.info.Accessed = above.Modified, above.Changed, above.Accessed
	case len(h.Versions) > 0:
		last := h.Versions[len(h.Versions)-1]
		f.info = Info{
			Mode: fs.ModeDir | 0o555, UID: last.UID, GID: last.GID, Modified: last.Saved,
			Changed: last.Saved, Accessed: last.Saved,
		}
	default:
		return fs.ErrNotExist
	}
	f.list = func(after string) iter.Seq2[Entry, error] { return tx.listVersions(loc, h, after) }
	return nil
}

// openVersion shows v to no one whom the last version keeps out.
func (f *file) openVersion(loc history.Location, v, last Version) {
	if d := loc.Member(); d != nil {
		last.Mode, last.UID, last.GID = d.Mode, d.UID, d.GID
	}
	stored := loc.History.Version(v.Number)
	f.info = Info{
		ID: ID(stored.Owner), Links: 1, Size: v.Size, Blocks: (v.Size + 1023) / 1024,
		Mode: v.Mode & last.Mode & 0o555, UID: last.UID, GID: last.GID,
		Created: v.Saved, Modified: v.Modified, Accessed: v.Modified, Changed: v.Saved,
	}
	if !stored.Stored {
		f.info.ID, f.info.Changed = ID(loc.Present.ID), loc.Present.Changed
	}
	f.contents = func() (*io.SectionReader, error) { return loc.Read(&f.tx.view, stored) }
}

// listVersions yields the numbers of the versions at loc, and then the names in it.
func (tx *Tx) listVersions(loc history.Location, h History, after string) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		skipping := after != ""
		for _, v := range h.Versions {
			if number := strconv.FormatInt(v.Number, 10); skipping && number == after {
				skipping, after = false, ""
			} else if !skipping && !yield(Entry{Name: number}, nil) {
				return
			}
		}
		for loc.Folder() != 0 {
			var inner history.Location
			var err error
			after, err = loc.NameAfter(&tx.view, after)
			if err == nil && after != "" {
				inner, err = loc.Child(&tx.view, after)
			}
			if err != nil {
				yield(Entry{}, err)
			}
			if err != nil || after == "" {
				return
			}
			if _, err := h.Find(after); err != nil && (inner.Folder() != 0 || len(inner.WithCurrent().Versions) > 0) &&
				!yield(Entry{Name: after, Type: fs.ModeDir}, nil) {
				return
			}
		}
	}
}
