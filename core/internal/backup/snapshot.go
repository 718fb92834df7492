package backup

import (
	"context"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/header"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/journal"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/space"
	"github.com/librfs/librfs/core/internal/view"
)

// Mark names a commit. Copies of a library that have gone different ways use the same
// numbers, so the time is part of the name.
type Mark struct {
	Commit int64     `json:"commit"`
	Time   time.Time `json:"time"`
}

// Equal reports whether m and other name the same commit.
func (m Mark) Equal(other Mark) bool { return m.Commit == other.Commit && m.Time.Equal(other.Time) }

// MarkOf returns the mark of the commit h.
func MarkOf(h *header.Header) Mark { return Mark{h.Commit, h.Time.UTC()} }

// Snapshot is a commit whose blocks are not reused until Release.
type Snapshot struct {
	trees   *index.Reader
	device  blockdev.Device
	header  header.Header
	release func()
}

// NewSnapshot returns the commit h as a Snapshot, whose Release calls release once.
func NewSnapshot(trees *index.Reader, device blockdev.Device, h header.Header, release func()) *Snapshot {
	return &Snapshot{trees, device, h, sync.OnceFunc(release)}
}

// Release ends the use of s.
func (s *Snapshot) Release() { s.release() }

// Mark names the commit.
func (s *Snapshot) Mark() Mark { return MarkOf(&s.header) }

// Previous names the commit before.
func (s *Snapshot) Previous() Mark { return Mark{s.header.Commit - 1, s.header.Before.Time.UTC()} }

// NewBlocks returns, in order, the blocks that the commit brought into use. Once the
// commit before is overwritten it may return others that are in use as well.
func (s *Snapshot) NewBlocks() ([]space.Span, error) {
	blocks, err := newBlocks(s.trees, s.header)
	return slices.Collect(blocks.Spans()), err
}

// InUse returns, in order, those of some blocks that the commit uses.
func (s *Snapshot) InUse(spans []space.Span) ([]space.Span, error) {
	used, own, err := record.ReadBitmap(s.trees, record.BitmapTree(s.header.Bitmap))
	if err != nil {
		return nil, err
	}
	var given space.Set
	for _, span := range spans {
		given.Add(span)
	}
	unused := given.Without(used).Without(own)
	return slices.Collect(given.Without(unused).Spans()), nil
}

// Size returns the bytes that the commit uses.
func (s *Snapshot) Size() (int64, error) {
	used, own, err := record.ReadBitmap(s.trees, record.BitmapTree(s.header.Bitmap))
	return (used.Len() + own.Len()) * block.Size, err
}

// WriteRecord writes a segment of one record: the commit's header and the given blocks.
func (s *Snapshot) WriteRecord(w io.Writer, spans []space.Span) error {
	e := journal.NewEncoder(w, journal.Segment)
	if err := e.Summary(&journal.Summary{Header: s.header}); err != nil {
		return err
	}
	if err := writeBlocks(e, s.device, slices.Values(spans)); err != nil {
		return err
	}
	return e.End()
}

// WriteImage writes an image copy of the commit, verifying each block as it is read.
func (s *Snapshot) WriteImage(ctx context.Context, w io.Writer) error {
	return WriteImage(ctx, w, view.OfDevice(s.device, s.header), s.header, nil)
}
