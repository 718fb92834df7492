package replica

import (
	"context"
	"errors"
	"time"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/replica/internal/bucket"
)

// The states of a [Status].
const (
	Off       = "off"
	Current   = "current"   // the bucket has every commit
	Sending   = "sending"   // it has lacked some for a short while
	Behind    = "behind"    // it has for long, or a follower has not reached it for long
	Fenced    = "fenced"    // another writer has it
	Following = "following" // the library is a follower's copy
)

// Status tells how a library stands with its replica.
type Status struct {
	State string `json:"state"`
	URL   string `json:"url"`

	Commit int64 `json:"commit"` // the library's last
	Sent   int64 `json:"sent"`   // the last that the bucket is known to have from it

	// LagSeconds is the age of the oldest commit that the bucket lacks. For a follower it is
	// the time since it last saw the end of the log.
	LagSeconds float64 `json:"lag_seconds"`

	Sync          bool    `json:"sync"`
	RetainSeconds float64 `json:"retain_seconds"`
	Problem       string  `json:"problem,omitempty"` // why the last attempt failed
}

// Healthy reports whether there is no reason for anyone to act.
func (s Status) Healthy() bool { return s.State != Behind && s.State != Fenced }

func seconds(d time.Duration) float64 { return max(d, 0).Round(time.Millisecond).Seconds() }

// status describes a library whose last commit is last. oldest is the time of the first
// that is not sent, or zero if that is unknown.
func (st *state) status(last core.Mark, oldest time.Time, t *tuning) Status {
	s := Status{
		State: Current, URL: st.URL, Commit: last.Commit, Sent: st.Sent.Commit,
		Sync: st.Sync, RetainSeconds: seconds(st.Retain),
	}
	if !last.Equal(st.Sent) || st.NeedsImage {
		if oldest.IsZero() {
			oldest = last.Time
		}
		lag := min(time.Since(oldest), time.Since(st.Claimed))
		s.State, s.LagSeconds = Sending, seconds(lag)
		if lag >= t.longBehind {
			s.State = Behind
		}
	}
	switch {
	case st.Fenced != "":
		s.State, s.Problem = Fenced, st.Fenced
	case st.isAhead(last):
		s.State, s.Problem = Fenced, olderCopy(*st)
	}
	return s
}

func (s *sender) status() Status {
	oldest := s.backlog.oldest()
	s.mu.Lock()
	defer s.mu.Unlock()
	last := s.last
	if last.Commit < s.state.Sent.Commit && s.state.Fenced == "" {
		last = s.state.Sent
	}
	status := s.state.status(last, oldest, s.tuning)
	if s.failure != nil && status.State != Fenced {
		status.Problem = s.failure.Error()
		if errors.Is(s.failure, errLost) {
			status.State = Behind
		}
	}
	return status
}

// look asks the bucket whether a sender is still its writer, without writing to it. It returns
// why not, or "". The sender may go on meanwhile; current returns its state.
func look(ctx context.Context, b *bucket.Bucket, current func() state) (fenced string, err error) {
	newer, err := entriesAfter(ctx, b, current())
	if len(newer) == 0 {
		return "", err
	}
	end := newer[len(newer)-1]
	e, err := getEntry(ctx, b, end.Name, end.first)
	if err != nil {
		return "", err
	}
	st := current()
	if e.Writer == st.Writer && e.Seq <= st.Seq || e.Seq == st.Seq+1 && st.wrote(e) {
		return "", nil
	}
	return otherWriter(ctx, b, st, end), nil
}
