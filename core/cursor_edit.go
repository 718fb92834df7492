package core

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"strings"
	"time"
)

// Insert adds a segment and moves to it. Where s leaves the key of its parent
// empty, that is the cursor's.
//
// A sublibrary or member takes its mode and owner from s.Info or, if that has no
// mode, from its directory; a name that is taken gives [fs.ErrExist]. A member's
// contents are s.Data. A record becomes number s.Record, or with 0 the last.
func (c *Cursor) Insert(s Segment) error {
	switch s.Level {
	case SublibraryLevel:
		s.Member = ""
	case RecordLevel:
		s.Member = cmp.Or(s.Member, c.at.Member)
		fallthrough
	case MemberLevel:
		s.Sublibrary = cmp.Or(s.Sublibrary, c.at.Sublibrary)
		if s.Sublibrary == "" || s.Member == "" && s.Level == RecordLevel {
			return ErrNoPosition
		}
	default:
		return fmt.Errorf("%w: there is no level %d", fs.ErrInvalid, s.Level)
	}
	if s.Sublibrary == "" || strings.Contains(s.Sublibrary, "/") ||
		s.Level > SublibraryLevel && s.path() != s.Sublibrary+"/"+s.Member {
		return fmt.Errorf("%w: %q and %q are not the key of a segment", fs.ErrInvalid, s.Sublibrary, s.Member)
	}
	insert := c.insertNamed
	if s.Level == RecordLevel {
		insert = c.insertRecord
	}
	at, err := insert(s)
	if err != nil {
		return err
	}
	if c.parent == RecordLevel || at.Sublibrary != c.at.Sublibrary ||
		c.parent == MemberLevel && at.Member != c.at.Member {
		c.parent = 0
	}
	c.at = at
	return nil
}

func (c *Cursor) insertNamed(s Segment) (position, error) {
	above, name := path.Split(s.path())
	dir, err := c.tx.Resolve(strings.TrimSuffix(above, "/"))
	if err != nil {
		return position{}, err
	}
	if _, err := c.tx.Lookup(dir.ID, name); !errors.Is(err, fs.ErrNotExist) {
		return position{}, cmp.Or(err, named(s.path(), fs.ErrExist))
	}
	info := s.Info
	if info.Mode == 0 {
		info.Mode, info.UID, info.GID = dir.Mode.Perm(), dir.UID, dir.GID
		if s.Level == MemberLevel {
			info.Mode &^= 0o111
		}
	}
	info.Mode &^= fs.ModeType
	if s.Level == SublibraryLevel {
		info.Mode |= fs.ModeDir
		s.Info, err = c.tx.Create(dir.ID, name, info)
	} else {
		s.Info, err = c.tx.Put(dir.ID, name, info, bytes.NewReader(s.Data))
	}
	s.Record, s.Data = 0, nil
	return position{Segment: s}, err
}

func (c *Cursor) insertRecord(s Segment) (position, error) {
	info, err := c.tx.Resolve(s.path())
	err = cmp.Or(err, checkRecord(s.Data))
	if err != nil {
		return position{}, err
	}
	if !info.Mode.IsRegular() {
		return position{}, fmt.Errorf("%w: %s is not a member", fs.ErrInvalid, s.path())
	}
	at := position{Segment: Segment{Level: RecordLevel, Sublibrary: s.Sublibrary, Member: s.Member, Info: info}}
	for err == nil && (s.Record == 0 || at.Record < s.Record-1) {
		at, err = c.records.after(c.tx, at)
	}
	if s.Record < 0 || s.Record > 0 && errors.Is(err, ErrEnd) {
		return at, fmt.Errorf("%w: %s has no place for a record %d", fs.ErrInvalid, s.path(), s.Record)
	}
	if err != nil && !errors.Is(err, ErrEnd) {
		return at, err
	}
	text, start := string(s.Data)+"\n", at.end
	if at.Record > 0 && at.end-at.start == int64(len(at.Data)) {
		text, start = "\n"+text, start+1 // The last line had no end.
	}
	at.Info, err = c.splice(at.Segment, at.end, at.end, text)
	at.Record, at.Data, at.start, at.end = at.Record+1, s.Data, start, at.end+int64(len(text))
	return at, err
}

func checkRecord(data []byte) error {
	if len(data) > MaxRecord || bytes.Contains(data, []byte("\n")) {
		return fmt.Errorf("%w: a record is one line of at most %d bytes", fs.ErrInvalid, MaxRecord)
	}
	return nil
}

// current returns the position, if what was got there is still so.
func (c *Cursor) current() (position, error) {
	at := c.at
	if at.Level == 0 || at.gone {
		return at, ErrNoPosition
	}
	info, err := c.tx.Resolve(at.path())
	if errors.Is(err, fs.ErrNotExist) || err == nil && info.ID != at.Info.ID {
		err = named(at.path(), ErrStale)
	}
	at.Info = info
	return at, err
}

// Replace gives the record at the cursor a new text, or the member new contents.
// If the member was replaced or deleted since it was got, other than through this
// cursor, the error wraps [ErrStale].
//
// Each change of a record saves the whole member, as [Tx.Put] does, and keeps its
// attributes. Of a cursor's changes to a member only the last stays as a version.
// To change many records, replace the member.
func (c *Cursor) Replace(data []byte) error {
	at, err := c.current()
	switch {
	case err != nil:
	case at.Level == SublibraryLevel:
		err = named(at.path(), ErrIsDir)
	case at.Level == MemberLevel:
		at.Info, err = c.splice(at.Segment, 0, at.Info.Size, string(data))
	default:
		if err = checkRecord(data); err == nil {
			err = c.replaceRecord(&at, string(data))
		}
	}
	if err == nil {
		c.at = at
	}
	return err
}

func (c *Cursor) replaceRecord(at *position, text string) error {
	contents, err := c.tx.Reader(at.Info.ID)
	if err != nil {
		return err
	}
	old := make([]byte, at.end-at.start)
	if _, err := io.ReadFull(io.NewSectionReader(contents, at.start, int64(len(old))), old); err != nil {
		return named(at.path(), err)
	}
	// A last line that has no end stays so, unless nothing would be left of it.
	if old[len(old)-1] == '\n' || text == "" {
		text += "\n"
	}
	if text != string(old) {
		at.Info, err = c.splice(at.Segment, at.start, at.end, text)
		at.end = at.start + int64(len(text))
	}
	return err
}

// Delete deletes the segment at the cursor, and all that is under it. GetNext then
// finds what followed.
func (c *Cursor) Delete() error {
	at, err := c.current()
	if err != nil {
		return err
	}
	if at.Level == RecordLevel {
		at.Info, err = c.splice(at.Segment, at.start, at.end, "")
		at.Record, at.end = at.Record-1, at.start
	} else {
		var dir Info
		if dir, err = c.tx.Resolve(path.Dir(at.path())); err == nil {
			err = c.tx.RemoveAll(dir.ID, path.Base(at.path()))
		}
	}
	at.gone = true
	if err == nil {
		c.at = at
	}
	return err
}

// splice saves a member with text in place of its bytes from start up to end.
func (c *Cursor) splice(s Segment, start, end int64, text string) (saved Info, err error) {
	err = c.tx.Try(func(tx *Tx) error {
		dir, dirErr := tx.Resolve(path.Dir(s.path()))
		old, readErr := tx.Reader(s.Info.ID)
		names, err := tx.Attrs(s.Info.ID)
		values := make([][]byte, len(names))
		for i := 0; i < len(names) && err == nil; i++ {
			values[i], err = tx.Attr(s.Info.ID, names[i])
		}
		err = cmp.Or(dirErr, readErr, err)
		if err != nil {
			return err
		}
		s.Info.Modified = time.Time{}
		head, tail := io.NewSectionReader(old, 0, start), io.NewSectionReader(old, end, old.Size()-end)
		contents := io.MultiReader(head, strings.NewReader(text), tail)
		before, err := c.lastVersion(s.path())
		if err == nil {
			saved, err = tx.Put(dir.ID, path.Base(s.path()), s.Info, contents)
		}
		for i := 0; i < len(names) && err == nil; i++ {
			err = tx.SetAttr(saved.ID, names[i], values[i])
		}
		if err != nil {
			return err
		}
		return c.supersede(s.path(), before)
	})
	return saved, err
}

func (c *Cursor) lastVersion(member string) (int64, error) {
	h, err := c.tx.History(member)
	if len(h.Versions) == 0 {
		return 0, err
	}
	return h.Versions[len(h.Versions)-1].Number, err
}

// supersede follows a save over the version before. If the cursor made that one
// too it is dropped: a run of changes must not push the real history out.
func (c *Cursor) supersede(member string, before int64) error {
	now, err := c.lastVersion(member)
	if err != nil || now == before {
		return err
	}
	if c.saved[member] == before {
		_, err = c.tx.Purge(member, func(_ string, v Version) bool { return v.Number == before && v.Name == "" })
	}
	if err == nil {
		c.saved[member] = now
	}
	return err
}
