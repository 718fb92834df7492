package core

import (
	"context"
	"io"

	"github.com/librfs/librfs/core/internal/backup"
	"github.com/librfs/librfs/core/internal/header"
	"github.com/librfs/librfs/core/internal/journal"
	"github.com/librfs/librfs/core/internal/view"
)

// WriteImage commits, and writes an image copy of that commit to w: every block in
// use, history and checkpoints included, each verified as it is read. Other work
// may go on meanwhile. progress, which may be nil, is told of the blocks done.
func (l *Library) WriteImage(
	ctx context.Context, w io.Writer, progress func(done, total int64),
) (commit Commit, err error) {
	l.syncIfPossible()
	err = l.withLastCommit(func(h header.Header) error {
		commit = commitOf(&journal.Summary{Header: h})
		return backup.WriteImage(ctx, w, view.OfDevice(l.device, h), h, progress)
	})
	return commit, err
}
