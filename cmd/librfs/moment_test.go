package main

import (
	"testing"
	"time"
)

func TestParseMoment(t *testing.T) {
	e := &env{zone: time.FixedZone("", 3600)}
	for text, want := range map[string]string{
		"2026-03-02":                "2026-03-01T23:00:00Z 2026-03-02T22:59:59.999999999Z",
		"2026-03-02 14:30":          "2026-03-02T13:30:00Z 2026-03-02T13:30:00.999999999Z",
		"2026-03-02 14:30:15":       "2026-03-02T13:30:15Z 2026-03-02T13:30:15.999999999Z",
		"2026-03-02T14:30:15-02:00": "2026-03-02T16:30:15Z 2026-03-02T16:30:15.999999999Z",
		"2026-03-02T14:30:15.25Z":   "2026-03-02T14:30:15.25Z 2026-03-02T14:30:15.25Z",
	} {
		m, err := e.parseMoment(text)
		if got := m.first.UTC().Format(time.RFC3339Nano) + " " + m.last.UTC().Format(time.RFC3339Nano); got != want || err != nil {
			t.Errorf("%s is %s, %v; want %s", text, got, err, want)
		}
	}
	for _, text := range []string{"noon", "2026-02-30", "-1h", "-1d", "7", "14:30"} {
		if _, err := e.parseMoment(text); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}
