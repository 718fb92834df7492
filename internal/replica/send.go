package replica

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"slices"
	"time"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/replica/internal/bucket"
)

// errLost means that a bucket lacks the last entry that was written to it.
var errLost = errors.New("no longer has what was sent to it")

// attempt sends the next entry, if there is one.
func (s *sender) attempt(ctx context.Context) error {
	b, err := s.connection(ctx)
	if err != nil {
		return err
	}
	if err := s.checkEnd(ctx, b); err != nil {
		return err
	}
	st := s.currentState()
	e := st.newEntry(commitsEntry)
	limit := int64(math.MaxInt64)
	if s.nextImage != nil && (s.nextImage.ctx.Err() != nil || s.nextImage.Mark().Commit <= st.Sent.Commit) {
		s.nextImage.release()
		s.nextImage = nil
	}
	if s.nextImage != nil {
		limit = s.nextImage.Mark().Commit // An image is of the state after some entry.
	}
	if !st.NeedsImage {
		e.After = st.Sent
		e.Records, e.body = s.backlog.records(st.Sent, limit)
	}
	if len(e.Records) == 0 {
		err = s.uploadFromLibrary(ctx, b, st, e)
	}
	if err == nil && len(e.Records) > 0 {
		err = s.append(ctx, b, e)
	}
	if err == nil && (len(e.Records) > 0 || st.Upkeep.Destroyed != 0) {
		s.startUpkeep(ctx, b)
	}
	return err
}

func (st *state) newEntry(k kind) *entry {
	host, _ := os.Hostname() // It is only for messages.
	return &entry{Format: format, Seq: st.Seq + 1, Kind: k, Library: st.Library, Writer: st.Writer, Host: host}
}

// uploadFromLibrary stores, as the parts of e, what takes the bucket to the library's last
// commit: the blocks that are new since, or if those are not known an image.
func (s *sender) uploadFromLibrary(ctx context.Context, b *bucket.Bucket, st state, e *entry) error {
	from := s.nextImage
	if from == nil {
		var err error
		if from, err = s.pins.take(ctx, s.lib.Library); err != nil {
			return err
		}
		defer from.release()
	}
	if from.Mark().Equal(st.Sent) && !st.NeedsImage {
		return nil
	}
	s.Committed(from.Snapshot) // The committer may be just about to tell of it.
	spans, known := s.backlog.spans(st.Sent)
	if st.NeedsImage || !known {
		return s.uploadImage(b, st, e, from)
	}
	spans, err := from.InUse(spans)
	if err != nil {
		return cmp.Or(context.Cause(from.ctx), err)
	}
	return s.upload(b, e, from, spanBytes(spans), func(w io.Writer) error { return from.WriteRecord(w, spans) })
}

func (s *sender) uploadImage(b *bucket.Bucket, st state, e *entry, from *pin) error {
	e.Kind, e.After, e.Since = imageEntry, core.Mark{}, from.Mark().Time
	if st.Supersedes && e.Since.Before(st.Claimed) {
		e.Since = st.Claimed
	}
	size, err := from.Size()
	if err != nil {
		return cmp.Or(context.Cause(from.ctx), err)
	}
	return s.upload(b, e, from, size, func(w io.Writer) error { return from.WriteImage(from.ctx, w) })
}

// append writes e as the next entry of the log.
func (s *sender) append(ctx context.Context, b *bucket.Bucket, e *entry) error {
	if err := s.checkEnd(ctx, b); err != nil {
		return err
	}
	if s.currentState().Seq != e.Seq-1 {
		return nil // A request that was given up has arrived after all.
	}
	s.change(func(st *state) {
		if !slices.ContainsFunc(st.Tried, e.last().Equal) {
			st.Tried = append(st.Tried[max(0, len(st.Tried)-maxTried):], e.last())
		}
	})
	// A full disk is no time to stop sending. At worst a crash now leaves the sender unable
	// to tell its own entry, and so fenced.
	_ = s.save()
	data, err := e.encode()
	if err != nil {
		return err
	}
	asked := time.Now()
	etag, err := b.PutNew(ctx, logName(e.Seq), data)
	switch {
	case errors.Is(err, bucket.ErrTaken):
		return s.findEnd(ctx, b, true)
	case err != nil:
		return err
	case !s.holdsLease():
		return s.findEnd(ctx, b, true) // The number may have been another's, and free again.
	}
	s.sawEnd = asked
	return s.confirm(ctx, b, e, etag)
}

// holdsLease goes by both clocks: the one can be set back, and the other stands still while
// the machine is suspended.
func (s *sender) holdsLease() bool {
	return !s.sawEnd.IsZero() && max(time.Since(s.sawEnd), time.Since(s.sawEnd.Round(0))) < s.tuning.lease
}

// checkEnd makes sure that the log ends in this writer's entry, unless that was seen lately.
func (s *sender) checkEnd(ctx context.Context, b *bucket.Bucket) error {
	if s.holdsLease() {
		return nil
	}
	return s.findEnd(ctx, b, false)
}

// findEnd lists the end of the log. An entry of this writer's whose reply was lost is
// confirmed, and any other fences it. grown says that there must be a new entry.
func (s *sender) findEnd(ctx context.Context, b *bucket.Bucket, grown bool) error {
	asked, st := time.Now(), s.currentState()
	newer, err := entriesAfter(ctx, b, st)
	if err != nil {
		return err
	}
	if len(newer) > 0 && newer[0].first == st.Seq+1 {
		e, err := getEntry(ctx, b, newer[0].Name, newer[0].first)
		if err != nil {
			return err
		}
		own := st.wrote(e)
		// With later entries there, ours may have gone under a number that was free again.
		if own && (len(newer) == 1 || newer[1].first == e.Seq+1 && !newer[1].Modified.Before(newer[0].Modified)) {
			if err := s.confirm(ctx, b, e, newer[0].ETag); err != nil {
				return err
			}
			newer, grown = newer[1:], false
		}
	}
	switch {
	case len(newer) > 0:
		why := otherWriter(ctx, b, st, newer[len(newer)-1])
		s.fence(why)
		return fenced(why)
	case grown:
		return fmt.Errorf("%s is taken, but is not listed yet", b.URL(logName(st.Seq+1)))
	}
	s.sawEnd = asked
	return nil
}

// entriesAfter returns the objects of the log beyond the last that st knows of. If there
// are none, that one must be there.
func entriesAfter(ctx context.Context, b *bucket.Bucket, st state) ([]object, error) {
	objects, err := list(ctx, b, logFolder, logName(st.Seq-1))
	if err != nil {
		return nil, err
	}
	if i := slices.IndexFunc(objects, func(o object) bool { return o.first > st.Seq }); i >= 0 {
		return objects[i:], nil
	}
	if len(objects) > 0 && objects[0].ETag == st.ETag {
		return nil, nil
	}
	// A copy of the bucket may have other ETags.
	e, err := getEntry(ctx, b, logName(st.Seq), st.Seq)
	if err == nil && e.Writer != st.Writer {
		return []object{{bucket.Object{Name: logName(st.Seq)}, st.Seq, st.Seq}}, nil
	}
	if isFaulty(err) {
		return nil, fmt.Errorf("%s %w (%s); if that is the right service, "+
			"'librfs replicate LIB --take-over' starts afresh", st.URL, errLost, err.Error())
	}
	return nil, err
}

// otherWriter says who wrote an entry that is not this writer's.
func otherWriter(ctx context.Context, b *bucket.Bucket, st state, last object) string {
	e, err := getEntry(ctx, b, last.Name, last.first)
	switch {
	case err != nil:
		return fmt.Sprintf("another writer has taken over %s", st.URL)
	case e.Writer == st.Writer:
		return fmt.Sprintf("a copy of this store, on %.64q, has taken over %s", e.Host, st.URL)
	}
	return fmt.Sprintf("another writer, on %.64q, has taken over %s", e.Host, st.URL)
}

// confirm notes that e is in the log.
func (s *sender) confirm(ctx context.Context, b *bucket.Bucket, e *entry, etag string) error {
	if e.Kind == imageEntry {
		if err := putImage(ctx, b, e); err != nil {
			return err
		}
	}
	s.backlog.drop(e.last())
	s.change(func(st *state) {
		st.Seq, st.ETag, st.Sent, st.Tried = e.Seq, etag, e.last(), nil
		st.Upkeep.LogBytes += e.size()
		switch {
		case e.Kind == imageEntry:
			st.NeedsImage = false
			st.Upkeep.noteImage(e)
		case e.Upload != "":
			st.Upkeep.Uploads = append(st.Upkeep.Uploads, sentUpload{e.Seq, e.Upload, e.size()})
		}
	})
	return nil
}
