package view

import (
	"path"
	"strings"
)

// Move is the rename of a directory between two states. The zero Move changes no path.
type Move struct{ From, To string }

// Do returns what the move makes of a path.
func (m Move) Do(at string) string { return replaceTop(at, m.From, m.To) }

// Undo returns what a path was before the move.
func (m Move) Undo(at string) string { return replaceTop(at, m.To, m.From) }

func replaceTop(at, old, top string) string {
	if rest, ok := strings.CutPrefix(at, old); ok && old != "" && (rest == "" || rest[0] == '/') {
		return top + rest
	}
	return at
}

// MoveTo is for a path of the later state now that v lacks. It returns how the innermost
// directory on that path that both states have was moved. What cannot be read did not move.
func (v *View) MoveTo(now *View, at string) Move {
	if d, _ := v.Resolve(at); d != nil {
		return Move{}
	}
	for at = path.Clean(at); at != "." && at != "/"; at = path.Dir(at) {
		dir, _ := now.Resolve(at)
		if dir == nil || !dir.IsDir() {
			continue
		}
		if _, err := v.LoadDir(dir.ID); err == nil {
			return Move{From: v.Path(dir.ID), To: at}
		}
	}
	return Move{}
}
