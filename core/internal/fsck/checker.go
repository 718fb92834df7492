package fsck

import (
	"context"
	"errors"
	"fmt"
	"io/fs"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/header"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/space"
	"github.com/librfs/librfs/core/internal/view"
)

// checker is one pass over every structure of a commit, as it is on the device.
// It reads around the cache, and around whatever is damaged.
type checker struct {
	ctx       context.Context
	header    header.Header
	view      *view.View
	readData  bool
	skipSpace bool // the bitmap is not yet that of the commit
	progress  func(done, total int64)
	report    Report

	used, own    *space.Set // the bitmap and its blocks; nil if it is unreadable
	reached      space.Set  // the blocks that a pointer led to
	misnamed     space.Set  // reached, but not what the pointer said; a node may yet lie there
	kinds        [Kinds]space.Set
	counts       header.Counts
	names        map[fs.FileMode]*space.Set // the IDs that entries name, by type
	moreNames    map[record.ID]int64        // beyond the first
	orphans      space.Set
	described    space.Set         // the IDs that have a descriptor
	incomplete   bool              // some node was unreadable
	treesLost    bool              // one of the library's own trees is damaged
	live         *space.Set        // the blocks reached from anything but checkpoints and moments
	held         space.Set         // the blocks that are listed as held for those
	heldInDoubt  bool              // that list is not whole
	spoiled      []record.Lifetime // the commits whose moments reach damage
	repeats      map[int64]int64   // by address, how often a run was reached again
	broken       space.Set         // the damaged blocks of checkpoints, which need not be kept
	wrongShares  bool              // the tree of shares disagrees with repeats
	badHistories []string          // the keys of the histories that have defects
	suspects     space.Set         // the IDs that have defects
	scattered    int64             // chains whose runs are not in one piece
	failure      error             // the first that is the device's, not damage
}

func idSpan(id record.ID) space.Span { return space.Span{Addr: int64(id), Len: 1} }

func (c *checker) defect(object string, format string, args ...any) {
	if len(c.report.Defects) == maxDefects {
		c.report.Omitted++
		return
	}
	c.report.Defects = append(c.report.Defects, Defect{object, fmt.Sprintf(format, args...)})
}

func (c *checker) defectOf(id record.ID, format string, args ...any) {
	c.suspects.Add(idSpan(id))
	if len(c.report.Defects) == maxDefects {
		c.report.Omitted++
	} else if id == record.Root {
		c.defect("root directory", format, args...)
	} else {
		c.defect(c.view.Path(id), format, args...)
	}
}

// mark notes that the blocks of p are in use, and reports whether that is in order.
func (c *checker) mark(p block.Pointer, kind Kind, complain func(string, ...any)) bool {
	if p.Birth > c.header.Commit {
		complain("block %d is from commit %d, which is yet to come", p.Addr, p.Birth)
	}
	fresh := c.reached.Add(record.SpanOf(p))
	if p.Kind == block.Node {
		fresh += c.misnamed.Remove(record.SpanOf(p))
	}
	if fresh == 0 && p.Kind == block.Run {
		c.repeats[p.Addr]++ // The tree of shares must agree.
		return true
	}
	if fresh < p.Blocks() {
		complain("block %d is used twice", p.Addr)
		return false
	}
	c.kinds[kind].Add(record.SpanOf(p))
	if c.used != nil {
		c.progress(min(c.reached.Len(), c.used.Len()), c.used.Len())
	}
	return true
}

// visitor marks the nodes of a tree and complains of the unreadable ones.
func (c *checker) visitor(kind Kind, complain func(string, ...any), entry func(*index.Entry) error) index.Visitor {
	var last block.Pointer
	return index.Visitor{
		Node: func(p block.Pointer) bool {
			last = p
			return c.mark(p, kind, complain)
		},
		Lost: func(p block.Pointer, err error) error {
			c.incomplete = true
			if p == last {
				c.misnamed.Add(record.SpanOf(p))
			}
			complain("%v", c.noting(err))
			return nil
		},
		Entry: func(e *index.Entry) error {
			if err := c.ctx.Err(); err != nil {
				return err
			}
			return entry(e)
		},
	}
}

// noting returns err, and remembers it if it is the device's.
func (c *checker) noting(err error) error {
	if c.failure == nil && !errors.Is(err, block.ErrDamaged) {
		c.failure = err
	}
	return err
}

// aboutTree complains of one of the library's own trees.
func (c *checker) aboutTree(name string) func(string, ...any) {
	return func(format string, args ...any) {
		c.treesLost = true
		c.defect(name, format, args...)
	}
}

// aboutID complains of a member or directory.
func (c *checker) aboutID(id record.ID) func(string, ...any) {
	return func(format string, args ...any) { c.defectOf(id, format, args...) }
}

// run makes the pass. Its only error is that of the context.
func (c *checker) run() error {
	trees, st := c.view.Trees, c.view.State
	var err error
	if c.used, c.own, err = record.ReadBitmap(trees, record.BitmapTree(c.header.Bitmap)); err != nil {
		c.used, c.own = nil, nil
		c.defect("free-space bitmap", "%v", c.noting(err))
	} else {
		c.kinds[BitmapBlock] = *c.own
	}
	complain := c.aboutTree("reclamation chain")
	err = trees.Walk(st.Orphans, c.visitor(DescriptorBlock, complain, func(e *index.Entry) error {
		id := record.KeyID(e.Key)
		if id <= record.Root || id > record.MaxID || e.Key != record.IDKey(id) || !e.Ref.IsZero() {
			complain("an entry is malformed")
		} else {
			c.orphans.Add(idSpan(id))
		}
		return nil
	}))
	if err != nil {
		return err
	}
	if err := c.directories(); err != nil {
		return err
	}
	descriptors := c.visitor(DescriptorBlock, c.aboutTree("member descriptors"), c.descriptor)
	if err := trees.Walk(st.Descriptors, descriptors); err != nil {
		return err
	}
	for _, step := range []func() error{c.history, c.shares, c.kept} {
		if err := step(); err != nil {
			return err
		}
	}
	c.compareNames()
	c.compareSpace()
	c.report.Commit = c.header.Commit
	c.report.Members, c.report.Directories = c.counts.Members, max(0, c.counts.Directories-1)
	c.report.Blocks = c.reached.Len()
	return nil
}

// chain checks a run map and, if the checker reads data, every run.
func (c *checker) chain(contents chain.Chain, kind Kind, complain func(string, ...any)) error {
	var blocks, end, next, pieces int64
	chains, defects := c.view.Chains, c.report.count()
	err := chains.Walk(contents, c.visitor(RunMapBlock, complain, nil), func(run chain.Run) error {
		if run.Pointer.Addr != next {
			pieces++
		}
		next = record.SpanOf(run.Pointer).End()
		blocks += run.Pointer.Blocks()
		if c.mark(run.Pointer, kind, complain) && c.readData {
			n, err := chains.Verify(contents, run)
			if err != nil && c.repeats[run.Pointer.Addr] == 0 {
				c.misnamed.Add(record.SpanOf(run.Pointer))
			} else if err == nil && run.Offset < end {
				err = block.Damaged("overlaps the run before")
			}
			end = run.Offset + n
			if err != nil {
				complain("at byte %d: %v", run.Offset, c.noting(err))
			}
		}
		return c.ctx.Err()
	})
	if pieces > 1 && kind == DataBlock {
		c.scattered++
	}
	if c.report.count() == defects && blocks != contents.Blocks {
		complain("has %d blocks but records %d", blocks, contents.Blocks)
	}
	return err
}

// compareSpace holds the bitmap against the blocks that were reached.
func (c *checker) compareSpace() {
	if c.used == nil || c.skipSpace {
		return
	}
	first := func(set *space.Set) (addr int64) {
		for span := range set.Spans() {
			return span.Addr
		}
		return 0
	}
	// Some of what is held for checkpoints may be in none of them.
	loose := c.reached.Without(c.used).Without(&c.broken)
	if leaked := c.used.Len() + loose.Len() - c.live.Len() - c.header.Held; leaked > 0 {
		c.defect("free-space bitmap", "%d blocks, from block %d on, are marked used but nothing leads to them",
			leaked, first(c.used.Without(&c.reached)))
	} else if leaked < 0 {
		c.defect("header", "counts %d blocks too many as held for checkpoints", -leaked)
	}
	if loose.Len() > 0 {
		c.defect("free-space bitmap", "%d blocks, from block %d on, are in use but marked free",
			loose.Len(), first(loose))
	}
	if c.own.Without(c.used).Len() < c.own.Len() {
		c.defect("free-space bitmap", "its own blocks are used twice")
	}
}
