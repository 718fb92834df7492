package web

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/internal/web/markup"
)

const (
	maxChanges     = 20_000 // that are listed between two times
	changesPerPage = 50

	// A member's diff is shown among the changes up to these limits. Past them it has a link.
	inlineBytes = 256 << 10
	inlineRows  = 200
)

// kinds gives each kind of change its word and colour, in the order of a summary.
var kinds = []struct {
	kind        ops.ChangeKind
	label, tone string
}{
	{ops.Added, "Added", "good"},
	{ops.Modified, "Changed", "named"},
	{ops.Renamed, "Renamed", "named"},
	{ops.Deleted, "Deleted", "bad"},
	{ops.Touched, "Touched", ""},
}

type changeRow struct {
	Kind        ops.ChangeKind
	Label, Tone string
	Icon        string
	Name, From  string
	URL         string // of what it became, or of what it was if it is gone
	Detail      string

	Diff    *diffPage
	DiffURL string
}

// changeRowOf describes a change between the times of two places.
func changeRowOf(c ops.Change, before, after place) changeRow {
	row := changeRow{Kind: c.Kind, Icon: iconOf(cmp.Or(c.After, c.Before).Mode), Name: c.Path.Within, From: c.From.Within}
	for _, k := range kinds {
		if k.kind == c.Kind {
			row.Label, row.Tone = k.label, k.tone
		}
	}
	if c.After == nil {
		after = before
	}
	row.URL = after.Root().Child(c.Path.Within).URL("browse")
	if row.Name == "." {
		row.Name = c.Path.Library
	}
	if info := cmp.Or(c.After, c.Before); c.Kind == ops.Touched {
		row.Detail = describeTouch(c.Before, c.After)
	} else if info.Mode.IsRegular() {
		row.Detail = formatSize(info.Size)
	}
	return row
}

func describeTouch(before, after *core.Info) string {
	switch {
	case before.Mode != after.Mode:
		return fmt.Sprintf("mode %v → %v", before.Mode, after.Mode)
	case before.UID != after.UID || before.GID != after.GID:
		return "its owner"
	case before.Lock != after.Lock:
		return "its lock"
	}
	return "its times or attributes"
}

// summarize says in a few words what happened, such as "Added 2 members, deleted 1 folder".
func summarize(changes []ops.Change) string {
	var phrases []string
	for _, k := range kinds {
		var members, folders int
		for _, c := range changes {
			if c.Kind == k.kind && c.IsDir() {
				folders++
			} else if c.Kind == k.kind {
				members++
			}
		}
		var things []string
		if members > 0 {
			things = append(things, count(members, "member", "members"))
		}
		if folders > 0 {
			things = append(things, count(folders, "folder", "folders"))
		}
		if verb := k.label; len(things) > 0 {
			if len(phrases) > 0 {
				verb = strings.ToLower(verb)
			}
			phrases = append(phrases, verb+" "+strings.Join(things, " and "))
		}
	}
	return strings.Join(phrases, ", ")
}

type changesPage struct {
	Before, After diffSide
	ToNow         bool
	Summary       string
	More          bool
	Rows          []changeRow
	Pager         pager
}

// timeSides returns the two ends of the interval that starts at the place, and where it ends.
func (r *request) timeSides() (before, after diffSide, end place) {
	end = r.place.Then(r.query.Get("until"))
	before = diffSide{Label: r.pastOf(r.place).label(), URL: r.place.URL("browse")}
	after = diffSide{Label: r.pastOf(end).label(), URL: end.URL("browse")}
	return before, after, end
}

// changes shows what has changed under the place since its checkpoint or moment.
func (r *request) changes() error {
	if r.place.At == "" {
		return r.redirect(r.place.URL("timeline"))
	}
	var page changesPage
	var end place
	page.Before, page.After, end = r.timeSides()
	page.ToNow = end.At == ""
	err := ops.ViewInterval(r.Source.Store, r.place.path(), end.At, func(interval ops.Interval) error {
		changes, more, err := interval.Changes(r.ctx, maxChanges)
		if err != nil {
			return err
		}
		page.Summary, page.More = summarize(changes), more
		skip := min(r.number("skip"), int64(len(changes)))
		changes = changes[skip:]
		page.Pager = r.pagerOf(skip, changesPerPage, len(changes) > changesPerPage)
		for _, c := range changes[:min(len(changes), changesPerPage)] {
			row := changeRowOf(c, r.place, end)
			if err := r.addDiff(&row, interval, c); err != nil {
				return err
			}
			page.Rows = append(page.Rows, row)
		}
		return nil
	})
	if err != nil {
		return err
	}
	return r.show("changes", "Changes to "+r.title(), page)
}

// addDiff gives the row of a member whose contents changed its diff, or a link to that.
func (r *request) addDiff(row *changeRow, interval ops.Interval, c ops.Change) error {
	if c.IsDir() || c.Kind != ops.Modified && c.Kind != ops.Renamed {
		return nil
	}
	if c.Kind == ops.Modified {
		row.DiffURL = r.place.Root().Child(c.Path.Within).URL("diff", "until", r.query.Get("until"))
	}
	if c.After.Size > inlineBytes || c.Before != nil && c.Before.Size > inlineBytes {
		return nil
	}
	comparison, err := interval.Compare(r.ctx, c)
	if err != nil { // The other members can still be shown.
		row.Detail = err.Error()
		return r.ctx.Err()
	}
	comparison = comparison.Readable()
	options := markup.DiffOptions{Name: c.Path.Within, Context: diffContext, Limit: inlineRows}
	diff, err := markup.SideBySide(r.ctx, comparison.Before, comparison.After, options)
	if diff.Total > 0 {
		row.Diff = &diffPage{Diff: diff, WholeURL: cmp.Or(row.DiffURL, row.URL)}
	}
	return err
}

// diffTimes compares a member in a checkpoint or moment with what it became.
func (r *request) diffTimes() error {
	var page diffPage
	var end place
	page.Before, page.After, end = r.timeSides()
	return ops.ViewInterval(r.Source.Store, r.place.path(), end.At, func(interval ops.Interval) error {
		change, err := interval.Member()
		if err != nil {
			return err
		}
		if change.IsDir() {
			return r.redirect(r.place.URL("changes", "until", end.At))
		}
		comparison, err := interval.Compare(r.ctx, change)
		if err != nil {
			return err
		}
		return r.showDiff(page, comparison)
	})
}
