package replica

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/replica/internal/bucket"
)

// Environment is AWS_* variables that go before those of this process. It may be nil.
type Environment = bucket.Environment

// CheckURL returns why url is not s3://BUCKET/PREFIX, or nil.
func CheckURL(url string) error {
	_, err := bucket.Parse(url)
	return err
}

func connect(ctx context.Context, url string, env Environment, service bucket.Service, activity *bucket.Activity) (
	*bucket.Bucket, error,
) {
	at, err := bucket.Parse(url)
	if err != nil {
		return nil, err
	}
	return bucket.Connect(ctx, at, env, service, activity)
}

// Source is a replica to build a library from.
type Source struct {
	URL   string
	Env   Environment
	Until Point

	// Warn is told of damage that recovery found a way around, and of commits near Until
	// that cannot be had.
	Warn func(error)
}

// Fill writes the library to replay; see [core.Recovery]. It only reads the bucket.
func (s Source) Fill(ctx context.Context, replay *core.Replay) error {
	b, err := connect(ctx, s.URL, s.Env, bucket.Service{}, new(bucket.Activity))
	if err != nil {
		return err
	}
	c := &cursor{bucket: b, replay: replay, until: s.Until}
	if err := c.build(ctx, s.Warn); err != nil {
		return err
	}
	skipped := c.next.Commit > c.Mark.Commit+1
	switch {
	case s.Until.Commit > c.Mark.Commit && skipped:
		return fmt.Errorf("commit %d was not sent by itself; the nearest that can be reached are %s and %s",
			s.Until.Commit, describe(c.Mark), describe(c.next))
	case s.Until.Commit > c.Mark.Commit:
		return fmt.Errorf("there is no commit %d to recover; the last is %s", s.Until.Commit, describe(c.Mark))
	case skipped && s.Until.Commit == 0:
		s.Warn(fmt.Errorf("the commits before %s were sent together with it, so recovery stops at %s",
			describe(c.next), describe(c.Mark)))
	}
	return nil
}

// build starts c from the newest image that is sound and early enough, and follows the log.
func (c *cursor) build(ctx context.Context, warn func(error)) error {
	inv, err := takeInventory(ctx, c.bucket)
	if err != nil {
		return err
	}
	faults, err := c.start(ctx, inv)
	if err == nil {
		if err = c.follow(ctx, inv); isFaulty(err) {
			err = fmt.Errorf("%w; the last that can be reached is %s", err, describe(c.Mark))
		}
	}
	if err != nil {
		return errors.Join(append(faults, err)...)
	}
	for _, fault := range faults {
		warn(fmt.Errorf("%w; an earlier image and the log took its place", fault))
	}
	return nil
}

// start loads an image, and returns what was wrong with any newer ones.
func (c *cursor) start(ctx context.Context, inv *inventory) (faults []error, err error) {
	var tooLate error
	for _, o := range slices.Backward(inv.images) {
		image, err := getImage(ctx, c.bucket, o.first)
		if err == nil && c.until.before(image.last().Commit, image.Since) {
			tooLate = fmt.Errorf("the earliest that can be recovered from %s is %s",
				c.bucket.Location, describe(image.last()))
			continue
		}
		if err == nil {
			err = c.load(ctx, image)
		}
		if !isFaulty(err) {
			return faults, err
		}
		faults = append(faults, err)
	}
	switch {
	case len(inv.images) > 0:
		return faults, cmp.Or(tooLate, errors.New("there is no other image to start from"))
	case inv.lastSeq() > 0:
		return nil, fmt.Errorf("%w: the first image has not been sent yet, or the images were deleted",
			c.bucket.Missing(imageFolder+"*"))
	}
	return nil, fmt.Errorf("%s holds no replica", c.bucket.Location)
}
