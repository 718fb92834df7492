package core

import (
	"maps"
	"slices"
	"strings"
)

// The keys of the notes that have a meaning. They are stored in the library, by
// [Tx.SetNote], so they never change.
const (
	// CommentNote is the key of a member's comment.
	CommentNote = "comment"

	// SecondaryNote starts the key of a secondary name, and the name ends it. The
	// text of the note is NAME or NAME:ATTRIBUTE.
	SecondaryNote = "secondary:"
)

// SecondaryName is a further name by which a member can be searched for, such as
// that of an entry point.
type SecondaryName struct {
	Name      string `json:"name"`
	Attribute string `json:"attribute,omitempty"`
}

// SecondaryNames returns the secondary names among the notes of h, in order.
func (h History) SecondaryNames() []SecondaryName {
	var all []SecondaryName
	for _, key := range slices.Sorted(maps.Keys(h.Notes)) {
		if name, ok := strings.CutPrefix(key, SecondaryNote); ok {
			_, attribute, _ := strings.Cut(h.Notes[key], ":")
			all = append(all, SecondaryName{name, attribute})
		}
	}
	return all
}
