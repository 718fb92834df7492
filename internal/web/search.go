package web

import (
	"context"
	"errors"
	"io/fs"
	"time"

	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/internal/web/markup"
)

const (
	maxHits    = 200
	searchTime = 30 * time.Second // also for the search for deleted names
)

type foundLine struct {
	numberedLine
	URL string
}

type foundName struct {
	ops.Hit
	Place place
	Icon  string
	Found []foundLine
}

type searchPage struct {
	ops.Searched
	Query    ops.SearchQuery
	Names    []foundName
	TimedOut bool
	Mistake  string // in the query
	Wider    []choice
}

func (r *request) search() error {
	page := searchPage{Query: ops.SearchQuery{
		Text: r.query.Get("q"), NamesOnly: r.query.Has("names"), Regexp: r.query.Has("regexp"),
		MatchCase: r.query.Has("case"), Limit: maxHits,
	}}
	for _, p := range append([]place{{Within: "."}}, r.place.Trail()...) {
		scope := choice{Label: p.Name(), URL: p.URL("search") + "?" + r.query.Encode(), Chosen: p == r.place}
		if p.IsTop() {
			scope.Label = "Everywhere"
		}
		page.Wider = append(page.Wider, scope)
	}
	if page.Query.Text == "" {
		return r.show("search", "Search", page)
	}
	ctx, cancel := context.WithTimeout(r.ctx, searchTime)
	defer cancel()
	var err error
	page.Searched, err = r.Source.Search(ctx, r.place.path(), page.Query)
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		page.TimedOut = true
	case errors.Is(err, fs.ErrInvalid):
		page.Mistake = sentence(err.Error())
	case err != nil:
		return err
	}
	for _, hit := range page.Hits {
		page.Names = append(page.Names, foundNameOf(hit))
	}
	return r.show("search", "Search for "+page.Query.Text, page)
}

func foundNameOf(hit ops.Hit) foundName {
	name := foundName{Hit: hit, Place: placeOf(hit.Path), Icon: iconOf(hit.Info.Mode)}
	for _, line := range hit.Lines {
		number := int64(line.Number)
		shown := numberedLine{number, markup.Marked(line.Text, line.Start, line.End)}
		name.Found = append(name.Found, foundLine{shown, name.Place.URL("browse", "line", itoa(number))})
	}
	return name
}
