package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core/internal/errs"
	"github.com/librfs/librfs/core/internal/header"
	"github.com/librfs/librfs/core/internal/journal"
)

// eachRecord verifies the segments in dir that go beyond the commit that from
// returns, and calls fn for each of their records. It reports whether the last
// segment ends in a record that was never finished.
func eachRecord(dir string, from func() int64, fn func(*journal.Reader, journal.Record) error) (torn bool, err error) {
	files, err := journal.List(dir)
	for i := 0; i < len(files) && err == nil; i++ {
		if files[i].Last != 0 && files[i].Last < from() {
			continue
		}
		var r *journal.Reader
		if r, err = files[i].Open(); err == nil {
			err = r.Records(func(rec journal.Record) error { return fn(r, rec) })
			closeErr := r.Close()
			err = cmp.Or(err, closeErr)
			torn = r.Torn
		}
	}
	return torn, err
}

// ReadJournal calls fn for each commit in the journal dir, in order. merged says
// that accumulation has given up the state after it.
func ReadJournal(dir string, fn func(s *journal.Summary, merged bool) error) error {
	var last int64
	_, err := eachRecord(dir, func() int64 { return last + 1 }, func(r *journal.Reader, rec journal.Record) error {
		return r.Frames(rec, false, func(f journal.Frame) error {
			if f.Summary.Commit <= last {
				return nil
			}
			last = f.Summary.Commit
			return fn(f.Summary, last < rec.Last.Commit)
		})
	})
	return err
}

// Source says what to recover from.
type Source struct {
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

// Recover builds a library on an empty device. torn says that the journal ends in an
// unfinished record, which was left out.
func Recover(ctx context.Context, device blockdev.Device, from Source) (torn bool, err error) {
	r := &recovery{from, Replay{ctx: ctx, device: device, progress: from.Progress}}
	if from.Fill != nil {
		if err = from.Fill(&r.Replay); err == nil {
			_, err = Finish(&r.Replay)
		}
		return false, err
	}
	if err := r.take(from.Image, journal.Image, nil); err != nil {
		return false, errs.Named("the image", err)
	}
	if r.late(&r.at) {
		return false, fmt.Errorf("the image is of %s, which is later than that", describeCommit(&r.at))
	}
	torn, err = r.journal()
	if err == nil && r.UntilCommit > r.at.Commit {
		err = fmt.Errorf("there is no commit %d to recover", r.UntilCommit)
	}
	if err != nil {
		return false, fmt.Errorf("%w; the last that can be reached is %s", err, describeCommit(&r.at))
	}
	_, err = Finish(&r.Replay)
	return torn, err
}

func describeCommit(h *header.Header) string {
	return fmt.Sprintf("commit %d of %s", h.Commit, h.Time.Format(time.RFC3339))
}

type recovery struct {
	Source
	Replay
}

var errReached = errors.New("the commit that was asked for is reached")

// late reports whether h is past the point to stop at.
func (r *recovery) late(h *header.Header) bool {
	return r.UntilCommit != 0 && h.Commit > r.UntilCommit || !r.UntilTime.IsZero() && h.Time.After(r.UntilTime)
}

func (r *recovery) journal() (torn bool, err error) {
	if r.Journal == "" || r.UntilCommit == r.at.Commit {
		return false, nil
	}
	if files, err := journal.List(r.Journal); err != nil || len(files) == 0 {
		return false, cmp.Or(err, fmt.Errorf("%s holds no segments of a journal", r.Journal))
	} else if err := r.sameLibrary(files[len(files)-1]); err != nil {
		return false, err
	}
	var merged error // why the commit that was asked for may be out of reach
	reached := func() int64 { return r.at.Commit }
	torn, err = eachRecord(r.Journal, reached, func(segment *journal.Reader, rec journal.Record) error {
		if r.UntilCommit == r.at.Commit {
			return errReached
		}
		next, err := r.next(segment, rec)
		switch {
		case err != nil:
			return cmp.Or(merged, err)
		case next == nil:
			return nil
		case r.late(next):
			return errReached
		case r.late(&rec.Last):
			// A copy of the journal may still have the segments that it was merged from.
			merged = fmt.Errorf("accumulation has given up the states before %s", describeCommit(&rec.Last))
			return nil
		}
		return r.apply(segment, rec)
	})
	if errors.Is(err, errReached) || r.UntilCommit == r.at.Commit {
		return false, nil
	}
	return torn, cmp.Or(err, merged)
}

// sameLibrary refuses a journal that is another library's, even if it is all older
// than the image. Damage in it is left for when it matters.
func (r *recovery) sameLibrary(f journal.File) error {
	segment, err := f.Open()
	if err != nil {
		return err
	}
	defer segment.Close()
	foreign := false
	_ = segment.Records(func(rec journal.Record) error {
		foreign = rec.First.UUID != r.at.UUID
		return errReached
	})
	if foreign {
		return fmt.Errorf("%s is the journal of another library", r.Journal)
	}
	return nil
}

// next returns the commit of a record that follows the device's, or nil if the
// record has nothing new.
func (r *recovery) next(segment *journal.Reader, rec journal.Record) (next *header.Header, err error) {
	switch {
	case rec.First.UUID != r.at.UUID:
		return nil, fmt.Errorf("%s is of another library's journal", segment.Path)
	case rec.First.Commit > r.at.Commit+1:
		return nil, fmt.Errorf("the journal lacks commits %d to %d", r.at.Commit+1, rec.First.Commit-1)
	case rec.Last.Commit < r.at.Commit:
		return nil, nil
	}
	err = segment.Frames(rec, false, func(f journal.Frame) error {
		h := &f.Summary.Header
		if h.Commit == r.at.Commit && !h.Time.Equal(r.at.Time) || h.Commit == r.at.Commit+1 && !h.Follows(&r.at) {
			return fmt.Errorf("%s is of a copy of the library that went another way", segment.Path)
		}
		if h.Commit == r.at.Commit+1 {
			next = h
		}
		return nil
	})
	return next, err
}

func (r *recovery) apply(segment *journal.Reader, rec journal.Record) error {
	err := segment.Frames(rec, true, func(f journal.Frame) error {
		if f.Blocks == nil {
			return nil
		}
		return r.write(f)
	})
	if err == nil {
		r.at = rec.Last
	}
	return err
}
