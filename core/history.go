package core

import (
	"cmp"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/librfs/librfs/core/internal/label"
)

// Version is one save of a member.
type Version struct {
	Number  int64  // from 1, in the order of saving
	Name    string // given at check-in; a named version is never dropped unasked
	Base    string // the named version that this one was made from
	Comment string
	By      uint32
	Saved   time.Time
	Current bool
	Delta   bool // it is kept as the difference from a later one

	Size     int64
	Mode     fs.FileMode
	UID, GID uint32
	Modified time.Time
}

// History is what is kept under one name, whichever members have had it.
type History struct {
	Versions []Version // oldest first
	Deleted  time.Time // zero unless the member is
	Hold     *Hold
	Notes    map[string]string
	Folder   bool // the name is or was a directory's
}

// Find returns the version that ref stands for: a number, a name, "*HIGH" for the
// highest name or else the last version, or a prefix and "*HIGH".
func (h History) Find(ref string) (Version, error) {
	var names []string
	for _, v := range h.Versions {
		if v.Name != "" {
			names = append(names, v.Name)
		}
	}
	want := ref
	if prefix, ok := strings.CutSuffix(ref, label.High); ok {
		if want = label.Highest(names, prefix); want == "" && prefix == "" && len(h.Versions) > 0 {
			return h.Versions[len(h.Versions)-1], nil
		}
	} else if !slices.Contains(names, ref) {
		want = label.Padded(ref)
	}
	for _, v := range h.Versions {
		if want != "" && (v.Name == want || strconv.FormatInt(v.Number, 10) == want) {
			return v, nil
		}
	}
	return Version{}, fmt.Errorf("version %s: %w", ref, fs.ErrNotExist)
}

// site is a name that a path leads to, perhaps through deleted directories.
type site struct {
	dir  *descriptor // nil if that is deleted
	has  *descriptor // what has the name now, or nil
	line *line
}

// member returns the member that has the name, or nil.
func (s site) member() *descriptor {
	if s.has != nil && s.has.Mode.IsRegular() {
		return s.has
	}
	return nil
}

// folder returns the history ID of the directory that has or had the name, or 0.
func (s site) folder() ID {
	if s.has != nil && s.has.IsDir() {
		return s.has.historyID()
	}
	return s.line.folder
}

// siteOf follows a path from the root.
func (tx *Tx) siteOf(path string) (site, error) {
	root, err := tx.stored(Root)
	s := site{has: root, line: &line{off: true}}
	for name := range strings.SplitSeq(path, "/") {
		if err == nil && name != "" && name != "." {
			s, err = tx.siteIn(s, name)
		}
	}
	return s, named(path, err)
}

func (tx *Tx) siteIn(above site, name string) (s site, err error) {
	folder := above.folder()
	if folder == 0 {
		return s, fs.ErrNotExist
	} else if err := checkName(name); err != nil {
		return s, err
	}
	if above.has != nil && above.has.IsDir() {
		s.dir = above.has
		if s.has, err = tx.find(s.dir, name); err != nil {
			return s, err
		}
	}
	scope := above.line.scope
	if scope <= Root {
		scope = folder
	}
	s.line, err = tx.lineIn(folder, scope, name)
	return s, err
}

// withImplied lists the member's version in the line, if that does not yet.
func (s site) withImplied() *line {
	if d := s.member(); d != nil && s.line.current() == nil {
		s.line.versions = append(s.line.versions, s.line.implied(d))
	}
	return s.line
}

// exists reports whether there is anything at all under the name.
func (s site) exists() bool { return s.has != nil || len(s.line.entries) > 0 }

// History returns the history of the name that path leads to. That may be the
// name of a deleted member, even in a deleted directory.
func (tx *Tx) History(path string) (History, error) {
	s, err := tx.siteOf(path)
	if err != nil {
		return History{}, err
	} else if !s.exists() {
		return History{}, named(path, fs.ErrNotExist)
	}
	h, err := tx.historyOf(s)
	return h, named(path, err)
}

func (tx *Tx) historyOf(s site) (History, error) {
	h := History{Hold: s.line.hold, Folder: s.folder() != 0}
	for _, v := range s.withImplied().versions {
		public := v.Version
		if d := s.member(); !v.stored && d != nil {
			public.Size, public.Mode, public.UID, public.GID, public.Modified = d.Size, d.Mode, d.UID, d.GID, d.Modified
		} else if !v.stored {
			continue
		}
		if e := v.attrs[commentAttr]; e != nil {
			comment, err := tx.attrValue(e, v.owner)
			if public.Comment = string(comment); err != nil {
				return h, err
			}
		}
		public.Delta, public.Current = v.distance > 0, v.Current && s.member() != nil
		if h.Versions = append(h.Versions, public); s.member() == nil {
			h.Deleted = v.retired
		}
	}
	for name, e := range s.line.notes {
		if h.Notes == nil {
			h.Notes = map[string]string{}
		}
		h.Notes[name] = string(e.Value)
	}
	return h, nil
}

// versionAt returns the site of path and one of its versions.
func (tx *Tx) versionAt(path string, number int64) (site, *version, error) {
	s, err := tx.siteOf(path)
	if err != nil {
		return s, nil, err
	}
	v := s.withImplied().number(number)
	if v == nil || !v.stored && s.member() == nil {
		return s, nil, named(path, fmt.Errorf("version %d: %w", number, fs.ErrNotExist))
	}
	return s, v, nil
}

func (tx *Tx) versionReader(s site, v *version) (*io.SectionReader, error) {
	if !v.stored {
		return tx.reader(s.has.chain()), nil
	}
	return tx.contents(s.line, v)
}

// ReadVersion returns the contents of a version.
func (tx *Tx) ReadVersion(path string, number int64) (*io.SectionReader, error) {
	s, v, err := tx.versionAt(path, number)
	if err != nil {
		return nil, err
	}
	r, err := tx.versionReader(s, v)
	return r, named(path, err)
}

// Names yields, in the order of [CompareNames], the names in the directory that
// path leads to, with those of deleted members and directories that have history.
// It starts after the given name. The loop may change the library.
func (tx *Tx) Names(path, after string) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		s, err := tx.siteOf(path)
		if err == nil && s.folder() == 0 {
			err = named(path, ErrNotDir)
		}
		for err == nil {
			if after, err = tx.nameAfter(s, after); after == "" || err != nil || !yield(after, nil) {
				break
			}
		}
		if err != nil {
			yield("", err)
		}
	}
}

func (tx *Tx) nameAfter(s site, after string) (name string, err error) {
	from := idKey(s.folder())
	if after != "" {
		from = keyEnd(lineKey(s.folder(), after))
	}
	l, err := tx.nextLine(from, idKey(s.folder()+1))
	if l != nil {
		name = l.name
	}
	if s.has != nil && s.has.IsDir() {
		for e, listErr := range tx.List(s.has.ID, after) {
			if err = cmp.Or(err, listErr); name == "" || CompareNames(e.Name, name) < 0 {
				name = e.Name
			}
			break
		}
	}
	return name, err
}

// named returns the version of a name, or nil.
func (l *line) named(name string) *version {
	if i := slices.IndexFunc(l.versions, func(v *version) bool { return v.Name == name }); i >= 0 {
		return l.versions[i]
	}
	return nil
}

// freeName returns a name like the given one that no version of l has.
func (l *line) freeName(name string) string {
	for n := 2; ; n++ {
		suffix := "+" + strconv.Itoa(n)
		if try := name[:min(len(name), label.Max-len(suffix))] + suffix; l.named(try) == nil {
			return try
		}
	}
}
