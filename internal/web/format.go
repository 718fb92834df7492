package web

import (
	"fmt"
	"html/template"
	"strconv"
	"strings"
	"time"

	"github.com/librfs/librfs/internal/printable"
)

// functions returns what templates can call.
func functions() template.FuncMap {
	return template.FuncMap{
		"text":   func(v any) string { return printable.String(fmt.Sprint(v)) },
		"size":   formatSize,
		"digits": func(n any) string { return groupDigits(fmt.Sprint(n)) },
		"count":  count,
		"static": func(name string) string { return staticPrefix + name + "?" + staticVersion() },
	}
}

func formatSize(bytes int64) string {
	if bytes < 1024 {
		return count(bytes, "byte", "bytes")
	}
	value, unit := float64(bytes)/1024, 0
	for value >= 1023.95 {
		value /= 1024
		unit++
	}
	return strings.TrimSuffix(fmt.Sprintf("%.1f", value), ".0") + " " + "KMGTPE"[unit:unit+1] + "iB"
}

func groupDigits(number string) string {
	for at := len(number) - 3; at > 0; at -= 3 {
		number = number[:at] + "," + number[at:]
	}
	return number
}

// count returns a whole number of any type, with the word that goes with it.
func count(n any, one, many string) string {
	number := fmt.Sprint(n)
	if number == "1" {
		return "1 " + one
	}
	return groupDigits(number) + " " + many
}

func itoa[N int | int64](n N) string { return strconv.FormatInt(int64(n), 10) }

// stamp is a time in the viewer's zone. Templates use its methods.
type stamp struct{ time.Time }

func (r *request) stamp(t time.Time) stamp { return stamp{t.In(r.zone())} }

// Known is false for a time that was never recorded, as in many archives.
func (s stamp) Known() bool { return s.Unix() > 0 }

func (s stamp) Machine() string { return s.Format(time.RFC3339) }
func (s stamp) Full() string    { return s.Format("2 Jan 2006, 15:04:05 MST") }
func (s stamp) Date() string    { return s.Format("Monday, 2 January 2006") }
func (s stamp) Clock() string   { return s.Format(time.TimeOnly) }

// Ago says how long ago s was, or after a month its date.
func (s stamp) Ago() string {
	const day = 24 * time.Hour
	switch age := time.Since(s.Time); {
	case age < -time.Minute || age >= 30*day:
		return s.Format("2 Jan 2006")
	case age < time.Minute:
		return "just now"
	case age < time.Hour:
		return count(int(age/time.Minute), "minute", "minutes") + " ago"
	case age < day:
		return count(int(age/time.Hour), "hour", "hours") + " ago"
	default:
		return count(int(age/day), "day", "days") + " ago"
	}
}

// day is the items of one day, in a list that goes back in time.
type day[T any] struct {
	Date  string
	Items []T
}

func byDay[T any](items []T, when func(T) stamp) (days []day[T]) {
	for _, item := range items {
		date := when(item).Date()
		if len(days) == 0 || days[len(days)-1].Date != date {
			days = append(days, day[T]{Date: date})
		}
		last := &days[len(days)-1]
		last.Items = append(last.Items, item)
	}
	return days
}

// pager has the addresses of the neighbouring pages. Those that do not exist are empty.
type pager struct{ First, Previous, Next, Note string }

// pagerOf returns the pager of a list in which the parameter "skip" counts the items to skip.
func (r *request) pagerOf(skipped, perPage int64, more bool) (p pager) {
	if skipped > 0 {
		p.First, p.Previous = r.with("skip", ""), r.with("skip", itoa(max(0, skipped-perPage)))
	}
	if more {
		p.Next = r.with("skip", itoa(skipped+perPage))
	}
	return p
}
