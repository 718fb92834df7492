package replica

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/replica/internal/bucket"
)

// probe finds out whether a service can fence a writer, and lets this user do all that a
// writer must.
func probe(ctx context.Context, b *bucket.Bucket) error {
	name := "probe-" + rand.Text()
	// A lost reply makes the first write look refused.
	if _, err := b.PutNew(ctx, name, nil); err != nil && !errors.Is(err, bucket.ErrTaken) {
		return err
	}
	_, again := b.PutNew(ctx, name, nil)
	_, read := b.Get(ctx, name)
	deleted := b.Delete(ctx, name)
	switch {
	case again == nil:
		return fmt.Errorf("the service at %s ignores conditional writes (If-None-Match), so it could not keep out "+
			"a second writer; use another, or a later release of it", b.Location)
	case !errors.Is(again, bucket.ErrTaken):
		return fmt.Errorf("trying a conditional write: %w", again)
	case read != nil:
		return read
	}
	return deleted
}

// claim makes st the writer of the log in b, for a library whose last commit is last. It
// returns the commit at which the earlier writer stopped, if there was one. If st has no
// retention yet, it gets one.
func claim(ctx context.Context, b *bucket.Bucket, st *state, last core.Mark, takeOver bool) (core.Mark, error) {
	inv, err := takeInventory(ctx, b)
	if err != nil {
		return core.Mark{}, err
	}
	st.Seq, st.Writer, st.Claimed = inv.lastSeq(), rand.Text(), time.Now()
	if st.Retain == 0 {
		st.Retain = inv.retentionSoFar()
	}
	if err := inv.mayClaim(ctx, st.Library, last, takeOver); err != nil {
		return core.Mark{}, err
	}
	if err := st.putClaim(ctx, b, takeOver); err != nil {
		return core.Mark{}, err
	}
	// From here on the log stands still.
	if inv, err = takeInventory(ctx, b); err != nil {
		return core.Mark{}, err
	}
	previous, err := inv.lastState(ctx, st.Seq-1)
	// Readers start only from an image, even where the first commit would do as a record.
	st.NeedsImage = previous == nil || !previous.last().Equal(last)
	switch {
	case err != nil && !isFaulty(err):
		return core.Mark{}, err
	case previous == nil:
		st.Upkeep.Tidied = time.Now()
		return core.Mark{}, nil
	case previous.last().Equal(last):
		st.Sent = last
		st.Upkeep = inv.upkeepSoFar(ctx)
	default:
		st.Supersedes = !previous.last().Time.Before(last.Time) || previous.last().Commit >= last.Commit
	}
	return previous.last(), nil
}

// mayClaim returns why a library may not become the writer, or nil.
func (inv *inventory) mayClaim(ctx context.Context, library string, last core.Mark, takeOver bool) error {
	at, seq := inv.bucket.Location, inv.lastSeq()
	if seq == 0 {
		return nil
	}
	end, err := inv.lastReadable(ctx)
	switch {
	case err != nil:
		return err
	case end.Library != library:
		return fmt.Errorf("%s %w; choose another prefix", at, errOtherLibrary)
	case takeOver:
		return nil
	case end.Kind != endEntry || end.Seq != seq:
		return fmt.Errorf("%s has a writer, on %.64q; --take-over moves the role here, and turns that one read-only",
			at, end.Host)
	}
	previous, err := inv.lastState(ctx, seq)
	if previous != nil && (&state{Sent: previous.last()}).isAhead(last) {
		return fmt.Errorf("%s goes on to %s, which this library lacks; "+
			"recover from it, or set that aside with --take-over", at, describe(previous.last()))
	}
	return err
}

// lastReadable returns the last entry that is sound, among the last few and the images.
func (inv *inventory) lastReadable(ctx context.Context) (*entry, error) {
	const few = 8
	fault := inv.missing(inv.lastSeq())
	for _, objects := range [][]object{inv.log, inv.images} {
		for i := len(objects) - 1; i >= max(0, len(objects)-few); i-- {
			e, err := getEntry(ctx, inv.bucket, objects[i].Name, objects[i].first)
			if !isFaulty(err) {
				return e, err
			}
			fault = err
		}
	}
	return nil, fmt.Errorf("%w; choose another prefix", fault)
}

// putClaim writes the entry that begins st's time as the writer. To take over it goes on to
// the next number whenever the earlier writer was quicker.
func (st *state) putClaim(ctx context.Context, b *bucket.Bucket, takeOver bool) error {
	for ; ; st.Seq++ {
		e := st.newEntry(claimEntry)
		data, err := e.encode()
		if err != nil {
			return err
		}
		st.ETag, err = b.PutNew(ctx, logName(e.Seq), data)
		if errors.Is(err, bucket.ErrTaken) && takeOver && st.Seq > 0 {
			continue // If the entry was this claim, whose reply was lost, a second does no harm.
		}
		if errors.Is(err, bucket.ErrTaken) {
			var winner *entry
			if winner, err = getEntry(ctx, b, logName(e.Seq), e.Seq); err == nil && winner.Writer != st.Writer {
				err = fmt.Errorf("another writer, on %.64q, has just claimed %s", winner.Host, b.Location)
			}
		}
		st.Seq++
		return err
	}
}

// retentionSoFar returns the default retention, unless the earlier writer has kept an image
// which that would have let go. Its setting is lost with its machine, so then the result is
// the number of days that the bucket reaches back.
func (inv *inventory) retentionSoFar() time.Duration {
	if len(inv.images) < 2 || len(inv.log) == 0 {
		return DefaultRetention
	}
	end := inv.log[len(inv.log)-1].Modified
	const slack = time.Hour // Upkeep comes no more often.
	if end.Sub(inv.images[1].Modified) < DefaultRetention+slack {
		return DefaultRetention
	}
	return end.Sub(inv.images[0].Modified).Truncate(day) + day
}

// upkeepSoFar estimates what the earlier writer knew. If it cannot, an image is due at once.
func (inv *inventory) upkeepSoFar(ctx context.Context) (u upkeepState) {
	if len(inv.images) == 0 {
		return u
	}
	newest := inv.images[len(inv.images)-1]
	if image, err := getImage(ctx, inv.bucket, newest.first); err == nil {
		u.Imaged, u.ImageBytes = newest.Modified, image.size()
	}
	for _, o := range inv.log {
		if o.first > newest.first {
			u.LogBytes += o.Size
		}
	}
	return u
}

// putEnd gives up the role, so that the next writer need not take it over.
func (st *state) putEnd(ctx context.Context, b *bucket.Bucket) error {
	if newer, err := entriesAfter(ctx, b, *st); err != nil || len(newer) > 0 {
		return err
	}
	data, err := st.newEntry(endEntry).encode()
	if err == nil {
		_, err = b.PutNew(ctx, logName(st.Seq+1), data)
	}
	return err
}
