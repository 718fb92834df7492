package ops

import (
	"cmp"
	"context"
	"io/fs"
	"iter"
	"slices"
	"strings"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/archive"
	"github.com/librfs/librfs/internal/mask"
)

// SortKey is what a listing is ordered by. Ties are broken as in [ByType].
type SortKey string

// The keys. Only the first is the order of a directory's index, so only its pages cost the
// same in a directory of any size. For the others every page goes through all entries.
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

type lister struct {
	ListQuery
	dir        Node
	ctx        context.Context
	unreadable error
}

// nearest returns the rows next to From, the nearest first. That is one more than a page,
// if there are so many.
func (l *lister) nearest() []Bookmark {
	indexed := l.dir.tx != nil && cmp.Or(l.Sort, ByType) == ByType
	switch {
	case indexed && l.Descending == l.Backward:
		return l.readOn()
	case indexed && l.From.Name != "":
		return l.readBack()
	}
	return l.scan()
}

// readOn takes the rows that follow From in the index.
func (l *lister) readOn() (marks []Bookmark) {
	for entry := range l.entries(l.From.Name) {
		marks = append(marks, Bookmark{Name: entry.Name})
		if len(marks) > l.Limit {
			break
		}
	}
	return marks
}

// readBack takes the rows that precede From in the index. An index is read only forward, so
// it starts from ever shorter beginnings of the name, until enough rows lie between.
func (l *lister) readBack() []Bookmark {
	stem, _ := core.SplitName(l.From.Name)
	ending := l.From.Name[len(stem):]
	for length := len(stem) - 1; ; length-- {
		start := ""
		if length > 0 {
			start = stem[:length] + ending
		}
		if core.CompareNames(start, l.From.Name) > 0 { // It was cut at a dot of its own.
			continue
		}
		var marks []Bookmark
		for entry := range l.allEntries(start) {
			if core.CompareNames(entry.Name, l.From.Name) >= 0 {
				break
			}
			if l.Filter.Match(entry.Name) {
				marks = append(marks[max(0, len(marks)-l.Limit):], Bookmark{Name: entry.Name})
			}
		}
		if len(marks) > l.Limit || start == "" {
			slices.Reverse(marks)
			return marks
		}
	}
}

// scan goes through all entries, and keeps the nearest so far.
func (l *lister) scan() []Bookmark {
	var marks []Bookmark
	var farthest *Bookmark // of a full page; what lies beyond cannot be on it
	trim := func() {
		slices.SortFunc(marks, l.compare)
		if len(marks) > l.Limit {
			marks = marks[:l.Limit+1]
			farthest = &marks[l.Limit]
		}
	}
	for entry := range l.entries("") {
		mark := l.bookmark(entry)
		if l.From.Name != "" && l.compare(mark, l.From) <= 0 || farthest != nil && l.compare(mark, *farthest) > 0 {
			continue
		}
		marks = append(marks, mark)
		if len(marks) > 2*l.Limit {
			trim()
		}
	}
	trim()
	return marks
}

// compare orders rows in the direction that the page is read in.
func (l *lister) compare(a, b Bookmark) int {
	if l.Descending != l.Backward {
		a, b = b, a
	}
	if l.Sort == ByName {
		return strings.Compare(a.Name, b.Name)
	}
	if a.Value != b.Value {
		return cmp.Compare(a.Value, b.Value)
	}
	return core.CompareNames(a.Name, b.Name)
}

// bookmark returns the place of an entry. One that cannot be described sorts as if it were
// empty and old; its row says what is wrong.
func (l *lister) bookmark(entry core.Entry) Bookmark {
	mark := Bookmark{Name: entry.Name}
	if l.Sort != BySize && l.Sort != ByModified {
		return mark
	}
	var info core.Info
	if l.dir.tx != nil {
		info, _ = l.dir.tx.Stat(entry.ID)
	} else {
		child, _ := l.dir.child(entry.Name)
		info = child.Info
	}
	if l.Sort == ByModified {
		mark.Value = info.Modified.UnixMicro()
	} else if !info.IsDir() {
		mark.Value = info.Size
	}
	return mark
}

// entries is allEntries, without those that the filter keeps out.
func (l *lister) entries(after string) iter.Seq[core.Entry] {
	return func(yield func(core.Entry) bool) {
		for entry := range l.allEntries(after) {
			if l.Filter.Match(entry.Name) && !yield(entry) {
				return
			}
		}
	}
}

// allEntries yields the entries that follow a name in the index. Without an index it yields
// all, in any order. It ends early if the context does.
func (l *lister) allEntries(after string) iter.Seq[core.Entry] {
	return func(yield func(core.Entry) bool) {
		if l.dir.tx == nil {
			entries, err := fs.ReadDir(l.dir.fsys, l.dir.name)
			l.unreadable = l.dir.wrap(err)
			for _, entry := range entries {
				if l.ctx.Err() != nil || !yield(core.Entry{Name: entry.Name()}) {
					return
				}
			}
			return
		}
		for entry, err := range l.dir.tx.List(l.dir.Info.ID, after) {
			if err != nil {
				l.unreadable = cmp.Or(l.unreadable, l.dir.wrap(err))
			} else if l.ctx.Err() != nil || !yield(entry) {
				return
			}
		}
	}
}
