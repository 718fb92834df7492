package web

import (
	"strings"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/ops"
)

// past names an earlier state of a library.
type past struct {
	Checkpoint string // empty for a moment
	Time       stamp
}

// isMoment reports whether p lies in a moment, which has no versions.
func (p place) isMoment() bool { return strings.HasPrefix(p.At, core.MomentsName+"/") }

// pastOf returns nil for the present, and for a state that is not kept.
func (r *request) pastOf(p place) *past {
	if p.At == "" {
		return nil
	}
	t, err := ops.TimeOf(r.Source.Store, p.path())
	if err != nil {
		return nil
	}
	if p.isMoment() {
		return &past{Time: r.stamp(t)}
	}
	return &past{p.At, r.stamp(t)}
}

// label names p in a few words. The present is nil.
func (p *past) label() string {
	switch {
	case p == nil:
		return "Now"
	case p.Checkpoint != "":
		return "Checkpoint " + p.Checkpoint
	}
	return p.Time.Full()
}
