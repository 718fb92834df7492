package core

import (
	"fmt"
	"io"
	"io/fs"
	"iter"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/librfs/librfs/core/internal/history"
	"github.com/librfs/librfs/core/internal/label"
	"github.com/librfs/librfs/core/internal/record"
)

// Version is one save of a member.
type Version struct {
	Number  int64  // from 1, in the order of saving
	Name    string // given at check-in; a named version is never dropped unasked
	Base    string // the named version that this one was made from
	Comment string
	By      uint32
	Saved   time.Time
	Until   time.Time // when it was replaced or deleted; zero if it is current
	Current bool
	Delta   bool // it is kept as the difference from a later one

	Size     int64
	Mode     fs.FileMode
	UID, GID uint32
	Modified time.Time
}

// versionOf converts v, without its comment and how it is stored.
func versionOf(v *record.Version) Version {
	until := v.Superseded
	if v.Current {
		until = time.Time{}
	}
	return Version{
		Number: v.Number, Name: v.Name, Base: v.Base, By: v.By, Saved: v.Saved, Until: until, Current: v.Current,
		Size: v.Size, Mode: v.Mode, UID: v.UID, GID: v.GID, Modified: v.Modified,
	}
}

// History is what is kept under one name, whichever members have had it.
type History struct {
	Versions []Version // oldest first
	Deleted  time.Time // zero unless the member is
	Outdated bool      // the deleted member had later contents than its last version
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
		want = label.Highest(names, prefix)
		if want == "" && prefix == "" && len(h.Versions) > 0 {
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

// History returns the history of the name that path leads to. That may be the
// name of a deleted member, even in a deleted directory.
func (tx *Tx) History(path string) (History, error) {
	loc, err := history.Locate(&tx.view, path)
	if err != nil {
		return History{}, err
	}
	if !loc.Exists() {
		return History{}, named(path, fs.ErrNotExist)
	}
	h, err := tx.historyOf(loc)
	return h, named(path, err)
}

func (tx *Tx) historyOf(loc history.Location) (History, error) {
	h := History{Folder: loc.Folder() != 0}
	if hold := loc.History.Hold; hold != nil {
		h.Hold = &Hold{By: hold.By, Since: hold.Since, Base: hold.Base, Working: hold.Working, Origin: hold.Origin}
	}
	for _, v := range loc.WithCurrent().Versions {
		public := versionOf(v)
		if d := loc.Member(); !v.Stored && d != nil {
			public.Size, public.Mode, public.UID, public.GID, public.Modified = d.Size, d.Mode, d.UID, d.GID, d.Modified
		} else if !v.Stored {
			continue
		}
		if e := v.Attrs[record.CommentAttr]; e != nil {
			comment, err := tx.view.AttrValue(e, v.Owner)
			public.Comment = string(comment)
			if err != nil {
				return h, err
			}
		}
		public.Delta, public.Current = v.Distance > 0, v.Current && loc.Member() != nil
		h.Versions = append(h.Versions, public)
		if loc.Member() == nil {
			h.Deleted, h.Outdated = v.Superseded, v.Outdated
		}
	}
	for name, e := range loc.History.Notes {
		if h.Notes == nil {
			h.Notes = map[string]string{}
		}
		h.Notes[name] = string(e.Value)
	}
	return h, nil
}

// ReadVersion returns the contents of a version.
func (tx *Tx) ReadVersion(path string, number int64) (*io.SectionReader, error) {
	loc, v, err := history.LocateVersion(&tx.view, path, number)
	if err != nil {
		return nil, err
	}
	r, err := loc.Read(&tx.view, v)
	return r, named(path, err)
}

// Names yields, in the order of [CompareNames], the names in the directory that
// path leads to, with those of deleted members and directories that have history.
// It starts after the given name. The loop may change the library.
func (tx *Tx) Names(path, after string) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		loc, err := history.Locate(&tx.view, path)
		if err == nil && loc.Folder() == 0 {
			err = named(path, ErrNotDir)
		}
		for err == nil {
			after, err = loc.NameAfter(&tx.view, after)
			if after == "" || err != nil || !yield(after, nil) {
				break
			}
		}
		if err != nil {
			yield("", err)
		}
	}
}
