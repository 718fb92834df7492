// Package fsck checks a library and repairs it. [Check] reads one commit from the device,
// past every cache. [Repair] alternates such checks with transactions that mend what they
// found.
package fsck

import (
	"cmp"
	"context"
	"fmt"
	"io/fs"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core/internal/header"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/space"
	"github.com/librfs/librfs/core/internal/view"
)

// maxDefects is the most defects that a Report lists, and the most actions of a repair.
const maxDefects = 10_000

// Defect is something wrong with a library.
type Defect struct {
	Object  string // a member's path, or the name of a structure
	Problem string
}

// Report is the result of a check.
type Report struct {
	Commit, Members, Directories, Blocks int64

	Defects []Defect
	Omitted int64 // defects beyond those listed
}

// Sound reports whether nothing is wrong.
func (r *Report) Sound() bool { return r.count() == 0 }

func (r *Report) count() int64 { return int64(len(r.Defects)) + r.Omitted }

// Kind is what a block is used for. core.BlockKind has the same values.
type Kind int

// The kinds of block, and their number.
const (
	HeaderBlock Kind = iota
	BitmapBlock
	DescriptorBlock
	IndexBlock
	RunMapBlock
	DataBlock
	HistoryBlock
	CheckpointBlock // reached by checkpoints and moments alone
	FreeBlock
	Kinds
)

// Options say how far a check goes. The zero value reads the indexes alone.
type Options struct {
	ReadData   bool     // verify every run and delta too
	SkipBitmap bool     // the bitmap is not yet that of the commit
	Known      []Defect // found beforehand, and listed first
	Progress   func(done, total int64)
}

// Result is what a check found.
type Result struct {
	Report
	Reached   *space.Set        // the blocks that a pointer led to
	Live      int64             // how many of them something other than a checkpoint reaches
	Bitmap    *space.Set        // the blocks of the bitmap itself
	ByKind    *[Kinds]space.Set // all but HeaderBlock and FreeBlock
	Scattered int64             // members whose runs do not follow each other
}

// Check checks the commit h of the library on device. Its only error is that of ctx.
func Check(ctx context.Context, device blockdev.Device, h header.Header, options Options) (Result, error) {
	c := newChecker(ctx, device, h)
	c.readData, c.skipSpace, c.report.Defects = options.ReadData, options.SkipBitmap, options.Known
	if options.Progress != nil {
		c.progress = options.Progress
	}
	err := c.run()
	return c.result(), err
}

func (c *checker) result() Result {
	return Result{
		Report: c.report, Reached: &c.reached, Live: c.live.Len(), Bitmap: cmp.Or(c.own, new(space.Set)),
		ByKind: &c.kinds, Scattered: c.scattered,
	}
}

func newChecker(ctx context.Context, device blockdev.Device, h header.Header) *checker {
	return &checker{
		ctx:       ctx,
		header:    h,
		view:      view.OfDevice(device, h),
		progress:  func(int64, int64) {},
		names:     map[fs.FileMode]*space.Set{},
		live:      new(space.Set),
		moreNames: map[record.ID]int64{},
		repeats:   map[int64]int64{},
	}
}

// CheckHeader returns the defects of the copies of the header, which should be of the
// given commit or a later one. No commit may be made meanwhile.
func CheckHeader(device blockdev.Device, commit int64) (defects []Defect) {
	complain := func(format string, args ...any) {
		defects = append(defects, Defect{"header", fmt.Sprintf(format, args...)})
	}
	copies, err := header.Read(device)
	if err != nil {
		complain("%v", err)
		return defects
	}
	for _, i := range copies.Bad {
		complain("copy %d of 4 is damaged", i+1)
	}
	if copies.Commit < commit {
		complain("holds commit %d, but %d was written", copies.Commit, commit)
	}
	return defects
}
