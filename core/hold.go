package core

import (
	"cmp"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/label"
)

// Hold says that a user has checked a member out.
type Hold struct {
	By    uint32
	Since time.Time
	Base  int64 // the version that the work started from

	// Working is the sublibrary that has the working copy, if there is one. The
	// copy is held too, and its Origin is the sublibrary that it came from.
	Working, Origin string

	latest int64 // the last version at check-out
}

// permit returns why write control keeps the user from changing the name of l,
// which now stands for has, or nil.
func (tx *Tx) permit(l *line, has *descriptor) error {
	switch {
	case !l.policy.writeControl || tx.unheld || has != nil && !has.Mode.IsRegular():
	case l.hold != nil && l.hold.By != tx.user:
		return fmt.Errorf("%w: user %d holds it", ErrNotHolder, l.hold.By)
	case l.hold == nil && has != nil:
		return fmt.Errorf("%w, and write control is on", ErrNotHolder)
	}
	return nil
}

// permitWrite is permit for writing a member in place.
func (tx *Tx) permitWrite(d *descriptor) error {
	if s, err := tx.loadSettings(); len(s) == 0 {
		return block.UnlessDamage(err)
	}
	l, err := tx.ownLine(d)
	if l == nil {
		return block.UnlessDamage(err)
	}
	return tx.permit(l, d)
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
		s, err := tx.siteOf(path)
		switch {
		case err != nil:
			return err
		case s.member() == nil:
			return named(path, cmp.Or(s.notMember(), fs.ErrNotExist))
		case s.line.hold != nil:
			return named(path, fmt.Errorf("%w: user %d has held it since %s", fs.ErrExist, s.line.hold.By, s.line.hold.Since.Format(time.DateTime)))
		case s.has.unlocked() != nil:
			return named(path, s.has.unlocked())
		}
		latest := s.withImplied().last().Number
		hold := Hold{By: tx.user, Since: tx.now, Base: cmp.Or(base, latest), Working: working, latest: latest}
		if err := tx.setHold(path, &hold); err != nil || working == "" {
			return cmp.Or(err, tx.copyVersion(path, hold.Base, path))
		}
		to, origin := inSublibrary(working, path)
		if err := checkName(working); err != nil {
			return err
		} else if there, err := tx.siteOf(to); err == nil && (there.has != nil || there.line.hold != nil) {
			return named(to, fs.ErrExist)
		} else if err := tx.copyVersion(path, hold.Base, to); err != nil {
			return err
		}
		info, err := tx.Resolve(to)
		if err == nil {
			_, err = tx.Change(info.ID, func(info *Info) { info.UID, info.Mode = tx.user, info.Mode.Perm()|0o600 })
		}
		return cmp.Or(err, tx.setHold(to, &Hold{By: tx.user, Since: tx.now, Origin: origin}))
	})
}

func (tx *Tx) setHold(path string, hold *Hold) error {
	s, err := tx.siteOf(path)
	if err != nil {
		return err
	}
	s.line.hold, tx.adds = hold, tx.adds || hold != nil
	tx.expireLater(s.line)
	tx.storeLine(s.line)
	return tx.done()
}

// held returns the path and site of the original, whether path leads to that or to
// its working copy, and the path of the working copy if there is one.
func (tx *Tx) held(path string) (original string, s site, working string, err error) {
	if s, err = tx.siteOf(path); err == nil && s.line.hold != nil && s.line.hold.Origin != "" {
		origin, _ := inSublibrary(s.line.hold.Origin, path)
		if o, err := tx.siteOf(origin); err == nil && o.line.hold != nil && o.line.hold.Working != "" {
			path, s = origin, o
		}
	}
	if err == nil && s.line.hold != nil && s.line.hold.Working != "" {
		working, _ = inSublibrary(s.line.hold.Working, path)
	}
	return path, s, working, err
}

// CancelHold ends a hold and leaves any working copy where it is. The holder, the
// owner of the library and root may do so.
func (tx *Tx) CancelHold(path string) error {
	return tx.Try(func(tx *Tx) error {
		path, s, working, err := tx.held(path)
		root, rootErr := tx.stored(Root)
		switch {
		case err != nil || rootErr != nil:
			return cmp.Or(err, rootErr)
		case s.line.hold == nil || !slices.Contains([]uint32{s.line.hold.By, root.UID, 0}, tx.user):
			return named(path, ErrNotHolder)
		}
		if w, err := tx.siteOf(working); working != "" && err == nil && w.line.hold != nil {
			tx.check(tx.setHold(working, nil))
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
		path, s, working, err := tx.held(path)
		if err != nil {
			return err
		} else if hold := s.line.hold; hold != nil && hold.By != tx.user {
			return named(path, fmt.Errorf("%w: user %d holds it", ErrNotHolder, hold.By))
		} else if s.member() == nil && working == "" {
			return named(path, cmp.Or(s.notMember(), fs.ErrNotExist))
		}
		if len(s.line.versions) > 0 { // A member's first version needs no hold.
			if err := tx.permit(s.line, s.has); err != nil {
				return named(path, err)
			}
		}
		name, base, err := tx.nameFor(s, c)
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
func (tx *Tx) nameFor(s site, c CheckIn) (name, base string, err error) {
	l := s.withImplied()
	h, err := tx.historyOf(s)
	if err != nil {
		return "", "", err
	}
	request := label.Request{Convention: l.policy.convention, Example: l.policy.example, Name: c.Name, Prefix: c.Prefix}
	for _, v := range h.Versions {
		if v.Name != "" {
			if request.Taken = append(request.Taken, v.Name); l.hold == nil || v.Number <= l.hold.Base {
				request.Base = v.Name
			}
		}
	}
	if c.Base != "" {
		v, err := h.Find(c.Base)
		if err != nil {
			return "", "", err
		} else if request.Base = v.Name; v.Name == "" {
			return "", "", invalid("the base, version %d, has no name", v.Number)
		}
	}
	if name, err = request.Resolve(); err != nil {
		return "", "", invalid("%v", err)
	}
	// In a tree an older base starts a branch. Elsewhere it would undo what followed.
	tip := label.Tip(request.Taken, label.Series(name))
	overtaken := tip != "" && tip != request.Base && label.Series(request.Base) == label.Series(name)
	if last := l.last(); l.hold != nil && l.hold.Working != "" && (last == nil || last.Number != l.hold.latest || !last.Current) {
		overtaken, tip = true, "the member itself"
	}
	if overtaken && l.policy.writeControl {
		return "", "", fmt.Errorf("%w (see %s); cancel the hold and check it out again", ErrStaleBase, tip)
	}
	return name, request.Base, nil
}

// takeBack saves a working copy as its original, and deletes it.
func (tx *Tx) takeBack(working, original string) error {
	w, err := tx.siteOf(working)
	if err != nil || w.member() == nil {
		return cmp.Or(err, fmt.Errorf("the working copy %s: %w", working, fs.ErrNotExist))
	} else if err := tx.copyVersion(working, w.withImplied().last().Number, original); err != nil {
		return err
	}
	return cmp.Or(tx.Remove(w.dir.ID, w.line.name), tx.setHold(working, nil))
}

func (tx *Tx) nameCurrent(path, name, base, comment string) (Version, error) {
	s, err := tx.siteOf(path)
	if err != nil {
		return Version{}, err
	}
	l := s.withImplied()
	v := l.current()
	if v.Name != "" {
		return Version{}, invalid("nothing has changed since version %s", v.Name)
	} else if !v.stored {
		err = tx.keep(l, v, s.has)
	}
	if comment != "" && err == nil {
		v.attrs = with(v.attrs, commentAttr, nil)
		v.attrs[commentAttr], err = tx.encodeAttr(v.owner, []byte(comment))
	}
	if err != nil {
		return Version{}, err
	}
	v.Name, v.Base, v.Comment, v.By, l.hold, tx.adds = name, base, comment, tx.user, nil, true
	tx.storeLine(l)
	return v.Version, tx.done()
}
