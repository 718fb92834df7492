package core

import (
	"context"
	"errors"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core/internal/fsck"
	"github.com/librfs/librfs/core/internal/header"
)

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
func (r *Report) Sound() bool { return len(r.Defects) == 0 && r.Omitted == 0 }

// Check commits, then reads every block of that commit from the device and
// verifies it: checksums, LBIDs, the order and levels of each index, link counts,
// counters, and that each block is either free or used once. Other work may go
// on meanwhile. progress, which may be nil, is told of the blocks done.
func (l *Library) Check(ctx context.Context, progress func(done, total int64)) (report Report, err error) {
	l.syncIfPossible()
	l.dropHostCache()
	err = l.withLastCommit(func(h header.Header) error {
		l.committer.Lock()
		known := fsck.CheckHeader(l.device, h.Commit)
		l.committer.Unlock()
		found, err := fsck.Check(ctx, l.device, h, fsck.Options{ReadData: true, Known: known, Progress: progress})
		report = reportOf(found.Report)
		return err
	})
	return report, err
}

func reportOf(r fsck.Report) Report {
	report := Report{
		Commit: r.Commit, Members: r.Members, Directories: r.Directories, Blocks: r.Blocks,
		Omitted: r.Omitted,
	}
	for _, d := range r.Defects {
		report.Defects = append(report.Defects, Defect(d))
	}
	return report
}

// withLastCommit runs fn on the last commit, whose blocks are not reused meanwhile.
func (l *Library) withLastCommit(fn func(header.Header) error) error {
	h, err := l.status.pinLastCommit()
	if err != nil {
		return err
	}
	defer l.status.unpin(h.Commit)
	return fn(h)
}

// syncIfPossible is for reading the last commit. A library that can no longer
// commit is the one most in need of being checked and copied.
func (l *Library) syncIfPossible() {
	if l.isSynced() {
		return
	}
	if err := l.commit(); err != nil && !errors.Is(err, ErrReadOnly) {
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
