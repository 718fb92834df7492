package web

import (
	"cmp"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/internal/timespec"
)

const (
	stepsPerPage = 40
	namesPerStep = 4
)

// event is a moment or a checkpoint on the timeline.
type event struct {
	When       stamp
	Place      place // the page's, at that time
	Checkpoint string
	Summary    string
	Who        string
	Changes    []changeRow // the first few
	Others     string      // says how many more there are
	ChangesURL string
	BeforeURL  string // to restore the state before
	Present    bool
}

type timelinePage struct {
	Days  []day[event]
	Pager pager
	Now   string
}

// timeline lists the moments at which something under the place changed, and the checkpoints.
func (r *request) timeline() error {
	if r.place.At != "" {
		return r.redirect(r.place.Now().URL("timeline"))
	}
	if at := r.query.Get("at"); at != "" {
		return r.goToTime(at)
	}
	var until time.Time
	if nanoseconds := r.number("until"); nanoseconds > 0 {
		until = time.Unix(0, nanoseconds)
	}
	steps, err := ops.Timeline(r.ctx, r.Source.Store, r.place.path(), until, stepsPerPage+1)
	if err != nil {
		return err
	}
	page := timelinePage{Now: time.Now().In(r.zone()).Format(pickerLayout)}
	shown := timespec.Period{Last: until}
	if len(steps) > stepsPerPage {
		next := steps[stepsPerPage].Moment.Time
		steps, shown.First = steps[:stepsPerPage], next.Add(1)
		page.Pager.Next = r.with("until", itoa(next.UnixNano()))
	}
	if !until.IsZero() {
		page.Pager.First = r.with("until", "")
	}
	events, err := r.checkpointEvents(shown)
	if err != nil {
		return err
	}
	for i, step := range steps {
		e := r.stepEvent(step)
		e.Present = i == 0 && until.IsZero()
		events = append(events, e)
	}
	slices.SortStableFunc(events, func(a, b event) int { return b.When.Compare(a.When.Time) })
	page.Days = byDay(events, func(e event) stamp { return e.When })
	return r.show("timeline", "Timeline of "+r.title(), page)
}

// pickerLayout is the form in which a browser's picker has a time.
const pickerLayout = "2006-01-02T15:04:05"

// goToTime sends the browser to the last moment at or before a time.
func (r *request) goToTime(text string) error {
	period, err := timespec.Parse(text, r.zone())
	if err != nil { // A picker leaves out the zone.
		period, err = timespec.Parse(strings.Replace(text, "T", " ", 1), r.zone())
	}
	if err != nil {
		return refuse(http.StatusBadRequest, "%v", err)
	}
	moments, err := ops.Moments(r.Source.Store, r.place.path())
	if err != nil {
		return err
	}
	for _, m := range slices.Backward(moments) {
		if !m.Time.After(period.Last) {
			return r.redirect(r.place.Then(m.Name).URL("browse"))
		}
	}
	if len(moments) == 0 {
		return refuse(http.StatusNotFound, "%s keeps no moments.", r.place.Library)
	}
	return refuse(http.StatusNotFound, "The oldest moment that %s keeps is of %s.", r.place.Library, r.stamp(moments[0].Time).Full())
}

func (r *request) checkpointEvents(shown timespec.Period) (events []event, err error) {
	lib, err := r.place.path().Open(r.Source.Store)
	if err != nil {
		return nil, err
	}
	checkpoints, err := ops.Checkpoints(lib)
	for _, c := range checkpoints {
		if shown.Contains(c.Taken) {
			events = append(events, event{When: r.stamp(c.Taken), Place: r.place.Then(c.Name), Checkpoint: c.Name})
		}
	}
	return events, err
}

func (r *request) stepEvent(step ops.ShortStep) event {
	e := event{When: r.stamp(step.Moment.Time), Place: r.place.Then(step.Moment.Name), Who: r.names(step.Moment)}
	if step.Before.Name == "" {
		e.Summary = "The oldest state that is kept"
		return e
	}
	before := r.place.Then(step.Before.Name)
	e.ChangesURL, e.BeforeURL = before.URL("changes", "until", step.Moment.Name), before.URL("restore")
	e.Summary = cmp.Or(summarize(step.Changes), "Renamed")
	if step.MoreChanges {
		e.Summary += ", and more"
	}
	for _, c := range step.Changes[:min(len(step.Changes), namesPerStep)] {
		e.Changes = append(e.Changes, changeRowOf(c, before, e.Place))
	}
	if others := len(step.Changes) - len(e.Changes); step.MoreChanges {
		e.Others = "and many more"
	} else if others > 0 {
		e.Others = "and " + groupDigits(itoa(others)) + " more"
	}
	return e
}

func (r *request) names(m core.Moment) string {
	var names []string
	for _, user := range m.Users {
		names = append(names, r.users.Name(user))
	}
	return strings.Join(names, ", ")
}
