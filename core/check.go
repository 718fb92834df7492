package core

import (
	"context"
	"errors"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core/internal/header"
)

// maxDefects is the most defects that a Report lists.
const maxDefects = 10_000

// Defect is something wrong with a library.
type Defect struct {
	Object  string `json:"object"` // a member's path, or the name of a structure
	Problem string `json:"problem"`
}

// Report is the result of a check.
type Report struct {
	Commit      int64    `json:"commit"`
	Members     int64    `json:"members"`
	Directories int64    `json:"directories"`
	Blocks      int64    `json:"blocks"`
	Defects     []Defect `json:"defects"`
	Omitted     int64    `json:"omitted"` // defects beyond those listed
}

// Sound reports whether nothing is wrong.
func (r *Report) Sound() bool { return r.count() == 0 }

func (r *Report) count() int64 { return int64(len(r.Defects)) + r.Omitted }

// Check commits, then reads every block of that commit from the device and
// verifies it: checksums, LBIDs, the order and levels of each index, link counts,
// counters, and that each block is either free or used once. Other work may go
// on meanwhile. progress, which may be nil, is told of the blocks done.
func (l *Library) Check(ctx context.Context, progress func(done, total int64)) (report Report, err error) {
	l.syncIfPossible()
	l.dropHostCache()
	err = l.withSurvey(ctx, func(s *survey) error {
		if s.readData = true; progress != nil {
			s.progress = progress
		}
		l.checkHeader(s)
		err := s.run()
		report = s.report
		return err
	})
	return report, err
}

// syncIfPossible is for reading the last commit. A library that can no longer
// commit is the one most in need of being checked and copied.
func (l *Library) syncIfPossible() {
	if l.isSynced() {
		return
	}
	if err := l.Sync(); err != nil && !errors.Is(err, ErrReadOnly) {
		l.warn(err)
	}
}

// dropHostCache makes the next reads come from the disk. The host may have sound
// bytes in its cache long after the disk has lost them.
func (l *Library) dropHostCache() {
	cached, ok := l.device.(blockdev.Cached)
	if !ok {
		return
	}
	if err := cached.DropCache(); err != nil {
		l.warn(named("some blocks may be read from the host's cache", err))
	}
}

func (l *Library) checkHeader(s *survey) {
	l.committer.Lock()
	defer l.committer.Unlock()
	copies, err := header.Read(l.device)
	if err != nil {
		s.defect("header", "%v", err)
		return
	}
	for _, i := range copies.Bad {
		s.defect("header", "copy %d of 4 is damaged", i+1)
	}
	if copies.Commit < s.header.Commit {
		s.defect("header", "holds commit %d, but %d was written", copies.Commit, s.header.Commit)
	}
}
