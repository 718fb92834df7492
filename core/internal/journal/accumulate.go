package journal

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/header"
	"github.com/librfs/librfs/core/internal/space"
	"github.com/librfs/librfs/internal/hostfs"
)

// Merged tells what Accumulate did.
type Merged struct {
	Segments      int
	First, Last   header.Header
	Before, After int64 // bytes
}

// Accumulate merges the closed segments in dir into one record that has only the
// last write of each block. The merged segment is on disk before the others go.
func Accumulate(ctx context.Context, dir string) (m Merged, err error) {
	files, err := List(dir)
	if _, markerErr := os.Stat(filepath.Join(dir, markerName)); err == nil && len(files) == 0 && markerErr != nil {
		return m, errors.New("it holds no journal")
	}
	files = slices.DeleteFunc(files, func(f File) bool { return f.Last == 0 })
	if err != nil || len(files) == 0 {
		return m, err
	}
	out, err := os.CreateTemp(dir, ".accumulating-")
	if err != nil {
		return m, err
	}
	defer os.Remove(out.Name())
	defer out.Close()
	hostfs.OwnLikeFolder(out.Name())
	a := accumulator{ctx: ctx, out: NewEncoder(out, Segment)}
	for _, f := range files {
		if err := a.summaries(f); err != nil {
			return m, err
		}
	}
	for _, f := range slices.Backward(a.used) {
		if err := a.blocks(f); err != nil {
			return m, err
		}
	}
	path := closedPath(dir, a.First.Commit, a.Last.Commit)
	if err := a.out.End(); err != nil {
		return m, err
	}
	if err := out.Sync(); err != nil {
		return m, err
	}
	stat, err := out.Stat()
	if err != nil {
		return m, err
	}
	if err := out.Close(); err != nil {
		return m, err
	}
	a.Segments, a.After = len(files), stat.Size()
	if slices.ContainsFunc(files, func(f File) bool { return f.Path == path }) {
		// One segment has all these commits, and a closed one never changes.
		if stat, err = os.Stat(path); err == nil {
			a.After = stat.Size()
		}
	} else {
		err = os.Rename(out.Name(), path)
	}
	if err != nil {
		return m, err
	}
	if err := hostfs.SyncFolder(dir); err != nil {
		return m, err
	}
	for _, f := range files {
		if filepath.Clean(f.Path) != path {
			err = errors.Join(err, os.Remove(f.Path))
		}
	}
	return a.Merged, err
}

type accumulator struct {
	Merged
	ctx  context.Context
	out  *Encoder
	used []File // the segments that add a commit
	seen space.Set
}

// summaries copies the summaries of f that are new, and checks that they follow.
func (a *accumulator) summaries(f File) error {
	r, err := f.Open()
	if err != nil {
		return err
	}
	defer r.Close()
	if f.Last > a.Last.Commit {
		a.used = append(a.used, f)
	}
	return r.Records(func(record Record) error {
		a.Before += record.End - record.Offset
		return r.Frames(record, false, func(frame Frame) error {
			switch s := frame.Summary; {
			case a.First.Commit == 0:
				a.First = s.Header
			case s.Commit <= a.Last.Commit && s.UUID == a.Last.UUID:
				return nil
			case !s.Follows(&a.Last):
				return fmt.Errorf("%s does not go on from commit %d; "+
					"move the segments on one side of the break to another folder", f.Path, a.Last.Commit)
			}
			a.Last = frame.Summary.Header
			if err := a.ctx.Err(); err != nil {
				return err
			}
			return a.out.Summary(frame.Summary)
		})
	})
}

// blocks copies those blocks of f that no later record wrote again.
func (a *accumulator) blocks(f File) error {
	r, err := f.Open()
	if err != nil {
		return err
	}
	defer r.Close()
	var records []Record
	err = r.Records(func(record Record) error {
		records = append(records, Record{Offset: record.Offset, End: record.End})
		return nil
	})
	for _, record := range slices.Backward(records) {
		if err != nil {
			break
		}
		err = r.Frames(record, true, func(frame Frame) (err error) {
			for i := 0; i < len(frame.Blocks) && err == nil; i += block.Size {
				if addr := frame.Addr + int64(i/block.Size); a.seen.Add(space.Span{Addr: addr, Len: 1}) > 0 {
					err = a.out.Blocks(addr, frame.Blocks[i:i+block.Size])
				}
			}
			return cmp.Or(err, a.ctx.Err())
		})
	}
	return err
}
