package replica

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/replica/internal/bucket"
)

// ErrFenced means that another writer has the replica.
var ErrFenced = errors.New("fenced")

// Library is an open library of a store.
type Library struct {
	*core.Library

	// Inode tells its file from a copy, after a rename. It is 0 if it is not known.
	Inode uint64

	// Warn is as in [core.Options].
	Warn func(error)

	// Intact returns an error if someone else has written to the library's file.
	Intact func() error
}

// sender is the [core.Replicator] of a library. One goroutine, run, writes the log; another
// may do the upkeep beside it.
type sender struct {
	lib      Library
	folder   folder
	tuning   *tuning
	backlog  *backlog
	activity bucket.Activity
	pins     pins

	stop    context.CancelFunc
	running sync.WaitGroup
	halting sync.Once
	saving  sync.Mutex // orders the writing of the state

	done, total atomic.Int64 // bytes of the upload under way

	// Only run uses these.
	sawEnd    time.Time // when the log last ended in this writer's entry; zero after a failure
	nextImage *pin      // the commit to make an image of, once the log has reached it

	mu            sync.Mutex
	changed       chan struct{} // closed and replaced whenever one of the following changes
	state         state
	unsaved       bool
	last          core.Mark      // the library's
	env           Environment    // lent by a command
	bucket        *bucket.Bucket // nil until it is needed, and after a failure
	waiters       int
	lookFor       int64 // an attempt of this number is wanted even with nothing to send
	begun         int64 // attempts
	ended         int64
	failure       error // of the last attempt
	failing       time.Time
	failed        failedUploads
	warned        bool
	gaveUp        time.Time // on waiting, before an exit,
	gaveUpOn      int64     // for this commit
	inUpkeep      bool
	noUpkeepUntil time.Time // after it has failed
	halted        bool
}

// startSender takes over in, and sends what the bucket lacks.
func startSender(lib Library, in folder, st state, env Environment, t *tuning) (*sender, error) {
	s := &sender{
		lib: lib, folder: in, tuning: t, backlog: openBacklog(in, t), state: st, env: env, changed: make(chan struct{}),
	}
	s.state.Inode, s.unsaved = lib.Inode, st.Inode != lib.Inode
	ctx, stop := context.WithCancel(context.Background())
	s.stop = stop
	last, err := s.backlog.begin(lib.Library, s, st.Sent)
	if err != nil {
		s.halt()
		return nil, err
	}
	s.backlog.drop(st.Sent)
	s.advanceTo(last)
	switch {
	case st.Fenced != "":
		lib.Freeze(fenced(st.Fenced))
	case st.isAhead(last):
		s.fence(olderCopy(st))
	}
	s.running.Go(func() { s.run(ctx) })
	return s, nil
}

func olderCopy(st state) string {
	return fmt.Sprintf("%s has commits that this file lacks, so it is an older copy of the library", st.URL)
}

func fenced(why string) error {
	return fmt.Errorf("%w: %s; 'librfs replicate LIB --off' lets it go its own way, "+
		"and 'librfs replicate LIB --take-over' makes it the writer", ErrFenced, why)
}

// update runs fn under the lock, and wakes those who wait.
func (s *sender) update(fn func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	fn()
	close(s.changed)
	s.changed = make(chan struct{})
}

// change is update for the state, which is then due to be saved.
func (s *sender) change(fn func(*state)) {
	s.update(func() {
		fn(&s.state)
		s.unsaved = true
	})
}

func (s *sender) currentState() state {
	s.mu.Lock()
	defer s.mu.Unlock()
	st := s.state
	st.Tried = slices.Clone(st.Tried)
	return st
}

// save puts the state on disk, if it has changed.
func (s *sender) save() error {
	s.saving.Lock()
	defer s.saving.Unlock()
	s.mu.Lock()
	unsaved := s.unsaved
	s.unsaved = false
	s.mu.Unlock()
	if !unsaved {
		return nil
	}
	err := s.folder.save(stateFile, s.currentState())
	if err != nil {
		s.mu.Lock()
		s.unsaved = true
		s.mu.Unlock()
	}
	return err
}

func (s *sender) advanceTo(last core.Mark) {
	s.update(func() {
		if last.Commit > s.last.Commit {
			s.last = last
		}
	})
}

// Committed implements [core.Replicator].
func (s *sender) Committed(snapshot *core.Snapshot) {
	s.backlog.note(snapshot)
	s.advanceTo(snapshot.Mark())
}

// Yield implements [core.Replicator].
func (s *sender) Yield() bool { return s.pins.releaseAll() }

// fence ends the sending, for good.
func (s *sender) fence(why string) {
	s.lib.Freeze(fenced(why))
	first := false
	s.change(func(st *state) {
		first = st.Fenced == ""
		st.Fenced = why
	})
	_ = s.save() // The next owner would find it out again.
	if first {
		s.lib.Warn(fmt.Errorf("it is read-only from now on, and keeps what it had not sent; it is %w", fenced(why)))
	}
}

// isDue reports whether there is reason for an attempt. The caller holds mu.
func (s *sender) isDue() bool {
	st := &s.state
	return st.Fenced == "" && (s.last.Commit > st.Sent.Commit || st.NeedsImage || s.lookFor > s.begun)
}

func (s *sender) run(ctx context.Context) {
	const yieldPause = 500 * time.Millisecond
	defer s.pins.releaseAll()
	var began time.Time
	for s.awaitTurn(ctx, began) {
		began = time.Now()
		s.update(func() {
			s.begun++
			if s.begun == s.lookFor {
				s.sawEnd = time.Time{}
			}
		})
		err := s.attempt(ctx)
		if ctx.Err() != nil {
			return
		}
		if err != nil {
			s.sawEnd = time.Time{}
			s.nextImage.release()
			began = time.Now()
		}
		s.endAttempt(err)
		if errors.Is(err, errYielded) {
			select { // The library must get to take the space before another commit is pinned.
			case <-time.After(yieldPause):
			case <-ctx.Done():
			}
		}
	}
}

// awaitTurn waits until the next attempt is due, and reports whether to go on. Commits that
// come quickly share an entry, since a bucket charges by the request.
func (s *sender) awaitTurn(ctx context.Context, previous time.Time) bool {
	const (
		leastPause = 200 * time.Millisecond
		mostPause  = time.Minute
	)
	for ctx.Err() == nil {
		s.mu.Lock()
		due, unsaved, changed := s.isDue(), s.unsaved, s.changed
		pause := s.tuning.pace
		switch {
		case s.failure != nil && s.waiters > 0:
			pause = min(leastPause, pause)
		case s.failure != nil:
			pause = min(max(pause, time.Since(s.failing)/30), mostPause)
		case due && (s.waiters > 0 || s.state.Sync || s.backlog.isLong()):
			pause = 0
		}
		s.mu.Unlock()
		var timeout <-chan time.Time
		switch left := pause - time.Since(previous); {
		case left <= 0 && due:
			return true
		case left <= 0:
			_ = s.save() // It is tried again with the next entry.
		case due || unsaved:
			timeout = time.After(left)
		}
		select {
		case <-changed:
		case <-timeout:
		case <-ctx.Done():
		}
	}
	return false
}

func (s *sender) endAttempt(err error) {
	warn := false
	s.update(func() {
		s.ended++
		switch {
		case errors.Is(err, errYielded):
			return
		case err == nil:
			s.failure, s.warned = nil, false
			return
		case s.failure == nil:
			s.failing = time.Now()
		}
		// The next attempt reads the settings anew, in case they were what was wrong.
		s.failure, s.bucket = err, nil
		if errors.Is(err, bucket.ErrBadKeys) {
			s.env = nil // Borrowed keys must not outlast their validity, if the process has its own.
		}
		warn = !s.warned && s.state.Fenced == "" && time.Since(s.failing) >= s.tuning.syncWait
		s.warned = s.warned || warn
	})
	if warn {
		s.lib.Warn(fmt.Errorf("its replica is falling behind: %s; "+
			"commits are kept here, and sent once that is mended", err.Error()))
	}
}

// connection returns the bucket.
func (s *sender) connection(ctx context.Context) (*bucket.Bucket, error) {
	s.mu.Lock()
	b, env, st := s.bucket, s.env, s.state
	s.mu.Unlock()
	if b != nil {
		return b, nil
	}
	b, err := connect(ctx, st.URL, env, st.Service, &s.activity)
	if err == nil {
		s.update(func() { s.bucket = b })
	}
	return b, err
}

// halt ends the sender at once, and leaves what is unsent for the next.
func (s *sender) halt() { s.halting.Do(s.shutDown) }

func (s *sender) shutDown() {
	s.update(func() { s.halted = true })
	s.lib.SetReplicator(nil)
	s.stop()
	s.running.Wait()
	_ = s.save() // What the next owner needs was saved before each request.
	s.backlog.close()
	_ = s.folder.Close()
}
