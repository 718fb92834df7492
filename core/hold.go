package core

import (
	"cmp"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/librfs/librfs/core/internal/history"
	"github.com/librfs/librfs/core/internal/label"
	"github.com/librfs/librfs/core/internal/record"
)

// Hold says that a user has checked a member out.
type Hold struct {
	By    uint32
	Since time.Time
	Base  int64 // the version that the work started from

	// Working is the sublibrary that has the working copy, if there is one. The
	// copy is held too, and its Origin is the sublibrary that it came from.
	Working, Origin string
}

// inSublibrary returns the path that is like the given one in another sublibrary.
func inSublibrary(sublibrary, other string) (moved, was string) {
	was, rest, _ := strings.Cut(strings.TrimPrefix(path.Clean("/"+other), "/"), "/")
	return path.Join(sublibrary, rest), was
}

// CheckOut records the user as the holder of a member. The work starts from the
// version base, or with 0 from the current one. If working names a sublibrary,
// that gets a copy to work on; otherwise the work is done on the member.
func (tx *Tx) CheckOut(path string, base int64, working string) error {
	return tx.Try(func(tx *Tx) error {
		loc, err := history.Locate(&tx.view, path)
		switch {
		case err != nil:
			return err
		case loc.Member() == nil:
			return named(path, cmp.Or(loc.NotMember(), fs.ErrNotExist))
		case loc.History.Hold != nil:
			by, since := loc.History.Hold.By, loc.History.Hold.Since.Format(time.DateTime)
			return named(path, fmt.Errorf("%w: user %d has held it since %s", fs.ErrExist, by, since))
		case checkUnlocked(loc.Present) != nil:
			return named(path, checkUnlocked(loc.Present))
		}
		latest := loc.WithCurrent().Last().Number
		hold := record.Hold{
			By: tx.edit.User, Since: tx.edit.Now, Base: cmp.Or(base, latest), Working: working,
			Latest: latest,
		}
		if err := tx.setHold(path, &hold); err != nil {
			return err
		}
		if working == "" {
			return tx.copyVersion(path, hold.Base, path)
		}
		to, origin := inSublibrary(working, path)
		if err := record.CheckName(working); err != nil {
			return err
		}
		there, err := history.Locate(&tx.view, to)
		if err == nil && (there.Present != nil || there.History.Hold != nil) {
			return named(to, fs.ErrExist)
		}
		if err := tx.copyVersion(path, hold.Base, to); err != nil {
			return err
		}
		info, err := tx.Resolve(to)
		if err == nil {
			_, err = tx.Change(info.ID, func(info *Info) { info.UID, info.Mode = tx.edit.User, info.Mode.Perm()|0o600 })
		}
		if err != nil {
			return err
		}
		return tx.setHold(to, &record.Hold{By: tx.edit.User, Since: tx.edit.Now, Origin: origin})
	})
}

func (tx *Tx) setHold(path string, hold *record.Hold) error {
	loc, err := history.Locate(&tx.view, path)
	if err != nil {
		return err
	}
	loc.History.Hold, tx.edit.Adds = hold, tx.edit.Adds || hold != nil
	loc.History.ScheduleExpiry(&tx.edit)
	loc.History.Store(&tx.edit)
	return tx.edit.Done()
}

// held returns the path and location of the original, whether path leads to that or to
// its working copy, and the path of the working copy if there is one.
func (tx *Tx) held(path string) (original string, loc history.Location, working string, err error) {
	loc, err = history.Locate(&tx.view, path)
	if err == nil && loc.History.Hold != nil && loc.History.Hold.Origin != "" {
		origin, _ := inSublibrary(loc.History.Hold.Origin, path)
		o, err := history.Locate(&tx.view, origin)
		if err == nil && o.History.Hold != nil && o.History.Hold.Working != "" {
			path, loc = origin, o
		}
	}
	if err == nil && loc.History.Hold != nil && loc.History.Hold.Working != "" {
		working, _ = inSublibrary(loc.History.Hold.Working, path)
	}
	return path, loc, working, err
}

// CancelHold ends a hold and leaves any working copy where it is. The holder, the
// owner of the library and root may do so.
func (tx *Tx) CancelHold(path string) error {
	return tx.Try(func(tx *Tx) error {
		path, loc, working, err := tx.held(path)
		root, rootErr := tx.view.Descriptor(record.Root)
		switch {
		case err != nil || rootErr != nil:
			return cmp.Or(err, rootErr)
		case loc.History.Hold == nil || !slices.Contains([]uint32{loc.History.Hold.By, root.UID, 0}, tx.edit.User):
			return named(path, ErrNotHolder)
		}
		if w, err := history.Locate(&tx.view, working); working != "" && err == nil && w.History.Hold != nil {
			tx.edit.FailOn(tx.setHold(working, nil))
		}
		return tx.setHold(path, nil)
	})
}

// CheckIn says what a checked-in version is called. With neither Name nor Prefix
// the name follows from Base by the type's convention.
type CheckIn struct {
	Name    string
	Prefix  string // the sequence to go on with
	Base    string // as for [History.Find]; by default the last named version at or before the one checked out
	Comment string
}

// CheckIn names the current version of a member and ends the user's hold. A
// working copy is first saved as the member, and deleted. Without write control no
// hold is needed. With it, work on a stale base is refused.
func (tx *Tx) CheckIn(path string, c CheckIn) (checked Version, err error) {
	err = tx.Try(func(tx *Tx) error {
		path, loc, working, err := tx.held(path)
		if err != nil {
			return err
		}
		if hold := loc.History.Hold; hold != nil && hold.By != tx.edit.User {
			return named(path, fmt.Errorf("%w: user %d holds it", ErrNotHolder, hold.By))
		}
		if loc.Member() == nil && working == "" {
			return named(path, cmp.Or(loc.NotMember(), fs.ErrNotExist))
		}
		if len(loc.History.Versions) > 0 { // A member's first version needs no hold.
			if err := loc.History.Permit(tx.edit.User, loc.Present); err != nil {
				return named(path, err)
			}
		}
		name, base, err := tx.nameFor(loc, c)
		if err != nil {
			return named(path, err)
		}
		if working != "" {
			if err := tx.takeBack(working, path); err != nil {
				return err
			}
		}
		checked, err = tx.nameCurrent(path, name, base, c.Comment)
		return named(path, err)
	})
	return checked, err
}

// nameFor returns the name that a check-in gives, and that of its base.
func (tx *Tx) nameFor(loc history.Location, c CheckIn) (name, base string, err error) {
	past := loc.WithCurrent()
	h, err := tx.historyOf(loc)
	if err != nil {
		return "", "", err
	}
	request := label.Request{
		Convention: past.Policy.Convention, Example: past.Policy.Example, Name: c.Name, Prefix: c.Prefix,
	}
	for _, v := range h.Versions {
		if v.Name != "" {
			request.Taken = append(request.Taken, v.Name)
			if past.Hold == nil || v.Number <= past.Hold.Base {
				request.Base = v.Name
			}
		}
	}
	if c.Base != "" {
		v, err := h.Find(c.Base)
		if err != nil {
			return "", "", err
		}
		request.Base = v.Name
		if v.Name == "" {
			return "", "", invalid("the base, version %d, has no name", v.Number)
		}
	}
	if name, err = request.Resolve(); err != nil {
		return "", "", invalid("%v", err)
	}
	// In a tree an older base starts a branch. Elsewhere it would undo what followed.
	tip := label.Tip(request.Taken, label.Series(name))
	overtaken := tip != "" && tip != request.Base && label.Series(request.Base) == label.Series(name)
	last, hold := past.Last(), past.Hold
	if hold != nil && hold.Working != "" && (last == nil || last.Number != hold.Latest || !last.Current) {
		overtaken, tip = true, "the member itself"
	}
	if overtaken && past.Policy.WriteControl {
		return "", "", fmt.Errorf("%w (see %s); cancel the hold and check it out again", ErrStaleBase, tip)
	}
	return name, request.Base, nil
}

// takeBack saves a working copy as its original, and deletes it.
func (tx *Tx) takeBack(working, original string) error {
	w, err := history.Locate(&tx.view, working)
	if err != nil || w.Member() == nil {
		return cmp.Or(err, fmt.Errorf("the working copy %s: %w", working, fs.ErrNotExist))
	}
	if err := tx.copyVersion(working, w.WithCurrent().Last().Number, original); err != nil {
		return err
	}
	if err := tx.Remove(ID(w.Dir.ID), w.History.Name); err != nil {
		return err
	}
	return tx.setHold(working, nil)
}

func (tx *Tx) nameCurrent(path, name, base, comment string) (Version, error) {
	loc, err := history.Locate(&tx.view, path)
	if err != nil {
		return Version{}, err
	}
	v, err := loc.CheckIn(&tx.edit, name, base, comment)
	if err != nil {
		return Version{}, err
	}
	checked := versionOf(v)
	checked.Comment = comment
	return checked, tx.edit.Done()
}
