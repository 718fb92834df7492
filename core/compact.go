package core

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/header"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/open"
	"github.com/librfs/librfs/core/internal/space"
)

// Compact makes each member contiguous, repacks the indexes and shrinks the file.
// History, checkpoints and IDs stay as they are; with checkpoints the nodes are
// moved but not repacked, so that they stay shared.
//
// It takes two commits: one clears the start of the file, and the other copies
// everything there. Each is verified before it is made, and a crash leaves one or
// the other. For a while it needs room for a second copy, whatever the maximum
// size. Readers go on meanwhile, and writers wait. progress may be nil.
func (l *Library) Compact(ctx context.Context, progress func(done, total int64)) error {
	if err := l.commitWith(func() error { return nil }); err != nil {
		return err
	}
	if report, err := l.Check(ctx, nil); err != nil {
		return err
	} else if !report.Sound() {
		return block.Damaged("it needs repair first; %s: %s", report.Defects[0].Object, report.Defects[0].Problem)
	}
	end, err := l.beginLongWork()
	defer end()
	if err != nil {
		return err
	}
	l.drafting.Lock()
	defer l.drafting.Unlock()
	l.space.SetMaxSize(0)
	defer func() {
		l.space.Steer(0, 0)
		l.space.SetMaxSize(l.current().maxSize)
	}()
	used := l.space.Usage(false).Used
	m := &mover{ctx: ctx, lib: l, step: func(done int64) {
		if progress != nil {
			progress(done, 2*used)
		}
	}}
	err = l.commitWith(func() error {
		m.below = l.space.Steer(block.First+used+used/64+256, 0)
		return m.pass()
	})
	// Readers of the old places are usually gone in a moment.
	for tries := 0; err == nil && tries < 200 && l.space.Usage(false).Waiting > 0; tries++ {
		time.Sleep(5 * time.Millisecond)
		err = l.Sync()
	}
	if m.done = used; err == nil {
		err = l.commitWith(func() error {
			l.space.Steer(0, m.below)
			m.below = block.Limit
			return m.pass()
		})
	}
	if errors.Is(err, ErrNoSpace) {
		err = fmt.Errorf("compacting needs room for a second copy of the %d KiB in use: %w", used, err)
	}
	l.space.Steer(0, 0)
	return cmp.Or(err, l.Sync(), l.space.Trim(true))
}

// mover copies the blocks that lie below some address to new places.
type mover struct {
	ctx   context.Context
	lib   *Library
	below int64
	step  func(done int64)
	done  int64

	tx     *Tx
	repack bool
	shared space.Set               // the runs that it may meet again, if it repacks
	moved  map[int64]block.Pointer // the new places of those, or of everything
}

// pass moves the blocks, verifies the result and makes it the state. The caller is
// the writer.
func (m *mover) pass() error {
	l := m.lib
	var s *survey
	err := l.transact(func(tx *Tx) (err error) {
		m.tx, tx.housekeeping = tx, true
		if tx.edits++; m.start() != nil || m.state() != nil {
			return tx.failed
		}
		s = l.newSurvey(m.ctx, l.header(tx.state))
		s.readData, s.skipSpace = true, true
		if err := s.run(); err != nil {
			return err
		} else if !s.report.Sound() {
			return block.Damaged("the copy is wrong and was dropped; %s: %s", s.report.Defects[0].Object, s.report.Defects[0].Problem)
		}
		return nil
	})
	if err == nil {
		l.keepOnly(s)
	}
	return err
}

// keepOnly frees every block that a survey of the state did not reach, and has the
// bitmap written anew. The caller is the writer.
func (l *Library) keepOnly(s *survey) (freed int64) {
	freed = l.space.Retain(&s.reached, l.state.commit)
	l.setHeld(s.live)
	l.space.RewriteBitmap(cmp.Or(s.own, new(space.Set)), l.state.commit)
	l.bitmap = bitmapTree(block.Pointer{})
	return freed
}

// start notes the shared runs, and pins what the drafts of open members rest on.
func (m *mover) start() error {
	tx := m.tx
	m.repack, m.shared, m.moved = m.below == block.Limit && tx.state.pinned == 0, space.Set{}, map[int64]block.Pointer{}
	tx.check(tx.lib.trees.Walk(tx.state.shares, index.Visitor{Entry: func(e *index.Entry) error {
		m.shared.Add(space.Span{Addr: index.KeyNumber(e.Key), Len: 1})
		return nil
	}}))
	for _, member := range tx.lib.members.All() {
		tx.check(member.Read(func(draft *chain.Draft, _ open.Times) error {
			d, err := tx.stored(ID(member.ID))
			if err != nil || draft == nil || d.chain() != draft.Base() {
				return nil
			}
			return tx.lib.trees.Reach(d.ref.Pointer, func(p block.Pointer) (bool, error) {
				m.moved[p.Addr] = p
				return true, nil
			}, func(err error) error { return err })
		}))
	}
	return tx.failed
}

// state moves the contents and the checkpoints.
func (m *mover) state() error {
	tx := m.tx
	stored, settings := tx.state.stored(), tx.state.settings
	tx.check(m.contents(&stored))
	tx.state.contents = contentsOf(stored)
	tx.state.settings = settings
	if tx.failed == nil {
		tx.state.checkpoints.Root, tx.failed = tx.editor.Repack(tx.state.checkpoints.Root, false, func(e index.Entry) (index.Entry, error) {
			if e.Key == journalKey {
				return e, nil
			}
			c, err := decodeCheckpoint(&e)
			if err == nil {
				err = m.contents(&c.contents)
			}
			return *c.entry(), err
		})
	}
	return tx.failed
}

func (m *mover) contents(c *header.Contents) error {
	for _, root := range []*block.Pointer{&c.Descriptors, &c.Orphans, &c.History} {
		ref, err := m.move(index.Ref{Pointer: *root})
		if *root = ref.Pointer; err != nil {
			return err
		}
	}
	ref, err := m.tx.editor.Repack(index.Ref{Pointer: c.Shares}, true, func(e index.Entry) (index.Entry, error) {
		if p, ok := m.moved[index.KeyNumber(e.Key)]; ok {
			e.Key = index.NumberKey(p.Addr)
		}
		return e, nil
	})
	c.Shares = ref.Pointer
	return err
}

func (m *mover) move(ref index.Ref) (to index.Ref, err error) {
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
		to, err = m.tx.editor.Repack(ref, false, func(e index.Entry) (_ index.Entry, err error) {
			e.Ref, err = m.move(e.Ref)
			return e, err
		})
	default:
		to, err = m.tx.editor.Relocate(ref, p.Addr < m.below, m.move)
	}
	if m.tx.state.pinned != 0 || m.shared.Has(space.Span{Addr: p.Addr, Len: 1}) {
		m.moved[p.Addr] = to.Pointer
	}
	m.done += p.Blocks()
	m.step(m.done)
	return to, cmp.Or(err, m.ctx.Err())
}

func (m *mover) run(p block.Pointer) (block.Pointer, error) {
	image, err := m.lib.blocks.Read(p)
	if err != nil {
		return p, err
	}
	defer image.Release()
	return m.tx.editor.Claim.Write(m.lib.blocks, image)
}
