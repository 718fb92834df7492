package space

import (
	"encoding/binary"
	"iter"
	"maps"
	"math/bits"
	"slices"
)

// PageBlocks is the number of blocks that one page of a bitmap covers.
const PageBlocks = 8192

// Span is a range of blocks.
type Span struct{ Addr, Len int64 }

// End returns the first block after s.
func (s Span) End() int64 { return s.Addr + s.Len }

type page struct {
	words [PageBlocks / 64]uint64
	count int
}

// full stands for every page that has all its bits, and is never changed.
var full = func() *page {
	p := &page{count: PageBlocks}
	for i := range p.words {
		p.words[i] = ^uint64(0)
	}
	return p
}()

// Set is a bitmap that spends memory only on pages that are partly set. The
// zero value is empty.
type Set struct {
	pages        map[int64]*page
	count, quads int64
}

// Len returns the number of blocks in s.
func (s *Set) Len() int64 { return s.count }

// Add puts span in s, and returns how many of its blocks were new.
func (s *Set) Add(span Span) int64 { return s.update(span, true) }

// Remove takes span out of s, and returns how many of its blocks were there.
func (s *Set) Remove(span Span) int64 { return -s.update(span, false) }

func (s *Set) update(span Span, on bool) int64 {
	before := s.count
	for at := span.Addr; at < span.End(); {
		number := at / PageBlocks
		end := min(span.End(), (number+1)*PageBlocks)
		if p := s.pages[number]; on && p != full || !on && p != nil {
			s.updatePage(number, p, at%PageBlocks, end-number*PageBlocks, on)
		}
		at = end
	}
	return s.count - before
}

func (s *Set) updatePage(number int64, p *page, from, to int64, on bool) {
	if p == nil || p == full {
		fresh := new(page)
		if p == full {
			*fresh = *full
		}
		p = fresh
		if s.pages == nil {
			s.pages = map[int64]*page{}
		}
		s.pages[number] = p
	}
	for from < to {
		n := min(to-from, 64-from%64)
		mask := ^uint64(0) >> (64 - n) << (from % 64)
		old := p.words[from/64]
		word := old &^ mask
		if on {
			word |= mask
		}
		p.words[from/64] = word
		gain := bits.OnesCount64(word) - bits.OnesCount64(old)
		p.count += gain
		s.count += int64(gain)
		s.quads += quadsIn(word) - quadsIn(old)
		from += n
	}
	switch p.count {
	case 0:
		delete(s.pages, number)
	case PageBlocks:
		s.pages[number] = full
	}
}

// quadsIn counts the aligned groups of four bits that are wholly set.
func quadsIn(w uint64) int64 {
	return int64(bits.OnesCount64(w & (w >> 1) & (w >> 2) & (w >> 3) & 0x1111111111111111))
}

// Has reports whether all of span is in s.
func (s *Set) Has(span Span) bool { return s.next(span.Addr, span.End(), false) == span.End() }

// Overlaps reports whether some of span is in s.
func (s *Set) Overlaps(span Span) bool { return s.next(span.Addr, span.End(), true) < span.End() }

// next returns the first block from at on whose bit equals on, or else limit.
func (s *Set) next(at, limit int64, on bool) int64 {
	for at < limit {
		p, end := s.pages[at/PageBlocks], (at/PageBlocks+1)*PageBlocks
		if p == nil || p == full {
			if on == (p == full) {
				return at
			}
			at = end
			continue
		}
		for ; at < min(end, limit); at += 64 - at%64 {
			word := p.words[at%PageBlocks/64]
			if !on {
				word = ^word
			}
			word >>= at % 64
			if word != 0 {
				return min(limit, at+int64(bits.TrailingZeros64(word)))
			}
		}
	}
	return limit
}

// find returns the first n contiguous blocks that start in [from, to).
func (s *Set) find(n, from, to int64) (int64, bool) {
	for {
		start := s.next(from, to, true)
		if start >= to {
			return 0, false
		}
		from = s.next(start, start+n, false)
		if from == start+n {
			return start, true
		}
	}
}

// Spans yields the longest spans that make up s, in order. The loop may remove
// the span that it is given.
func (s *Set) Spans() iter.Seq[Span] {
	return func(yield func(Span) bool) {
		var at int64
		for _, number := range slices.Sorted(maps.Keys(s.pages)) {
			end := (number + 1) * PageBlocks
			for at = max(at, number*PageBlocks); at < end; {
				at = s.next(at, end, true)
				if at < end {
					start := at
					at = s.next(start, 1<<62, false)
					if !yield(Span{start, at - start}) {
						return
					}
				}
			}
		}
	}
}

// Gaps yields the longest parts of span that are not in s, in order.
func (s *Set) Gaps(span Span) iter.Seq[Span] {
	return func(yield func(Span) bool) {
		for at := s.next(span.Addr, span.End(), false); at < span.End(); {
			end := s.next(at, span.End(), true)
			if !yield(Span{at, end - at}) {
				return
			}
			at = s.next(end, span.End(), false)
		}
	}
}

// Without returns the blocks of s that are not in other.
func (s *Set) Without(other *Set) *Set {
	rest := new(Set)
	for span := range s.Spans() {
		rest.Add(span)
	}
	for span := range other.Spans() {
		rest.Remove(span)
	}
	return rest
}

// Page returns one page in its stored form: nil if no block is set, empty if
// all are, and otherwise the bits, lowest first, without trailing zero words.
func (s *Set) Page(number int64) []byte {
	switch p := s.pages[number]; p {
	case nil:
		return nil
	case full:
		return []byte{}
	default:
		words := p.words[:]
		for words[len(words)-1] == 0 {
			words = words[:len(words)-1]
		}
		stored := make([]byte, 0, 8*len(words))
		for _, word := range words {
			stored = binary.LittleEndian.AppendUint64(stored, word)
		}
		return stored
	}
}

// AddPage adds a page in its stored form to a set that lacks it, and reports
// whether the page was well formed.
func (s *Set) AddPage(number int64, stored []byte) bool {
	if len(stored)%8 != 0 || len(stored) > PageBlocks/8 {
		return false
	}
	if len(stored) == 0 {
		s.Add(Span{number * PageBlocks, PageBlocks})
	}
	for at := number * PageBlocks; len(stored) > 0; stored, at = stored[8:], at+64 {
		for word := binary.LittleEndian.Uint64(stored); word != 0; {
			from := bits.TrailingZeros64(word)
			n := bits.TrailingZeros64(^(word >> from))
			s.Add(Span{at + int64(from), int64(n)})
			word &^= ^uint64(0) >> (64 - n) << from
		}
	}
	return true
}
