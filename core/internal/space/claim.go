package space

import (
	"slices"

	"github.com/librfs/librfs/core/internal/block"
)

// freed is a link of the reclamation chain: blocks that belonged to the commits
// from birth up to the one under way at death.
type freed struct {
	Span
	birth, death int64
}

// Claim is the blocks that one piece of work has taken and given up. None of it
// counts until Commit. Its methods are safe for concurrent use.
type Claim struct {
	a     *Allocator
	taken Set
	freed []freed
}

// Claim starts a piece of work.
func (a *Allocator) Claim() *Claim { return &Claim{a: a} }

// Write stores m in blocks of the claim's own. The caller holds a promise that
// covers it.
func (c *Claim) Write(store *block.Store, m *block.Image) (block.Pointer, error) {
	c.a.mu.Lock()
	span := Span{Len: m.Pointer.Blocks()}
	var err error
	if span.Addr, err = c.a.take(span.Len); err == nil {
		c.taken.Add(span)
	}
	c.a.mu.Unlock()
	if err != nil {
		return block.Pointer{}, err
	}
	p, err := store.Write(m, span.Addr)
	if err != nil {
		c.Free(m.Pointer)
	}
	return p, err
}

// Free gives up the blocks of p. Those that the claim took itself are free at
// once, since nothing else has seen them.
func (c *Claim) Free(p block.Pointer) {
	c.a.mu.Lock()
	defer c.a.mu.Unlock()
	span := Span{p.Addr, p.Blocks()}
	if c.taken.Remove(span) > 0 {
		c.a.release(span)
	} else if last := len(c.freed) - 1; last >= 0 && c.freed[last].End() == span.Addr &&
		c.freed[last].birth == p.Birth {
		c.freed[last].Len += span.Len
	} else {
		c.freed = append(c.freed, freed{Span: span, birth: p.Birth})
	}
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
// many blocks that commit has given up so far. Blocks that were born by the commit
// pinned may belong to a checkpoint; they stay in use, and are counted in held.
func (c *Claim) Commit(commit, pinned int64) (givenUp, held int64) {
	c.a.mu.Lock()
	defer c.a.mu.Unlock()
	for span := range c.taken.Spans() {
		c.a.mark(span, true)
	}
	for _, f := range c.freed {
		if f.birth <= pinned {
			held += f.Len
		} else if c.a.used.Has(f.Span) { // Freeing a block twice would hand it to two owners.
			c.a.mark(f.Span, false)
			c.a.wait(f, commit)
			c.a.givenUp += f.Len
		}
	}
	c.taken, c.freed = Set{}, nil
	return c.a.givenUp, held
}

// CommitBitmap ends the claim that wrote the changed pages. The bitmap does not
// list its own blocks, or writing it would change it again.
func (c *Claim) CommitBitmap(commit int64) {
	c.a.mu.Lock()
	defer c.a.mu.Unlock()
	for _, f := range c.freed {
		c.a.wait(f, commit)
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
