package core

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/compact"
	"github.com/librfs/librfs/core/internal/fsck"
	"github.com/librfs/librfs/core/internal/open"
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
	l.allocator().SetMaxSize(0)
	defer l.restoreMaxSize()
	defer l.allocator().Steer(0, 0)
	used := l.allocator().Usage(false).Used
	var done, boundary int64
	step := func(blocks int64) {
		done += blocks
		if progress != nil {
			progress(done, 2*used)
		}
	}
	err = l.commitWith(func() error {
		boundary = l.allocator().Steer(block.First+used+used/64+256, 0)
		return l.moveBlocks(ctx, boundary, step)
	})
	// Readers of the old places are usually gone in a moment.
	for tries := 0; err == nil && tries < 200 && l.allocator().Usage(false).Waiting > 0; tries++ {
		time.Sleep(5 * time.Millisecond)
		err = l.commit()
	}
	done = used
	if err == nil {
		err = l.commitWith(func() error {
			l.allocator().Steer(0, boundary)
			return l.moveBlocks(ctx, block.Limit, step)
		})
	}
	if errors.Is(err, ErrNoSpace) {
		err = fmt.Errorf("compacting needs room for a second copy of the %d KiB in use: %w", used, err)
	}
	l.allocator().Steer(0, 0)
	// Even a compaction that failed gives back the room that it took.
	syncErr := l.commit()
	trimErr := l.allocator().Trim(true)
	return cmp.Or(err, syncErr, trimErr)
}

// moveBlocks moves the blocks that lie below an address, verifies the result and makes
// it the state. The caller is the writer.
func (l *Library) moveBlocks(ctx context.Context, below int64, step func(blocks int64)) error {
	var found fsck.Result
	err := l.transact(func(tx *Tx) (err error) {
		tx.housekeeping = true
		tx.view.Edits++
		mover := compact.NewMover(ctx, &tx.edit, below, step)
		for _, member := range l.members.All() {
			// What the draft of an open member rests on has to stay.
			tx.edit.FailOn(member.Read(func(draft *chain.Draft, _ open.Times) error {
				d, err := tx.view.Descriptor(member.ID)
				if err != nil || draft == nil || d.Chain() != draft.Base() {
					return nil
				}
				return mover.Pin(d.Chain())
			}))
		}
		if tx.edit.Failed != nil {
			return tx.edit.Failed
		}
		if err := mover.Move(); err != nil {
			return err
		}
		found, err = fsck.Check(ctx, l.device, l.header(tx.view.State), fsck.Options{ReadData: true, SkipBitmap: true})
		if err == nil && !found.Sound() {
			first := found.Defects[0]
			return block.Damaged("the copy is wrong and was dropped; %s: %s", first.Object, first.Problem)
		}
		return err
	})
	if err == nil {
		l.keepOnly(found)
	}
	return err
}
