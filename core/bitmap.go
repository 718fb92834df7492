package core

import (
	"errors"
	"fmt"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/space"
)

func bitmapTree(root block.Pointer) index.Tree { return storedTree(root, bitmapOwner) }

func spanOf(p block.Pointer) space.Span { return space.Span{Addr: p.Addr, Len: p.Blocks()} }

// readBitmap returns the blocks that a stored bitmap lists, and its own.
func readBitmap(trees *index.Reader, bitmap index.Tree) (used, own *space.Set, err error) {
	used, own = new(space.Set), new(space.Set)
	return used, own, trees.Walk(bitmap, index.Visitor{
		Node: func(p block.Pointer) bool { own.Add(spanOf(p)); return true },
		Entry: func(e *index.Entry) error {
			page := index.KeyNumber(e.Key)
			if len(e.Key) != 8 || page < 0 || page >= block.Limit/space.PageBlocks || !used.AddPage(page, e.Value) {
				return block.Damaged("a page of the bitmap is malformed")
			}
			return nil
		},
	})
}

func (l *Library) allocator() *space.Allocator {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.space
}

// prepare readies the library for its first change. The caller is the writer.
func (l *Library) prepare() error {
	if err := l.writable(); err != nil || l.space != nil {
		return err
	}
	used, own, err := readBitmap(l.trees, l.bitmap)
	if err != nil {
		return fmt.Errorf("free-space bitmap: %w", err)
	}
	return l.startAllocator(used, own)
}

func (l *Library) startAllocator(used, own *space.Set) error {
	// A process that was killed may have left its last header in the host's
	// cache only. What that commit freed must not be reused before it is safe.
	if err := l.device.Sync(); err != nil {
		return l.fail(err)
	}
	if err := l.attachJournal(); err != nil {
		return err
	}
	allocator, err := space.New(l.device, used, own, l.durable.MaxSize)
	if err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.space = allocator
	return nil
}

// writeBitmap stores the pages that changed in a commit. If the stored bitmap cannot
// be read it writes a whole new one, since the one in memory is right.
func (l *Library) writeBitmap(commit int64) error {
	err := l.writeChangedPages(commit)
	if err == nil || errors.Is(err, block.ErrUnwritten) || errors.Is(err, ErrNoSpace) {
		return err
	}
	l.warn(fmt.Errorf("%w; it is written anew", err))
	l.space.RewriteBitmap(new(space.Set), commit)
	l.bitmap = bitmapTree(block.Pointer{})
	return l.writeChangedPages(commit)
}

func (l *Library) writeChangedPages(commit int64) error {
	editor, tree := l.trees.Edit(l.space.Claim(), index.NodeSize), l.bitmap
	defer editor.Claim.Rollback()
	var err error
	numbers, pages := l.space.ChangedPages()
	for i := 0; i < len(pages) && err == nil; i++ {
		if key := index.NumberKey(numbers[i]); pages[i] == nil {
			err = editor.Delete(&tree, key)
		} else {
			err = editor.Put(&tree, &index.Entry{Key: key, Value: pages[i]})
		}
	}
	if err == nil {
		tree.Root, err = editor.Flush(tree.Root)
	}
	if err != nil {
		return fmt.Errorf("free-space bitmap: %w", err)
	}
	editor.Claim.CommitBitmap(commit)
	l.bitmap = tree
	return nil
}
