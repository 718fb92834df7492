package core

import (
	"cmp"
	"io/fs"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/librfs/librfs/core/internal/header"
	"github.com/librfs/librfs/core/internal/view"
)

// status is what the readers, the writer and the committer of a library tell each
// other: the present state, the last commit, and why changes are refused. Its methods
// hold the lock only for a moment, and take no other.
type status struct {
	mu sync.Mutex

	state   *view.State   // only the writer replaces it
	readers map[int64]int // how many have pinned each commit

	durable      header.Header // the last commit on disk; only the committer replaces it
	acknowledged int64         // the last commit that both the disk and the journal have
	commits      int64         // since the library was opened
	timer        *time.Timer   // set while a commit is scheduled
	onTimer      func()
	sealed       chan struct{} // if someone waits; see nextSeal

	refusal    error // why nothing may be written, for good
	closing    error // set once Close accepts nothing more
	frozen     error // why nothing new is accepted for now
	journalErr error // why the journal lacks the last commit
	commitErr  error // why the last commit failed, short of the sync
	closed     bool
}

// start sets s to the commit h. Scheduled commits will call onTimer.
func (s *status) start(h header.Header, onTimer func()) {
	s.state, s.readers = view.StateAfter(h), map[int64]int{}
	s.durable, s.acknowledged, s.onTimer = h, h.Commit, onTimer
}

// current returns the present state. Only the writer may read its blocks without a pin.
func (s *status) current() *view.State {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.state
}

// install makes a state the present one.
func (s *status) install(state *view.State) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.state = state
}

// pin returns the present state, and keeps its blocks from reuse until unpin.
func (s *status) pin() (*view.State, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil, fs.ErrClosed
	}
	s.readers[s.state.Commit]++
	return s.state, nil
}

// pinLastCommit is pin for the last commit on disk.
func (s *status) pinLastCommit() (header.Header, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return header.Header{}, fs.ErrClosed
	}
	s.readers[s.durable.Commit]++
	return s.durable, nil
}

func (s *status) unpin(commit int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.readers[commit]--
	if s.readers[commit] == 0 {
		delete(s.readers, commit)
	}
}

// needed returns the commits whose blocks may not be reused: those from durable on, and
// those that are pinned.
func (s *status) needed() (durable int64, pinned []int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	durable = s.durable.Commit
	if s.journalErr != nil {
		durable-- // The journal finds what a commit wrote by comparing it with the one before.
	}
	return durable, slices.Sorted(maps.Keys(s.readers))
}

func (s *status) lastCommit() header.Header {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.durable
}

func (s *status) commitCount() int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.commits
}

// committed notes that h is on disk.
func (s *status) committed(h header.Header) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.durable = h
	s.commits++
}

// acknowledge notes that the journal has the last commit too, and that commits work.
func (s *status) acknowledge() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.commitErr, s.acknowledged = nil, s.durable.Commit
}

// allAcknowledged reports whether the disk and the journal have the present state.
func (s *status) allAcknowledged() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return !s.state.Changed && s.state.Commit-1 == s.acknowledged
}

// schedule has a commit made within delay.
func (s *status) schedule(delay time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.refusal != nil:
	case s.timer == nil:
		s.timer = time.AfterFunc(delay, s.onTimer)
	case delay == 0 && s.timer.Stop():
		s.timer.Reset(0)
	}
}

// nextSeal returns a channel that is closed when the next commit has been sealed, or has
// turned out needless or impossible.
func (s *status) nextSeal() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.sealed == nil {
		s.sealed = make(chan struct{})
	}
	return s.sealed
}

func (s *status) endSeal() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.sealed != nil {
		close(s.sealed)
		s.sealed = nil
	}
}

// timerFired lets the next commit be scheduled.
func (s *status) timerFired() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.timer = nil
}

// writable returns why the library accepts no change, or nil.
func (s *status) writable() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return cmp.Or(s.refusal, s.closing, s.frozen, s.journalErr, s.commitErr)
}

// refuse ends all writing, even of what was accepted.
func (s *status) refuse(why error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.refusal = why
}

func (s *status) refused() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.refusal
}

func (s *status) setFrozen(why error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.frozen = why
}

func (s *status) setCommitErr(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.commitErr = err
}

func (s *status) setJournalErr(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.journalErr = err
}

func (s *status) journalFailed() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.journalErr != nil
}

// beginClose refuses new changes, and reports whether Close had begun already.
func (s *status) beginClose() (already bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	already = s.closing != nil
	s.closing = fs.ErrClosed
	return already
}

// shut refuses readers too.
func (s *status) shut() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed, s.refusal, s.closing = true, fs.ErrClosed, fs.ErrClosed
	if s.timer != nil {
		s.timer.Stop()
	}
}
