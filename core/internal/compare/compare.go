// Package compare finds how two states of one library differ, path by path. It reads
// only the parts of the trees that they do not share.
package compare

import (
	"bytes"
	"cmp"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/librfs/librfs/core/internal/errs"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/view"
)

// MaxDepth bounds how deep directories are compared.
const MaxDepth = 2048

// Aspect is a set of the ways in which two things under one path differ.
type Aspect uint8

// The aspects.
const (
	Contents Aspect = 1 << iota // the bytes, a link's target, or a device's number
	Access                      // mode, owner, lock, and the reuse of a sublibrary
	Attrs
	Times // of creation and modification
	Links // the names that are hard links to it
)

// Difference is a path that differs. If it is only on one side the other is nil. If it is
// on both, they are of one type and Aspects says how they differ.
type Difference struct {
	Path          string
	Before, After *record.Descriptor
	Aspects       Aspect
}

// Paths calls fn for each difference at or under top, a directory before what is in it.
// What changed its type is first gone and then new. The root's path is empty.
func Paths(before, after *view.View, top string, fn func(Difference) error) error {
	top = strings.Trim(path.Clean("/"+top), "/")
	c := comparer{before, after, fn}
	suspects, err := c.suspects(top)
	if err != nil {
		return err
	}
	walked := "\x00" // the last path that was compared with all that is under it
	for _, at := range suspects {
		if Within(at, walked) {
			continue
		}
		old, oldErr := before.Resolve(at)
		now, nowErr := after.Resolve(at)
		if err := cmp.Or(oldErr, nowErr); err != nil {
			return errs.Named(at, err)
		}
		// All that differs inside one and the same directory is a suspect itself.
		deep := old == nil || now == nil || old.ID != now.ID
		if deep {
			walked = at
		}
		if err := c.compare(at, old, now, deep); err != nil {
			return err
		}
	}
	return nil
}

// Within reports whether a path is top or lies under it.
func Within(at, top string) bool {
	return top == "" || strings.HasPrefix(at, top) && (len(at) == len(top) || at[len(top)] == '/')
}

type comparer struct {
	before, after *view.View
	found         func(Difference) error
}

// suspects returns the paths at or under top that may differ, parents first.
func (c comparer) suspects(top string) ([]string, error) {
	paths := map[string]struct{}{}
	var lost error
	note := func(at string) {
		if Within(at, top) {
			paths[at] = struct{}{}
		} else if Within(top, at) {
			paths[top] = struct{}{}
		}
	}
	noteAll := func(d *record.Descriptor) {
		all, err := c.after.Paths(d)
		lost = cmp.Or(lost, err)
		for _, at := range all {
			note(at)
		}
	}
	var lastDir record.ID
	var dirPaths [2]string
	err := c.after.Diff(c.before.State, view.Differences{
		Concerns: func(record.ID) bool { return true },
		Descriptor: func(old, now *record.Descriptor) {
			if old != nil && now != nil { // Of the others their directory tells.
				noteAll(now)
			}
		},
		Attrs: func(id record.ID) {
			if now, err := c.after.Descriptor(id); err == nil {
				noteAll(now)
			}
		},
		Name: func(dir record.ID, name string, was, is bool) {
			if dir != lastDir {
				lastDir, dirPaths = dir, [2]string{c.before.Path(dir), c.after.Path(dir)}
			}
			if was {
				note(record.JoinPath(dirPaths[0], name))
			}
			if is {
				note(record.JoinPath(dirPaths[1], name))
			}
		},
	})
	// A slash must sort first, for a directory's contents to follow it at once.
	order := func(a, b string) int {
		i := 0
		for i < len(a) && i < len(b) && a[i] == b[i] {
			i++
		}
		switch {
		case i == len(a) || i == len(b):
			return cmp.Compare(len(a), len(b))
		case a[i] == '/':
			return -1
		case b[i] == '/':
			return 1
		}
		return cmp.Compare(a[i], b[i])
	}
	return slices.SortedFunc(maps.Keys(paths), order), cmp.Or(err, lost)
}

// compare reports how old and now differ, and if deep all that is under them too.
func (c comparer) compare(at string, old, now *record.Descriptor, deep bool) error {
	if old != nil && now != nil && old.Mode.Type() != now.Mode.Type() {
		if err := c.compare(at, old, nil, true); err != nil {
			return err
		}
		old = nil
	}
	d := Difference{Path: at, Before: old, After: now}
	if old != nil && now != nil {
		var err error
		if d.Aspects, err = c.aspects(old, now); err != nil {
			return errs.Named(at, err)
		}
	}
	if (old == nil) != (now == nil) || d.Aspects != 0 {
		if err := c.found(d); err != nil {
			return err
		}
	}
	if either := cmp.Or(old, now); !deep || either == nil || !either.IsDir() {
		return nil
	}
	return c.children(at, old, now)
}

func (c comparer) children(at string, old, now *record.Descriptor) error {
	if strings.Count(at, "/") > MaxDepth {
		return errs.Invalid("directories nest deeper than %d", MaxDepth)
	}
	for name := ""; ; {
		first, firstErr := nameAfter(c.before, old, name)
		second, secondErr := nameAfter(c.after, now, name)
		if err := cmp.Or(firstErr, secondErr); err != nil {
			return errs.Named(at, err)
		}
		name = cmp.Or(first, second)
		if name == "" {
			return nil
		}
		if second != "" && record.CompareNames(second, name) < 0 {
			name = second
		}
		var was, is *record.Descriptor
		if first == name {
			was, firstErr = c.before.Find(old, name)
		}
		if second == name {
			is, secondErr = c.after.Find(now, name)
		}
		inner := record.JoinPath(at, name)
		if err := cmp.Or(firstErr, secondErr); err != nil {
			return errs.Named(inner, err)
		}
		if err := c.compare(inner, was, is, true); err != nil {
			return err
		}
	}
}

// nameAfter returns the next name in dir, which may be nil, or "" at the end.
func nameAfter(in *view.View, dir *record.Descriptor, after string) (string, error) {
	if dir != nil {
		for e, err := range in.List(dir.ID, after) {
			return e.Name, err
		}
	}
	return "", nil
}

// Aspects returns how old, which is of before, differs from now, which is of after.
func Aspects(before, after *view.View, old, now *record.Descriptor) (Aspect, error) {
	return comparer{before: before, after: after}.aspects(old, now)
}

func (c comparer) aspects(old, now *record.Descriptor) (found Aspect, err error) {
	if old.Device != now.Device ||
		!old.IsDir() && old.Chain() != now.Chain() && !c.after.SameChains(old.Chain(), now.Chain()) {
		found |= Contents
	}
	if old.Mode != now.Mode || old.UID != now.UID || old.GID != now.GID ||
		old.Lock != now.Lock || old.Immediate != now.Immediate {
		found |= Access
	}
	if !old.Modified.Equal(now.Modified) || !old.Created.Equal(now.Created) {
		found |= Times
	}
	if !old.IsDir() && old.ID != now.ID && max(old.Links, now.Links) > 1 {
		oldPaths, oldErr := c.before.Paths(old)
		paths, nowErr := c.after.Paths(now)
		slices.Sort(oldPaths)
		slices.Sort(paths)
		if !slices.Equal(oldPaths, paths) {
			found |= Links
		}
		err = cmp.Or(oldErr, nowErr)
	}
	oldAttrs, oldErr := c.before.Attrs(old.ID)
	attrs, nowErr := c.after.Attrs(now.ID)
	if !maps.EqualFunc(oldAttrs, attrs, bytes.Equal) {
		found |= Attrs
	}
	return found, cmp.Or(err, oldErr, nowErr)
}
