package web

import (
	"strings"

	"github.com/librfs/librfs/internal/ops"
)

// past says which earlier state a page shows.
type past struct {
	Checkpoint string // empty for a moment
	Time       stamp
}

func (r *request) past() *past {
	if r.place.At == "" {
		return nil
	}
	p := &past{}
	if !strings.HasPrefix(r.place.At, momentsName+"/") {
		p.Checkpoint = r.place.At
	}
	if lib, err := r.place.path().Open(r.Source.Store); err == nil {
		checkpoints, _ := ops.Checkpoints(lib)
		for _, c := range checkpoints {
			if c.Name == p.Checkpoint {
				p.Time = r.stamp(c.Taken)
			}
		}
	}
	return p
}
