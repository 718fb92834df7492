package core

import (
	"context"
	"time"
)

// Wipe drops the moments, and overwrites with zeros whatever the library's free blocks
// still hold. It reports whether that was all: an open reader keeps what it can reach.
func (l *Library) Wipe(ctx context.Context, progress func(done, total int64)) (all bool, err error) {
	if _, err := l.DropMoments(time.Time{}); err != nil {
		return false, err
	}
	all = l.allocator().Usage(false).Waiting == 0
	return all, l.allocator().Wipe(func(done, total int64) error {
		if progress != nil {
			progress(done, total)
		}
		return ctx.Err()
	})
}
