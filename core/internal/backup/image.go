package backup

import (
	"context"
	"io"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/errs"
	"github.com/librfs/librfs/core/internal/header"
	"github.com/librfs/librfs/core/internal/journal"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/space"
	"github.com/librfs/librfs/core/internal/view"
)

// WriteImage writes an image of the commit h, whose state is in. progress may be nil.
func WriteImage(
	ctx context.Context, w io.Writer, in *view.View, h header.Header, progress func(done, total int64),
) error {
	used, own, err := record.ReadBitmap(in.Trees, record.BitmapTree(h.Bitmap))
	if err != nil {
		return errs.Named("free-space bitmap", err)
	}
	kept, err := in.AllKept()
	if err != nil {
		return err
	}
	roots := append(h.OwnRoots(), &h.Bitmap)
	for i := range kept {
		roots = append(roots, kept[i].Contents.Roots()...)
	}
	out := journal.NewEncoder(w, journal.Image)
	if err := out.Summary(&journal.Summary{Header: h}); err != nil {
		return err
	}
	var done space.Set
	write := func(p block.Pointer) (bool, error) {
		if done.Add(record.SpanOf(p)) == 0 {
			return false, nil
		}
		if progress != nil {
			progress(done.Len(), used.Len()+own.Len())
		}
		m, err := in.Trees.Store.Read(p)
		if err != nil {
			return false, err
		}
		defer m.Release()
		if err := out.Blocks(p.Addr, m.Blocks()); err != nil {
			return false, err
		}
		return true, ctx.Err()
	}
	for _, root := range roots {
		if err := in.Trees.Reach(*root, write, func(err error) error { return err }); err != nil {
			return err
		}
	}
	return out.End()
}
