package core

import (
	"errors"
	"time"

	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/moment"
	"github.com/librfs/librfs/core/internal/open"
	"github.com/librfs/librfs/core/internal/policy"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/view"
)

// Live is a library as a file server needs it: with the drafts of open members
// in view, and with word of what others change.
type Live struct {
	lib     *Library
	watcher *watcher

	deleting time.Time // see Begin
}

// Live returns a server's view; a library can have several servers. Until
// [Live.Stop], watch is called with no lock held for each change that others make to
// the root and to what is retained. For a transaction that is before Update or Apply
// returns. For a draft that is published or abandoned it is soon after.
func (l *Library) Live(watch func(Change)) Live {
	v := Live{lib: l}
	if watch != nil {
		v.watcher = &watcher{watch}
		l.watchers.add(v.watcher)
	}
	return v
}

// Stop ends the calls of the server's watch. Some may still be under way.
func (v Live) Stop() { v.lib.watchers.remove(v.watcher) }

// Retain keeps id usable, even once deleted, until as many calls are undone by
// Forget. It costs about 40 bytes an ID.
func (v Live) Retain(id ID) { v.lib.members.Retain(record.ID(id)) }

// Forget undoes n calls of Retain.
func (v Live) Forget(id ID, n int64) { v.lib.members.Forget(record.ID(id), n) }

// Retained reports whether some call of Retain for id is yet to be undone.
func (v Live) Retained(id ID) bool { return v.lib.members.Retained(record.ID(id)) > 0 }

// RetainedOnce reports whether exactly one is.
func (v Live) RetainedOnce(id ID) bool { return v.lib.members.Retained(record.ID(id)) == 1 }

// AwaitOthers waits for the changes that are under way outside the servers, such as
// an import, and reports whether they ended within limit. Apply would wait for them
// with no limit.
func (v Live) AwaitOthers(limit time.Duration) bool { return v.lib.longWork.wait(limit) }

// Begin tells that a process is about to change something, or to delete it. If that starts
// a new command, the state before it is kept as a moment. The change is made through the
// result. Begin waits for no import.
func (v Live) Begin(process uint32, deleting bool) Live {
	intent := moment.Change
	if deleting {
		intent = moment.Delete
	}
	v.deleting = v.lib.noteIntent(process, intent)
	return v
}

// BeginOverwrite is Begin for a process that may overwrite the member id. If its contents are
// too large for a version, or its name is that of a temporary, a moment is kept instead.
func (v Live) BeginOverwrite(process uint32, id ID) Live {
	intent := moment.Change
	if info, err := v.Stat(id); err == nil && !v.getsVersions(info) {
		intent = moment.Overwrite
	}
	v.deleting = v.lib.noteIntent(process, intent)
	return v
}

// getsVersions reports whether overwriting a member loses nothing that a user would want
// kept. One who switches history off has said what they want.
func (v Live) getsVersions(info Info) bool {
	limit := int64(0)
	_ = v.lib.View(func(tx *Tx) error { // A closed library takes no change.
		settings, _ := tx.view.Settings() // Unreadable ones give the default.
		limit = settings.For(0, "").KeepBelow
		return nil
	})
	return !info.Mode.IsRegular() || info.Size == 0 || info.Size <= limit && !policy.Temporary(info.Name)
}

// Apply is [Library.Apply] for the server's own changes, which its watch is not told
// of. It may run fn again, after making room or publishing a draft.
func (v Live) Apply(fn func(*Tx) error) error {
	l := v.lib
	var before, after *view.State
	run := func(repeatable bool) (err error) {
		before, after, err = l.transactPinned(func(tx *Tx) error {
			tx.repeatable, tx.deleting = repeatable, v.deleting
			return fn(tx)
		})
		return err
	}
	l.longWork.noteUnsynced()
	err := l.WithRoom(func() error {
		return l.asWriter(func() error {
			defer l.longWork.noteUnsynced()
			// A rename can stop twice: for the draft of its target, then of its source.
			for range 2 {
				if err := run(true); !errors.Is(err, open.ErrQueued) {
					return err
				}
				if err := l.publishQueued(); err != nil {
					return err
				}
			}
			return run(false)
		})
	})
	if err != nil {
		return err
	}
	defer l.status.unpin(before.Commit)
	l.announce(before, after, v.watcher)
	return nil
}

// Open is [Library.OpenMember] for a user. made says that write control has
// let them in already: they have just created the member, or have it open.
func (v Live) Open(id ID, write bool, user uint32, made bool) (*Member, error) {
	return v.lib.openMember(id, write, user, made)
}

// Truncate sets the size of a member for a user who does not have it open. If
// others have it open for writing, the cut becomes part of their save.
func (v Live) Truncate(id ID, user uint32, size int64) error {
	m, err := v.Open(id, true, user, false)
	if err != nil {
		return err
	}
	v.lib.longWork.noteUnsynced()
	err = m.Truncate(size)
	m.writer.HandOver()
	return errors.Join(err, m.Close())
}

// Quiet reports whether no one has id open for writing, or has left a draft of it.
func (v Live) Quiet(id ID) bool {
	m := v.lib.members.Get(record.ID(id))
	return m == nil || !v.lib.members.HasWriter(record.ID(id)) && m.Status().Stage == open.Clean
}

// Stat describes id with its draft.
func (v Live) Stat(id ID) (info Info, err error) {
	stat := func(draft *chain.Draft, times open.Times) error {
		return v.lib.View(func(tx *Tx) (err error) {
			info, err = tx.Stat(id)
			overlay(&info, draft, times)
			return err
		})
	}
	if m := v.lib.members.Get(record.ID(id)); m != nil {
		err = m.Read(stat)
	} else {
		err = stat(nil, open.Times{})
	}
	return info, err
}

// Lookup describes what name stands for in dir, with its draft, and retains it.
func (v Live) Lookup(dir ID, name string) (info Info, err error) {
	l := v.lib
	var seen *view.State
	err = l.View(func(tx *Tx) error {
		seen = tx.view.State
		info, err = tx.lookup(dir, name)
		return err
	})
	if err != nil {
		return info, err
	}
	// Changes from here on are announced. One that came in between must be in the answer.
	id := info.ID
	v.Retain(id)
	if l.members.Get(record.ID(id)) == nil && l.status.current() == seen {
		return info, nil
	}
	if info, err = v.Stat(id); err != nil {
		v.Forget(id, 1)
	}
	return info, err
}

// Change is [Tx.Change] on id with its draft. A time of modification goes with
// the draft, so that a crash does not leave it on the old contents.
func (v Live) Change(id ID, user uint32, fn func(*Info)) (Info, error) {
	m := v.lib.members.Acquire(record.ID(id))
	defer v.lib.members.Release(m)
	err := v.Apply(func(tx *Tx) error {
		tx.As(user)
		return m.Retime(func(draft *chain.Draft, times *open.Times) error {
			_, err := tx.Change(id, func(info *Info) {
				stored := info.Modified
				overlay(info, draft, *times)
				fn(info)
				if draft != nil {
					times.Modified, info.Modified = info.Modified, stored
				}
			})
			return err
		})
	})
	if err != nil {
		return Info{}, err
	}
	return v.Stat(id)
}

// Release is [Member.Close] without waiting for the writer. The draft is on disk as
// soon as it would be after Close, but [Library.View] sees it only after Settle.
func (v Live) Release(m *Member) error {
	return m.close(func(w *open.Writer) error {
		queued, err := w.Leave()
		if !queued {
			return err
		}
		v.lib.longWork.noteUnsynced()
		if v.lib.members.QueueLen() < publishBatch && m.shared.Postpone() {
			return nil
		}
		// If this fails there is no one left to tell, so the draft stays queued.
		return m.outcome(v.lib.publishNow(m.shared))
	})
}

// Abort is Release for a Member whose user was cut off, and may not have finished.
// A member that they were rewriting keeps its old contents.
func (v Live) Abort(m *Member) error {
	return m.close(func(w *open.Writer) error {
		w.Abort(ErrStale)
		return nil
	})
}

// MayBeClosed reports whether m is being rewritten and nothing was written
// since its last [Member.Flush]. Only Release can tell that such a rewrite is finished.
func (v Live) MayBeClosed(m *Member) bool {
	status := m.shared.Status()
	return m.writer != nil && status.Rewrite && status.Stage == open.Flushed
}

// Settle makes every released draft part of the library.
func (v Live) Settle() error {
	l := v.lib
	if !l.members.HasFinished() {
		return nil
	}
	return l.WithRoom(func() error { return l.asWriter(l.publishQueued) })
}

// Sync is [Library.Sync], and takes in the members that were flushed but are yet to
// be released, unless they are being rewritten.
func (v Live) Sync() error { return v.lib.awaitReplica(v.lib.syncFlushed()) }
