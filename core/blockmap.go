package core

import (
	"context"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/fsck"
	"github.com/librfs/librfs/core/internal/header"
	"github.com/librfs/librfs/core/internal/space"
)

// BlockKind is what a block is used for.
type BlockKind int

// The kinds of block.
const (
	HeaderBlock BlockKind = iota
	BitmapBlock
	DescriptorBlock
	IndexBlock
	RunMapBlock
	DataBlock
	HistoryBlock
	CheckpointBlock // reached by checkpoints and moments alone
	FreeBlock
)

func (k BlockKind) String() string {
	return [...]string{
		"header", "bitmap", "descriptors", "index", "run maps", "data", "history", "checkpoints", "free",
	}[k]
}

// BlockMap says where the blocks of a library lie.
type BlockMap struct {
	// Cells cut the file into ranges of CellBlocks blocks. Each counts its blocks
	// by BlockKind.
	Cells      [][]int64
	CellBlocks int64

	Members     int64
	Scattered   int64 // members whose runs do not follow each other
	FreeRanges  int64
	LargestFree int64 // blocks
	Sound       bool  // as far as the indexes show; Check reads the data too
}

// Map commits, and maps the blocks of that commit in at most so many cells.
func (l *Library) Map(ctx context.Context, cells int) (m BlockMap, err error) {
	l.syncIfPossible()
	err = l.withLastCommit(func(h header.Header) error {
		size, err := l.device.Size()
		if err != nil {
			return err
		}
		found, err := fsck.Check(ctx, l.device, h, fsck.Options{})
		if err != nil {
			return err
		}
		total := max(size/block.Size, block.First)
		m = BlockMap{
			CellBlocks: (total-1)/int64(max(cells, 1)) + 1,
			Members:    found.Members, Scattered: found.Scattered, Sound: found.Sound(),
		}
		for range (total-1)/m.CellBlocks + 1 {
			m.Cells = append(m.Cells, make([]int64, fsck.Kinds))
		}
		found.ByKind[HeaderBlock].Add(space.Span{Len: block.First})
		free := &found.ByKind[FreeBlock]
		free.Add(space.Span{Len: total})
		for kind := range BlockKind(fsck.Kinds) {
			for span := range found.ByKind[kind].Spans() {
				m.add(kind, span, total)
				if kind != FreeBlock {
					free.Remove(span)
				} else {
					m.FreeRanges, m.LargestFree = m.FreeRanges+1, max(m.LargestFree, span.Len)
				}
			}
		}
		return nil
	})
	return m, err
}

func (m *BlockMap) add(kind BlockKind, span space.Span, total int64) {
	for at := span.Addr; at < min(span.End(), total); {
		cell := at / m.CellBlocks
		end := min(span.End(), total, (cell+1)*m.CellBlocks)
		m.Cells[cell][kind] += end - at
		at = end
	}
}
