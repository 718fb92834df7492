package record

import (
	"time"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/header"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/wire"
)

// Moment is the members and directories of a commit, kept without being asked for.
type Moment struct {
	Commit int64
	Time   time.Time    // of the last change that it has
	Users  header.Users // who made the changes since the moment before
	header.Counts
	Descriptors block.Pointer

	// Lost counts the names whose contents were deleted or overwritten next. If that
	// was one long deletion, Until is when it ended.
	Lost  int64
	Until time.Time
}

// MomentOf returns the moment that the commit h is.
func MomentOf(h *header.Header) Moment {
	return Moment{Commit: h.Commit, Time: h.Edited, Users: h.Editors, Counts: h.Counts, Descriptors: h.Descriptors}
}

// Contents returns what m has of a library. That is no history, and no settings.
func (m *Moment) Contents() header.Contents {
	return header.Contents{Counts: m.Counts, Descriptors: m.Descriptors}
}

// Entry returns m as an entry of the tree of moments.
func (m *Moment) Entry() *index.Entry {
	b := m.Users.Append(wire.AppendTime(make([]byte, 0, 64), m.Time))
	for _, n := range [...]int64{m.Members, m.Directories, m.Bytes, m.Lost} {
		b = wire.AppendInt(b, n)
	}
	b = m.Descriptors.Append(b)
	if !m.Until.IsZero() {
		b = wire.AppendTime(b, m.Until)
	}
	return &index.Entry{Key: index.NumberKey(m.Commit), Value: b}
}

// DecodeMoment undoes [Moment.Entry].
func DecodeMoment(e *index.Entry) (Moment, error) {
	r := wire.NewReader(e.Value)
	m := Moment{Commit: index.KeyNumber(e.Key), Time: r.Time(), Users: header.ReadUsers(&r)}
	m.Members, m.Directories, m.Bytes, m.Lost = r.Int(), r.Int(), r.Int(), r.Int()
	m.Descriptors = block.ReadPointer(&r)
	if r.More() {
		m.Until = r.Time()
	}
	if !r.OK() || r.More() || m.Commit < 1 || e.Key != index.NumberKey(m.Commit) || !e.Ref.IsZero() {
		return Moment{}, block.Damaged("a moment is malformed")
	}
	return m, nil
}
