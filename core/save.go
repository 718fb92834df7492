package core

import (
	"cmp"
	"errors"
	"maps"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/open"
)

// This file turns what happens to names into versions. Every way of saving comes
// down to two steps on a line: retire, when contents stop being the name's, and
// arrive, when others take their place. They need not be in one transaction.

// lineOf returns the line of a name in dir, with the settings that apply to it.
// Damage to the history switches the line off, and does not stop the work.
func (tx *Tx) lineOf(dir *descriptor, name string) (*line, error) {
	sub, err := tx.sublibraryOf(dir)
	if err != nil {
		return nil, err
	}
	l, err := tx.lineIn(dir.historyID(), sub.historyID(), name)
	l.immediate = sub.Immediate
	return l, block.UnlessDamage(err)
}

func (tx *Tx) lineIn(dir, scope ID, name string) (*line, error) {
	l, err := tx.loadLine(dir, name)
	s, settingsErr := tx.loadSettings()
	_, memberType := SplitName(name)
	l.scope, l.policy = scope, s.policy(scope, memberType)
	if temporary(name) {
		l.policy.history, l.policy.writeControl, l.policy.initialMode = false, false, nil
	}
	l.off = l.off || settingsErr != nil
	return l, cmp.Or(err, settingsErr)
}

// lineToChange is lineOf for a name that is about to change; has is what it
// stands for now, if anything.
func (tx *Tx) lineToChange(dir *descriptor, name string, has *descriptor) (*line, error) {
	l, err := tx.lineOf(dir, name)
	if err == nil && has != nil && l.policy.history {
		_, err = tx.publishFirst(has.ID, open.FlushedPatch) // Its last save is a version too.
	}
	if err != nil {
		return nil, err
	}
	return l, tx.permit(l, has)
}

// implied returns the version that d is, in a line that does not list it.
func (l *line) implied(d *descriptor) *version {
	v := &version{Version: Version{Number: 1, By: d.UID, Saved: d.Created, Current: true}, blank: true}
	if last := l.last(); last != nil {
		v.Number = last.Number + 1
	}
	if d.Modified.After(d.Created) {
		v.Saved = d.Modified
	}
	return v
}

// keep gives v contents of its own: the runs and attributes that d has now.
func (tx *Tx) keep(l *line, v *version, d *descriptor) error {
	attrs, err := tx.attrEntries(d.ID)
	if err != nil {
		return err
	}
	if v.chain, err = tx.shareChain(d.chain()); err != nil {
		return err
	}
	v.stored, v.blank, v.owner, v.scope = true, false, d.ID, l.scope
	v.Size, v.Mode, v.UID, v.GID, v.Modified = d.Size, d.Mode, d.UID, d.GID, d.Modified
	for _, e := range attrs {
		_, c, err := decodeAttr(e, d.ID)
		if err == nil {
			c, err = tx.shareChain(c)
		}
		if tx.check(block.UnlessDamage(err)); err == nil {
			v.attrs = with(v.attrs, e.Key[len(idKey(d.ID)):], &index.Entry{Value: e.Value, Ref: c.Ref})
		}
	}
	return nil
}

// retire notes that the contents of d are no longer those of the name, and keeps
// them if the settings say so.
func (tx *Tx) retire(l *line, d *descriptor) {
	if l.off || !d.Mode.IsRegular() {
		return
	}
	v := l.current()
	if v == nil {
		v = l.implied(d)
		l.versions = append(l.versions, v)
	}
	if !v.stored && l.policy.keeps(d.Size) && (d.Size > 0 || !v.blank) {
		tx.check(block.UnlessDamage(tx.keep(l, v, d)))
	}
	if v.Current, v.retired = false, tx.now; !v.stored {
		l.versions = l.versions[:len(l.versions)-1]
		l.passed = bitIf(d.Size > 0 || !v.blank, v.Number)
	}
}

// arrive notes that the name now stands for d, and reports whether that made a
// new version. Unless written is set, the contents are still to come.
func (tx *Tx) arrive(l *line, d *descriptor, written bool) bool {
	if d.IsDir() && l.folder != 0 && d.ID == tx.state.nextID {
		d.heir, l.folder = l.folder, 0
	}
	if l.off || !d.Mode.IsRegular() || len(l.versions) == 0 {
		return false
	}
	v := l.current()
	if v != nil && v.stored { // It was checked in halfway through the save.
		v.Current, v.retired, v = false, tx.now, nil
	} else if v != nil {
		l.versions = l.versions[:len(l.versions)-1]
	}
	previous := l.last()
	if previous != nil && written && !tx.always && tx.sameContents(previous, d.chain()) {
		tx.revive(l, previous)
		return false
	}
	if v == nil {
		v = l.implied(d)
		v.Number = max(v.Number, l.passed+1)
	}
	first := v.blank
	v.By, v.Saved, v.blank = tx.user, tx.now, !written
	if l.versions = append(l.versions, v); written && first {
		tx.prune(l)
		tx.packNewest(l)
	}
	return true
}

// revive makes v current again, after a save that changed nothing.
func (tx *Tx) revive(l *line, v *version) {
	if v.Current = true; v.Name == "" && !l.isBase(v) {
		tx.freeContents(v)
		*v = version{Version: Version{Number: v.Number, By: v.By, Saved: v.Saved, Current: true}}
	}
}

// rewritten notes that a member has new contents in place, and reports whether a
// save is then going on. saving says that one was before; whole, that it started
// by cutting the contents.
func (tx *Tx) rewritten(old, d *descriptor, saving, whole bool) bool {
	if old.Size == 0 && tx.state.history.Root.IsZero() {
		return true // as most saves of a new library are
	}
	l, err := tx.ownLine(d)
	if l == nil {
		tx.check(block.UnlessDamage(err))
		return true
	}
	if !saving {
		if l.policy.keeps(old.Size) && tx.sameChains(old.chain(), d.chain()) {
			return false
		}
		tx.retire(l, old)
	}
	added := tx.arrive(l, d, true)
	if added && whole {
		tx.shareWithMember(l, d)
	}
	tx.storeLine(l)
	return added || len(l.versions) == 0
}

// ownLine returns the line of the name that d records, or nil if it has lost it.
func (tx *Tx) ownLine(d *descriptor) (*line, error) {
	if d.Name == "" {
		return nil, nil
	}
	parent, err := tx.stored(d.Parent)
	if errors.Is(err, ErrStale) || err == nil && !parent.IsDir() {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	if has, err := tx.find(parent, d.Name); has == nil || has.ID != d.ID {
		return nil, err
	}
	return tx.lineOf(parent, d.Name)
}

// depart notes that d is being deleted.
func (tx *Tx) depart(l *line, d *descriptor) {
	switch {
	case l.off:
	case d.IsDir():
		tx.bury(l, d.historyID(), d.Info)
	case d.Links > 1 && len(l.versions) == 0:
		// Its other names still have the only contents that this one ever had.
	default:
		// A full library must still delete, and IMMEDIATE means at once.
		if l.immediate || l.policy.keepDeleted == 0 || !tx.hasRoom() {
			l.policy.history = false
		}
		if tx.retire(l, d); l.immediate || l.policy.keepDeleted == 0 {
			tx.dropAutomatic(l, func(*version) bool { return true })
		}
		if len(l.versions) == 0 {
			l.notes = nil
		}
		tx.expireLater(l)
	}
}

// hasRoom reports whether tx could add to the library, as it stands.
func (tx *Tx) hasRoom() bool {
	quads := max(0, tx.editor.Quads()-tx.lib.promised)
	if tx.lib.space.Promise(quads, false) != nil {
		return false
	}
	tx.lib.space.Redeem(quads)
	return true
}

// bury keeps the way to the history of a deleted directory, for the next one
// that gets its name.
func (tx *Tx) bury(l *line, folder ID, info Info) {
	if earlier := l.folder; earlier != 0 && earlier != folder {
		l.folder = 0
		tx.check(tx.eachLine(earlier, func(older *line) error {
			newer, err := tx.loadLine(folder, older.name)
			if err != nil {
				return err
			}
			older.join(newer)
			newer.join(older)
			if newer.hold = cmp.Or(newer.hold, older.hold); older.folder != 0 {
				inner, info := newer.folder, newer.folderInfo
				newer.folder, newer.folderInfo = older.folder, older.folderInfo
				if inner != 0 {
					tx.bury(newer, inner, info)
				}
			}
			older.head = head{}
			tx.storeLine(older)
			tx.storeLine(newer)
			return tx.failed
		}))
	}
	if tx.hasLines(folder) {
		l.folder, l.folderInfo = folder, Info{Mode: info.Mode, UID: info.UID, GID: info.GID}
	}
}

// join moves the versions and notes of from to the end of l.
func (l *line) join(from *line) {
	if v := l.current(); v != nil && len(from.versions) > 0 { // only in a damaged history
		if v.Current = false; !v.stored {
			l.versions = l.versions[:len(l.versions)-1]
		}
	}
	var after int64
	if last := l.last(); last != nil && len(from.versions) > 0 {
		after = max(0, last.Number+1-from.versions[0].Number)
	}
	for _, v := range from.versions {
		v.Number, v.scope = v.Number+after, cmp.Or(l.scope, v.scope)
		if v.Name != "" && l.named(v.Name) != nil {
			v.Name = l.freeName(v.Name)
		}
		l.versions = append(l.versions, v)
	}
	if l.notes == nil {
		l.notes = from.notes
	} else {
		maps.Copy(l.notes, from.notes)
	}
	from.versions, from.notes = nil, nil
}

// moveHistory is the history's part in renaming d over old, which may be nil.
func (tx *Tx) moveHistory(fromDir *descriptor, fromName string, d, toDir *descriptor, toName string, old *descriptor) error {
	to, err := tx.lineToChange(toDir, toName, old)
	if err != nil {
		return named(toName, err)
	}
	from, err := tx.lineOf(fromDir, fromName)
	// A file with no past that replaces a member is a save of that member.
	plain := err == nil && len(from.versions) == 0 && from.hold == nil
	if err == nil && (!plain || old == nil && to.hold == nil) {
		err = tx.permit(from, d)
	}
	var pending bool
	if err == nil {
		// A rewrite is cut short only where it is to replace another member.
		pending, err = tx.publishFirst(d.ID, func(s open.Status) bool { return !s.Rewrite || old != nil })
	}
	if err != nil {
		return named(fromName, err)
	}
	if old != nil && old.IsDir() {
		tx.bury(to, old.historyID(), old.Info)
	} else if old != nil {
		tx.retire(to, old)
	}
	switch {
	case !d.Mode.IsRegular():
	case temporary(toName) && !temporary(fromName), to.off:
		// An editor puts the old file aside before it writes the new one.
		tx.retire(from, d)
		tx.expireLater(from)
	case plain:
		if to.join(from); tx.arrive(to, d, !pending) && !pending {
			tx.shareWithMember(to, d)
		}
	default:
		if from.current() == nil {
			from.versions = append(from.versions, from.implied(d))
		}
		if to.join(from); from.hold != nil && to.hold == nil && old == nil {
			to.hold, from.hold = from.hold, nil
		}
		tx.prune(to)
	}
	tx.storeLine(from)
	tx.storeLine(to)
	return nil
}
