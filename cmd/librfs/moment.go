package main

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// moment is a time as someone gave it: the first and last instant that it means.
type moment struct{ first, last time.Time }

const momentForms = "RFC 3339, local YYYY-MM-DD [HH:MM[:SS]], or an age such as 90m, 12h or 7d"

// parseMoment reads a time in the caller's zone. A date means the whole day, and
// a time without a fraction the whole of its second. An empty text is no time.
func (e *env) parseMoment(text string) (moment, error) {
	if text == "" {
		return moment{}, nil
	}
	if day, err := time.ParseInLocation(time.DateOnly, text, e.location()); err == nil {
		return moment{day, day.AddDate(0, 0, 1).Add(-1)}, nil
	}
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05", "2006-01-02T15:04"} {
		t, err := time.ParseInLocation(layout, strings.Replace(text, " ", "T", 1), e.location())
		if err == nil && strings.ContainsAny(text, ".,") {
			return moment{t, t}, nil
		} else if err == nil {
			return moment{t, t.Add(time.Second - 1)}, nil
		}
	}
	age, err := time.ParseDuration(text)
	if days, ok := strings.CutSuffix(text, "d"); ok {
		var n uint64
		n, err = strconv.ParseUint(days, 10, 16)
		age = time.Duration(n) * 24 * time.Hour
	}
	if err != nil || age < 0 || text == "0" {
		return moment{}, fmt.Errorf("%q is not a time; write %s", text, momentForms)
	}
	t := time.Now().Add(-age)
	return moment{t, t}, nil
}

// period is the time from one moment to another, both included. A zero end is open.
type period struct{ from, to time.Time }

func (e *env) parsePeriod(since, until string) (period, error) {
	from, err := e.parseMoment(since)
	if err != nil {
		return period{}, err
	}
	to, err := e.parseMoment(until)
	return period{from.first, to.last}, err
}

func (p period) has(t time.Time) bool {
	return (p.from.IsZero() || !t.Before(p.from)) && (p.to.IsZero() || !t.After(p.to))
}
