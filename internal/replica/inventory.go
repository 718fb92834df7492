package replica

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"regexp"
	"slices"
	"strconv"

	"github.com/librfs/librfs/internal/replica/internal/bucket"
)

// entriesAhead is how many objects of the log are fetched at a time.
const entriesAhead = 8

// objectName matches all that librfs stores. Anything else under the prefix is left alone.
var objectName = regexp.MustCompile(
	`^(?:(?:log|images)/([0-9]{12})|merged/([0-9]{12})-([0-9]{12})|parts/([0-9]{12})-[A-Z2-7]{26}/[0-9]{8})$`)

// object is an object of a replica, and the entries that it holds or belongs to.
type object struct {
	bucket.Object
	first, last int64
}

// list returns the objects in a folder, in order, from the name after on.
func list(ctx context.Context, b *bucket.Bucket, folder, after string) (objects []object, err error) {
	listed, err := b.List(ctx, folder, after)
	for _, o := range listed {
		match := objectName.FindStringSubmatch(o.Name)
		if match == nil {
			continue
		}
		first, _ := strconv.ParseInt(match[1]+match[2]+match[4], 10, 64) // Just one has matched.
		last, _ := strconv.ParseInt(match[1]+match[3]+match[4], 10, 64)
		if first <= last {
			objects = append(objects, object{o, first, last})
		}
	}
	return objects, err
}

// inventory is what a replica held when it was listed.
type inventory struct {
	bucket              *bucket.Bucket
	images, log, merged []object
}

// takeInventory lists the log before the merged objects. Entries move from the one to the
// other, so none is missed.
func takeInventory(ctx context.Context, b *bucket.Bucket) (inv *inventory, err error) {
	inv = &inventory{bucket: b}
	if inv.images, err = list(ctx, b, imageFolder, ""); err != nil {
		return nil, err
	}
	if inv.log, err = list(ctx, b, logFolder, ""); err != nil {
		return nil, err
	}
	merged, err := list(ctx, b, mergedFolder, "")
	for _, o := range merged {
		// Around a take-over two writers may merge, and one run may lie within another.
		if n := len(inv.merged); n == 0 || o.last > inv.merged[n-1].last {
			inv.merged = append(inv.merged, o)
		}
	}
	return inv, err
}

// lastSeq returns the number of the last entry of which there is any trace, or 0.
func (inv *inventory) lastSeq() (last int64) {
	for _, objects := range [][]object{inv.images, inv.log, inv.merged} {
		if len(objects) > 0 {
			last = max(last, objects[len(objects)-1].last)
		}
	}
	return last
}

// holder returns the one of objects that has the entry seq.
func holder(objects []object, seq int64) (object, bool) {
	i, _ := slices.BinarySearchFunc(objects, seq+1, func(o object, seq int64) int { return cmp.Compare(o.first, seq) })
	if i > 0 && objects[i-1].last >= seq {
		return objects[i-1], true
	}
	return object{}, false
}

// locate returns the object to read the entry seq from.
func (inv *inventory) locate(seq int64) (object, bool) {
	if o, ok := holder(inv.merged, seq); ok {
		return o, true
	}
	return holder(inv.log, seq)
}

// entries yields the entries from the number first to the last, or up to an error.
func (inv *inventory) entries(ctx context.Context, first int64) iter.Seq2[*entry, error] {
	fetches := func(yield func(fetch[[]*entry]) bool) {
		for next := first; next <= inv.lastSeq(); {
			seq := next
			o, found := inv.locate(seq)
			get := func(ctx context.Context) ([]*entry, error) { return inv.read(ctx, o, seq) }
			if !found {
				get = func(context.Context) ([]*entry, error) { return nil, inv.missing(seq) }
			}
			if !yield(get) || !found {
				return
			}
			next = o.last + 1
		}
	}
	return func(yield func(*entry, error) bool) {
		for entries, err := range prefetch(ctx, entriesAhead, fetches) {
			if err != nil {
				yield(nil, err)
				return
			}
			for _, e := range entries {
				if !yield(e, nil) {
					return
				}
			}
		}
	}
}

// missing names what should have had the entry seq: a run of them was probably merged.
func (inv *inventory) missing(seq int64) error {
	end := inv.lastSeq()
	for _, o := range slices.Concat(inv.log, inv.merged) {
		if o.first > seq {
			end = min(end, o.first-1)
		}
	}
	if end > seq {
		return inv.bucket.Missing(logName(seq) + ", or " + mergedName(seq, end) + " in its place,")
	}
	return inv.bucket.Missing(logName(seq))
}

// errMoved is wrapped by the error for an object that went after it was listed.
var errMoved = errors.New("it was listed a moment ago")

// read returns the entries of o from the number seq on.
func (inv *inventory) read(ctx context.Context, o object, seq int64) (entries []*entry, err error) {
	if o.Name == logName(seq) {
		entries = make([]*entry, 1)
		entries[0], err = getEntry(ctx, inv.bucket, o.Name, seq)
	} else if entries, err = getMerged(ctx, inv.bucket, o); err == nil {
		entries = entries[seq-o.first:]
	}
	if errors.Is(err, bucket.ErrMissing) {
		err = fmt.Errorf("%w, though %w", err, errMoved)
	}
	return entries, err
}

// lastState returns the last entry up to the number seq that has commits or an image, or nil.
func (inv *inventory) lastState(ctx context.Context, seq int64) (*entry, error) {
	for ; seq > 0; seq-- {
		o, found := inv.locate(seq)
		if !found {
			break
		}
		entries, err := inv.read(ctx, o, seq)
		if err != nil {
			return nil, err
		}
		if len(entries[0].Records) > 0 {
			return entries[0], nil
		}
	}
	return nil, nil
}

// isFaulty reports whether err is about what a bucket holds, as opposed to reaching it.
func isFaulty(err error) bool {
	return errors.Is(err, bucket.ErrMissing) || errors.Is(err, bucket.ErrDamaged)
}
