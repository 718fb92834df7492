package history

import (
	"cmp"
	"fmt"
	"io"
	"io/fs"
	"path"
	"strings"

	"github.com/librfs/librfs/core/internal/errs"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/view"
)

// Location is a name that a path leads to, perhaps through deleted directories.
type Location struct {
	Dir     *record.Descriptor // the directory that it is in; nil if that is deleted
	Present *record.Descriptor // what has the name now, or nil
	History *History
}

// Locate follows a path from the root.
func Locate(in *view.View, path string) (Location, error) {
	root, err := in.Descriptor(record.Root)
	loc := Location{Present: root, History: &History{frozen: true}}
	for name := range strings.SplitSeq(path, "/") {
		if err == nil && name != "" && name != "." {
			loc, err = loc.Child(in, name)
		}
	}
	return loc, errs.Named(path, err)
}

// LocateVersion returns the location of path and one of its versions.
func LocateVersion(in *view.View, path string, number int64) (Location, *record.Version, error) {
	loc, err := Locate(in, path)
	if err != nil {
		return loc, nil, err
	}
	v := loc.WithCurrent().Version(number)
	if v == nil || !v.Stored && loc.Member() == nil {
		return loc, nil, errs.Named(path, fmt.Errorf("version %d: %w", number, fs.ErrNotExist))
	}
	return loc, v, nil
}

// Child returns the location of a name in the directory that is or was at loc.
func (loc Location) Child(in *view.View, name string) (child Location, err error) {
	folder := loc.Folder()
	if folder == 0 {
		return child, fs.ErrNotExist
	}
	if err := record.CheckName(name); err != nil {
		return child, err
	}
	if loc.Present != nil && loc.Present.IsDir() {
		child.Dir = loc.Present
		if child.Present, err = in.Find(child.Dir, name); err != nil {
			return child, err
		}
	}
	sublibrary := loc.History.Sublibrary
	if sublibrary <= record.Root {
		sublibrary = folder
	}
	child.History, err = loadWithPolicy(in, folder, sublibrary, name, load)
	return child, err
}

// Member returns the member that has the name, or nil.
func (loc Location) Member() *record.Descriptor {
	if loc.Present != nil && loc.Present.Mode.IsRegular() {
		return loc.Present
	}
	return nil
}

// NotMember returns why what has the name is no member, if anything has it.
func (loc Location) NotMember() error {
	switch {
	case loc.Present == nil || loc.Member() != nil:
		return nil
	case loc.Present.IsDir():
		return errs.ErrIsDir
	}
	return errs.Invalid("not a regular file")
}

// Folder returns the history ID of the directory that has or had the name, or 0.
func (loc Location) Folder() record.ID {
	if loc.Present != nil && loc.Present.IsDir() {
		return loc.Present.HistoryID()
	}
	return loc.History.Folder
}

// Exists reports whether there is anything at all under the name.
func (loc Location) Exists() bool { return loc.Present != nil || len(loc.History.entries) > 0 }

// WithCurrent returns the history, with the member's own version listed in it.
func (loc Location) WithCurrent() *History {
	if d := loc.Member(); d != nil && loc.History.Current() == nil {
		loc.History.Versions = append(loc.History.Versions, loc.History.unlistedVersion(d))
	}
	return loc.History
}

// Read returns the contents of one of the versions at loc.
func (loc Location) Read(in *view.View, v *record.Version) (*io.SectionReader, error) {
	if !v.Stored {
		return in.Reader(loc.Present.Chain()), nil
	}
	return loc.History.Contents(in, v)
}

// NameAfter returns the next name that is in use or has history in the directory at
// loc, or "" at the end.
func (loc Location) NameAfter(in *view.View, after string) (name string, err error) {
	from := record.IDKey(loc.Folder())
	if after != "" {
		from = record.HistoryKeyEnd(record.HistoryKey(loc.Folder(), after))
	}
	h, err := Next(in, from, record.IDKey(loc.Folder()+1))
	if h != nil {
		name = h.Name
	}
	if loc.Present != nil && loc.Present.IsDir() {
		for e, listErr := range in.List(loc.Present.ID, after) {
			err = cmp.Or(err, listErr)
			if name == "" || record.CompareNames(e.Name, name) < 0 {
				name = e.Name
			}
			break
		}
	}
	return name, err
}

// maxNesting bounds how deep a walk of the history goes.
const maxNesting = 2048

// Walk calls fn for all that is or was under loc, whose path is at, and then for loc.
func (loc Location) Walk(in *view.View, at string, fn func(string, Location) error) error {
	if strings.Count(at, "/") > maxNesting {
		return errs.Invalid("directories nest deeper than %d", maxNesting)
	}
	dirs := []Location{loc}
	if loc.History.Folder != 0 && loc.History.Folder != loc.Folder() {
		// Another directory was moved into the place of a deleted one that has history.
		dirs = append(dirs, Location{History: loc.History})
	}
	for _, dir := range dirs {
		for name := ""; dir.Folder() != 0; {
			var err error
			if name, err = dir.NameAfter(in, name); err != nil {
				return errs.Named(at, err)
			}
			if name == "" {
				break
			}
			inner, err := dir.Child(in, name)
			if err == nil {
				err = inner.Walk(in, path.Join(at, name), fn)
			}
			if err != nil {
				return err
			}
		}
	}
	return fn(at, loc)
}
