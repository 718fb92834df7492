package main

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/internal/printable"
	"github.com/librfs/librfs/internal/timespec"
)

// describeChange returns a line about one changed path.
func describeChange(c ops.Change) string {
	slash := ""
	if c.IsDir() {
		slash = "/"
	}
	if c.Kind == ops.Renamed {
		return fmt.Sprintf("%-8s %s%s -> %s%[3]s", c.Kind, c.From, slash, c.Path)
	}
	return fmt.Sprintf("%-8s %s%s", c.Kind, c.Path, slash)
}

// countChanges says how many changes there are of each kind.
func countChanges(changes []ops.Change) string {
	counts := map[ops.ChangeKind]int{}
	for _, c := range changes {
		counts[c.Kind]++
	}
	var parts []string
	for _, kind := range slices.Sorted(maps.Keys(counts)) {
		parts = append(parts, fmt.Sprintf("%d %s", counts[kind], kind))
	}
	return strings.Join(parts, ", ")
}

// listedStep is a row of log --json for a directory.
type listedStep struct {
	Time    time.Time     `json:"time"`
	Before  time.Time     `json:"before"` // the time that undoes it
	Commit  int64         `json:"commit"`
	Users   []string      `json:"users"`
	Changes []changedPath `json:"changes"`
}

type changedPath struct {
	Kind      ops.ChangeKind `json:"kind"`
	Path      string         `json:"path"`
	PathBytes []byte         `json:"path_base64,omitempty"` // if the path is not UTF-8
	From      string         `json:"from,omitempty"`
	Directory bool           `json:"directory"`
}

// logMoments lists what changed at or under p, newest first.
func (e *env) logMoments(store *catalog.Store, p ops.Path, period timespec.Period, asJSON bool) error {
	return e.printRows(asJSON, func(out *rows) error {
		return ops.Log(e.ctx, store, p, period, func(step ops.Step) error {
			row := listedStep{
				Time: step.Moment.Time.UTC(), Before: step.Before.Time.UTC(), Commit: step.Moment.Commit, Users: []string{},
			}
			for _, uid := range step.Moment.Users {
				row.Users = append(row.Users, e.userName(uid))
			}
			var text strings.Builder
			fmt.Fprintf(&text, "%s  by %s  (undo: --at %s)", e.formatTime(row.Time),
				printable.String(strings.Join(row.Users, ", ")), ops.ExactTime(row.Before))
			for _, c := range step.Changes {
				listed := changedPath{Kind: c.Kind, Path: c.Path.String(), From: c.From.String(), Directory: c.IsDir()}
				if !utf8.ValidString(listed.Path) {
					listed.PathBytes = []byte(listed.Path)
				}
				row.Changes = append(row.Changes, listed)
				text.WriteString("\n  " + printable.String(describeChange(c)))
			}
			return out.add(row, text.String())
		})
	})
}
