package web

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strconv"
	"strings"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/archive"
	"github.com/librfs/librfs/internal/mvs/dataset"
	"github.com/librfs/librfs/internal/ops"
)

// rowsPerPage is the length of a page of any list of names.
const rowsPerPage = 100

// browse shows whatever the place is.
func (r *request) browse() error {
	switch {
	case r.place.IsTop() && !r.isArchive():
		return r.libraries()
	case r.place.At == core.MomentsName && r.pastOf(r.place) == nil:
		return r.redirect(r.place.Now().URL("timeline"))
	case r.query.Get("version") != "" && !r.isArchive():
		return r.readMember(r.member)
	}
	return r.Source.View(r.place.path(), func(n ops.Node) error {
		switch {
		case n.Info.IsDir():
			return r.folder(n)
		case !n.Info.Mode.IsRegular():
			return r.special(n)
		}
		return r.readNode(n, r.member)
	})
}

type libraryRow struct {
	Place   place
	Stats   core.Stats
	Changed stamp
	Err     error
}

type librariesPage struct {
	Rows   []libraryRow
	Filter string
	Pager  pager
}

func (r *request) libraries() error {
	names, err := r.Source.Store.Names()
	if err != nil {
		return err
	}
	filter, err := r.filter()
	if err != nil {
		return err
	}
	names = slices.DeleteFunc(names, func(name string) bool { return !filter.Match(name) })
	skip := min(r.number("skip"), int64(len(names)))
	names = names[skip:]
	page := librariesPage{Filter: r.query.Get("filter"), Pager: r.pagerOf(skip, rowsPerPage, len(names) > rowsPerPage)}
	for _, name := range names[:min(len(names), rowsPerPage)] {
		row := libraryRow{Place: place{Library: name, Within: "."}}
		var lib *core.Library
		if lib, row.Err = r.Source.Store.Library(name); row.Err == nil {
			row.Stats, row.Err = lib.Stats()
			row.Changed = r.stamp(row.Stats.Committed)
		}
		page.Rows = append(page.Rows, row)
	}
	return r.show("libraries", "Libraries", page)
}

func (r *request) filter() (ops.NameFilter, error) {
	filter, err := ops.ParseNameFilter(r.query.Get("filter"))
	if err != nil {
		return filter, fmt.Errorf("%w filter: %w", fs.ErrInvalid, err)
	}
	return filter, nil
}

type folderRow struct {
	ops.Row
	Place    place
	Icon     string
	Type     string
	Modified stamp
	SavedBy  string
	HeldBy   string
	MVS      string // its format or statistics there
}

// column is a heading that sorts.
type column struct {
	Label, Class, URL string
	Order             string // "ascending" or "descending" if the listing is sorted by it
}

type folderPage struct {
	Rows         []folderRow
	Columns      map[string]column
	Filter, Sort string
	Order        string
	Pager        pager
	Problems     []error
	MVS          bool // the names have no types, and MVS knew more of them
	Changeable   bool
	Saves        bool // the last save of each member is known
}

func (r *request) listQuery() (ops.ListQuery, error) {
	filter, err := r.filter()
	query := ops.ListQuery{
		Sort: ops.SortKey(r.query.Get("sort")), Descending: r.query.Get("order") == "descending",
		Filter: filter, Limit: rowsPerPage, Backward: r.query.Get("before") != "",
	}
	if !slices.Contains([]ops.SortKey{ops.ByName, ops.BySize, ops.ByModified}, query.Sort) {
		query.Sort = ops.ByType
	}
	if r.isArchive() && r.query.Get("sort") == "" { // It has no index, and MVS has no types.
		query.Sort = ops.ByName
	}
	query.From.Name = cmp.Or(r.query.Get("before"), r.query.Get("after"))
	query.From.Value, _ = strconv.ParseInt(r.query.Get("value"), 10, 64) // Most orders have none.
	return query, err
}

func (r *request) folder(dir ops.Node) error {
	query, err := r.listQuery()
	if err != nil {
		return err
	}
	listing, err := dir.List(r.ctx, query)
	if err != nil {
		return err
	}
	page := folderPage{
		Columns: r.columns(query), Pager: r.folderPager(listing),
		Filter: r.query.Get("filter"), Sort: r.query.Get("sort"), Order: r.query.Get("order"),
		Changeable: r.place.path().Changeable() == nil,
	}
	// Neither an archive nor a folder of versions has an index, with its count and last saves.
	indexed := !r.isArchive() && r.place.Now().path().Changeable() == nil
	page.Saves = indexed && !r.place.isMoment()
	if indexed && page.Filter == "" {
		page.Pager.Note = count(dir.Info.Size, "entry", "entries")
	}
	if listing.Unreadable != nil {
		page.Problems = append(page.Problems, listing.Unreadable)
	}
	if r.Problems != nil && r.place.IsTop() {
		page.Problems = append(page.Problems, r.Problems()...)
	}
	hasTypes := false
	for _, row := range listing.Rows {
		shown := r.folderRow(row)
		page.Rows = append(page.Rows, shown)
		page.MVS = page.MVS || row.Origin != nil
		hasTypes = hasTypes || shown.Type != ""
	}
	// The two share a column. In an archive, a data set's last qualifier is no type.
	page.MVS = page.MVS && (r.isArchive() || !hasTypes)
	return r.show("folder", r.title(), page)
}

func (r *request) folderRow(row ops.Row) folderRow {
	shown := folderRow{
		Row: row, Place: r.place.Child(row.Name), Icon: iconOf(row.Info.Mode), Modified: r.stamp(row.Info.Modified),
	}
	if !row.Info.IsDir() {
		_, shown.Type = core.SplitName(row.Name)
	}
	if row.Version.Number > 0 && !r.place.isMoment() {
		shown.SavedBy = r.users.Name(row.Version.By)
	}
	shown.MVS = describeOrigin(row.Origin)
	if row.Hold != nil {
		shown.HeldBy = r.users.Name(row.Hold.By)
	}
	return shown
}

// describeOrigin returns the record format of a data set, or the ISPF statistics of a member.
func describeOrigin(origin *archive.Origin) string {
	if origin == nil {
		return ""
	}
	if s, ok := origin.Statistics(); ok {
		user := strings.TrimRight(dataset.Text(s.User[:]), " \x00")
		return fmt.Sprintf("%02d.%02d by %s, %s", s.Version, s.Level, user, count(s.Lines, "line", "lines"))
	}
	return fmt.Sprint(origin.Format.RECFM, " ", origin.Format.LRECL)
}

func iconOf(mode fs.FileMode) string {
	switch mode.Type() {
	case fs.ModeDir:
		return "folder"
	case fs.ModeSymlink:
		return "link"
	}
	return "file"
}

func (r *request) columns(query ops.ListQuery) map[string]column {
	labels := map[ops.SortKey]string{ops.ByName: "Name", ops.ByType: "Type", ops.BySize: "Size", ops.ByModified: "Modified"}
	columns := map[string]column{}
	for key, label := range labels {
		c := column{Label: label, Class: string(key)}
		descending := key == ops.BySize || key == ops.ByModified // The largest and newest are wanted first.
		if key == query.Sort {
			c.Order, descending = orderName(query.Descending), !query.Descending
		}
		c.URL = r.place.URL("browse", "filter", r.query.Get("filter"), "sort", string(key), "order", orderName(descending))
		columns[string(key)] = c
	}
	return columns
}

func orderName(descending bool) string {
	if descending {
		return "descending"
	}
	return "ascending"
}

func (r *request) folderPager(listing ops.Listing) (p pager) {
	from := func(key string, mark ops.Bookmark) string {
		value := ""
		if mark.Value != 0 {
			value = itoa(mark.Value)
		}
		return r.with("before", "", "after", "", key, mark.Name, "value", value)
	}
	rows := listing.Rows
	if listing.MoreBefore || len(rows) == 0 && listing.MoreAfter {
		p.First = from("after", ops.Bookmark{})
	}
	if listing.MoreBefore && len(rows) > 0 {
		p.Previous = from("before", rows[0].Bookmark)
	}
	if listing.MoreAfter && len(rows) > 0 {
		p.Next = from("after", rows[len(rows)-1].Bookmark)
	}
	return p
}

type specialPage struct {
	Mode   fs.FileMode
	Target string
	Leads  *place // nil unless the target can be browsed
}

// special shows a symbolic link, or a file that has no contents.
func (r *request) special(n ops.Node) (err error) {
	page := specialPage{Mode: n.Info.Mode}
	if n.Info.Mode.Type() == fs.ModeSymlink {
		if page.Target, err = n.Target(); err != nil {
			return err
		}
		target := r.place.Parent().Child(page.Target)
		if page.Target != "" && page.Target[0] != '/' && fs.ValidPath(target.Within) {
			if err := r.Source.View(target.path(), func(ops.Node) error { return nil }); !errors.Is(err, fs.ErrNotExist) {
				page.Leads = &target
			}
		}
	}
	return r.show("special", r.title(), page)
}
