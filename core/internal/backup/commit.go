// Package backup turns the commits of a library into images and journal records, and
// builds a library from those again. Package journal has their format and their files.
package backup

import (
	"fmt"
	"iter"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/header"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/journal"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/space"
	"github.com/librfs/librfs/core/internal/view"
)

// Update appends the commit h, whose state is in, to a journal that does not have it yet.
func Update(w *journal.Writer, in *view.View, device blockdev.Device, h header.Header) error {
	switch last := w.Last; {
	case last.Commit == h.Commit && last.Time.Equal(h.Time):
		return nil
	case last.Commit == 0 && !hasBefore(in.Trees, h):
		return nil // All its segments were cleared away.
	case last.Commit == 0 || h.Follows(&last) || last.Commit < h.Commit && h.Commit == h.Journaled:
		return w.Append(Summarize(in, h), func(e *journal.Encoder) error {
			return WriteNewBlocks(e, in.Trees, device, h)
		})
	case last.Commit < h.Commit-1:
		return fmt.Errorf("%s lacks commits %d to %d, so it needs to be started anew, with a new image",
			w.Dir, last.Commit+1, h.Commit)
	default:
		return fmt.Errorf("%s goes on to commit %d in another copy of this library", w.Dir, last.Commit)
	}
}

// hasBefore reports whether the bitmap of the commit before h is still there.
func hasBefore(trees *index.Reader, h header.Header) bool {
	_, _, err := record.ReadBitmap(trees, record.BitmapTree(h.Before.Bitmap))
	return err == nil
}

// WriteNewBlocks gives e the blocks that the commit h has and the one before had not.
func WriteNewBlocks(e *journal.Encoder, trees *index.Reader, device blockdev.Device, h header.Header) error {
	blocks, err := newBlocks(trees, h)
	if err != nil {
		return err
	}
	return writeBlocks(e, device, blocks.Spans())
}

func newBlocks(trees *index.Reader, h header.Header) (*space.Set, error) {
	blocks := new(space.Set)
	err := trees.Walk(record.BitmapTree(h.Bitmap), index.Visitor{Node: func(p block.Pointer) bool {
		return p.Birth == h.Commit && blocks.Add(record.SpanOf(p)) > 0
	}})
	if err != nil {
		return blocks, err
	}
	// Where the earlier bitmap is damaged, every block counts as new.
	before, after := record.BitmapTree(h.Before.Bitmap), record.BitmapTree(h.Bitmap)
	err = trees.Diff(before, after, func(old, now *index.Entry) error {
		var pages [2]space.Set
		for i, page := range [...]*index.Entry{old, now} {
			if page != nil {
				pages[i].AddPage(index.KeyNumber(page.Key), page.Value)
			}
		}
		for span := range pages[1].Without(&pages[0]).Spans() {
			blocks.Add(span)
		}
		return nil
	})
	return blocks, block.UnlessDamage(err)
}

func writeBlocks(e *journal.Encoder, device blockdev.Device, spans iter.Seq[space.Span]) error {
	buffer := chain.Buffers.Get().(*[block.MaxPayload]byte)
	defer chain.Buffers.Put(buffer)
	for span := range spans {
		for at := span.Addr; at < span.End(); at += int64(len(buffer) / block.Size) {
			data := buffer[:min(int64(len(buffer)), (span.End()-at)*block.Size)]
			if _, err := device.ReadAt(data, at*block.Size); err != nil {
				return fmt.Errorf("reading block %d of the library: %w", at, err)
			}
			if err := e.Blocks(at, data); err != nil {
				return err
			}
		}
	}
	return nil
}

// Summarize lists the names that the commit h changed, as far as they can be read.
// after is the state of that commit.
func Summarize(after *view.View, h header.Header) *journal.Summary {
	s, room := &journal.Summary{Header: h}, journal.MaxChanges
	before := after.Of(view.StateAfter(h))
	before.State.Descriptors.Root.Pointer = h.Before.Descriptors
	add := func(kind byte, path func() string) {
		if room > 0 {
			c := journal.Change{Kind: kind, Path: path()}
			room -= len(c.Path) + 8
			if room > 0 {
				s.Changes = append(s.Changes, c)
				return
			}
		}
		s.Omitted++
	}
	_ = after.Diff(before.State, view.Differences{
		Concerns: func(record.ID) bool { return true },
		Descriptor: func(old, now *record.Descriptor) {
			if old == nil || now == nil || now.IsDir() {
				return
			}
			if old.Name == now.Name && old.Parent == now.Parent && old.Links == now.Links {
				add('M', func() string { return after.Path(now.ID) })
			}
		},
		Name: func(dir record.ID, name string, was, is bool) {
			kind, in := byte('A'), after
			if !is {
				kind, in = 'D', before
			} else if was {
				kind = 'M'
			}
			add(kind, func() string { return record.JoinPath(in.Path(dir), name) })
		},
	})
	return s
}
