package core

import (
	"errors"
	"fmt"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/fsck"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/space"
)

// allocator returns nil until the first write.
func (l *Library) allocator() *space.Allocator { return l.space.Load() }

func (l *Library) startAllocator(used, own *space.Set) error {
	// A process that was killed may have left its last header in the host's
	// cache only. What that commit freed must not be reused before it is safe.
	if err := l.device.Sync(); err != nil {
		return l.fail(err)
	}
	if err := l.attachJournal(); err != nil {
		return err
	}
	allocator, err := space.New(l.device, used, own, l.status.lastCommit().MaxSize)
	if err != nil {
		return err
	}
	l.space.Store(allocator)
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
	l.allocator().RewriteBitmap(new(space.Set), commit)
	l.writer.bitmap = record.BitmapTree(block.Pointer{})
	return l.writeChangedPages(commit)
}

func (l *Library) writeChangedPages(commit int64) error {
	editor, tree := l.trees.Edit(l.allocator().Claim(), index.NodeSize), l.writer.bitmap
	defer editor.Claim.Rollback()
	var err error
	numbers, pages := l.allocator().ChangedPages()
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
	l.writer.bitmap = tree
	return nil
}

// keepOnly frees every block that a check of the state did not reach, and has the
// bitmap written anew. The caller is the writer.
func (l *Library) keepOnly(found fsck.Result) {
	commit := l.status.current().Commit
	l.allocator().Retain(found.Reached, commit)
	s := *l.status.current()
	s.Held = max(0, l.allocator().Usage(false).Used-found.Live)
	s.LastDecided, s.Changed = true, true // What only the last commit had is gone.
	l.status.install(&s)
	l.writer.upkeep = upkeep{}
	l.allocator().RewriteBitmap(found.Bitmap, commit)
	l.writer.bitmap = record.BitmapTree(block.Pointer{})
}

// restoreMaxSize gives the allocator the library's limit again, after it was lifted.
func (l *Library) restoreMaxSize() {
	if allocator := l.allocator(); allocator != nil {
		allocator.SetMaxSize(l.status.current().MaxSize)
	}
}
