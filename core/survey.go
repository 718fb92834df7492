package core

import (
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
	ctx      context.Context
	header   header.Header
	tx       *Tx
	readData bool
	progress func(done, total int64)
	report   Report

	used, own  *space.Set // the bitmap and its blocks; nil if it is unreadable
	reached    space.Set
	kinds      [blockKinds]space.Set
	counts     header.Counts
	names      map[fs.FileMode]*space.Set // the IDs that entries name, by type
	moreNames  map[ID]int64               // beyond the first
	orphans    space.Set
	described  space.Set
	incomplete bool      // some node was unreadable
	treesLost  bool      // one of the library's own trees is damaged
	suspects   space.Set // the IDs that have defects
	scattered  int64     // chains whose runs are not in one piece
	failure    error     // the first that is the device's, not damage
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

// mark notes that the blocks of p are in use, and reports whether they were not
// before.
func (s *survey) mark(p block.Pointer, kind BlockKind, complain func(string, ...any)) bool {
	s.kinds[kind].Add(spanOf(p))
	if p.Birth > s.header.Commit {
		complain("block %d is from commit %d, which is yet to come", p.Addr, p.Birth)
	}
	if s.reached.Add(spanOf(p)) < p.Blocks() {
		complain("block %d is used twice", p.Addr)
		return false
	}
	if s.used != nil {
		s.progress(min(s.reached.Len(), s.used.Len()), s.used.Len())
	}
	return true
}

// visitor marks the nodes of a tree and complains of the unreadable ones.
func (s *survey) visitor(kind BlockKind, complain func(string, ...any), entry func(*index.Entry) error) index.Visitor {
	return index.Visitor{
		Node: func(p block.Pointer) bool { return s.mark(p, kind, complain) },
		Lost: func(_ block.Pointer, err error) error {
			s.incomplete = true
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
		if id := ID(index.KeyNumber(e.Key)); id <= Root || id > MaxID {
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
	s.compareNames()
	s.compareSpace()
	s.report.Commit, s.report.Members, s.report.Directories = s.header.Commit, s.counts.Members, max(0, s.counts.Directories-1)
	s.report.Blocks = s.reached.Len()
	return nil
}

// directories follows every member index that the root leads to.
func (s *survey) directories() error {
	for queue := [][2]ID{{Root, 0}}; len(queue) > 0; {
		id, parent := queue[len(queue)-1][0], queue[len(queue)-1][1]
		queue = queue[:len(queue)-1]
		d, err := s.tx.stored(id)
		if err != nil || !d.IsDir() {
			continue // The pass over the descriptors reports it.
		}
		if d.Parent != parent {
			s.defectOf(id, "is in directory %d but records %d", parent, d.Parent)
		}
		err = s.directory(d, func(e Entry) {
			if s.name(e) && e.Type.IsDir() {
				queue = append(queue, [2]ID{e.ID, id})
			}
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *survey) directory(d *descriptor, visit func(Entry)) error {
	entries, links, defects := int64(0), int64(2), s.report.count()
	err := s.tx.lib.trees.Walk(d.index(), s.visitor(IndexBlock, s.aboutID(d.ID), func(stored *index.Entry) error {
		e, err := decodeNamedEntry(stored)
		if err != nil {
			s.defectOf(d.ID, "%v", err)
			return nil
		}
		if entries++; e.Type.IsDir() {
			links++
		}
		visit(e)
		return nil
	}))
	if s.report.count() == defects && (entries != d.Size || links != d.Links && !s.orphans.Has(idSpan(d.ID))) {
		s.defectOf(d.ID, "has %d entries and %d links but records %d and %d", entries, links, d.Size, d.Links)
	}
	return err
}

// name counts an entry, and reports whether it is the first for its ID.
func (s *survey) name(e Entry) bool {
	if s.names[e.Type] == nil {
		s.names[e.Type] = new(space.Set)
	}
	if s.names[e.Type].Add(idSpan(e.ID)) == 0 {
		s.moreNames[e.ID]++
		return false
	}
	return true
}

// nameCount returns how many entries of the right type lead to d.
func (s *survey) nameCount(d *descriptor) int64 {
	if set := s.names[d.Mode.Type()]; set == nil || !set.Has(idSpan(d.ID)) {
		return 0
	}
	return 1 + s.moreNames[d.ID]
}

// descriptor checks one entry of the descriptor tree.
func (s *survey) descriptor(e *index.Entry) error {
	if id := ID(index.KeyNumber(e.Key)); len(e.Key) > len(idKey(id)) && id >= Root && id <= MaxID {
		return s.attr(id, e)
	}
	d, err := decodeDescriptor(e)
	if err != nil {
		s.aboutTree("member descriptors")("%v", err)
		return nil
	}
	s.described.Add(idSpan(d.ID))
	s.counts.Count(d.IsDir(), d.Size, 1)
	names, want := s.nameCount(d), d.Links
	if d.ID == Root || s.orphans.Has(idSpan(d.ID)) {
		want = 0
	} else if d.IsDir() {
		want = 1
	}
	switch {
	case d.ID >= s.tx.state.nextID:
		s.defectOf(d.ID, "has a number that is yet to be given out")
	case d.ID == Root && !d.IsDir():
		s.defectOf(d.ID, "is no directory")
	case names == 0 && want > 0:
		s.defectOf(d.ID, "is in no directory that can be reached")
	case names != want:
		s.defectOf(d.ID, "has %d names but records %d", names, want)
	}
	if !d.IsDir() {
		return s.chain(d.chain(), s.aboutID(d.ID))
	} else if names == 0 && d.ID != Root {
		return s.directory(d, func(Entry) {})
	}
	return nil
}

func (s *survey) attr(id ID, e *index.Entry) error {
	complain := func(format string, args ...any) {
		s.defectOf(id, "attribute %s: %s", e.Key[len(idKey(id)):], fmt.Sprintf(format, args...))
	}
	_, c, err := decodeAttr(e)
	if err != nil {
		complain("%v", err)
	} else if !s.described.Has(idSpan(id)) {
		complain("belongs to no member")
	}
	return s.chain(c, complain)
}

// chain checks a run map and, if the survey reads data, every run.
func (s *survey) chain(c chain.Chain, complain func(string, ...any)) error {
	var blocks, end, next, pieces int64
	chains, defects := s.tx.lib.chains, s.report.count()
	err := chains.Walk(c, s.visitor(RunMapBlock, complain, nil), func(run chain.Run) error {
		if run.Pointer.Addr != next {
			pieces++
		}
		next = spanOf(run.Pointer).End()
		if blocks += run.Pointer.Blocks(); s.mark(run.Pointer, DataBlock, complain) && s.readData {
			n, err := chains.Verify(c, run)
			if err == nil && run.Offset < end {
				err = block.Damaged("overlaps the run before")
			}
			if end = run.Offset + n; err != nil {
				complain("at byte %d: %v", run.Offset, s.noting(err))
			}
		}
		return s.ctx.Err()
	})
	if pieces > 1 {
		s.scattered++
	}
	if s.report.count() == defects && blocks != c.Blocks {
		complain("has %d blocks but records %d", blocks, c.Blocks)
	}
	return err
}

// compareNames finds what is named or listed but not described.
func (s *survey) compareNames() {
	if !s.described.Has(idSpan(Root)) {
		s.defect("root directory", "has no descriptor")
	}
	if missing := s.orphans.Without(&s.described).Len(); missing > 0 {
		s.defect("reclamation chain", "lists %d members that have no descriptor", missing)
	}
	var missing, named space.Set
	for _, set := range s.names {
		for span := range set.Spans() {
			if named.Add(span) < span.Len {
				s.defect("member index", "LBID %d, or one soon after it, is entered with two types", span.Addr)
			}
		}
		for span := range set.Without(&s.described).Spans() {
			missing.Add(span)
		}
	}
	if missing.Len() > 0 {
		s.nameTheMissing(&missing)
	}
	if !s.incomplete && s.counts != s.header.Counts {
		s.defect("header", "counts %+v, but there are %+v", s.header.Counts, s.counts)
	}
}

// nameTheMissing reports each entry that leads to one of the given IDs.
func (s *survey) nameTheMissing(missing *space.Set) {
	for e, err := range s.tx.lib.trees.Range(s.tx.state.descriptors, "", "") {
		if err != nil || len(e.Key) != len(idKey(Root)) {
			continue
		}
		if d, err := decodeDescriptor(e); err == nil && d.IsDir() {
			for entry, err := range s.tx.List(d.ID, "") {
				if err == nil && missing.Has(idSpan(entry.ID)) {
					s.defect(joinPath(s.tx.Path(d.ID), entry.Name), "LBID %d has no descriptor", entry.ID)
				}
			}
		}
	}
}

func joinPath(dir, name string) string {
	if dir == "" {
		return name
	}
	return dir + "/" + name
}

// compareSpace holds the bitmap against the blocks that were reached.
func (s *survey) compareSpace() {
	if s.used == nil {
		return
	}
	first := func(set *space.Set) (addr int64) {
		for span := range set.Spans() {
			return span.Addr
		}
		return 0
	}
	if leaked := s.used.Without(&s.reached); leaked.Len() > 0 {
		s.defect("free-space bitmap", "%d blocks, from block %d on, are marked used but nothing leads to them", leaked.Len(), first(leaked))
	}
	if loose := s.reached.Without(s.used); loose.Len() > 0 {
		s.defect("free-space bitmap", "%d blocks, from block %d on, are in use but marked free", loose.Len(), first(loose))
	}
	if s.own.Without(s.used).Len() < s.own.Len() {
		s.defect("free-space bitmap", "its own blocks are used twice")
	}
}
