package space

import (
	"math"
	"slices"

	"github.com/librfs/librfs/core/internal/block"
)

// freed is a link of the reclamation chain: blocks that belonged to the commits
// from birth up to the one under way at death.
type freed struct {
	Span
	birth, death int64
}

// Dropped is blocks that the library has given up, and that a checkpoint or a moment
// may still need.
type Dropped struct {
	Span
	Birth int64
	Left  int64 // the first commit in which no member or directory had them
}

// Two values of Dropped.Left that are no commits.
const (
	leftNow  = math.MaxInt64
	unneeded = -1 // nothing that is kept can have them
)

// Claim is the blocks that one piece of work has taken and given up. None of it
// counts until Commit. Its methods are safe for concurrent use.
type Claim struct {
	a     *Allocator
	taken Set
	freed []Dropped
}

// Claim starts a piece of work.
func (a *Allocator) Claim() *Claim { return &Claim{a: a} }

// Write stores m in blocks of the claim's own. The caller holds a promise that
// covers it.
func (c *Claim) Write(store *block.Store, m *block.Image) (block.Pointer, error) {
	addr, err := c.take(m.Pointer.Blocks())
	if err != nil {
		return block.Pointer{}, err
	}
	p, err := store.Write(m, addr)
	if err != nil {
		c.Free(m.Pointer)
	}
	return p, err
}

// WriteAll is Write for several images, with one write to the device if they fit in one
// place. It returns how many it stored.
func (c *Claim) WriteAll(store *block.Store, images []*block.Image) (n int, err error) {
	if len(images) > 1 {
		var span Span
		for _, m := range images {
			span.Len += m.Pointer.Blocks()
		}
		if span.Addr, err = c.take(span.Len); err == nil {
			if err := store.WriteAll(images, span.Addr); err != nil {
				c.Discard(span, 0)
				return 0, err
			}
			return len(images), nil
		}
	}
	for i, m := range images {
		if _, err := c.Write(store, m); err != nil {
			return i, err
		}
	}
	return len(images), nil
}

func (c *Claim) take(blocks int64) (addr int64, err error) {
	c.a.mu.Lock()
	defer c.a.mu.Unlock()
	if addr, err = c.a.take(blocks); err == nil {
		c.taken.Add(Span{addr, blocks})
	}
	return addr, err
}

// Free gives up blocks that a member or directory has had until now. Those that the
// claim took itself are free at once, since nothing else has seen them.
func (c *Claim) Free(p block.Pointer) { c.FreeSince(p, leftNow) }

// FreeSince is Free for blocks that no member or directory has had since the commit
// left, or with 0 ever.
func (c *Claim) FreeSince(p block.Pointer, left int64) {
	c.drop(Dropped{Span{p.Addr, p.Blocks()}, p.Birth, left})
}

// Discard is Free for blocks that no checkpoint or moment has.
func (c *Claim) Discard(span Span, birth int64) { c.drop(Dropped{span, birth, unneeded}) }

func (c *Claim) drop(d Dropped) {
	c.a.mu.Lock()
	defer c.a.mu.Unlock()
	if c.taken.Remove(d.Span) > 0 {
		c.a.release(d.Span)
		return
	}
	if n := len(c.freed); n > 0 {
		if last := &c.freed[n-1]; last.End() == d.Addr && last.Birth == d.Birth && last.Left == d.Left {
			last.Len += d.Len
			return
		}
	}
	c.freed = append(c.freed, d)
}

// FreeOwn frees the blocks of p if the claim took them, and else does nothing.
func (c *Claim) FreeOwn(p block.Pointer) {
	c.a.mu.Lock()
	defer c.a.mu.Unlock()
	if span := (Span{p.Addr, p.Blocks()}); c.taken.Remove(span) > 0 {
		c.a.release(span)
	}
}

// Merge moves all of other into c.
func (c *Claim) Merge(other *Claim) {
	c.a.mu.Lock()
	defer c.a.mu.Unlock()
	for span := range other.taken.Spans() {
		c.taken.Add(span)
	}
	c.freed = append(c.freed, other.freed...)
	other.taken, other.freed = Set{}, nil
}

// Rollback frees what the claim took and forgets what it gave up.
func (c *Claim) Rollback() {
	c.a.mu.Lock()
	defer c.a.mu.Unlock()
	for span := range c.taken.Spans() {
		c.a.release(span)
	}
	c.taken, c.freed = Set{}, nil
}

// Commit enters the claim in the bitmap of the commit under way, and returns how
// many blocks that commit has given up so far. Those that an earlier commit had stay
// in use for now; see [Allocator.TakeDropped].
func (c *Claim) Commit(commit int64) (givenUp int64) {
	a := c.a
	a.mu.Lock()
	defer a.mu.Unlock()
	for span := range c.taken.Spans() {
		a.mark(span, true)
	}
	for _, d := range c.freed {
		// Freeing a block twice would hand it to two owners.
		if !a.used.Has(d.Span) || a.undecided.Overlaps(d.Span) {
			continue
		}
		a.givenUp += d.Len
		if d.Birth < commit && d.Left != unneeded {
			a.dropped = append(a.dropped, d)
			a.undecided.Add(d.Span)
		} else {
			a.mark(d.Span, false)
			a.wait(freed{Span: d.Span, birth: d.Birth}, commit)
		}
	}
	c.taken, c.freed = Set{}, nil
	return a.givenUp
}

// TakeDropped returns the blocks of earlier commits that were given up since the last
// call. Only the end of a commit shows whether the one before is kept, so that is
// when the caller either holds each for what is kept, or discards it.
func (a *Allocator) TakeDropped() []Dropped {
	a.mu.Lock()
	defer a.mu.Unlock()
	dropped := a.dropped
	a.dropped, a.undecided = nil, Set{}
	return dropped
}

// IsDropped reports whether the next TakeDropped would return some of span.
func (a *Allocator) IsDropped(span Span) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.undecided.Overlaps(span)
}

// CommitBitmap ends the claim that wrote the changed pages. The bitmap does not
// list its own blocks, or writing it would change it again.
func (c *Claim) CommitBitmap(commit int64) {
	c.a.mu.Lock()
	defer c.a.mu.Unlock()
	for _, d := range c.freed {
		c.a.wait(freed{Span: d.Span, birth: d.Birth}, commit)
	}
	clear(c.a.changed)
	c.a.givenUp = 0
	c.taken, c.freed = Set{}, nil
}

func (a *Allocator) wait(f freed, death int64) {
	f.death = death
	a.waiting = append(a.waiting, f)
	a.waitLen += f.Len
}

// Reclaim frees the waiting blocks that nothing can reach any more. The commits
// up to durable are on disk, and readers, in order, are the commits in use.
func (a *Allocator) Reclaim(durable int64, readers []int64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	before, lowest := a.waitLen, a.cursor
	a.waiting = slices.DeleteFunc(a.waiting, func(f freed) bool {
		i, _ := slices.BinarySearch(readers, f.birth)
		if f.death > durable || i < len(readers) && readers[i] <= f.death {
			return false
		}
		a.release(f.Span)
		a.waitLen, lowest = a.waitLen-f.Len, min(lowest, f.Addr)
		return true
	})
	// A series of small commits goes round in the same blocks. The host syncs those
	// faster than ones that were never written, for which it must update its own maps.
	if before-a.waitLen < extent && a.cursor-lowest < 4*extent {
		a.cursor = max(lowest, a.floor)
	}
	if len(a.waiting) == 0 {
		a.waiting = nil
	}
}
