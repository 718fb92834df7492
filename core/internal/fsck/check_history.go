package fsck

import (
	"fmt"

	"github.com/librfs/librfs/core/internal/history"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/space"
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
		addr, share := index.KeyNumber(e.Key), record.DecodeShare(e)
		if share == (record.Share{}) || share.Others != c.repeats[addr] || e.Key != index.NumberKey(addr) ||
			!e.Ref.IsZero() || !c.reached.Has(space.Span{Addr: addr, Len: 1}) {
			complain("block %d has %d more users but records %d", addr, c.repeats[addr], share.Others)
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
