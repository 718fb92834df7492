package record

import (
	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/space"
	"github.com/librfs/librfs/core/internal/wire"
)

// StoredTree returns the tree of owner whose root is on the device.
func StoredTree(root block.Pointer, owner int64) index.Tree {
	return index.Tree{Root: index.Ref{Pointer: root}, Owner: owner}
}

// BitmapTree returns the stored bitmap that has the given root.
func BitmapTree(root block.Pointer) index.Tree { return StoredTree(root, index.BitmapOwner) }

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

// Share is what is known of a run that a version has, or several chains.
type Share struct {
	Others int64 // the chains that have it, beyond the first
	Left   int64 // the last commit in which a member gave it up, or 0
}

// Entry returns s as the entry of the run at block addr.
func (s Share) Entry(addr int64) *index.Entry {
	value := wire.AppendInt(make([]byte, 0, 8), s.Others)
	if s.Left != 0 {
		value = wire.AppendInt(value, s.Left)
	}
	return &index.Entry{Key: index.NumberKey(addr), Value: value}
}

// DecodeShare undoes [Share.Entry]. It gives the zero Share for a malformed entry.
func DecodeShare(e *index.Entry) (s Share) {
	r := wire.NewReader(e.Value)
	s.Others = r.Int()
	if r.More() {
		s.Left = r.Int()
	}
	if !r.OK() {
		return Share{}
	}
	return s
}
