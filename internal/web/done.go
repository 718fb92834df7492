package web

import (
	"fmt"
	"strings"
)

// doneKey is the parameter that tells the page after a change what was done. Only numbers go
// with it, so that no link can put words on a page.
const doneKey = "done"

const (
	doneUpload  = "upload-%d-%d" // added, replaced
	doneRestore = "restore"
)

// done returns the message for the change that led to this page, if one did.
func (r *request) done() string {
	text := r.query.Get(doneKey)
	if text == doneRestore {
		return "Restored. What was here before is still in the history."
	}
	var added, replaced uint
	if _, err := fmt.Sscanf(text, doneUpload, &added, &replaced); err != nil {
		return ""
	}
	var parts []string
	if added > 0 {
		parts = append(parts, "Added "+count(added, "member", "members")+".")
	}
	if replaced > 0 {
		parts = append(parts, "Replaced "+count(replaced, "member", "members")+" of the same name.")
	}
	return strings.Join(parts, " ")
}
