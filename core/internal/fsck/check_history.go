package fsck

import (
	"fmt"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/history"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/record"
)

// history checks the settings and every version.
func (c *checker) history() error {
	complain, scanner := c.aboutTree("history"), history.Scanner{Found: c.versions}
	err := c.view.Trees.Walk(c.view.State.History, c.visitor(HistoryBlock, complain, func(e *index.Entry) error {
		defect, err := scanner.Add(e)
		if defect != nil {
			complain("%v", defect)
		}
		return err
	}))
	if err != nil {
		return err
	}
	return scanner.Finish()
}

// versions checks the versions of one name.
func (c *checker) versions(dir record.ID, h *history.History) error {
	defects := c.report.count()
	for _, v := range h.Versions {
		complain := func(format string, args ...any) {
			object := record.JoinPath(c.view.Path(dir), h.Name)
			c.defect(object, "version %d: %s", v.Number, fmt.Sprintf(format, args...))
		}
		if err := c.version(h, v, complain); err != nil {
			return err
		}
		for _, e := range v.Attrs {
			_, contents, _ := record.DecodeAttr(e, v.Owner) // A history has only well-formed ones.
			if err := c.chain(contents, HistoryBlock, complain); err != nil {
				return err
			}
		}
	}
	if c.report.count() > defects {
		c.badHistories = append(c.badHistories, h.Key)
	}
	return nil
}

func (c *checker) version(h *history.History, v *record.Version, complain func(string, ...any)) error {
	if err := c.chain(v.Chain, HistoryBlock, complain); err != nil || v.Distance == 0 || !c.readData {
		return err
	}
	r, err := h.Contents(c.view, v)
	if err == nil {
		err = v.Verify(r)
	}
	if err != nil {
		complain("%v", c.noting(err))
	}
	return nil
}

// shares holds the tree of shares against how often each run was reached.
func (c *checker) shares() error {
	complain := func(format string, args ...any) {
		c.wrongShares = true
		c.defect("shared runs", format, args...)
	}
	listed := map[int64]bool{}
	err := c.view.Trees.Walk(c.view.State.Shares, c.visitor(HistoryBlock, complain, func(e *index.Entry) error {
		addr, n := index.KeyNumber(e.Key), record.DecodeShare(e)
		if n == 0 || n != c.repeats[addr] || e.Key != index.NumberKey(addr) || !e.Ref.IsZero() {
			complain("block %d has %d more users but records %d", addr, c.repeats[addr], n)
		}
		listed[addr] = true
		return nil
	}))
	for addr := range c.repeats {
		if !listed[addr] {
			complain("block %d is used twice", addr)
		}
	}
	return err
}

// checkpoints verifies the blocks that only checkpoints reach. Each was part of a
// commit once, so its checksum says all that there is to say.
func (c *checker) checkpoints() error {
	var all []record.Checkpoint
	complain, trees := c.aboutTree("checkpoints"), c.view.Trees
	err := trees.Walk(c.view.State.Checkpoints, c.visitor(DescriptorBlock, complain, func(e *index.Entry) error {
		if kept, err := record.DecodeCheckpoint(e); err == nil && kept.Commit <= c.header.Pinned {
			all = append(all, kept)
		} else if e.Key != record.JournalKey || !e.Ref.IsZero() {
			complain("%q is malformed", e.Key)
		}
		return nil
	}))
	c.live = c.reached.Len()
	for _, kept := range all {
		var at block.Pointer
		lost := func(err error) error {
			if err != nil {
				c.broken.Add(record.SpanOf(at))
				c.defect("checkpoint "+kept.Name, "%v; the checkpoint cannot be mended, only deleted", c.noting(err))
			}
			return c.ctx.Err()
		}
		for _, root := range kept.Contents.Roots() {
			if err != nil {
				return err
			}
			err = trees.Reach(*root, func(p block.Pointer) (bool, error) {
				at = p
				if p.Birth > kept.Commit {
					return false, lost(block.Damaged("block %d is younger than the checkpoint", p.Addr))
				}
				if c.reached.Add(record.SpanOf(p)) == 0 {
					return false, nil
				}
				c.kinds[CheckpointBlock].Add(record.SpanOf(p))
				if p.Kind == block.Node || !c.readData {
					return true, nil
				}
				m, err := trees.Store.Read(p)
				if err == nil {
					m.Release()
				}
				return false, lost(err)
			}, lost)
		}
	}
	return err
}
