package ops

import (
	"context"
	"io/fs"
	"slices"
	"strings"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/archive"
	"github.com/librfs/librfs/internal/mask"
)

// SortKey is what a listing is ordered by. Ties are broken as in [ByType].
type SortKey string

// The keys. The first two are read from a directory's index, so their pages cost the same in a
// directory of any size. For the others every page goes through all entries.
const (
	ByType     SortKey = "type" // and then by name
	ByName     SortKey = "name"
	BySize     SortKey = "size"
	ByModified SortKey = "modified"
)

// ListQuery chooses one page of a directory.
type ListQuery struct {
	Sort       SortKey // the zero value is ByType
	Descending bool
	Filter     NameFilter
	Limit      int

	// From, if it has a name, is the row that the page follows or, with Backward, precedes.
	// That row need no longer exist.
	From     Bookmark
	Backward bool
}

// Bookmark is a place in the order of a listing.
type Bookmark struct {
	Name  string
	Value int64 // the size, or the time in microseconds, if the listing is sorted by that
}

// Row is an entry of a [Listing].
type Row struct {
	Bookmark
	Info    core.Info
	Target  string       // of a symbolic link
	Version core.Version // the current one; its number is 0 if there is none
	Hold    *core.Hold
	Origin  *archive.Origin
	Err     error // why the entry cannot be described
}

// Listing is one page of a directory.
type Listing struct {
	Rows                  []Row
	MoreBefore, MoreAfter bool
	Unreadable            error // the first part of the directory that had to be passed over
}

// NameFilter chooses names, in any case. The zero value matches all.
type NameFilter struct {
	part string
	mask *mask.Mask
}

// ParseNameFilter reads a mask for the whole name, if text has a star or a question mark,
// and otherwise a part of the name.
func ParseNameFilter(text string) (NameFilter, error) {
	text = strings.ToUpper(text)
	if !strings.ContainsAny(text, "*?") {
		return NameFilter{part: text}, nil
	}
	m, err := mask.Parse(text)
	return NameFilter{mask: &m}, err
}

// Match reports whether f lets name through.
func (f NameFilter) Match(name string) bool {
	if f.mask != nil {
		return f.mask.Match(strings.ToUpper(name))
	}
	return f.part == "" || strings.Contains(strings.ToUpper(name), f.part)
}

// List returns a page of the directory n. It holds no more than two pages in memory.
func (n Node) List(ctx context.Context, query ListQuery) (Listing, error) {
	l := lister{ListQuery: query, dir: n, ctx: ctx}
	marks := l.nearest()
	if err := ctx.Err(); err != nil {
		return Listing{}, err
	}
	page := Listing{MoreBefore: l.From.Name != "", MoreAfter: len(marks) > l.Limit, Unreadable: l.unreadable}
	for _, mark := range marks[:min(len(marks), l.Limit)] {
		page.Rows = append(page.Rows, n.row(mark))
	}
	if l.Backward {
		slices.Reverse(page.Rows)
		page.MoreBefore, page.MoreAfter = page.MoreAfter, page.MoreBefore
	}
	return page, nil
}

func (n Node) row(mark Bookmark) Row {
	child, err := n.child(mark.Name)
	if err != nil {
		return Row{Bookmark: mark, Err: err}
	}
	row := Row{Bookmark: mark, Info: child.Info, Origin: child.Origin()}
	switch {
	case child.Info.Mode.Type() == fs.ModeSymlink:
		row.Target, row.Err = child.Target()
	case child.Info.IsDir() && n.tx == nil:
		entries, err := fs.ReadDir(child.fsys, child.name)
		row.Info.Size, row.Err = int64(len(entries)), child.wrap(err)
	}
	row.Version, row.Hold = child.versionAndHold()
	return row
}
