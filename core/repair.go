package core

import (
	"context"
	"errors"

	"github.com/librfs/librfs/core/internal/edit"
	"github.com/librfs/librfs/core/internal/fsck"
	"github.com/librfs/librfs/core/internal/header"
	"github.com/librfs/librfs/core/internal/record"
)

// LostName is the sublibrary into which Repair puts what it salvages.
const LostName = "LOST"

// Repair makes a damaged library sound, in one commit, and says what it did.
//
// It rebuilds damaged indexes from their readable parts, corrects counters and
// frees leaked blocks. A member that has lost its name, its descriptor or some of
// its bytes moves to the sublibrary LOST, with zeros for the bytes that are gone.
// An old version that is damaged goes there too. No readable data is discarded. A
// checkpoint never changes, so a damaged one stays so until it is deleted. If the
// device fails to read, as opposed to returning wrong bytes, Repair stops.
// Writers wait until it is done.
func (l *Library) Repair(ctx context.Context, progress func(done, total int64)) (actions []string, err error) {
	if progress == nil {
		progress = func(int64, int64) {}
	}
	before, err := l.status.pin()
	if err != nil {
		return nil, err
	}
	defer l.status.unpin(before.Commit)
	actions, moved, err := l.repairAndCommit(ctx, progress)
	err = errors.Join(err, l.View(func(after *Tx) error {
		l.announce(before, after.view.State, nil)
		return nil
	}))
	for _, name := range moved {
		l.watchers.tell(Change{ID: ID(name.Dir), Name: name.Name}, nil)
	}
	return actions, err
}

func (l *Library) repairAndCommit(
	ctx context.Context, progress func(done, total int64),
) ([]string, []fsck.Name, error) {
	end, _ := l.beginLongWork() // A library that cannot commit needs the repair most.
	defer end()
	l.committer.Lock()
	defer l.committer.Unlock()
	l.dropHostCache()
	actions, moved, err := l.repairState(ctx, progress)
	if err != nil {
		return actions, moved, err
	}
	// The limit must not keep a repair from its commit.
	l.allocator().SetMaxSize(0)
	defer l.restoreMaxSize()
	if err := l.commitAll(nil); err != nil {
		return actions, moved, err
	}
	return actions, moved, l.committer.mirror(l.device, l.status.lastCommit())
}

func (l *Library) repairState(ctx context.Context, progress func(done, total int64)) ([]string, []fsck.Name, error) {
	l.writer.Lock()
	defer l.writer.Unlock()
	if err := l.status.writable(); err != nil {
		return nil, nil, err
	}
	defer l.restoreMaxSize()
	defer l.dropStaleDrafts(l.status.current())
	return fsck.Repair(ctx, fsck.Library{
		Device: l.device, Blocks: l.blocks,
		Allocator: l.allocator, StartAllocator: l.startAllocator, KeepOnly: l.keepOnly,
		StoreState: func() (h header.Header, err error) {
			if l.allocator() != nil {
				err = l.storeState()
			}
			return l.header(l.status.current()), err
		},
		Transact: func(fn func(*edit.Tx, fsck.Mkdir) error) error {
			return l.transact(func(tx *Tx) error {
				return fn(&tx.edit, func(name string, access record.Access) (record.ID, error) {
					info, err := tx.Create(Root, name, infoOfAccess(access))
					return record.ID(info.ID), err
				})
			})
		},
	}, progress)
}
