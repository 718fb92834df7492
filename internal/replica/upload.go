package replica

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/replica/internal/bucket"
)

// failedUploads is what keeps an upload that fails again and again from filling the bucket.
// The upkeep deletes such parts too, but only once an entry has gone through.
type failedUploads struct {
	parts []string // no entry refers to these

	damage    error     // what was last found wrong with the library; nil after a whole image
	damagedAt core.Mark // the commit that it was found in
}

// upload makes what write writes, about total bytes, the one record of e.
func (s *sender) upload(b *bucket.Bucket, e *entry, from *pin, total int64, write func(io.Writer) error) error {
	if err := s.prepareUpload(b, from, write); err != nil {
		return cmp.Or(context.Cause(from.ctx), err)
	}
	s.done.Store(0)
	s.total.Store(total)
	size, err := upload(from.ctx, b, e, func(bytes int) { s.done.Add(int64(bytes)) }, write)
	if err := cmp.Or(context.Cause(from.ctx), err); err != nil {
		s.update(func() {
			for name := range parts(e.Upload, size) {
				s.failed.parts = append(s.failed.parts, name)
			}
		})
		if errors.Is(err, core.ErrDamaged) {
			_ = s.deleteFailedParts(from.ctx, b) // The damage is what the user must hear of.
		}
		return s.noteDamage(from, err)
	}
	if e.Kind == imageEntry {
		s.update(func() { s.failed.damage = nil })
	}
	e.Records = []record{{from.Mark(), size}}
	return s.lib.Intact()
}

// prepareUpload clears away earlier attempts. If the library was damaged, it makes sure that
// write gets to its end before anything is sent.
func (s *sender) prepareUpload(b *bucket.Bucket, from *pin, write func(io.Writer) error) error {
	if err := cmp.Or(s.deleteFailedParts(from.ctx, b), s.lib.Intact()); err != nil {
		return err
	}
	s.mu.Lock()
	damage, damagedAt := s.failed.damage, s.failed.damagedAt
	s.mu.Unlock()
	if damage == nil || damagedAt.Equal(from.Mark()) {
		return damage
	}
	return s.noteDamage(from, write(io.Discard))
}

// noteDamage returns err. If that is damage in the library, it is remembered and explained.
func (s *sender) noteDamage(from *pin, err error) error {
	if !errors.Is(err, core.ErrDamaged) {
		return err
	}
	err = fmt.Errorf("the library on this machine is %w (see 'librfs check LIB')", err)
	s.update(func() { s.failed.damage, s.failed.damagedAt = err, from.Mark() })
	return err
}

func (s *sender) deleteFailedParts(ctx context.Context, b *bucket.Bucket) error {
	for {
		s.mu.Lock()
		left := s.failed.parts
		if len(left) == 0 {
			s.mu.Unlock()
			return nil
		}
		name := left[0]
		s.failed.parts = left[1:]
		s.mu.Unlock()
		if err := b.Delete(ctx, name); err != nil {
			s.update(func() { s.failed.parts = append(s.failed.parts, name) })
			return err
		}
	}
}
