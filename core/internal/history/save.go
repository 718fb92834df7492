package history

import (
	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/edit"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/policy"
	"github.com/librfs/librfs/core/internal/record"
)

// Supersede notes that the contents of d are no longer those of the name, and keeps
// them if the settings say so. It reports whether it did.
func (h *History) Supersede(tx *edit.Tx, d *record.Descriptor) (kept bool) {
	if h.frozen || !d.Mode.IsRegular() {
		return false
	}
	v := h.Current()
	if v == nil {
		v = h.unlistedVersion(d)
		h.Versions = append(h.Versions, v)
	}
	written := d.Size > 0 || !v.Blank
	if !v.Stored && h.Policy.Keeps(d.Size) && written {
		tx.FailOn(block.UnlessDamage(h.Preserve(tx, v, d)))
	}
	v.Current, v.Superseded = false, tx.Now
	if !v.Stored {
		h.Versions = h.Versions[:len(h.Versions)-1]
		h.unkept = 0
		if written {
			h.unkept = v.Number
		}
		if last := h.Last(); last != nil && written {
			last.Outdated = true
		}
	}
	return v.Stored
}

// Replace is Supersede for contents that others take the place of. Unless they are kept,
// only a moment has them from now on.
func (h *History) Replace(tx *edit.Tx, d *record.Descriptor) {
	if !h.Supersede(tx, d) && d.Size > 0 {
		h.noteLoss(tx)
	}
}

func (h *History) noteLoss(tx *edit.Tx) {
	if !policy.Temporary(h.Name) {
		tx.Lost++
	}
}

// RecordSave notes that the name now stands for d, and reports whether that made a
// new version. Unless written is set, the contents are still to come.
func (h *History) RecordSave(tx *edit.Tx, d *record.Descriptor, written bool) bool {
	if d.IsDir() && h.Folder != 0 && d.ID == tx.State.NextID {
		// A new directory takes over the history of the deleted one that had its name.
		d.Inherited, h.Folder = h.Folder, 0
	}
	if h.frozen || !d.Mode.IsRegular() || len(h.Versions) == 0 {
		return false
	}
	v := h.Current()
	if v != nil && v.Stored { // It was checked in halfway through the save.
		v.Current, v.Superseded, v = false, tx.Now, nil
	} else if v != nil {
		h.Versions = h.Versions[:len(h.Versions)-1]
	}
	previous := h.Last()
	canCompare := previous != nil && previous.Distance == 0 && written
	unchanged := canCompare && !h.ForceVersion && tx.SameChains(previous.Chain, d.Chain())
	inheritOrigin(tx, previous, d, unchanged)
	if unchanged {
		h.makeCurrent(tx, previous)
		return false
	}
	if v == nil {
		v = h.unlistedVersion(d)
		v.Number = max(v.Number, h.unkept+1)
	}
	first := v.Blank
	v.By, v.Saved, v.Blank = tx.User, tx.Now, !written
	h.Versions = append(h.Versions, v)
	if written && first {
		h.prune(tx)
		h.makeDeltas(tx)
		h.ScheduleExpiry(tx)
	}
	return true
}

// These attributes hold what MVS knew of an imported member, and how its bytes hold its records.
const originAttr, recordsAttr = "user.librfs.mvs", "user.librfs.vse"

// inheritOrigin keeps the origin of an imported member when an editor saves a new file, d,
// in its place. The form of its records holds only for contents that are unchanged.
func inheritOrigin(tx *edit.Tx, previous *record.Version, d *record.Descriptor, unchanged bool) {
	if previous == nil || previous.Attrs[originAttr] == nil || !tx.HasRoom() {
		return
	}
	names := []string{originAttr}
	if unchanged {
		names = append(names, recordsAttr)
	}
	for _, name := range names {
		e := previous.Attrs[name]
		own, err := tx.AttrEntry(d.ID, name)
		if own != nil || e == nil || !e.Ref.IsZero() || err != nil {
			continue // A value too long to lie in its entry is none that librfs wrote.
		}
		tx.Put(&tx.State.Descriptors, &index.Entry{Key: record.IDKey(d.ID) + name, Value: e.Value})
	}
}

// Preserve gives v contents of its own: the runs and attributes that d has now. It
// shares the runs, and copies none.
func (h *History) Preserve(tx *edit.Tx, v *record.Version, d *record.Descriptor) error {
	attrs, err := tx.AttrEntries(d.ID)
	if err != nil {
		return err
	}
	if v.Chain, err = tx.ShareChain(d.Chain()); err != nil {
		return err
	}
	v.Stored, v.Blank, v.Owner, v.Sublibrary = true, false, d.ID, h.Sublibrary
	tx.State.VersionBytes += entryCost + int64(len(v.Chain.Inline))
	v.Size, v.Mode, v.UID, v.GID, v.Modified = d.Size, d.Mode, d.UID, d.GID, d.Modified
	for _, e := range attrs {
		_, c, err := record.DecodeAttr(e, d.ID)
		if err == nil {
			c, err = tx.ShareChain(c)
		}
		tx.FailOn(block.UnlessDamage(err))
		if err == nil {
			v.Attrs = withEntry(v.Attrs, record.AttrName(e.Key), &index.Entry{Value: e.Value, Ref: c.Ref})
		}
	}
	return nil
}

// makeCurrent makes v current again, after a save that changed nothing.
func (h *History) makeCurrent(tx *edit.Tx, v *record.Version) {
	v.Current, v.Deleted, v.Outdated = true, false, false
	if v.Name == "" && !h.isBase(v) {
		FreeContents(tx, v)
		*v = record.Version{Number: v.Number, By: v.By, Saved: v.Saved, Current: true}
	}
}

// RecordRewrite notes that the member old has new contents in place, those of d. That
// holds for a patch too; whole says that the draft began by cutting the contents.
//
// A save can span several such steps, and makes one version. saving says that an earlier
// step of this save has made it already. The result is saving for the next step.
func RecordRewrite(tx *edit.Tx, old, d *record.Descriptor, saving, whole bool) bool {
	if old.Size == 0 && tx.State.History.Root.IsZero() {
		return true // as most saves of a new library are
	}
	h, err := ofMember(tx.View, d)
	if h == nil {
		tx.FailOn(block.UnlessDamage(err))
		return true
	}
	if !saving {
		if h.Policy.Keeps(old.Size) && tx.SameChains(old.Chain(), d.Chain()) {
			return false
		}
		if whole {
			h.Replace(tx, old)
		} else {
			h.Supersede(tx, old)
		}
	}
	added := h.RecordSave(tx, d, true)
	if added && whole {
		h.ShareWithMember(tx, d)
	}
	h.Store(tx)
	return added || len(h.Versions) == 0
}

// RecordDelete notes that d is being deleted.
func (h *History) RecordDelete(tx *edit.Tx, d *record.Descriptor) {
	h.noteLoss(tx)
	switch {
	case h.frozen:
	case d.IsDir():
		h.recordDeletedFolder(tx, d.HistoryID(), accessOf(d))
	case d.Links > 1 && len(h.Versions) == 0:
		// Its other names still have the only contents that this one ever had.
	default:
		// A full library must still delete, and IMMEDIATE means at once.
		if h.immediate || h.Policy.KeepDeleted == 0 || !tx.HasRoom() {
			h.Policy.Versions = false
		}
		h.Supersede(tx, d)
		if h.immediate || h.Policy.KeepDeleted == 0 {
			h.dropAutomatic(tx, func(*record.Version) bool { return true })
		}
		if last := h.Last(); last != nil {
			last.Deleted = true
		} else {
			h.Notes = nil
		}
		h.ScheduleExpiry(tx)
	}
}
