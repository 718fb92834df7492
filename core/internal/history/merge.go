package history

import (
	"bytes"
	"io"
	"maps"
	"math"
	"slices"

	"github.com/librfs/librfs/core/internal/edit"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/view"
)

// merge is the work of [Copy] on one name. A version of the source may have a twin in the
// target, left by an earlier copy: one with the same bytes that was saved, or else last
// modified, at the same time.
type merge struct {
	tx       *edit.Tx
	source   *view.View
	from, to Location

	twins  map[*record.Version]*record.Version // in the target, of each that has one
	copies map[*record.Version]*record.Version // of each of the rest
}

// findTwins pairs versions, first by the surer sign.
func (m *merge) findTwins() {
	taken := map[*record.Version]bool{}
	for _, timeOf := range []func(Location, *record.Version) int64{savedAt, modifiedAt} {
		byTime := map[int64][]*record.Version{}
		for _, t := range m.to.History.Versions {
			byTime[timeOf(m.to, t)] = append(byTime[timeOf(m.to, t)], t)
		}
		for _, v := range m.from.History.Versions {
			for _, t := range byTime[timeOf(m.from, v)] {
				if m.twins[v] == nil && !taken[t] && m.areTwins(v, t) {
					m.twins[v], taken[t] = t, true
				}
			}
		}
	}
}

func savedAt(_ Location, v *record.Version) int64 { return v.Saved.UnixNano() }

func modifiedAt(loc Location, v *record.Version) int64 {
	if d := loc.Member(); !v.Stored && d != nil {
		return d.Modified.UnixNano()
	}
	return v.Modified.UnixNano()
}

// areTwins reports whether t can stand for v, given that their times agree.
func (m *merge) areTwins(v, t *record.Version) bool {
	switch {
	case !v.Stored && (!t.Current || m.from.Member() == nil), !t.Stored && m.to.Member() == nil:
		return false
	case !t.Stored && !v.Current && m.from.Member() != nil:
		return false // The member came back to those bytes, so t stands for the later save.
	case t.Name != "" && v.Name != "" && !t.Saved.Equal(v.Saved):
		return false // The same bytes were checked in twice.
	}
	// What cannot be read here is copied again, and what cannot be read there fails that.
	original, originalErr := m.from.Read(m.source, v)
	twin, twinErr := m.to.Read(m.tx.View, t)
	return originalErr == nil && twinErr == nil && sameBytes(original, twin)
}

func sameBytes(a, b *io.SectionReader) bool {
	if a.Size() != b.Size() {
		return false
	}
	const step = 128 << 10
	first, second := make([]byte, min(step, a.Size())), make([]byte, min(step, a.Size()))
	for left := a.Size(); left > 0; left -= step {
		n := min(step, left)
		_, firstErr := io.ReadFull(a, first[:n])
		_, secondErr := io.ReadFull(b, second[:n])
		if firstErr != nil || secondErr != nil || !bytes.Equal(first[:n], second[:n]) {
			return false
		}
	}
	return true
}

// updateTwin gives t what has become known of v since the earlier copy: who saved it and
// when, and the name and comment that it was checked in with.
func (m *merge) updateTwin(v, t *record.Version) error {
	if t.Name != "" {
		return nil
	}
	t.By, t.Saved, t.Base = v.By, v.Saved, v.Base
	t.Name = m.unusedName(v.Name)
	if !t.Stored {
		t.Number, t.Blank = v.Number, v.Blank
	}
	var err error
	switch {
	case t.Name == "":
		return nil
	case !t.Stored:
		err = m.to.History.Preserve(m.tx, t, m.to.Member())
	case t.Distance > 0: // A named version rests only on a named one.
		err = m.to.History.Expand(m.tx, t)
	}
	if err != nil || v.Attrs[record.CommentAttr] == nil {
		return err
	}
	return m.copyAttr(v, t, record.CommentAttr)
}

// unusedName returns name or, if the target has that, one like it that neither side has.
func (m *merge) unusedName(name string) string {
	if name == "" || m.to.History.Named(name) == nil {
		return name
	}
	both := History{Versions: slices.Concat(m.to.History.Versions, m.from.History.Versions, slices.Collect(maps.Values(m.copies)))}
	return both.freeName(name)
}

// interleave returns the target's versions and the copies together. Each copy stands before
// the twin of the next version that has one, or else at the end. The target's current
// version stays last, unless a copy takes its place.
func (m *merge) interleave() (all []*record.Version) {
	own := m.to.History.Versions
	var waiting []*record.Version
	for _, v := range m.from.History.Versions {
		if c := m.copies[v]; c != nil {
			waiting = append(waiting, c)
		} else if t := m.twins[v]; t != nil && len(waiting) > 0 {
			// The copies keep their order even if the twins have another, since deltas rest on it.
			at := max(0, slices.Index(own, t))
			all = append(append(all, own[:at]...), waiting...)
			own, waiting = own[at:], nil
		}
	}
	all = append(all, own...)
	current := m.to.History.Current()
	switch {
	case len(waiting) == 0 || current == nil:
	case !waiting[len(waiting)-1].Current:
		return slices.Insert(all, len(all)-1, waiting...)
	case current.Stored:
		current.Current, current.Superseded = false, m.tx.Now
	default:
		all = all[:len(all)-1]
	}
	return append(all, waiting...)
}

// renumber makes the numbers of all ascend. The target's versions keep theirs where the
// copies fit between them, and the copies keep the source's where those are free.
func (m *merge) renumber(all []*record.Version, bases map[*record.Version]*record.Version) {
	isCopy := map[*record.Version]bool{}
	for _, c := range m.copies {
		isCopy[c] = true
	}
	limit := int64(math.MaxInt64)
	for _, v := range slices.Backward(all) {
		if isCopy[v] {
			v.Number = min(v.Number, limit-1)
		}
		if v.Stored {
			limit = v.Number
		}
	}
	var last int64
	for _, v := range all {
		v.Number = max(v.Number, last+1)
		last = v.Number
	}
	for v, base := range bases {
		v.Distance = base.Number - v.Number
	}
}
