package record

import (
	"time"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/header"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/wire"
)

// JournalKey holds the journal's folder, in the tree of checkpoints.
const JournalKey = "\x00journal"

// Checkpoint is the roots of a commit, kept under a name.
type Checkpoint struct {
	Name     string
	Commit   int64
	Taken    time.Time
	Contents header.Contents
}

// Entry returns c as an entry of the tree of checkpoints.
func (c *Checkpoint) Entry() *index.Entry {
	return &index.Entry{Key: c.Name, Value: c.Contents.Append(wire.AppendTime(wire.AppendInt(nil, c.Commit), c.Taken))}
}

// DecodeCheckpoint undoes [Checkpoint.Entry].
func DecodeCheckpoint(e *index.Entry) (Checkpoint, error) {
	r := wire.NewReader(e.Value)
	c := Checkpoint{Name: e.Key, Commit: r.Int(), Taken: r.Time(), Contents: header.ReadContents(&r)}
	if !r.OK() || CheckName(c.Name) != nil || c.Commit == 0 || !e.Ref.IsZero() {
		return Checkpoint{}, block.Damaged("a checkpoint is malformed")
	}
	return c, nil
}

// Title returns what messages call c. One without a name stands for a moment.
func (c *Checkpoint) Title() string {
	if c.Name == "" {
		return "moment " + c.Taken.UTC().Format(time.RFC3339)
	}
	return "checkpoint " + c.Name
}
