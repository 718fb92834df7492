// Package timespec reads times and ages as people write them.
package timespec

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// Forms lists what [Parse] accepts, for help texts and errors.
const Forms = "RFC 3339, local YYYY-MM-DD [HH:MM[:SS]], or an age such as 90m, 12h or 7d"

// MomentLayout is how a library names its moments, in UTC. It has no colon, which Windows
// would refuse. [Parse] reads it too.
const MomentLayout = "2006-01-02T15.04.05Z"

// Period is the time from First to Last, both included. A zero end is open.
type Period struct{ First, Last time.Time }

// Contains reports whether t lies in p.
func (p Period) Contains(t time.Time) bool {
	return (p.First.IsZero() || !t.Before(p.First)) && (p.Last.IsZero() || !t.After(p.Last))
}

// Parse returns the period that a time stands for: a date means the whole day, and
// a time without a fraction the whole of its second. An age counts back from now.
// An empty text gives the zero Period, which contains every time.
func Parse(text string, zone *time.Location) (Period, error) {
	if text == "" {
		return Period{}, nil
	}
	if day, err := time.ParseInLocation(time.DateOnly, text, zone); err == nil {
		return Period{day, day.AddDate(0, 0, 1).Add(-1)}, nil
	}
	if t, err := time.Parse(MomentLayout, text); err == nil {
		if len(text) > len(MomentLayout) {
			return Period{t, t}, nil
		}
		return Period{t, t.Add(time.Second - 1)}, nil
	}
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05", "2006-01-02T15:04"} {
		t, err := time.ParseInLocation(layout, strings.Replace(text, " ", "T", 1), zone)
		if err != nil {
			continue
		}
		if strings.ContainsAny(text, ".,") {
			return Period{t, t}, nil
		}
		return Period{t, t.Add(time.Second - 1)}, nil
	}
	age, ok := ParseAge(text)
	if !ok || text == "0" { // A bare number is no time, not even this one.
		return Period{}, fmt.Errorf("%q is not a time; write %s", text, Forms)
	}
	t := time.Now().Add(-age)
	return Period{t, t}, nil
}

// Between returns the period from the start of since to the end of until. Each is
// read by [Parse], and may be empty.
func Between(since, until string, zone *time.Location) (Period, error) {
	from, err := Parse(since, zone)
	if err != nil {
		return Period{}, err
	}
	to, err := Parse(until, zone)
	return Period{from.First, to.Last}, err
}

// ParseAge reads a length of time that is not negative: up to 65,535 whole days,
// such as 7d, or whatever [time.ParseDuration] takes.
func ParseAge(text string) (age time.Duration, ok bool) {
	if days, ok := strings.CutSuffix(text, "d"); ok {
		n, err := strconv.ParseUint(days, 10, 16)
		return time.Duration(n) * 24 * time.Hour, err == nil
	}
	age, err := time.ParseDuration(text)
	return age, err == nil && age >= 0
}
