package core

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/header"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/space"
)

// surveyCache is the size of a survey's own pools.
const surveyCache = 8 << 20

// survey is one pass over every structure of a commit, as it is on the device.
// It reads around the cache, and around whatever is damaged.
type survey struct {
	ctx       context.Context
	header    header.Header
	tx        *Tx
	readData  bool
	skipSpace bool // the bitmap is not yet that of the commit
	progress  func(done, total int64)
	report    Report

	used, own   *space.Set // the bitmap and its blocks; nil if it is unreadable
	reached     space.Set
	misnamed    space.Set // reached, but not what the pointer said; a node may yet lie there
	kinds       [blockKinds]space.Set
	counts      header.Counts
	names       map[fs.FileMode]*space.Set // the IDs that entries name, by type
	moreNames   map[ID]int64               // beyond the first
	orphans     space.Set
	described   space.Set
	incomplete  bool            // some node was unreadable
	treesLost   bool            // one of the library's own trees is damaged
	live        int64           // the blocks reached from anything but checkpoints
	repeats     map[int64]int64 // by address, how often a run was reached again
	broken      space.Set       // the damaged blocks of checkpoints, which need not be kept
	wrongShares bool
	badLines    []string  // the keys of lines that have defects
	suspects    space.Set // the IDs that have defects
	scattered   int64     // chains whose runs are not in one piece
	failure     error     // the first that is the device's, not damage
}

func idSpan(id ID) space.Span { return space.Span{Addr: int64(id), Len: 1} }

// withSurvey runs fn with a survey, not yet made, of the last commit.
func (l *Library) withSurvey(ctx context.Context, fn func(*survey) error) error {
	l.mu.Lock()
	h, closed := l.durable, l.closed
	l.readers[h.Commit]++
	l.mu.Unlock()
	defer l.unpin(h.Commit)
	if closed {
		return fs.ErrClosed
	}
	return fn(l.newSurvey(ctx, h))
}

func (l *Library) newSurvey(ctx context.Context, h header.Header) *survey {
	fresh := newLibrary(l.device, h, Options{ReadOnly: true, Cache: NewCache(surveyCache)})
	return &survey{
		ctx:       ctx,
		header:    h,
		tx:        &Tx{lib: fresh, state: fresh.state},
		progress:  func(int64, int64) {},
		names:     map[fs.FileMode]*space.Set{},
		moreNames: map[ID]int64{},
		repeats:   map[int64]int64{},
	}
}

func (s *survey) defect(object string, format string, args ...any) {
	if len(s.report.Defects) == maxDefects {
		s.report.Omitted++
		return
	}
	s.report.Defects = append(s.report.Defects, Defect{object, fmt.Sprintf(format, args...)})
}

func (s *survey) defectOf(id ID, format string, args ...any) {
	if s.suspects.Add(idSpan(id)); len(s.report.Defects) == maxDefects {
		s.report.Omitted++
	} else if id == Root {
		s.defect("root directory", format, args...)
	} else {
		s.defect(s.tx.Path(id), format, args...)
	}
}

// mark notes that the blocks of p are in use, and reports whether that is in order.
func (s *survey) mark(p block.Pointer, kind BlockKind, complain func(string, ...any)) bool {
	if p.Birth > s.header.Commit {
		complain("block %d is from commit %d, which is yet to come", p.Addr, p.Birth)
	}
	fresh := s.reached.Add(spanOf(p))
	if p.Kind == block.Node {
		fresh += s.misnamed.Remove(spanOf(p))
	}
	if fresh == 0 && p.Kind == block.Run {
		s.repeats[p.Addr]++ // The tree of shares must agree.
		return true
	} else if fresh < p.Blocks() {
		complain("block %d is used twice", p.Addr)
		return false
	}
	s.kinds[kind].Add(spanOf(p))
	if s.used != nil {
		s.progress(min(s.reached.Len(), s.used.Len()), s.used.Len())
	}
	return true
}

// visitor marks the nodes of a tree and complains of the unreadable ones.
func (s *survey) visitor(kind BlockKind, complain func(string, ...any), entry func(*index.Entry) error) index.Visitor {
	var last block.Pointer
	return index.Visitor{
		Node: func(p block.Pointer) bool {
			last = p
			return s.mark(p, kind, complain)
		},
		Lost: func(p block.Pointer, err error) error {
			if s.incomplete = true; p == last {
				s.misnamed.Add(spanOf(p))
			}
			complain("%v", s.noting(err))
			return nil
		},
		Entry: func(e *index.Entry) error {
			if err := s.ctx.Err(); err != nil {
				return err
			}
			return entry(e)
		},
	}
}

// noting returns err, and remembers it if it is the device's.
func (s *survey) noting(err error) error {
	if s.failure == nil && !errors.Is(err, ErrDamaged) {
		s.failure = err
	}
	return err
}

// aboutTree complains of one of the library's own trees.
func (s *survey) aboutTree(name string) func(string, ...any) {
	return func(format string, args ...any) {
		s.treesLost = true
		s.defect(name, format, args...)
	}
}

func (s *survey) aboutID(id ID) func(string, ...any) {
	return func(format string, args ...any) { s.defectOf(id, format, args...) }
}

// run makes the survey. Its only error is that of the context.
func (s *survey) run() error {
	trees, st := s.tx.lib.trees, s.tx.state
	var err error
	if s.used, s.own, err = readBitmap(trees, bitmapTree(s.header.Bitmap)); err != nil {
		s.used, s.own = nil, nil
		s.defect("free-space bitmap", "%v", s.noting(err))
	} else {
		s.kinds[BitmapBlock] = *s.own
	}
	err = trees.Walk(st.orphans, s.visitor(DescriptorBlock, s.aboutTree("reclamation chain"), func(e *index.Entry) error {
		if id := ID(index.KeyNumber(e.Key)); id <= Root || id > MaxID || e.Key != idKey(id) || !e.Ref.IsZero() {
			s.aboutTree("reclamation chain")("an entry is malformed")
		} else {
			s.orphans.Add(idSpan(id))
		}
		return nil
	}))
	if err != nil {
		return err
	}
	if err := s.directories(); err != nil {
		return err
	}
	if err := trees.Walk(st.descriptors, s.visitor(DescriptorBlock, s.aboutTree("member descriptors"), s.descriptor)); err != nil {
		return err
	}
	if err := cmp.Or(s.history(), s.shares(), s.checkpoints()); err != nil {
		return err
	}
	s.compareNames()
	s.compareSpace()
	s.report.Commit, s.report.Members, s.report.Directories = s.header.Commit, s.counts.Members, max(0, s.counts.Directories-1)
	s.report.Blocks = s.reached.Len()
	return nil
}

// chain checks a run map and, if the survey reads data, every run.
func (s *survey) chain(c chain.Chain, kind BlockKind, complain func(string, ...any)) error {
	var blocks, end, next, pieces int64
	chains, defects := s.tx.lib.chains, s.report.count()
	err := chains.Walk(c, s.visitor(RunMapBlock, complain, nil), func(run chain.Run) error {
		if run.Pointer.Addr != next {
			pieces++
		}
		next = spanOf(run.Pointer).End()
		if blocks += run.Pointer.Blocks(); s.mark(run.Pointer, kind, complain) && s.readData {
			n, err := chains.Verify(c, run)
			if err != nil && s.repeats[run.Pointer.Addr] == 0 {
				s.misnamed.Add(spanOf(run.Pointer))
			} else if err == nil && run.Offset < end {
				err = block.Damaged("overlaps the run before")
			}
			if end = run.Offset + n; err != nil {
				complain("at byte %d: %v", run.Offset, s.noting(err))
			}
		}
		return s.ctx.Err()
	})
	if pieces > 1 && kind == DataBlock {
		s.scattered++
	}
	if s.report.count() == defects && blocks != c.Blocks {
		complain("has %d blocks but records %d", blocks, c.Blocks)
	}
	return err
}

// compareSpace holds the bitmap against the blocks that were reached.
func (s *survey) compareSpace() {
	if s.used == nil || s.skipSpace {
		return
	}
	first := func(set *space.Set) (addr int64) {
		for span := range set.Spans() {
			return span.Addr
		}
		return 0
	}
	// Some of what is held for checkpoints may be in none of them.
	loose := s.reached.Without(s.used).Without(&s.broken)
	if leaked := s.used.Len() + loose.Len() - s.live - s.header.Held; leaked > 0 {
		s.defect("free-space bitmap", "%d blocks, from block %d on, are marked used but nothing leads to them", leaked, first(s.used.Without(&s.reached)))
	} else if leaked < 0 {
		s.defect("header", "counts %d blocks too many as held for checkpoints", -leaked)
	}
	if loose.Len() > 0 {
		s.defect("free-space bitmap", "%d blocks, from block %d on, are in use but marked free", loose.Len(), first(loose))
	}
	if s.own.Without(s.used).Len() < s.own.Len() {
		s.defect("free-space bitmap", "its own blocks are used twice")
	}
}
