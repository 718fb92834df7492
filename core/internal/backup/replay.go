package backup

import (
	"context"
	"errors"
	"io"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/header"
	"github.com/librfs/librfs/core/internal/journal"
)

// Replay writes images and records to a device. Its user sees to it that each record
// has all the blocks that came into use since the commit that is reached.
type Replay struct {
	ctx      context.Context
	device   blockdev.Device
	progress func(bytes int) // may be nil
	at       header.Header   // the commit that is reached
	reserved [2]int64        // the range that was last reserved
}

// NewReplay returns a Replay for a device that holds the commit at.
func NewReplay(ctx context.Context, device blockdev.Device, at header.Header) *Replay {
	return &Replay{ctx: ctx, device: device, at: at}
}

// Image writes the blocks of an image copy, which must be of the commit want.
func (r *Replay) Image(in io.Reader, want Mark) error { return r.take(in, journal.Image, &want) }

// Record writes the blocks of what [Snapshot.WriteRecord] wrote for the commit want.
func (r *Replay) Record(in io.Reader, want Mark) error { return r.take(in, journal.Segment, &want) }

// take writes the blocks of the first record of a file. want may be nil.
func (r *Replay) take(in io.Reader, kind journal.Kind, want *Mark) error {
	d, err := journal.NewDecoder(in, kind)
	var h header.Header
	for err == nil {
		var f journal.Frame
		f, err = d.Next()
		switch {
		case errors.Is(err, io.EOF):
			return block.Damaged("it is cut short")
		case err != nil:
		case f.Summary != nil:
			h = f.Summary.Header
			if want != nil && !want.Equal(MarkOf(&h)) {
				return block.Damaged("it holds another commit than %d", want.Commit)
			}
		case f.Blocks != nil:
			err = r.write(f)
		default:
			r.at = h
			return nil
		}
	}
	return err
}

func (r *Replay) write(f journal.Frame) error {
	const extent = 256 << 10 // A library counts on the whole of one that it uses.
	off := f.Addr * block.Size
	from, to := off/extent*extent, (off+int64(len(f.Blocks))+extent-1)/extent*extent
	if from < r.reserved[0] || to > r.reserved[1] {
		if err := r.device.Reserve(from, to-from); err != nil {
			return err
		}
		r.reserved = [2]int64{from, to}
	}
	if _, err := r.device.WriteAt(f.Blocks, off); err != nil {
		return err
	}
	if r.progress != nil {
		r.progress(len(f.Blocks))
	}
	return r.ctx.Err()
}

// Finish makes the commit that r has reached the one that its device opens at, with no
// journal, and returns it.
func Finish(r *Replay) (header.Header, error) {
	if r.at.Commit == 0 {
		return r.at, errors.New("there is no image to start from")
	}
	r.at.Journaled = 0
	if err := r.device.Sync(); err != nil {
		return r.at, err
	}
	if err := header.Write(r.device, r.at, 0); err != nil {
		return r.at, err
	}
	return r.at, header.Write(r.device, r.at, 1)
}
