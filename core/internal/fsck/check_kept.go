package fsck

import (
	"cmp"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/space"
	"github.com/librfs/librfs/core/internal/view"
)

// kept checks the checkpoints, the moments and the list of the blocks that they hold.
func (c *checker) kept() error {
	checkpoints, checkpointsErr := c.checkpoints()
	moments, momentsErr := c.moments()
	list, listErr := c.heldList()
	if err := cmp.Or(checkpointsErr, momentsErr, listErr); err != nil {
		return err
	}
	c.live = c.reached.Without(new(space.Set))
	if both := c.held.Len() - c.held.Without(c.live).Len(); both > 0 {
		c.aboutHeld()("%d blocks are listed although the library has them", both)
	}
	var listed space.Set // the blocks whose lifetime ends after the commit in hand
	for _, kept := range view.NewestFirst(checkpoints, moments) {
		for ; len(list) > 0 && list[len(list)-1].Death > kept.Commit; list = list[:len(list)-1] {
			for _, span := range list[len(list)-1].Spans {
				listed.Add(span)
			}
		}
		for _, root := range kept.Contents.Roots() {
			if err := c.keptTree(kept, *root, &listed); err != nil {
				return err
			}
		}
	}
	return nil
}

func (c *checker) checkpoints() (all []record.Checkpoint, err error) {
	complain := c.aboutTree("checkpoints")
	err = c.view.Trees.Walk(c.view.State.Checkpoints, c.visitor(DescriptorBlock, complain, func(e *index.Entry) error {
		if kept, err := record.DecodeCheckpoint(e); err == nil && kept.Commit <= c.header.Pinned {
			all = append(all, kept)
		} else if e.Key != record.JournalKey || !e.Ref.IsZero() {
			complain("%q is malformed", e.Key)
		}
		return nil
	}))
	return all, err
}

func (c *checker) moments() (all []record.Moment, err error) {
	complain := c.aboutTree("moments")
	err = c.view.Trees.Walk(c.view.State.Moments, c.visitor(HistoryBlock, complain, func(e *index.Entry) error {
		if m, err := record.DecodeMoment(e); err == nil && m.Commit < c.header.Commit {
			all = append(all, m)
		} else {
			complain("an entry is malformed")
		}
		return nil
	}))
	return all, err
}

// aboutHeld complains of the list of held blocks, which a repair makes anew in any case.
func (c *checker) aboutHeld() func(string, ...any) {
	return func(format string, args ...any) {
		c.heldInDoubt = true
		c.defect("held blocks", format, args...)
	}
}

// heldList returns the entries of the list, in the order of their deaths.
func (c *checker) heldList() (list []record.Held, err error) {
	complain, incomplete := c.aboutHeld(), c.incomplete
	timeline, timelineErr := c.view.Timeline()
	c.heldInDoubt = c.header.Unlisted
	err = c.view.Trees.Walk(c.view.State.HeldList, c.visitor(CheckpointBlock, complain, func(e *index.Entry) error {
		h, err := record.DecodeHeld(e)
		if err != nil {
			complain("%v", err)
			return nil
		}
		list = append(list, h)
		for _, span := range h.Spans {
			if c.held.Add(span) < span.Len {
				complain("block %d is listed twice", span.Addr)
			}
		}
		if timelineErr == nil && !c.header.Unlisted && !timeline.HasMoment(h.Lifetime) && !timeline.HasCheckpoint(h.Lifetime) {
			complain("block %d is held for nothing that is kept", h.Spans[0].Addr)
		}
		return nil
	}))
	c.incomplete = incomplete // No member lies under it.
	if !c.heldInDoubt && c.held.Len() != c.header.Held {
		complain("%d are listed, but the header counts %d", c.held.Len(), c.header.Held)
	}
	return list, err
}

// keptTree verifies the blocks under root that nothing newer has. Each was part of a
// commit once, so its checksum says all that there is to say.
func (c *checker) keptTree(kept view.Kept, root block.Pointer, listed *space.Set) error {
	var at block.Pointer
	lost := func(err error) error {
		if err == nil {
			return c.ctx.Err()
		}
		c.broken.Add(record.SpanOf(at))
		c.spoiled = append(c.spoiled, record.Lifetime{Birth: min(at.Birth, kept.Commit), Death: kept.Commit + 1})
		remedy := "the checkpoint cannot be mended, only deleted"
		if kept.Name == "" {
			remedy = "a repair drops the moment"
		}
		c.defect(kept.Title(), "%v; %s", c.noting(err), remedy)
		return c.ctx.Err()
	}
	return c.view.Trees.Reach(root, func(p block.Pointer) (bool, error) {
		at = p
		span := record.SpanOf(p)
		if p.Birth > kept.Commit {
			return false, lost(block.Damaged("block %d is younger than what keeps it", p.Addr))
		}
		if c.reached.Add(span) == 0 {
			return false, nil
		}
		c.kinds[CheckpointBlock].Add(span)
		// What the library still has is in no list, and is met only here if it lies under a lost node.
		mayBeLive := c.incomplete && !c.held.Has(span)
		if !c.heldInDoubt && !mayBeLive && !listed.Has(span) {
			c.aboutHeld()("block %d of %s is not listed for it", p.Addr, kept.Title())
		}
		if p.Kind == block.Node || !c.readData {
			return true, nil
		}
		m, err := c.view.Trees.Store.Read(p)
		if err == nil {
			m.Release()
		}
		return false, lost(err)
	}, lost)
}
