package replica

import (
	"context"
	"path"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/librfs/librfs/internal/replica/internal/bucket"
)

// census is an inventory with the parts, as the writer needs it.
type census struct {
	*inventory
	parts     []object
	partSizes map[string]int64

	// now is the time of the newest entry. All ages go by the service's clock, so that a
	// wrong one here deletes nothing.
	now time.Time
}

func takeCensus(ctx context.Context, b *bucket.Bucket) (*census, error) {
	inv, err := takeInventory(ctx, b)
	if err != nil {
		return nil, err
	}
	c := &census{inventory: inv, partSizes: map[string]int64{}}
	if len(inv.log) > 0 {
		c.now = inv.log[len(inv.log)-1].Modified
	}
	c.parts, err = list(ctx, b, partFolder, "")
	for _, o := range c.parts {
		c.partSizes[o.Name] = o.Size
	}
	return c, err
}

func (c *census) isOlder(o object, age time.Duration) bool { return c.now.Sub(o.Modified) >= age }

func (c *census) checkParts(upload string, size int64) error {
	for name, want := range parts(upload, size) {
		switch got, found := c.partSizes[name]; {
		case !found:
			return c.bucket.Missing(name)
		case got != want:
			return c.bucket.Damaged(name, "it has the wrong size")
		}
	}
	return nil
}

// wholeImage returns the image seq, if all its parts are there.
func (c *census) wholeImage(ctx context.Context, seq int64) (*entry, error) {
	image, err := getImage(ctx, c.bucket, seq)
	if err != nil {
		return nil, err
	}
	return image, c.checkParts(image.Upload, image.size())
}

// checkWhole returns the first object that is lacking for a recovery to the entry st.Seq.
func (c *census) checkWhole(ctx context.Context, st state) error {
	if len(c.images) == 0 {
		return c.bucket.Missing(imageFolder + "*")
	}
	image, err := c.wholeImage(ctx, c.images[len(c.images)-1].first)
	if err != nil {
		return err
	}
	for seq := image.Seq + 1; seq <= st.Seq; {
		o, found := c.locate(seq)
		if !found {
			return c.missing(seq)
		}
		seq = o.last + 1
	}
	for _, up := range st.Upkeep.Uploads {
		if err := c.checkParts(up.Name, up.Bytes); err != nil && up.Seq > image.Seq {
			return err
		}
	}
	return nil
}

// tidy deletes what has expired or was never finished, and merges old entries.
func (c *census) tidy(ctx context.Context, st state, t *tuning) error {
	if err := c.expire(ctx, max(st.Retain, t.grace)); err != nil {
		return err
	}
	if err := c.sweep(ctx, st.Upkeep.TidiedSeq, st.Seq); err != nil {
		return err
	}
	return c.merge(ctx, st.Seq, t)
}

// expire keeps the newest whole image that is as old as retain, and all that follows it.
func (c *census) expire(ctx context.Context, retain time.Duration) error {
	for _, o := range slices.Backward(c.images) {
		if !c.isOlder(o, retain) {
			continue
		}
		_, err := c.wholeImage(ctx, o.first)
		if isFaulty(err) {
			continue
		}
		// The images go first, so that no reader starts from one whose log is gone.
		for _, objects := range []*[]object{&c.images, &c.parts, &c.merged, &c.log} {
			if err == nil {
				err = c.remove(ctx, objects, func(old object) bool { return old.last < o.first })
			}
		}
		return err
	}
	return nil
}

// sweep deletes the parts of uploads that came to nothing, among those for the entries after
// the number after and up to last.
func (c *census) sweep(ctx context.Context, after, last int64) error {
	wanted := map[string]bool{} // by upload
	for _, o := range c.parts {
		upload := uploadOf(o)
		if _, known := wanted[upload]; known || o.first <= after || o.first > last {
			continue
		}
		referred, err := c.refersTo(ctx, o.first, upload)
		if err != nil && !isFaulty(err) {
			return err
		}
		wanted[upload] = referred || err != nil
	}
	return c.remove(ctx, &c.parts, func(o object) bool {
		keep, known := wanted[uploadOf(o)]
		return known && !keep
	})
}

func uploadOf(part object) string { return path.Base(path.Dir(part.Name)) }

// refersTo reports whether the entry seq, or its image, has the given upload.
func (c *census) refersTo(ctx context.Context, seq int64, upload string) (bool, error) {
	if _, found := holder(c.images, seq); found {
		if image, err := getImage(ctx, c.bucket, seq); err != nil || image.Upload == upload {
			return true, err
		}
	}
	o, found := c.locate(seq)
	if !found {
		return false, c.missing(seq)
	}
	entries, err := c.read(ctx, o, seq)
	return err == nil && entries[0].Upload == upload, err
}

// merge puts merged objects in the place of the runs of small, old entries before last.
func (c *census) merge(ctx context.Context, last int64, t *tuning) error {
	for _, run := range c.runs(last, t) {
		err := putMerged(ctx, c.bucket, run)
		if err != nil && !isFaulty(err) {
			return err
		}
		if err == nil {
			first, last := run[0].first, run[len(run)-1].last
			c.merged = append(c.merged, object{bucket.Object{Name: mergedName(first, last)}, first, last})
		}
	}
	// This takes in entries that an earlier owner merged and did not live to delete.
	for _, m := range c.merged {
		within := func(o object) bool { return o.first >= m.first && o.first <= m.last }
		if !slices.ContainsFunc(c.log, within) {
			continue
		}
		_, err := getMerged(ctx, c.bucket, m)
		if isFaulty(err) {
			return c.bucket.Delete(ctx, m.Name)
		}
		if err == nil {
			err = c.remove(ctx, &c.log, within)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// runs returns the runs of entries that are worth merging.
func (c *census) runs(last int64, t *tuning) (runs [][]object) {
	var run []object
	var size int64
	endRun := func() {
		if len(run) >= t.leastMerged {
			runs = append(runs, run)
		}
		run, size = nil, 0
	}
	for _, o := range c.log {
		_, merged := holder(c.merged, o.first)
		if merged || o.first >= last || o.Size > maxMergeOne || !c.isOlder(o, t.grace) {
			continue
		}
		if len(run) > 0 && (o.first != run[len(run)-1].last+1 || size+o.Size > maxMerged) {
			endRun()
		}
		run, size = append(run, o), size+lengthSize+o.Size
	}
	endRun()
	return runs
}

// remove deletes the chosen objects, from the bucket and from their list.
func (c *census) remove(ctx context.Context, objects *[]object, chosen func(object) bool) error {
	deleting, ctx := errgroup.WithContext(ctx)
	deleting.SetLimit(entriesAhead)
	for _, o := range *objects {
		if chosen(o) {
			deleting.Go(func() error { return c.bucket.Delete(ctx, o.Name) })
		}
	}
	*objects = slices.DeleteFunc(*objects, chosen)
	return deleting.Wait()
}
