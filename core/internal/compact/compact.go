// Package compact moves the blocks of a library to wherever its allocator is steered.
package compact

import (
	"cmp"
	"context"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/edit"
	"github.com/librfs/librfs/core/internal/header"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/space"
	"github.com/librfs/librfs/core/internal/view"
)

// Mover copies the blocks that lie below some address to new places.
type Mover struct {
	ctx   context.Context
	tx    *edit.Tx
	below int64
	step  func(blocks int64)

	keepsPast bool                    // there are checkpoints or moments
	repack    bool                    // it fills nodes anew, which it can if all move and nothing kept shares them
	shared    space.Set               // the runs that it may meet again, if it repacks
	moved     map[int64]block.Pointer // the new places of those, or of everything
}

// NewMover returns a Mover for the state of tx, which is wholly stored. step is told of
// the blocks as they are moved. An error fails tx.
func NewMover(ctx context.Context, tx *edit.Tx, below int64, step func(blocks int64)) *Mover {
	m := &Mover{ctx: ctx, tx: tx, below: below, step: step, moved: map[int64]block.Pointer{}}
	m.keepsPast = tx.State.Pinned != 0 || !tx.State.Moments.Root.IsZero()
	m.repack = below == block.Limit && !m.keepsPast
	tx.FailOn(tx.Trees.Walk(tx.State.Shares, index.Visitor{Entry: func(e *index.Entry) error {
		m.shared.Add(space.Span{Addr: index.KeyNumber(e.Key), Len: 1})
		return nil
	}}))
	return m
}

// Pin keeps the blocks of a chain where they are.
func (m *Mover) Pin(c chain.Chain) error {
	stay := func(p block.Pointer) (bool, error) {
		m.moved[p.Addr] = p
		return true, nil
	}
	return m.tx.Trees.Reach(c.Ref.Pointer, stay, func(err error) error { return err })
}

// Move moves the contents, the checkpoints and the moments. It leaves the held blocks unlisted.
func (m *Mover) Move() error {
	tx := m.tx
	stored := tx.State.Stored()
	tx.FailOn(m.contents(&stored))
	tx.State.Contents = view.ContentsOf(stored)
	if tx.Failed == nil {
		root := &tx.State.Checkpoints.Root
		*root, tx.Failed = tx.Editor.Repack(*root, false, m.checkpoint)
	}
	if tx.Failed == nil {
		root := &tx.State.Moments.Root
		*root, tx.Failed = tx.Editor.Repack(*root, false, m.moment)
	}
	tx.State.SetTimeline(nil)
	tx.State.HeldList.Root, tx.State.Unlisted = index.Ref{}, true
	return tx.Failed
}

// moment moves what an entry of the tree of moments keeps.
func (m *Mover) moment(e index.Entry) (index.Entry, error) {
	kept, err := record.DecodeMoment(&e)
	if err != nil {
		return e, err
	}
	ref, err := m.move(index.Ref{Pointer: kept.Descriptors})
	kept.Descriptors = ref.Pointer
	return *kept.Entry(), err
}

// checkpoint moves the contents that an entry of the tree of checkpoints keeps.
func (m *Mover) checkpoint(e index.Entry) (index.Entry, error) {
	if e.Key == record.JournalKey {
		return e, nil
	}
	c, err := record.DecodeCheckpoint(&e)
	if err == nil {
		err = m.contents(&c.Contents)
	}
	return *c.Entry(), err
}

func (m *Mover) contents(c *header.Contents) error {
	for _, root := range []*block.Pointer{&c.Descriptors, &c.Orphans, &c.History} {
		ref, err := m.move(index.Ref{Pointer: *root})
		*root = ref.Pointer
		if err != nil {
			return err
		}
	}
	ref, err := m.tx.Editor.Repack(index.Ref{Pointer: c.Shares}, true, func(e index.Entry) (index.Entry, error) {
		if p, ok := m.moved[index.KeyNumber(e.Key)]; ok {
			e.Key = index.NumberKey(p.Addr)
		}
		return e, nil
	})
	c.Shares = ref.Pointer
	return err
}

// move returns the new place of what ref refers to, with all that is under it.
func (m *Mover) move(ref index.Ref) (to index.Ref, err error) {
	p := ref.Pointer
	if moved, ok := m.moved[p.Addr]; ok {
		return index.Ref{Pointer: moved}, nil
	}
	switch {
	case p.Kind == 0 || p.Kind == block.Run && p.Addr >= m.below:
		return ref, nil
	case p.Kind == block.Run:
		to.Pointer, err = m.run(p)
	case m.repack:
		to, err = m.tx.Editor.Repack(ref, false, func(e index.Entry) (_ index.Entry, err error) {
			e.Ref, err = m.move(e.Ref)
			return e, err
		})
	default:
		to, err = m.tx.Editor.Relocate(ref, p.Addr < m.below, m.move)
	}
	if m.keepsPast || m.shared.Has(space.Span{Addr: p.Addr, Len: 1}) {
		m.moved[p.Addr] = to.Pointer
	}
	m.step(p.Blocks())
	return to, cmp.Or(err, m.ctx.Err())
}

func (m *Mover) run(p block.Pointer) (block.Pointer, error) {
	image, err := m.tx.Trees.Store.Read(p)
	if err != nil {
		return p, err
	}
	defer image.Release()
	return m.tx.Editor.Claim.Write(m.tx.Trees.Store, image)
}
