package ops

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/mask"
	"github.com/librfs/librfs/internal/timespec"
)

// JournalFolder returns the folder of a library's journal, or "" if it has none.
func JournalFolder(lib *core.Library) (dir string, err error) {
	err = lib.View(func(tx *core.Tx) error {
		dir, err = tx.Journal()
		return err
	})
	return dir, err
}

// CommitFilter chooses among the commits of a journal. All that is set must match.
type CommitFilter struct {
	First, Last int64 // numbers of commits
	Time        timespec.Period
	User        *uint32   // who had a part in the commit
	Member      mask.Mask // keeps only the changes whose path, or its last name, matches
}

// ListCommits calls fn for each commit of the journal in dir that filter lets through,
// in order. It tells gap of each run of commits that the journal lacks.
func ListCommits(
	ctx context.Context, dir string, filter CommitFilter, fn func(core.Commit) error, gap func(first, last int64),
) error {
	var previous int64
	err := core.ReadJournal(dir, func(c core.Commit) error {
		if previous != 0 && c.Number > previous+1 {
			gap(previous+1, c.Number-1)
		}
		previous = c.Number
		if err := ctx.Err(); err != nil {
			return err
		}
		c.Changes = slices.DeleteFunc(c.Changes, func(change core.NameChange) bool {
			name := change.Path[strings.LastIndexByte(change.Path, '/')+1:]
			return !matchEither(filter.Member, change.Path, name)
		})
		if !filter.matches(c) {
			return nil
		}
		return fn(c)
	})
	if err == nil && previous == 0 {
		return fmt.Errorf("%s holds no commits of a journal", dir)
	}
	return err
}

// matches takes a commit that has only the changes that match Member.
func (f CommitFilter) matches(c core.Commit) bool {
	switch {
	case c.Number < f.First, f.Last != 0 && c.Number > f.Last, !f.Time.Contains(c.Time):
		return false
	case f.User != nil && !slices.Contains(c.Users, *f.User):
		return false
	}
	// The changes that the journal omitted may match too.
	return !isSet(f.Member) || len(c.Changes) > 0 || c.Omitted > 0
}
