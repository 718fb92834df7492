package timespec

import (
	"testing"
	"time"
)

func TestParse(t *testing.T) {
	zone := time.FixedZone("", 3600)
	for text, want := range map[string]string{
		"2026-03-02":                "2026-03-01T23:00:00Z 2026-03-02T22:59:59.999999999Z",
		"2026-03-02 14:30":          "2026-03-02T13:30:00Z 2026-03-02T13:30:00.999999999Z",
		"2026-03-02 14:30:15":       "2026-03-02T13:30:15Z 2026-03-02T13:30:15.999999999Z",
		"2026-03-02T14:30:15-02:00": "2026-03-02T16:30:15Z 2026-03-02T16:30:15.999999999Z",
		"2026-03-02T14:30:15.25Z":   "2026-03-02T14:30:15.25Z 2026-03-02T14:30:15.25Z",
	} {
		p, err := Parse(text, zone)
		got := p.First.UTC().Format(time.RFC3339Nano) + " " + p.Last.UTC().Format(time.RFC3339Nano)
		if got != want || err != nil {
			t.Errorf("%s is %s, %v; want %s", text, got, err, want)
		}
	}
	for _, text := range []string{"noon", "2026-02-30", "-1h", "-1d", "7", "0", "14:30"} {
		if _, err := Parse(text, zone); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}

func TestAnAgeCountsBackFromNow(t *testing.T) {
	earliest := time.Now().Add(-48 * time.Hour)
	p, err := Parse("2d", time.UTC)
	latest := time.Now().Add(-48 * time.Hour)
	if err != nil || p.First.Before(earliest) || p.Last.After(latest) || !p.First.Equal(p.Last) {
		t.Errorf("2d is %v, %v; want an instant from %v to %v", p, err, earliest, latest)
	}
}

func TestParseAge(t *testing.T) {
	const day = 24 * time.Hour
	for text, want := range map[string]time.Duration{
		"0": 0, "0d": 0, "1h30m": 90 * time.Minute, "1.5h": 90 * time.Minute, "7d": 7 * day, "65535d": 65535 * day,
	} {
		if got, ok := ParseAge(text); got != want || !ok {
			t.Errorf("%s is %v, %v; want %v", text, got, ok, want)
		}
	}
	for _, text := range []string{"", "d", "7", "-1h", "-1d", "1.5d", "1h1d", "65536d", "forever"} {
		if _, ok := ParseAge(text); ok {
			t.Errorf("%q was accepted", text)
		}
	}
}

func TestBetweenIncludesBothEnds(t *testing.T) {
	start := time.Date(2026, 3, 2, 0, 0, 0, 0, time.UTC)
	end := start.AddDate(0, 0, 2).Add(-1)
	for _, c := range []struct {
		since, until string
		at           time.Time
		want         bool
	}{
		{"2026-03-02", "2026-03-03", start, true},
		{"2026-03-02", "2026-03-03", end, true},
		{"2026-03-02", "2026-03-03", start.Add(-1), false},
		{"2026-03-02", "2026-03-03", end.Add(1), false},
		{"", "2026-03-03", start.Add(-1), true},
		{"2026-03-02", "", end.Add(1), true},
	} {
		p, err := Between(c.since, c.until, time.UTC)
		if got := p.Contains(c.at); got != c.want || err != nil {
			t.Errorf("%q to %q contains %v: %v, %v", c.since, c.until, c.at, got, err)
		}
	}
}
