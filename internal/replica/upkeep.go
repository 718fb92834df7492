package replica

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/replica/internal/bucket"
)

// maxUploads is how many uploads may follow an image before there is a new one.
const maxUploads = 1000

// upkeepState is what decides when upkeep is due.
type upkeepState struct {
	Imaged     time.Time    `json:"imaged,omitzero"`
	ImageBytes int64        `json:"imageBytes"`
	LogBytes   int64        `json:"logBytes"`          // since that image
	Uploads    []sentUpload `json:"uploads,omitempty"` // likewise
	Tidied     time.Time    `json:"tidied,omitzero"`
	TidiedSeq  int64        `json:"tidiedSeq"`

	// Destroyed is a commit by which data was destroyed, until there is an image without that.
	Destroyed int64 `json:"destroyed,omitempty"`
}

// sentUpload is the parts of the entry Seq.
type sentUpload struct {
	Seq   int64  `json:"seq"`
	Name  string `json:"name"`
	Bytes int64  `json:"bytes"`
}

func (u *upkeepState) noteImage(e *entry) {
	u.Imaged, u.ImageBytes, u.LogBytes = time.Now(), e.size(), 0
	u.Uploads = slices.DeleteFunc(slices.Clone(u.Uploads), func(up sentUpload) bool { return up.Seq <= e.Seq })
	if e.last().Commit >= u.Destroyed {
		u.Destroyed = 0
	}
}

// imageIsDue reports whether an image would halve what a recovery reads, or is needed for
// anything to expire, or to leave destroyed data behind. size is the library's.
func (s *sender) imageIsDue(st state, size int64) bool {
	u := &st.Upkeep
	return u.ImageBytes+u.LogBytes >= 2*size+s.tuning.imageSlack || time.Since(u.Imaged) >= st.Retain ||
		len(u.Uploads) >= maxUploads || u.Destroyed != 0
}

// destroyed keeps what was destroyed by the commit last out of all that is sent from now on, and
// orders an image. A recovery from an earlier one would leave that data in its free space.
func (s *sender) destroyed(last core.Mark) error {
	s.backlog.dropRecords()
	s.change(func(st *state) {
		if hasImage := st.Sent.Equal(last) && st.Upkeep.LogBytes == 0; !hasImage {
			st.Upkeep.Destroyed = last.Commit
			s.lookFor = s.begun + 1
		}
	})
	return s.save()
}

func (s *sender) tidyIsDue(st state) bool {
	u := &st.Upkeep
	return st.Seq-u.TidiedSeq >= s.tuning.tidyEvery || time.Since(u.Tidied) >= min(time.Hour, st.Retain)
}

// startUpkeep starts what is due after an entry, beside the entries that follow. So an idle
// library does none.
func (s *sender) startUpkeep(ctx context.Context, b *bucket.Bucket) {
	s.mu.Lock()
	busy := s.inUpkeep || time.Now().Before(s.noUpkeepUntil)
	s.mu.Unlock()
	if busy {
		return
	}
	st := s.currentState()
	if s.nextImage == nil {
		s.planImage(ctx, st)
	}
	image := s.nextImage
	if image != nil && !image.Mark().Equal(st.Sent) || image == nil && !s.tidyIsDue(st) {
		return
	}
	s.nextImage = nil
	s.update(func() { s.inUpkeep = true })
	s.running.Go(func() {
		err := s.doUpkeep(ctx, b, st, image)
		failed := err != nil && ctx.Err() == nil
		if failed && !errors.Is(err, errYielded) {
			s.lib.Warn(fmt.Errorf("the upkeep of its replica is put off: %s", err.Error()))
		}
		s.update(func() {
			s.inUpkeep = false
			if failed {
				s.noUpkeepUntil = time.Now().Add(s.tuning.grace)
			}
		})
	})
}

// planImage pins the last commit if an image is due.
func (s *sender) planImage(ctx context.Context, st state) {
	if !s.imageIsDue(st, 0) {
		return
	}
	last, err := s.pins.take(ctx, s.lib.Library)
	if err != nil {
		return // The library is closed.
	}
	if size, _ := last.Size(); !s.imageIsDue(st, size) { // Making the image tells of any damage.
		last.release()
		return
	}
	s.Committed(last.Snapshot)
	s.nextImage = last
}

// doUpkeep makes an image of the state after the entry st.Seq, unless image is nil, and tidies.
func (s *sender) doUpkeep(ctx context.Context, b *bucket.Bucket, st state, image *pin) error {
	if image != nil {
		e := st.newEntry(imageEntry)
		e.Seq = st.Seq
		err := s.uploadImage(b, st, e, image)
		image.release()
		if err == nil {
			err = putImage(ctx, b, e)
		}
		if err != nil {
			return fmt.Errorf("making an image: %w", err)
		}
		s.change(func(now *state) {
			since := max(0, now.Upkeep.LogBytes-st.Upkeep.LogBytes)
			now.Upkeep.noteImage(e)
			now.Upkeep.LogBytes = since
		})
	}
	st = s.currentState()
	c, err := s.audit(ctx, b, st, s.lib.Warn)
	if err == nil {
		err = c.tidy(ctx, st, s.tuning)
	}
	if err == nil {
		s.change(func(now *state) { now.Upkeep.Tidied, now.Upkeep.TidiedSeq = time.Now(), st.Seq })
	}
	return err
}

// audit lists the replica, and orders an image if it lacks anything that st.Sent rests on.
func (s *sender) audit(ctx context.Context, b *bucket.Bucket, st state, warn func(error)) (*census, error) {
	c, err := takeCensus(ctx, b)
	if err != nil || st.NeedsImage {
		return c, err
	}
	err = c.checkWhole(ctx, st)
	if isFaulty(err) {
		warn(fmt.Errorf("%s; a new image is sent", err.Error()))
		s.change(func(st *state) { st.NeedsImage = true })
		return c, nil
	}
	return c, err
}
