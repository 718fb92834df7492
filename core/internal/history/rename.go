package history

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/librfs/librfs/core/internal/edit"
	"github.com/librfs/librfs/core/internal/policy"
	"github.com/librfs/librfs/core/internal/record"
)

func accessOf(d *record.Descriptor) record.Access {
	return record.Access{Mode: d.Mode, UID: d.UID, GID: d.GID}
}

// recordDeletedFolder notes where the histories of a deleted directory lie, so that
// the next directory of its name takes them over.
func (h *History) recordDeletedFolder(tx *edit.Tx, folder record.ID, access record.Access) {
	h.mergeDeletedFolder(tx, folder, nil)
	if hasAny(tx.View, folder) {
		h.Folder, h.FolderAccess = folder, access
	}
}

// mergeDeletedFolder moves the histories of any deleted directory that had the name to
// the directory with the history ID folder, in front of those that it has. present is
// that directory, unless it is deleted too.
func (h *History) mergeDeletedFolder(tx *edit.Tx, folder record.ID, present *record.Descriptor) {
	earlier := h.Folder
	if earlier == 0 || earlier == folder {
		return
	}
	h.Folder = 0
	tx.FailOn(each(tx.View, earlier, func(older *History) error {
		newer, err := load(tx.View, folder, older.Name)
		var inner *record.Descriptor
		if err == nil && present != nil {
			inner, err = tx.Find(present, older.Name)
		}
		if err != nil {
			return err
		}
		older.Append(tx, newer)
		newer.Append(tx, older)
		newer.Hold = cmp.Or(newer.Hold, older.Hold)
		if older.Folder != 0 {
			deleted, access := newer.Folder, newer.FolderAccess
			newer.Folder, newer.FolderAccess = older.Folder, older.FolderAccess
			if deleted != 0 {
				newer.recordDeletedFolder(tx, deleted, access)
			}
			if inner != nil && inner.IsDir() {
				newer.mergeDeletedFolder(tx, inner.HistoryID(), inner)
			}
		}
		if inner != nil && inner.Mode.IsRegular() && newer.Current() == nil {
			newer.RecordSave(tx, inner, true)
		}
		older.Head = record.Head{}
		older.Store(tx)
		newer.Store(tx)
		return tx.Failed
	}))
}

// IsEmpty reports whether the name has neither versions nor a hold. To rename such a
// file over a member is to save that member.
func (h *History) IsEmpty() bool { return len(h.Versions) == 0 && h.Hold == nil }

// RecordRename notes that d is being renamed over old, which may be nil, and stores
// the histories of both names. Unless written is set, d's contents are still to come.
// If the history went along, it returns how, for [History.TakeBack].
func RecordRename(tx *edit.Tx, from, to *History, d, old *record.Descriptor, written bool) (moved *Move) {
	if old != nil && old.IsDir() {
		to.recordDeletedFolder(tx, old.HistoryID(), accessOf(old))
	} else if old != nil {
		to.Replace(tx, old)
	}
	switch {
	case d.IsDir():
		if !to.frozen {
			to.mergeDeletedFolder(tx, d.HistoryID(), d)
		}
	case !d.Mode.IsRegular():
	case policy.Temporary(to.Name) && !policy.Temporary(from.Name), to.frozen:
		// An editor puts the old file aside before it writes the new one.
		from.Supersede(tx, d)
		from.ScheduleExpiry(tx)
	default:
		moved = to.takeOver(tx, from, d, old == nil, written)
	}
	from.Store(tx)
	to.Store(tx)
	return moved
}

// takeOver gives h the member d, with those versions of from that are its own. No version
// is dropped, whatever the number to keep.
func (h *History) takeOver(tx *edit.Tx, from *History, d *record.Descriptor, vacant, written bool) *Move {
	from.complete(tx)
	others := slices.Clone(from.Versions[:from.firstOwn(tx.Now, d, len(h.Versions) > 0 || !vacant)])
	from.Versions = from.Versions[len(others):]
	if v := from.Current(); len(others) > 0 && len(from.Versions) == 1 && v != nil && !v.Stored {
		from.Versions = nil
	}
	defer func() {
		from.Versions = others
		from.ScheduleExpiry(tx)
	}()
	if from.IsEmpty() {
		h.Append(tx, from)
		if h.RecordSave(tx, d, written) && written {
			h.ShareWithMember(tx, d)
		}
		return &Move{ID: d.ID, own: 1, first: 1}
	}
	if from.Current() == nil {
		from.Versions = append(from.Versions, from.unlistedVersion(d))
	}
	moved := &Move{ID: d.ID, own: len(from.Versions), first: from.Versions[0].Number}
	h.Append(tx, from)
	if from.Hold != nil && h.Hold == nil && vacant {
		h.Hold, from.Hold = from.Hold, nil
	}
	return moved
}

// firstOwn returns the index of the first version that goes along when d is renamed. Those
// from before the name's last deletion stay behind if it is a scratch name: if d is new,
// or is saved over another member.
func (h *History) firstOwn(now time.Time, d *record.Descriptor, saving bool) int {
	const young = time.Minute
	for i, v := range slices.Backward(h.Versions) {
		isNew := len(h.Versions)-i <= 2 && now.Sub(d.Created) < young
		if v.Deleted && (saving || isNew) && h.canPart(i+1) {
			return i + 1
		}
	}
	return 0
}

// canPart reports whether no version before index i is a delta against one from i on.
func (h *History) canPart(i int) bool {
	return i == len(h.Versions) ||
		!slices.ContainsFunc(h.Versions[:i], func(v *record.Version) bool { return v.Number+v.Distance >= h.Versions[i].Number })
}

// Move is the versions that a member took along to a new name.
type Move struct {
	ID    record.ID
	own   int   // how many, with the current one
	first int64 // the number that the first had
}

// IsBackupName reports whether tools that put a member aside, before they write a new one
// under its name, might call it so: TAX.A.old, TAX.A.~1~, orig_TAX.A or TAX.OLD.
func IsBackupName(name, of string) bool {
	stem, ending := record.SplitName(name)
	ownStem, _ := record.SplitName(of)
	return strings.Contains(name, of) ||
		stem == ownStem && (strings.EqualFold(ending, "old") || strings.EqualFold(ending, "bak"))
}

// TakeBack is for a name that gets a new member just after its last one, d, was renamed to
// a backup. That turns out to have been a save, so the history returns from aside.
func (h *History) TakeBack(tx *edit.Tx, aside *History, d *record.Descriptor, moved *Move) {
	aside.complete(tx)
	if len(aside.Versions) == 0 {
		aside.Versions = append(aside.Versions, aside.unlistedVersion(d))
	}
	others := len(aside.Versions) - moved.own
	if h.frozen || aside.frozen || aside.partial || others < 0 || aside.Current() == nil || !aside.canPart(others) {
		return
	}
	back := &History{Versions: slices.Clone(aside.Versions[others:]), Notes: aside.Notes}
	aside.Versions, aside.Notes = aside.Versions[:others], nil
	shift := back.Versions[0].Number - moved.first
	for _, v := range back.Versions {
		v.Number -= shift
	}
	if h.Hold == nil {
		h.Hold, aside.Hold = aside.Hold, nil
	}
	h.Append(tx, back)
	h.Supersede(tx, d)
	aside.Store(tx)
}
