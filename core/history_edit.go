package core

import (
	"cmp"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/librfs/librfs/core/internal/history"
	"github.com/librfs/librfs/core/internal/record"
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
	loc, v, err := history.LocateVersion(&tx.view, from, number)
	if err != nil || v.Current && from == to {
		return err
	}
	if !v.Stored {
		// For the moment, so that there is one way to read it.
		if err := loc.History.Preserve(&tx.edit, v, loc.Present); err != nil {
			return err
		}
		defer history.FreeContents(&tx.edit, v)
	}
	contents, err := loc.History.Contents(&tx.view, v)
	attrs := map[string][]byte{}
	for name, e := range v.Attrs {
		if err == nil && name != record.CommentAttr {
			attrs[name], err = tx.view.AttrValue(e, v.Owner)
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
	tx.forceVersion = err != nil // Bringing a member back is a save, whatever it holds.
	if err != nil || !info.Mode.IsRegular() {
		info = Info{Mode: v.Mode, UID: v.UID, GID: v.GID}
	}
	defer func() { tx.forceVersion = false }()
	info.Modified, info.Accessed = tx.edit.Now, tx.edit.Now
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
		loc, err := history.Locate(&tx.view, way)
		if err != nil {
			return 0, err
		}
		if loc.Present != nil {
			at = ID(loc.Present.ID)
			continue
		}
		info := infoOfAccess(loc.History.FolderAccess)
		if loc.History.Folder == 0 {
			info = Info{Mode: loc.Dir.Mode, UID: tx.edit.User, GID: loc.Dir.GID}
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
		loc, err := history.Locate(&tx.view, path)
		if err != nil {
			return err
		}
		if !loc.Exists() {
			return named(path, fs.ErrNotExist)
		}
		return loc.Walk(&tx.view, strings.Trim(path, "/"), func(path string, loc history.Location) error {
			n, err := loc.Purge(&tx.edit, func(v *record.Version) bool { return pick(path, versionOf(v)) })
			dropped += n
			return named(path, err)
		})
	})
	return dropped, err
}

// SetNote keeps a short text with the name of a member, whatever saves follow. An
// empty text takes the note away.
func (tx *Tx) SetNote(path, key, text string) error {
	loc, err := history.Locate(&tx.view, path)
	switch {
	case err != nil || tx.edit.Writable() != nil:
		return cmp.Or(tx.edit.Writable(), err)
	case loc.Member() == nil:
		return named(path, cmp.Or(loc.NotMember(), fs.ErrNotExist))
	case key == "" || len(key) > MaxName || len(text) > maxNote || len(loc.History.Notes) >= maxNotes && text != "":
		return invalid("a member has at most %d notes, each of at most %d bytes under a key of at most %d",
			maxNotes, maxNote, MaxName)
	}
	loc.History.SetNote(key, text)
	if text != "" {
		tx.edit.Adds = true
	}
	loc.History.Store(&tx.edit)
	return tx.edit.Done()
}

// CopyHistory gives the name to, and all under it, the history that from has in
// source, which may be of another library. Call it after copying the members
// themselves. The versions go in before the current one.
func (tx *Tx) CopyHistory(source *Tx, from, to string) error {
	return tx.Try(func(tx *Tx) error {
		tx.edit.Adds = true
		top, err := history.Locate(&source.view, from)
		if err != nil {
			return err
		}
		return top.Walk(&source.view, "", func(within string, loc history.Location) error {
			if len(loc.History.Versions)+len(loc.History.Notes) == 0 {
				return nil
			}
			return named(path.Join(from, within), history.Copy(&tx.edit, &source.view, loc, path.Join(to, within)))
		})
	})
}
