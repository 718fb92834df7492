package moment

import (
	"cmp"
	"errors"
	"io/fs"
	"time"

	"github.com/librfs/librfs/core/internal/compare"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/view"
)

// BeforeDeletion returns the moment that has a path as it was before it was deleted. For
// a directory, which goes name by name, that is before the first of them went. One that is
// [Emptied] counts as deleted.
func BeforeDeletion(in *view.View, path string) (record.Moment, error) {
	all, allErr := All(in)
	emptied, err := Emptied(in, path)
	s := search{in: in, moments: all, path: path, err: cmp.Or(allErr, err)}
	i := len(all) - 1
	for ; i >= 0 && s.err == nil; i-- {
		d := s.at(i)
		gone := d == nil || emptied && s.isEmpty(s.view(i), d)
		if !gone {
			break
		}
	}
	if i < 0 || s.err != nil {
		return record.Moment{}, cmp.Or(s.err, fs.ErrNotExist)
	}
	if d := s.at(i); d.IsDir() {
		i = s.startOfDeletion(i)
		if !s.hasMembers(s.view(i), s.at(i), 0) {
			i = s.beforeShrinking(i, time.Minute) // as in rm DIR/*; rmdir DIR
		} else if emptied && d.ID != record.Root {
			i = s.beforeShrinking(i, idle) // as in a loop that runs rm for each name
		}
	}
	return all[i], s.err
}

// Emptied reports whether a path is the root with nothing in it, or another directory with
// nothing but directories under it.
func Emptied(in *view.View, path string) (bool, error) {
	d, err := in.Resolve(path)
	s := search{err: err}
	empty := d != nil && s.isEmpty(in, d)
	return empty, s.err
}

// search looks at one path in the moments of a library, and keeps the first error.
type search struct {
	in      *view.View
	moments []record.Moment
	path    string
	err     error
}

// View returns a view of the members and directories that m has.
func View(in *view.View, m record.Moment) *view.View {
	return in.Of(&view.State{Contents: view.ContentsOf(m.Contents()), NextID: in.State.NextID})
}

// view returns moment i, with the path in it even if a directory above was renamed since.
func (s *search) view(i int) *view.View {
	past := View(s.in, s.moments[i])
	past.Moved = past.MoveTo(s.in, s.path)
	return past
}

func (s *search) isEmpty(in *view.View, d *record.Descriptor) bool {
	if d.ID == record.Root {
		return d.Size == 0
	}
	return d.IsDir() && !s.hasMembers(in, d, 0)
}

// at returns what has the path at moment i, or nil.
func (s *search) at(i int) *record.Descriptor {
	d, err := s.view(i).Resolve(s.path)
	s.err = cmp.Or(s.err, err)
	return d
}

// startOfDeletion returns the moment before any deletion that was under way at moment i.
func (s *search) startOfDeletion(i int) int {
	for j, m := range s.moments[:i] {
		if m.Until.After(s.moments[i].Time) && s.sameDir(j, i) {
			return j
		}
	}
	return i
}

func (s *search) sameDir(i, j int) bool {
	a, b := s.at(i), s.at(j)
	return a != nil && b != nil && a.ID == b.ID
}

// beforeShrinking returns the moment before the run of commands that led up to moment i, did
// nothing to the directory but take names out, and followed each other within recent.
func (s *search) beforeShrinking(i int, recent time.Duration) int {
	gone := time.Now()
	if i+1 < len(s.moments) {
		gone = s.moments[i+1].Time
	}
	for ; i > 0 && gone.Sub(s.moments[i].Time) < recent && s.onlyShrank(i); i-- {
		gone = s.moments[i].Time
	}
	return i
}

// hasMembers reports whether anything but directories lies under dir.
func (s *search) hasMembers(in *view.View, dir *record.Descriptor, depth int) bool {
	for e, err := range in.List(dir.ID, "") {
		var inner *record.Descriptor
		if err == nil {
			inner, err = in.Find(dir, e.Name)
		}
		s.err = cmp.Or(s.err, err)
		if inner == nil || !inner.IsDir() || depth > compare.MaxDepth || s.hasMembers(in, inner, depth+1) {
			return true
		}
	}
	return false
}

// onlyShrank reports whether the directory lost names on the way to moment i, and had
// no other change.
func (s *search) onlyShrank(i int) (shrank bool) {
	if !s.sameDir(i-1, i) {
		return false
	}
	before, after := s.view(i-1), s.view(i)
	err := compare.Paths(before, after, s.path, func(d compare.Difference) error {
		switch {
		case d.After == nil:
			shrank = true
		case d.Before == nil || !d.After.IsDir():
			shrank = false
			return fs.SkipAll
		}
		return nil
	})
	if !errors.Is(err, fs.SkipAll) {
		s.err = cmp.Or(s.err, err)
	}
	return shrank
}
