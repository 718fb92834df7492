package core

import (
	"context"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core/internal/backup"
	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/journal"
)

// Commit tells of one commit.
type Commit struct {
	Number  int64
	Time    time.Time
	Users   []uint32 // the first eight who had a part in it
	Changes []NameChange
	Omitted int64 // changes beyond those listed

	// Merged says that accumulation has given up the state after this commit.
	Merged bool
}

// NameChange is a path that a commit added ('A'), modified ('M') or deleted ('D').
type NameChange struct {
	Kind byte
	Path string
}

func commitOf(s *journal.Summary) Commit {
	c := Commit{Number: s.Commit, Time: s.Time, Users: slices.Clone(s.Users.IDs[:s.Users.N]), Omitted: s.Omitted}
	for _, change := range s.Changes {
		c.Changes = append(c.Changes, NameChange(change))
	}
	return c
}

// ReadJournal calls fn for each commit in the journal dir, in order.
func ReadJournal(dir string, fn func(Commit) error) error {
	return backup.ReadJournal(dir, func(s *journal.Summary, merged bool) error {
		c := commitOf(s)
		c.Merged = merged
		return fn(c)
	})
}

// Accumulation tells what Accumulate did. The states from First up to, but
// without, Last can no longer be recovered.
type Accumulation struct {
	Segments      int
	First, Last   Commit
	Before, After int64 // bytes
}

// Accumulate merges the closed segments of the journal dir into one that keeps only
// the last write of each block. The library may be in use meanwhile.
func Accumulate(ctx context.Context, dir string) (Accumulation, error) {
	m, err := journal.Accumulate(ctx, dir)
	first, last := commitOf(&journal.Summary{Header: m.First}), commitOf(&journal.Summary{Header: m.Last})
	return Accumulation{m.Segments, first, last, m.Before, m.After}, err
}

// Recovery says what to recover from.
type Recovery struct {
	Image   io.Reader
	Journal string // a folder, or "" for the image alone

	// If one of these is set, recovery stops at that commit, or at the last that
	// is no later than that time. Otherwise it goes to the end of the journal.
	UntilCommit int64
	UntilTime   time.Time

	// Progress, if set, is told of each piece written, in bytes.
	Progress func(bytes int)

	// Fill, if set, writes the library instead, and only Progress counts besides.
	Fill func(*Replay) error
}

// Recover builds a library on an empty device from an image copy and a journal,
// checks it, and opens it. It refuses gaps, damage and another library's journal,
// naming the last commit that it can reach. The new library has no journal.
func Recover(ctx context.Context, device blockdev.Device, from Recovery, options Options) (*Library, error) {
	torn, err := backup.Recover(ctx, device, backup.Source(from))
	if err != nil {
		return nil, err
	}
	lib, err := Open(device, options)
	if err != nil {
		return nil, err
	}
	if torn {
		lib.warn(fmt.Errorf("the journal ends in an unfinished record, which was left out; it follows commit %d",
			lib.status.lastCommit().Commit))
	}
	report, err := lib.Check(ctx, nil)
	if err == nil && !report.Sound() {
		// It is what the library was at that commit, so it is still the best to be had.
		lib.warn(block.Damaged("the recovered library has defects, first %s: %s",
			report.Defects[0].Object, report.Defects[0].Problem))
	}
	if err != nil {
		return nil, err
	}
	return lib, nil
}
