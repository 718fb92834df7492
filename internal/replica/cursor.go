package replica

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/replica/internal/bucket"
)

// Point is where to stop: at a commit, at the last commit that is no later than a time,
// or, if it is zero, at the end.
type Point struct {
	Commit int64
	Time   time.Time
}

// before reports whether p lies before a commit that took effect at t.
func (p Point) before(commit int64, t time.Time) bool {
	return p.Commit != 0 && commit > p.Commit || !p.Time.IsZero() && t.After(p.Time)
}

// place is how far along the log a copy of a library is.
type place struct {
	Library string    `json:"library"`
	Seq     int64     `json:"seq"`
	Mark    core.Mark `json:"mark"`
}

// cursor writes entries to a copy of a library, and checks that each goes on from the last.
type cursor struct {
	place
	bucket *bucket.Bucket
	replay *core.Replay
	until  Point

	torn bool      // some of the entry after place is written
	void bool      // some of an image is, so that only an image can follow
	next core.Mark // the record that until kept out, if there is one
}

var (
	errAstray       = errors.New("does not go on from the entry before it")
	errOtherLibrary = errors.New("holds another library")
)

// load writes an image, whatever the copy held before.
func (c *cursor) load(ctx context.Context, image *entry) error {
	if c.Library != "" && c.Library != image.Library {
		return fmt.Errorf("%s %w", c.bucket.Location, errOtherLibrary)
	}
	if c.torn || c.void || !c.Mark.Equal(image.last()) {
		c.void = true
		err := download(ctx, c.bucket, image, func(r io.Reader) error { return c.replay.Image(r, image.last()) })
		if err != nil {
			return c.blame(partFolder+image.Upload, err)
		}
	}
	c.place = place{image.Library, image.Seq, image.last()}
	c.torn, c.void = false, false
	return nil
}

// done reports whether the point to stop at is reached.
func (c *cursor) done() bool { return c.next.Commit != 0 || c.until.Commit == c.Mark.Commit }

// follow writes the entries that inv has beyond c.
func (c *cursor) follow(ctx context.Context, inv *inventory) error {
	for e, err := range inv.entries(ctx, c.Seq+1) {
		if c.done() {
			break
		}
		if errors.Is(err, errMoved) {
			return c.followAgain(ctx, err)
		}
		if err == nil {
			err = c.apply(ctx, e)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// followAgain goes on after the writer has merged an entry that was about to be read.
func (c *cursor) followAgain(ctx context.Context, moved error) error {
	inv, err := takeInventory(ctx, c.bucket)
	if err != nil {
		return err
	}
	if o, found := inv.locate(c.Seq + 1); !found || o.Name == logName(c.Seq+1) {
		return moved
	}
	return c.follow(ctx, inv)
}

// apply writes the entry after c.
func (c *cursor) apply(ctx context.Context, e *entry) error {
	switch {
	case e.Library != c.Library || e.Kind == commitsEntry && !e.After.Equal(c.Mark):
		return fmt.Errorf("%s %w: it %w", c.bucket.URL(logName(e.Seq)), bucket.ErrDamaged, errAstray)
	case e.Kind == imageEntry && c.until.before(e.last().Commit, e.Since):
		c.next = e.last()
		return nil
	case e.Kind == imageEntry:
		return c.load(ctx, e)
	}
	body := e.body
	for _, r := range e.Records {
		if c.until.before(r.Commit, r.Time) {
			c.next = r.Mark
			return nil
		}
		write := func(in io.Reader) error { return c.replay.Record(in, r.Mark) }
		c.torn = true
		var err error
		if e.Upload != "" {
			err = download(ctx, c.bucket, e, write)
		} else {
			err = write(bytes.NewReader(body[:r.Bytes]))
			body = body[r.Bytes:]
		}
		if err != nil {
			c.Mark = e.After
			return c.blame(logName(e.Seq), err)
		}
		c.Mark = r.Mark
	}
	c.Seq, c.torn = e.Seq, false
	return nil
}

// blame turns the engine's word of damage, which would be taken for damage to a library,
// into that of an object.
func (c *cursor) blame(name string, err error) error {
	if errors.Is(err, core.ErrDamaged) {
		return c.bucket.Damaged(name, err.Error())
	}
	return err
}
