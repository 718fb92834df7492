package replica

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/librfs/librfs/core"
)

// Progress is told of the bytes of a long transfer; a total of 0 is unknown. It may be nil.
type Progress func(done, total int64)

// waiting says what to wait for, and for how long.
type waiting struct {
	commit   int64
	upkeep   bool          // wait for that to end too
	outage   time.Duration // how long attempts may go on failing
	silence  time.Duration // how long the link may carry nothing; 0 leaves that to each request
	progress Progress
}

// wait hurries the sending along, and returns when the bucket has a commit, or why it has not.
func (s *sender) wait(ctx context.Context, w waiting) error {
	var earlier int64 // A failure counts only if its attempt began after this call.
	s.update(func() {
		s.waiters++
		earlier = s.begun
	})
	defer s.update(func() { s.waiters-- })
	began, tick := time.Now(), time.NewTicker(100*time.Millisecond)
	defer tick.Stop()
	sentBy := int64(-1) // the attempt that sends the commit; it may go on to start the upkeep
	for {
		s.mu.Lock()
		st, failure, changed := s.state, s.failure, s.changed
		sent := st.Sent.Commit >= w.commit && !st.NeedsImage
		failed := failure != nil && s.ended > earlier && time.Since(s.failing) >= w.outage
		if sent && sentBy < 0 {
			sentBy = max(s.begun, s.lookFor)
		}
		halted, inUpkeep := s.halted, s.inUpkeep || s.ended < sentBy
		s.mu.Unlock()
		isSilent := w.silence > 0 && min(time.Since(began), time.Since(s.activity.QuietSince())) > w.silence
		switch {
		case sent && (!w.upkeep || !inUpkeep || isSilent || halted):
			return nil
		case st.Fenced != "":
			return fmt.Errorf("this copy is %w", fenced(st.Fenced))
		case halted:
			return errors.New("replication has ended")
		case !sent && (failed || isSilent && failure != nil):
			return failure
		case isSilent:
			return silent(st.URL)
		}
		if w.progress != nil {
			w.progress(s.done.Load(), s.total.Load())
		}
		select {
		case <-changed:
		case <-tick.C:
		case <-ctx.Done():
			if sent {
				return nil
			}
			return errors.New("the sending was interrupted")
		}
	}
}

func silent(url string) error { return fmt.Errorf("%s does not answer", url) }

// Await implements [core.Replicator].
func (s *sender) Await(commit int64) error {
	s.mu.Lock()
	needless := !s.state.Sync || s.state.Sent.Commit >= commit && !s.state.NeedsImage
	s.mu.Unlock()
	if needless {
		return nil
	}
	w := waiting{commit: commit, outage: s.tuning.syncWait, silence: s.tuning.syncSilence}
	if err := s.wait(context.Background(), w); err != nil {
		return fmt.Errorf("commit %d is %w: %w", commit, core.ErrUnsent, err)
	}
	return nil
}

// finish sends what there is before the process exits, unless it has given up on that. If
// it cannot, that is an error for a synchronous replica, and otherwise a warning.
func (s *sender) finish(ctx context.Context, upkeep bool, progress Progress) error {
	s.mu.Lock()
	last := s.last
	needless := s.gaveUpOn == last.Commit && time.Since(s.gaveUp) < time.Second || s.halted || s.state.Fenced != ""
	s.mu.Unlock()
	if needless {
		return nil
	}
	err := s.wait(ctx, waiting{commit: last.Commit, upkeep: upkeep, silence: s.tuning.patience, progress: progress})
	if err == nil {
		return nil
	}
	s.giveUp(last)
	st := s.currentState()
	if st.Fenced == "" {
		err = fmt.Errorf("its replica lacks %s: %s. That is safe on this disk, "+
			"and is sent by the next mount or change, or by 'librfs replicate LIB --wait'",
			describeRange(st.Sent.Commit+1, last.Commit), err.Error())
	}
	if st.Sync {
		return err
	}
	if st.Fenced == "" { // Fencing has a warning of its own.
		s.lib.Warn(err)
	}
	return nil
}

// giveUp notes that the user has just been told that last cannot be sent.
func (s *sender) giveUp(last core.Mark) {
	s.update(func() { s.gaveUp, s.gaveUpOn = time.Now(), last.Commit })
}

func describeRange(first, last int64) string {
	switch {
	case first == 1 || first > last:
		return "an image"
	case first == last:
		return fmt.Sprintf("commit %d", last)
	}
	return fmt.Sprintf("commits %d to %d", first, last)
}

// Close implements [core.Replicator].
func (s *sender) Close() error {
	defer s.halt()
	return s.finish(context.Background(), false, nil)
}
