package core

import (
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"path"
	"strings"
)

// Level is a level of the hierarchy that a [Cursor] moves in.
type Level int

// The levels, from the top.
const (
	SublibraryLevel Level = iota + 1
	MemberLevel
	RecordLevel
)

var (
	// ErrEnd means that a cursor finds no segment, or no more. It stays where it was.
	ErrEnd = errors.New("no more segments")

	// ErrNoPosition means that a call needs a segment, or a parent, to be got first.
	ErrNoPosition = errors.New("the cursor is on no segment")
)

// Segment is a sublibrary, a member or a record. A member is a regular file, and
// its records are its lines.
type Segment struct {
	Level Level

	// The key, as far down as Level.
	Sublibrary string
	Member     string // with any folders before it, as in "inc/TAX.H"
	Record     int64  // from 1

	Info Info   // of the sublibrary, or else of the member
	Data []byte // of a record, without its line feed
}

func (s Segment) path() string { return path.Join(s.Sublibrary, s.Member) }

// Qualifier limits a search at one level. Each field that is set must hold.
type Qualifier struct {
	Level  Level
	Name   string // of a sublibrary or member; it is looked up, not searched for
	Record int64
	Where  func(Segment) bool
}

// Cursor moves through a library in the manner of DL/I: each sublibrary comes
// before its members, and each member before its records, with names in the order
// of [CompareNames].
//
// A search takes at most one [Qualifier] a level, from the top down, and finds a
// segment at the level of the last. With none it finds any segment.
type Cursor struct {
	tx      *Tx
	at      position
	parent  Level // of the segment that GetNextWithinParent stays under
	records recordReader
	saved   map[string]int64 // by path, the version that the last change made
}

// position is a key, so it outlasts changes to the library.
type position struct {
	Segment
	start, end int64 // of a record, in the member that has Info.ID
	gone       bool  // the segment was deleted
}

// Cursor returns a cursor before the first segment, valid as long as tx. It sees
// the state of tx, with the changes made in it.
func (tx *Tx) Cursor() *Cursor { return &Cursor{tx: tx, saved: map[string]int64{}} }

// GetUnique finds the first segment that qualifies, and makes it the parent.
func (c *Cursor) GetUnique(qualifiers ...Qualifier) (Segment, error) {
	return c.get(position{}, 0, qualifiers)
}

// GetNext finds the next segment that qualifies, and makes it the parent.
func (c *Cursor) GetNext(qualifiers ...Qualifier) (Segment, error) {
	return c.get(c.at, 0, qualifiers)
}

// GetNextWithinParent finds the next segment that qualifies under the one that
// GetUnique or GetNext last found.
func (c *Cursor) GetNextWithinParent(qualifiers ...Qualifier) (Segment, error) {
	if c.parent == 0 {
		return Segment{}, ErrNoPosition
	}
	return c.get(c.at, c.parent, qualifiers)
}

func (c *Cursor) get(from position, parent Level, qualifiers []Qualifier) (Segment, error) {
	s := cursorSearch{Cursor: c, from: from}
	for _, q := range qualifiers {
		if q.Level <= s.target || q.Level > RecordLevel {
			return Segment{}, fmt.Errorf("%w: qualifiers go one to a level, from the top down", fs.ErrInvalid)
		}
		if q.Record < 0 || q.Level == RecordLevel && q.Name != "" || q.Level != RecordLevel && q.Record != 0 {
			return Segment{}, fmt.Errorf("%w: a record has a number from 1, and other segments have names",
				fs.ErrInvalid)
		}
		s.target, s.tests[q.Level] = q.Level, q
	}
	if parent == RecordLevel {
		return Segment{}, ErrEnd
	}
	for level, name := range []string{from.Sublibrary, from.Member}[:parent] {
		test := &s.tests[level+1]
		if test.Name != "" && test.Name != name {
			return Segment{}, ErrEnd
		}
		test.Name = name
	}
	found, err := s.sublibraries()
	if err != nil {
		return Segment{}, err
	}
	c.at = found
	if parent == 0 {
		c.parent = found.Level
	}
	return found.Segment, nil
}

// cursorSearch looks for the first segment after from that passes the tests. Each
// of its steps returns ErrEnd if there is none.
type cursorSearch struct {
	*Cursor
	from   position
	target Level // 0 for any
	tests  [RecordLevel + 1]Qualifier
}

func (s *cursorSearch) passes(segment Segment) bool {
	where := s.tests[segment.Level].Where
	return where == nil || where(segment)
}

// visit returns a sublibrary or member if it is the one sought, or else what below
// finds. resumed says that the search started at or under it.
func (s *cursorSearch) visit(
	segment Segment, resumed bool, below func(Segment, bool) (position, error),
) (position, error) {
	switch {
	case !s.passes(segment), resumed && s.target == segment.Level:
		return position{}, ErrEnd
	case !resumed && (s.target == 0 || s.target == segment.Level):
		return position{Segment: segment}, nil
	}
	return below(segment, resumed)
}

func (s *cursorSearch) sublibraries() (position, error) {
	for info, err := range s.entries(Root, s.from.Sublibrary, s.tests[SublibraryLevel].Name) {
		if err != nil {
			return position{}, err
		}
		segment := Segment{Level: SublibraryLevel, Sublibrary: info.Name, Info: info}
		if found, err := s.visit(segment, info.Name == s.from.Sublibrary, s.members); !errors.Is(err, ErrEnd) {
			return found, err
		}
	}
	return position{}, ErrEnd
}

func (s *cursorSearch) members(sublibrary Segment, resumed bool) (position, error) {
	from := ""
	if resumed {
		from = s.from.Member
	}
	return s.folder(sublibrary, from, s.tests[MemberLevel].Name, 0)
}

// maxCursorDepth bounds the folders that a cursor goes down through.
const maxCursorDepth = 2048

// folder searches the directory dir. from and only are paths in it, or empty.
func (s *cursorSearch) folder(dir Segment, from, only string, depth int) (position, error) {
	if depth > maxCursorDepth {
		return position{}, fmt.Errorf("%w: the folders of %s nest deeper than %d",
			fs.ErrInvalid, dir.Sublibrary, maxCursorDepth)
	}
	fromName, fromRest, _ := strings.Cut(from, "/")
	onlyName, onlyRest, _ := strings.Cut(only, "/")
	for info, err := range s.entries(dir.Info.ID, fromName, onlyName) {
		if err != nil {
			return position{}, named(dir.path(), err)
		}
		segment := Segment{
			Level: MemberLevel, Sublibrary: dir.Sublibrary, Member: path.Join(dir.Member, info.Name),
			Info: info,
		}
		if info.Name != fromName {
			fromRest = ""
		}
		var found position
		switch {
		case info.IsDir() && (only == "" || onlyRest != ""):
			found, err = s.folder(segment, fromRest, onlyRest, depth+1)
		case info.Mode.IsRegular() && onlyRest == "":
			found, err = s.visit(segment, info.Name == fromName, s.lines)
		default:
			continue
		}
		if !errors.Is(err, ErrEnd) {
			return found, err
		}
	}
	return position{}, ErrEnd
}

// entries yields what dir holds from the name from on, or of that just the name
// only. Each Info has the name that it was found under.
func (c *Cursor) entries(dir ID, from, only string) iter.Seq2[Info, error] {
	return func(yield func(Info, error) bool) {
		lookUp := func(name string) bool {
			info, err := c.tx.Lookup(dir, name)
			info.Name = name
			return errors.Is(err, fs.ErrNotExist) || yield(info, err)
		}
		if only != "" {
			if from == "" || CompareNames(only, from) >= 0 {
				lookUp(only)
			}
			return
		}
		if from != "" && !lookUp(from) {
			return
		}
		for entry, err := range c.tx.List(dir, from) {
			if err != nil && !yield(Info{}, err) || err == nil && !lookUp(entry.Name) {
				return
			}
		}
	}
}
