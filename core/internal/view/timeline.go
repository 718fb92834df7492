package view

import (
	"cmp"
	"math"
	"slices"
	"sync/atomic"

	"github.com/librfs/librfs/core/internal/errs"
	"github.com/librfs/librfs/core/internal/record"
)

// Timeline is the earlier commits that a library keeps. It is never changed.
type Timeline struct {
	Moments     []record.Moment // oldest first
	Checkpoints []int64         // their commits, in order
}

// Timeline returns the stored moments and the checkpoints.
func (v *View) Timeline() (*Timeline, error) {
	if v.State.timeline == nil { // It is itself an earlier state.
		return new(Timeline), nil
	}
	if t := v.State.timeline.Load(); t != nil {
		return t, nil
	}
	t := new(Timeline)
	checkpoints, err := v.Checkpoints()
	if err != nil {
		return nil, err
	}
	for _, c := range checkpoints {
		t.Checkpoints = append(t.Checkpoints, c.Commit)
	}
	for e, err := range v.Trees.Range(v.State.Moments, "", "") {
		var m record.Moment
		if err == nil {
			m, err = record.DecodeMoment(e)
		}
		if err != nil {
			return nil, errs.Named("moments", err)
		}
		t.Moments = append(t.Moments, m)
	}
	v.State.timeline.Store(t)
	return t, nil
}

// SetTimeline follows a change of the moments or checkpoints. With nil they are read anew.
func (s *State) SetTimeline(t *Timeline) {
	s.timeline = new(atomic.Pointer[Timeline])
	s.timeline.Store(t)
}

// MomentsIn returns the range of t.Moments that lies in a lifetime.
func (t *Timeline) MomentsIn(life record.Lifetime) (from, to int) {
	byCommit := func(m record.Moment, commit int64) int { return cmp.Compare(m.Commit, commit) }
	from, _ = slices.BinarySearchFunc(t.Moments, life.Birth, byCommit)
	to, _ = slices.BinarySearchFunc(t.Moments, life.Death, byCommit)
	return from, max(from, to)
}

// HasMoment reports whether a moment lies in a lifetime.
func (t *Timeline) HasMoment(life record.Lifetime) bool {
	from, to := t.MomentsIn(life)
	return from < to
}

// HasCheckpoint reports whether a checkpoint lies in a lifetime.
func (t *Timeline) HasCheckpoint(life record.Lifetime) bool {
	i, _ := slices.BinarySearch(t.Checkpoints, life.Birth)
	return i < len(t.Checkpoints) && t.Checkpoints[i] < life.Death
}

// Gap returns the commits between what is kept up to a commit and what is kept after it.
func (t *Timeline) Gap(commit int64) record.Lifetime {
	gap := record.Lifetime{Death: math.MaxInt64}
	_, i := t.MomentsIn(record.Lifetime{Death: commit + 1})
	if i > 0 {
		gap.Birth = t.Moments[i-1].Commit + 1
	}
	if i < len(t.Moments) {
		gap.Death = t.Moments[i].Commit
	}
	i, _ = slices.BinarySearch(t.Checkpoints, commit+1)
	if i > 0 {
		gap.Birth = max(gap.Birth, t.Checkpoints[i-1]+1)
	}
	if i < len(t.Checkpoints) {
		gap.Death = min(gap.Death, t.Checkpoints[i])
	}
	return gap
}

// Kept is a checkpoint or, if it has no name, a moment.
type Kept = record.Checkpoint

// AllKept returns the checkpoints and the stored moments, newest first.
func (v *View) AllKept() ([]Kept, error) {
	t, err := v.Timeline()
	if err != nil {
		return nil, err
	}
	checkpoints, err := v.Checkpoints()
	return NewestFirst(checkpoints, t.Moments), err
}

// NewestFirst returns checkpoints and moments in one list.
func NewestFirst(checkpoints []record.Checkpoint, moments []record.Moment) []Kept {
	all := slices.Clone(checkpoints)
	for _, m := range moments {
		all = append(all, Kept{Commit: m.Commit, Taken: m.Time, Contents: m.Contents()})
	}
	slices.SortStableFunc(all, func(a, b Kept) int { return cmp.Compare(b.Commit, a.Commit) })
	return all
}
