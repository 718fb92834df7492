package web

import (
	"fmt"
	"strings"
	"time"

	"github.com/librfs/librfs/core"
)

// doneKey is the parameter that tells the page after a change what was done. Only numbers go
// with it, so that no link can put words on a page.
const doneKey = "done"

const (
	doneUpload  = "upload-%d-%d" // how many members were added, and how many replaced
	doneRestore = "restore-%d"   // the time of the moment before, or 0
)

// done is the message about a change.
type done struct{ Text, UndoURL string }

// done returns the message for the change that led to this page, or nil.
func (r *request) done() *done {
	text := r.query.Get(doneKey)
	var before int64
	if _, err := fmt.Sscanf(text, doneRestore, &before); err == nil {
		if before <= 0 {
			return &done{Text: "Restored."}
		}
		return &done{"Restored.", r.place.Then(core.MomentName(time.Unix(0, before))).URL("restore")}
	}
	var added, replaced uint
	if _, err := fmt.Sscanf(text, doneUpload, &added, &replaced); err != nil {
		return nil
	}
	var parts []string
	if added > 0 {
		parts = append(parts, "Added "+count(added, "member", "members")+".")
	}
	if replaced > 0 {
		parts = append(parts, "Replaced "+count(replaced, "member", "members")+" of the same name.")
	}
	return &done{Text: strings.Join(parts, " ")}
}
