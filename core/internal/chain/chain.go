// Package chain stores the bytes of a member.
//
// The bytes are cut into slots of 128 KiB. A slot that is not a hole is one run,
// compressed alone. Where it may be used at random it is instead a run for each part
// of 16 KiB, and where free space is scattered, shorter ones still. A chain of one run
// refers to it directly; any other refers to a run map, a tree from offsets to runs.
// Whatever no run covers reads as zeros. A very short chain has no run, and holds its
// bytes itself.
package chain

import (
	"iter"
	"sync/atomic"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/buffer"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/wire"
)

const (
	// SlotSize is the most bytes that one run holds.
	SlotSize = block.MaxPayload

	// MaxSize is the greatest size of a chain, holes included: 1 PiB.
	MaxSize = 1 << 50

	// MaxInline is the greatest size of a chain that holds its bytes itself.
	MaxInline = 256

	// maxInlineOwner is the highest LBID of a member. The records of attributes and
	// deltas, whose LBIDs lie above, have their own way to hold few bytes.
	maxInlineOwner = 1<<40 - 1
)

// Chain is the stored form of some bytes.
type Chain struct {
	Owner  int64 // the LBID on its runs
	Size   int64
	Blocks int64 // of its runs
	Ref    index.Ref
	Inline string // all its bytes, if it holds them itself
}

// Run is one run of a chain.
type Run struct {
	Offset  int64
	Pointer block.Pointer
	Owner   int64 // the LBID on it: the chain's, unless it is shared with another
}

// Entry returns the run as an entry of the run map of the LBID owner.
func (r Run) Entry(owner int64) *index.Entry {
	e := &index.Entry{Key: index.NumberKey(r.Offset), Ref: index.Ref{Pointer: r.Pointer}}
	if r.Owner != owner {
		e.Value = wire.AppendInt(nil, r.Owner)
	}
	return e
}

func (c Chain) direct() bool { return c.Ref.Pointer.Kind == block.Run }

func (c Chain) only() Run { return Run{0, c.Ref.Pointer, c.Owner} }

func (c Chain) runMap() index.Tree { return index.Tree{Root: c.Ref, Owner: c.Owner} }

// Store reads and writes the chains of one library.
type Store struct {
	Index *index.Reader
	Pool  *buffer.Pool[[]byte]

	// MaxWaiting, if set, replaces the usual bound on the changed slots of a draft.
	MaxWaiting int

	// Libraries that share a Pool share these too.
	Unstored *atomic.Int64 // the bytes that drafts hold in memory
	Ahead    *Ahead
}

func (c Chain) runOf(e *index.Entry) (Run, error) {
	run, r := Run{index.KeyNumber(e.Key), e.Ref.Pointer, c.Owner}, wire.NewReader(e.Value)
	if r.More() {
		run.Owner = r.Int()
	}
	if !r.OK() || run.Offset < 0 || run.Offset > MaxSize || run.Pointer.Kind != block.Run {
		return Run{}, block.Damaged("a run map holds something other than a run")
	}
	return run, nil
}

// Runs yields the runs of c that start in [from, to).
func (s *Store) Runs(c Chain, from, to int64) iter.Seq2[Run, error] {
	return func(yield func(Run, error) bool) {
		if c.direct() {
			if from == 0 {
				yield(c.only(), nil)
			}
			return
		}
		for e, err := range s.Index.Values(c.runMap(), index.NumberKey(from), index.NumberKey(to)) {
			var run Run
			if err == nil {
				run, err = c.runOf(&e)
			}
			if !yield(run, err) {
				return
			}
		}
	}
}

// Open reads a run, and verifies that it belongs at its place in c.
func (s *Store) Open(c Chain, run Run) (*block.Image, error) {
	m, err := s.Index.Store.Read(run.Pointer)
	if err != nil {
		return nil, err
	}
	stamp, n := m.Stamp(), int64(m.Len())
	if stamp.Owner != run.Owner || stamp.Position != run.Offset ||
		run.Offset%SlotSize+n > SlotSize || run.Offset+n > c.Size {
		m.Release()
		return nil, block.Damaged("block %d is %d bytes at %d of LBID %d, out of place at %d of LBID %d",
			run.Pointer.Addr, n, stamp.Position, stamp.Owner, run.Offset, run.Owner)
	}
	return m, nil
}

// Verify reads and expands a run, and returns its length.
func (s *Store) Verify(c Chain, run Run) (int64, error) {
	m, err := s.Open(c, run)
	if err != nil {
		return 0, err
	}
	defer m.Release()
	scratch := slotBuffers.Get().(*[SlotSize]byte)
	defer slotBuffers.Put(scratch)
	return int64(m.Len()), m.Expand(scratch[:m.Len()])
}

// Walk visits the run map of c as v says, with visit in place of v.Entry.
func (s *Store) Walk(c Chain, v index.Visitor, visit func(Run) error) error {
	if c.direct() {
		return visit(c.only())
	}
	v.Entry = func(e *index.Entry) error {
		run, err := c.runOf(e)
		switch {
		case err == nil:
			return visit(run)
		case v.Lost != nil:
			return v.Lost(e.Ref.Pointer, err)
		}
		return err
	}
	return s.Index.Walk(c.runMap(), v)
}

// Release calls node for each stored node of the run map of c, and run for each
// run. It passes over what lies under a damaged node, which is then leaked, so
// that a damaged member can still be deleted.
func (s *Store) Release(c Chain, node, run func(block.Pointer)) error {
	return s.Walk(c, index.Visitor{
		Node: func(p block.Pointer) bool { node(p); return true },
		Lost: func(_ block.Pointer, err error) error { return block.UnlessDamage(err) },
	}, func(r Run) error { run(r.Pointer); return nil })
}

// Dropped calls fn for each run of before that a draft of it, after, lacks.
func (s *Store) Dropped(before, after Chain, fn func(block.Pointer)) error {
	dropped := func(run Run) error {
		for kept, err := range s.Runs(after, run.Offset, run.Offset+1) {
			if err != nil || kept.Pointer == run.Pointer {
				return block.UnlessDamage(err)
			}
		}
		fn(run.Pointer)
		return nil
	}
	if before.direct() || after.direct() {
		skipDamage := func(_ block.Pointer, err error) error { return block.UnlessDamage(err) }
		return s.Walk(before, index.Visitor{Lost: skipDamage}, dropped)
	}
	return block.UnlessDamage(s.Index.Diff(before.runMap(), after.runMap(), func(old, now *index.Entry) error {
		if old != nil && old.Ref.Pointer.Kind == block.Run && (now == nil || now.Ref != old.Ref) {
			fn(old.Ref.Pointer)
		}
		return nil
	}))
}
