package core

import (
	"context"
	"errors"
	"fmt"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core/internal/backup"
	"github.com/librfs/librfs/core/internal/header"
	"github.com/librfs/librfs/core/internal/space"
	"github.com/librfs/librfs/core/internal/view"
)

type (
	// Mark names a commit, by its number and its time.
	Mark = backup.Mark

	// Span is a range of a library's blocks, which are 1 KiB each.
	Span = space.Span

	// Snapshot is a commit whose blocks stay in place, so that they can be written out
	// as an image or a record.
	Snapshot = backup.Snapshot

	// Replay writes such images and records to another device.
	Replay = backup.Replay
)

// Replicator keeps a copy of a library somewhere else.
type Replicator interface {
	// Committed is told of each commit, in order, once it is on disk. The snapshot lasts
	// for the call, and the next commit waits for that.
	Committed(*Snapshot)

	// Await is the last step of Sync and Update. Its error, which wraps [ErrUnsent], is theirs.
	Await(commit int64) error

	// Yield is called when the library is full. It releases the replicator's snapshots, and
	// reports whether it had any.
	Yield() bool

	// Close is called by [Library.Close] after the last commit, while snapshots still work.
	Close() error
}

// SetReplicator has r told of the commits from now on; nil ends that.
func (l *Library) SetReplicator(r Replicator) { l.replicator.Store(&r) }

// withReplicator runs fn on the replicator, if there is one.
func (l *Library) withReplicator(fn func(Replicator) error) error {
	if r := l.replicator.Load(); r != nil && *r != nil {
		return fn(*r)
	}
	return nil
}

// tellReplicator passes on the commit h. The caller is the committer, and has reused
// nothing since.
func (l *Library) tellReplicator(h header.Header) {
	_ = l.withReplicator(func(r Replicator) error {
		r.Committed(backup.NewSnapshot(l.trees, l.device, h, func() {}))
		return nil
	})
}

// awaitReplica ends a commit that returned err. The caller holds no lock, so that a
// slow network keeps nothing from the disk.
func (l *Library) awaitReplica(err error) error {
	if err != nil {
		return err
	}
	return l.withReplicator(func(r Replicator) error { return r.Await(l.status.lastCommit().Commit) })
}

// AwaitReplica is the last step of Sync by itself. Checkpoints, backouts, repairs and
// compactions are on disk when they return, but leave this to their caller.
func (l *Library) AwaitReplica() error { return l.awaitReplica(nil) }

// commitForRoom is commit for a library that is full. An upload must not be what keeps it so.
func (l *Library) commitForRoom() error {
	if err := l.commit(); err != nil {
		return err
	}
	return l.withReplicator(func(r Replicator) error {
		if a := l.allocator(); a == nil || a.Usage(false).Waiting == 0 || !r.Yield() {
			return nil
		}
		return l.commit()
	})
}

// Snapshot returns the last commit on disk. The caller must release it.
func (l *Library) Snapshot() (*Snapshot, error) {
	h, err := l.status.pinLastCommit()
	if err != nil {
		return nil, err
	}
	return backup.NewSnapshot(l.trees, l.device, h, func() { l.status.unpin(h.Commit) }), nil
}

// Freeze refuses new changes with an error that wraps [ErrReadOnly] and why, until it is
// called with nil. What was accepted before is still committed.
func (l *Library) Freeze(why error) {
	if why != nil {
		why = fmt.Errorf("the library is %w: %w", ErrReadOnly, why)
	}
	l.status.setFrozen(why)
}

// Writable returns why the library refuses changes at present, or nil.
func (l *Library) Writable() error { return l.status.writable() }

// Follower is a read-only library that is moved along by the records of another.
type Follower struct {
	*Library
	undo    *backup.Undo
	partial bool // an Advance failed, and the present commit depends on undo
	whole   int  // the length of undo when the device last held the present commit
}

// OpenFollower opens the library on device, and uses scratch for the blocks that its
// readers still need. It takes both over, unless there is an error.
func OpenFollower(device, scratch blockdev.Device, options Options) (*Follower, error) {
	options.ReadOnly = true
	undo := backup.NewUndo(device, scratch)
	lib, err := Open(undo, options)
	if err != nil {
		return nil, err
	}
	lib.status.refuse(fmt.Errorf("the library is %w, because it follows a replica; make the change at the writer",
		ErrReadOnly))
	return &Follower{Library: lib, undo: undo}, nil
}

// Advance has fn write images and records, and then shows the commit that it reached, all
// at once. Readers go on meanwhile, each with the commit that it has. Calls must not
// overlap each other or Close.
//
// After an error the library shows what it did before. But from the first write until an
// Advance or a Restore succeeds, the device by itself holds no whole commit.
func (f *Follower) Advance(ctx context.Context, fn func(*Replay) error) error {
	l := f.Library
	before, err := l.status.pin()
	if err != nil {
		return err
	}
	defer l.status.unpin(before.Commit)
	if _, pinned := l.status.needed(); len(pinned) == 1 && !f.partial {
		if err := f.undo.Forget(); err != nil {
			return err
		}
	}
	if !f.partial {
		f.partial, f.whole = true, f.undo.Len()
	}
	replay := backup.NewReplay(ctx, f.undo, l.status.lastCommit())
	if err := fn(replay); err != nil {
		return err
	}
	l.committer.Lock()
	h, err := backup.Finish(replay)
	if err == nil && h.UUID != l.uuid {
		err = errors.New("the commit is another library's")
	}
	l.committer.Unlock()
	if err != nil {
		return err
	}
	after := view.StateAfter(h)
	l.blocks.Commit.Store(after.Commit)
	// A server forgets its cached objects one by one. So it is told first, and caches nothing
	// more until the step is made; then all that differs changes at once.
	l.inFlux.Store(true)
	defer l.inFlux.Store(false)
	l.announce(before, after, nil)
	l.status.jumpTo(h, after)
	f.partial = false
	l.announce(before, after, nil)
	return nil
}

// Restore takes back what failed calls of Advance have written, so that the device by itself
// holds the commit that the library shows. Only Close may follow.
func (f *Follower) Restore() error {
	if !f.partial {
		return nil
	}
	if err := f.undo.Restore(f.whole); err != nil {
		return err
	}
	_, err := backup.Finish(backup.NewReplay(context.Background(), f.undo, f.status.lastCommit()))
	return err
}

// InFlux reports whether the library is a [Follower] that is just moving to another commit.
// A server must let no one cache what it reads of it meanwhile.
func (v Live) InFlux() bool { return v.lib.inFlux.Load() }

// jumpTo makes h, whose state is given, both the last commit and the present.
func (s *status) jumpTo(h header.Header, state *view.State) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.state, s.durable, s.acknowledged = state, h, h.Commit
	s.commits++
}
