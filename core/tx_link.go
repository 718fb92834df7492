package core

import (
	"fmt"
	"io/fs"
	"time"

	"github.com/librfs/librfs/core/internal/history"
	"github.com/librfs/librfs/core/internal/open"
	"github.com/librfs/librfs/core/internal/record"
)

func checkUnlocked(d *record.Descriptor) error {
	if d.Lock != "" {
		return fmt.Errorf("%w with id %s", ErrLocked, d.Lock)
	}
	return nil
}

func checkRemovable(d *record.Descriptor) error {
	if d.IsDir() && !d.Ref.IsZero() {
		return ErrNotEmpty
	}
	return checkUnlocked(d)
}

// Link gives the member id one more name, which dir must not have yet.
func (tx *Tx) Link(dir ID, name string, id ID) (Info, error) {
	d, err := tx.view.Load(record.ID(id))
	switch {
	case err != nil:
	case d.IsDir():
		err = ErrIsDir
	case d.Links == 0:
		err = fs.ErrNotExist
	}
	if err != nil {
		return Info{}, named(name, err)
	}
	parent, _, err := tx.vacancy(dir, name, d.Mode, false)
	if err != nil {
		return Info{}, named(name, err)
	}
	past, err := tx.historyToChange(parent, name, nil)
	var pending bool
	if err == nil {
		pending, err = tx.publishFirst(d.ID, open.Patch)
	}
	if err != nil {
		return Info{}, named(name, err)
	}
	tx.edit.Adds = true
	d.Links++
	tx.edit.AddName(parent, name, d)
	past.RecordSave(&tx.edit, d, !pending)
	past.Store(&tx.edit)
	tx.edit.Store(d)
	tx.edit.Store(parent)
	return infoOf(d), tx.edit.Done()
}

// Remove deletes a name, of a member or an empty directory.
func (tx *Tx) Remove(dir ID, name string) error {
	if err := tx.edit.Writable(); err != nil {
		return err
	}
	parent, d, err := tx.view.Locate(record.ID(dir), name)
	if err == nil {
		err = checkRemovable(d)
	}
	var past *history.History
	if err == nil {
		past, err = tx.historyToChange(parent, name, d)
	}
	if err != nil {
		return named(name, err)
	}
	past.RecordDelete(&tx.edit, d)
	past.Store(&tx.edit)
	tx.edit.Unlink(parent, name, d)
	tx.edit.Store(parent)
	return tx.edit.Done()
}

// RemoveAll deletes a name and all that lies under it, or else nothing.
func (tx *Tx) RemoveAll(dir ID, name string) error {
	return tx.Try(func(tx *Tx) error {
		top, err := tx.Lookup(dir, name)
		if err != nil {
			return err
		}
		for path := []Info{top}; len(path) > 0; {
			last := path[len(path)-1]
			inner, err := tx.emptyOfMembers(last)
			if err != nil {
				return named(tx.Path(last.ID), err)
			}
			if inner.ID != 0 {
				path = append(path, inner)
				continue
			}
			if err := tx.Remove(last.Parent, last.Name); err != nil {
				return err
			}
			path = path[:len(path)-1]
		}
		return nil
	})
}

// emptyOfMembers removes the entries of dir up to its first subdirectory, which
// it returns.
func (tx *Tx) emptyOfMembers(dir Info) (Info, error) {
	if !dir.IsDir() {
		return Info{}, nil
	}
	for e, err := range tx.List(dir.ID, "") {
		if err != nil {
			return Info{}, err
		}
		if e.Type.IsDir() {
			return tx.Lookup(dir.ID, e.Name)
		}
		if err := tx.Remove(dir.ID, e.Name); err != nil {
			return Info{}, err
		}
	}
	return Info{}, nil
}

// Rename moves a name, by the rules of POSIX: it replaces a member, or an empty
// directory, that has the new name.
func (tx *Tx) Rename(fromDir ID, fromName string, toDir ID, toName string) error {
	from, d, err := tx.view.Locate(record.ID(fromDir), fromName)
	if err == nil {
		err = checkUnlocked(d)
	}
	if err != nil {
		return named(fromName, err)
	}
	to, old, err := tx.vacancy(toDir, toName, d.Mode, true)
	if old != nil && old.ID == d.ID {
		return nil
	}
	if to != nil && d.IsDir() && toDir != fromDir {
		if err := tx.checkMove(d, to); err != nil {
			return named(fromName, err)
		}
	}
	if err != nil {
		return named(toName, err)
	}
	if toDir == fromDir {
		to = from
	}
	if err := tx.moveHistory(from, fromName, d, to, toName, old); err != nil {
		return err
	}
	if old != nil {
		tx.edit.Unlink(to, toName, old)
	} else {
		tx.edit.Adds = true
	}
	tx.edit.RemoveName(from, fromName, d)
	tx.edit.AddName(to, toName, d)
	tx.edit.Store(d)
	tx.edit.Store(from)
	if to != from {
		tx.edit.Store(to)
	}
	return tx.edit.Done()
}

// checkMove checks that the directory d may move into to.
func (tx *Tx) checkMove(d, to *record.Descriptor) error {
	for above, err := range tx.view.Ancestors(to) {
		if err != nil {
			return err
		}
		if above.ID == d.ID {
			return invalid("a directory cannot move into itself")
		}
	}
	if to.ID != record.Root {
		return nil
	}
	clash, err := tx.view.Find(d, VersionsName)
	if clash != nil {
		return named(VersionsName, ErrReserved)
	}
	return err
}

// historyToChange returns the history of a name that is about to change, if write
// control allows that. present is what has the name now, if anything.
func (tx *Tx) historyToChange(
	dir *record.Descriptor, name string, present *record.Descriptor,
) (*history.History, error) {
	past, err := history.Of(&tx.view, dir, name)
	if err == nil && present != nil && past.Policy.Versions {
		_, err = tx.publishFirst(present.ID, open.FlushedPatch) // Its last save is a version too.
	}
	if err != nil {
		return nil, err
	}
	past.ForceVersion = tx.forceVersion
	return past, past.Permit(tx.edit.User, present)
}

// moveHistory is the history's part in renaming d over old, which may be nil.
func (tx *Tx) moveHistory(
	fromDir *record.Descriptor, fromName string, d, toDir *record.Descriptor, toName string,
	old *record.Descriptor,
) error {
	to, err := tx.historyToChange(toDir, toName, old)
	if err != nil {
		return named(toName, err)
	}
	from, err := history.Of(&tx.view, fromDir, fromName)
	// A file with no past that replaces a member is a save of that member.
	if err == nil && (!from.IsEmpty() || old == nil && to.Hold == nil) {
		err = from.Permit(tx.edit.User, d)
	}
	var pending bool
	if err == nil {
		// A rewrite is cut short only where it is to replace another member.
		pending, err = tx.publishFirst(d.ID, func(s open.Status) bool { return !s.Rewrite || old != nil })
	}
	if err != nil {
		return named(fromName, err)
	}
	if old == nil && d.Mode.IsRegular() && from.IsEmpty() {
		tx.takeHistoryBack(toDir, to)
	}
	moved := history.RecordRename(&tx.edit, from, to, d, old, !pending)
	if moved != nil && fromDir.ID == toDir.ID && history.IsBackupName(toName, fromName) {
		tx.lib.writer.lastAside = aside{dir: toDir.ID, name: fromName, backup: toName, at: tx.edit.Now, moved: moved}
	}
	return nil
}

// aside is a rename that may be the first half of a save, as sed -i.old makes one.
type aside struct {
	dir          record.ID
	name, backup string
	at           time.Time
	moved        *history.Move
}

// takeHistoryBack is for a vacant name that is about to get a member. If the last one was
// only just put aside as a backup, the history stays with the name after all.
func (tx *Tx) takeHistoryBack(dir *record.Descriptor, past *history.History) {
	const soon = 10 * time.Second
	last := tx.lib.writer.lastAside
	if last.dir != dir.ID || last.name != past.Name || tx.edit.Now.Sub(last.at) > soon || !past.Policy.Versions {
		return
	}
	// Whatever stands in the way leaves the history where it is.
	d, _ := tx.view.Find(dir, last.backup)
	if d == nil || d.ID != last.moved.ID || !d.Changed.Equal(last.at) {
		return
	}
	if backup, err := history.Of(&tx.view, dir, last.backup); err == nil {
		past.TakeBack(&tx.edit, backup, d, last.moved)
	}
}
