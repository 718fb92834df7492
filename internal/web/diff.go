package web

import (
	"math"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/internal/web/markup"
)

const (
	diffContext     = 3
	diffRowsPerPage = 3000
)

// diffSide names one of the two things that are compared.
type diffSide struct {
	Label, URL string // URL is empty for nothing
	Version    *versionRow
}

type diffPage struct {
	markup.Diff
	Before, After diffSide
	Same          bool
	WhyNoText     string
	Picker        versionPicker
	Views         []choice
	WholeURL      string
	Pager         pager
}

// diff compares two versions of a member. By default those are the last two.
func (r *request) diff() error {
	if r.place.At != "" && !r.query.Has("from") {
		return r.diffTimes()
	}
	store, p := r.Source.Store, r.place.path()
	h, err := ops.History(store, p)
	if kind, _ := ops.KindOf(store, p); err != nil && kind == ops.IsOther {
		return r.redirect(r.place.Now().URL("timeline"))
	}
	if err != nil {
		return err
	}
	var refs []string
	if from := r.query.Get("from"); from != "" {
		refs = append(refs, from)
		if to := r.query.Get("to"); to != "" {
			refs = append(refs, to)
		}
	}
	c, err := ops.Compare(r.ctx, store, p, refs...)
	if err != nil {
		return err
	}
	page := diffPage{Before: r.versionSide(c.From), After: r.versionSide(c.To)}
	if len(h.Versions) > 1 {
		page.Picker = versionPicker{r.place.URL("diff"), r.versionRows(h), c.From.Number, c.To.Number}
	}
	return r.showDiff(page, c)
}

func (r *request) versionSide(v core.Version) diffSide {
	if v.Number == 0 {
		return diffSide{Label: "No member"}
	}
	row := r.versionRow(v)
	return diffSide{"Version " + ops.VersionLabel(v), r.place.URL("browse", "version", row.Ref), &row}
}

func (r *request) showDiff(page diffPage, c ops.Comparison) error {
	if err := r.fillDiff(&page, c); err != nil {
		return err
	}
	return r.show("diff", "Changes to "+r.title(), page)
}

func (r *request) fillDiff(page *diffPage, c ops.Comparison) (err error) {
	c = c.Readable()
	page.Same, page.WhyNoText = c.Same, c.WhyNoText
	skip := min(r.number("skip"), math.MaxInt32)
	options := markup.DiffOptions{Name: r.place.Name(), Context: diffContext, First: int(skip), Limit: diffRowsPerPage}
	whole := r.query.Get("show") == "all"
	if whole {
		options.Context = math.MaxInt32 / 2
	}
	if page.Diff, err = markup.SideBySide(r.ctx, c.Before, c.After, options); err != nil {
		return err
	}
	page.WholeURL = r.with("show", "all", "skip", "")
	page.Views = []choice{{"Changes", r.with("show", "", "skip", ""), !whole}, {"All lines", page.WholeURL, whole}}
	page.Pager = r.pagerOf(skip, diffRowsPerPage, int64(page.Total) > skip+diffRowsPerPage)
	return nil
}
