package record

import (
	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/space"
	"github.com/librfs/librfs/core/internal/wire"
)

// The library's own trees carry LBIDs that no member can have.
const (
	DescriptorsOwner = -1 - iota
	OrphansOwner
	bitmapOwner
	HistoryOwner
	SharesOwner
	CheckpointsOwner
)

// StoredTree returns the tree of owner whose root is on the device.
func StoredTree(root block.Pointer, owner int64) index.Tree {
	return index.Tree{Root: index.Ref{Pointer: root}, Owner: owner}
}

// BitmapTree returns the stored bitmap that has the given root.
func BitmapTree(root block.Pointer) index.Tree { return StoredTree(root, bitmapOwner) }

// SpanOf returns the blocks that p points to.
func SpanOf(p block.Pointer) space.Span { return space.Span{Addr: p.Addr, Len: p.Blocks()} }

// ReadBitmap returns the blocks that a stored bitmap lists, and its own.
func ReadBitmap(trees *index.Reader, bitmap index.Tree) (used, own *space.Set, err error) {
	used, own = new(space.Set), new(space.Set)
	return used, own, trees.Walk(bitmap, index.Visitor{
		Node: func(p block.Pointer) bool { own.Add(SpanOf(p)); return true },
		Entry: func(e *index.Entry) error {
			page := index.KeyNumber(e.Key)
			if len(e.Key) != 8 || page < 0 || page >= block.Limit/space.PageBlocks || !used.AddPage(page, e.Value) {
				return block.Damaged("a page of the bitmap is malformed")
			}
			return nil
		},
	})
}

// ShareEntry records that n chains beyond the first have the run at block addr.
func ShareEntry(addr, n int64) *index.Entry {
	return &index.Entry{Key: index.NumberKey(addr), Value: wire.AppendInt(nil, n)}
}

// DecodeShare returns the count in an entry of the tree of shares.
func DecodeShare(e *index.Entry) int64 {
	r := wire.NewReader(e.Value)
	return r.Int()
}
