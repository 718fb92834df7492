package core

import (
	"cmp"
	"context"
	"io"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/journal"
	"github.com/librfs/librfs/core/internal/space"
)

// WriteImage commits, and writes an image copy of that commit to w: every block in
// use, history and checkpoints included, each verified as it is read. Other work
// may go on meanwhile. progress, which may be nil, is told of the blocks done.
func (l *Library) WriteImage(ctx context.Context, w io.Writer, progress func(done, total int64)) (commit Commit, err error) {
	l.syncIfPossible()
	err = l.withSurvey(ctx, func(s *survey) error {
		h, trees := s.header, s.tx.lib.trees
		used, own, err := readBitmap(trees, bitmapTree(h.Bitmap))
		checkpoints, listErr := s.tx.Checkpoints()
		if err = cmp.Or(named("free-space bitmap", err), listErr); err != nil {
			return err
		}
		roots := append(h.Roots(), &h.Checkpoints, &h.Bitmap)
		for i := range checkpoints {
			roots = append(roots, checkpoints[i].contents.Roots()...)
		}
		var done space.Set
		out := journal.NewEncoder(w, journal.Image)
		err = out.Summary(&journal.Summary{Header: h})
		for i := 0; i < len(roots) && err == nil; i++ {
			err = trees.Reach(*roots[i], func(p block.Pointer) (bool, error) {
				if done.Add(spanOf(p)) == 0 {
					return false, nil
				} else if progress != nil {
					progress(done.Len(), used.Len()+own.Len())
				}
				m, err := trees.Store.Read(p)
				if err != nil {
					return false, err
				}
				defer m.Release()
				return true, cmp.Or(out.Blocks(p.Addr, m.Blocks()), ctx.Err())
			}, func(err error) error { return err })
		}
		if commit = commitOf(&journal.Summary{Header: h}); err != nil {
			return err
		}
		return out.End()
	})
	return commit, err
}
