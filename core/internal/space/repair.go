package space

import (
	"slices"
)

// Used returns the blocks that are in use, and were not given up.
func (a *Allocator) Used() *Set {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.used.Without(&a.undecided)
}

// Adopt marks blocks as used that something turns out to refer to. Those past the
// end, as in a file that was cut short, become so when the library grows over them:
// a pointer to a lost block must not come to name a new one.
func (a *Allocator) Adopt(blocks *Set) {
	a.mu.Lock()
	defer a.mu.Unlock()
	loose := blocks.Without(a.used)
	for span := range loose.Spans() {
		a.adopted.Add(span)
	}
	a.markAdopted()
	a.waiting = slices.DeleteFunc(a.waiting, func(f freed) bool {
		adopted := loose.Overlaps(f.Span)
		if adopted {
			a.waitLen -= f.Len
		}
		return adopted
	})
}

// markAdopted marks the adopted blocks that lie below the end.
func (a *Allocator) markAdopted() {
	for _, span := range slices.Collect(a.adopted.Spans()) {
		span.Len = min(span.End(), a.end) - span.Addr
		if span.Len <= 0 {
			return
		}
		// An extent is unbacked as a whole or not at all.
		for at := span.Addr / extent * extent; at < span.End(); at += extent {
			if a.unbacked.Remove(Span{at, extent}) > 0 {
				a.free.Add(Span{at, extent})
			}
		}
		a.mark(span, true)
		a.free.Remove(span)
		a.adopted.Remove(span)
	}
}

// Retain gives up every used block that is not in keep, as part of a commit.
func (a *Allocator) Retain(keep *Set, commit int64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	rest := a.used.Without(keep)
	a.adopted, a.dropped, a.undecided = Set{}, nil, Set{}
	for span := range rest.Spans() {
		a.mark(span, false)
		a.wait(freed{Span: span}, commit)
	}
}

// RewriteBitmap makes every page count as changed. The blocks of the stored
// bitmap, own, are given up as part of a commit.
func (a *Allocator) RewriteBitmap(own *Set, commit int64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for number := range a.used.pages {
		a.changed[number] = struct{}{}
	}
	for span := range own.Without(a.used).Spans() {
		a.wait(freed{Span: span}, commit)
	}
}
