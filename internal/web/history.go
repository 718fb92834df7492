package web

import (
	"slices"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/ops"
)

type versionRow struct {
	core.Version
	Ref      string
	When     stamp
	Who      string
	Previous string // the version before it, if one is kept
	Growth   string // in size since that
}

func (r *request) versionRow(v core.Version) versionRow {
	return versionRow{Version: v, Ref: itoa(v.Number), When: r.stamp(v.Saved), Who: r.users.Name(v.By)}
}

// versionRows returns the versions of h, the newest first.
func (r *request) versionRows(h core.History) (rows []versionRow) {
	for i, v := range slices.Backward(h.Versions) {
		row := r.versionRow(v)
		if i > 0 {
			before := h.Versions[i-1]
			row.Previous, row.Growth = itoa(before.Number), formatGrowth(v.Size-before.Size)
		}
		rows = append(rows, row)
	}
	return rows
}

func formatGrowth(bytes int64) string {
	switch {
	case bytes > 0:
		return "+" + formatSize(bytes)
	case bytes < 0:
		return "−" + formatSize(-bytes)
	}
	return ""
}

// versionPicker is the form that chooses two versions.
type versionPicker struct {
	Action   string
	Versions []versionRow
	From, To int64
}

type historyPage struct {
	Days    []day[versionRow]
	Picker  versionPicker
	Deleted stamp
	Hold    string
	Pager   pager
}

func (r *request) history() error {
	if r.place.Within == "." {
		return r.redirect(r.place.Now().URL("timeline"))
	}
	if r.place.isMoment() {
		return r.redirect(r.place.Now().URL("history"))
	}
	h, err := ops.History(r.Source.Store, r.place.path())
	if kind, _ := ops.KindOf(r.Source.Store, r.place.path()); err != nil && kind == ops.IsOther {
		return r.redirect(r.place.Now().URL("timeline"))
	}
	if err != nil {
		return err
	}
	rows := r.versionRows(h)
	page := historyPage{Deleted: r.stamp(h.Deleted)}
	if len(rows) > 1 {
		page.Picker = versionPicker{r.place.URL("diff"), rows, rows[1].Number, rows[0].Number}
	}
	if h.Hold != nil {
		page.Hold = r.Caller.DescribeHold(h.Hold)
	}
	skip := min(r.number("skip"), int64(len(rows)))
	page.Pager = r.pagerOf(skip, rowsPerPage, int64(len(rows)) > skip+rowsPerPage)
	page.Pager.Note = count(len(rows), "version", "versions")
	rows = rows[skip:]
	page.Days = byDay(rows[:min(len(rows), rowsPerPage)], func(v versionRow) stamp { return v.When })
	return r.show("history", "History of "+r.title(), page)
}
