package core

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"sync"
	"sync/atomic"
	"time"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/header"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/moment"
	"github.com/librfs/librfs/core/internal/open"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/space"
)

// Library is an open library. It is safe for concurrent use.
type Library struct {
	// These never change.
	device blockdev.Device
	blocks *block.Store
	trees  *index.Reader
	chains *chain.Store
	uuid   [16]byte
	tuning tuning
	warn   func(error)

	// Each of the rest has its own lock. They stand in the order in which those are
	// taken; docs/architecture.md has the whole order.

	drafting  sync.RWMutex // shared by writes to drafts; Compact keeps them out
	committer committer
	writer    writer
	members   *open.Table
	status    status
	space     atomic.Pointer[space.Allocator] // set once, by the first write
	watchers  watchers
	longWork  longWork
	activity  moment.Activity

	replicator atomic.Pointer[Replicator]
	inFlux     atomic.Bool
	path       atomic.Pointer[string] // as in Options
}

// Create makes an empty library on device, whatever that held, and opens it.
// The root takes its mode and owner from root. The library takes the device
// over, unless there is an error.
func Create(device blockdev.Device, root Info, options Options) (*Library, error) {
	if options.ReadOnly {
		return nil, ErrReadOnly
	}
	h := header.Header{NextID: int64(record.Root)}
	_, _ = rand.Read(h.UUID[:]) // It never fails.
	if _, err := device.WriteAt(make([]byte, block.First*block.Size), 0); err != nil {
		return nil, err
	}
	if err := device.Reserve(0, MinSize/2); err != nil {
		return nil, err
	}
	l := newLibrary(device, h, options)
	root.Mode = fs.ModeDir | root.Mode&record.SettableBits
	err := l.Update(func(tx *Tx) error {
		d, err := tx.newDescriptor(root)
		if err != nil {
			return err
		}
		tx.edit.Add(d)
		return tx.edit.Done()
	})
	if err == nil {
		err = l.committer.mirror(l.device, l.status.lastCommit())
	}
	if err != nil {
		l.shut()
		return nil, err
	}
	return l, nil
}

// Open opens the library on device, reading only its header. The library takes
// the device over, unless there is an error.
func Open(device blockdev.Device, options Options) (*Library, error) {
	copies, err := header.Read(device)
	if err != nil {
		return nil, err
	}
	l := newLibrary(device, copies.Header, options)
	l.committer.pair, l.committer.mirrored = copies.Pair, true
	if copies.Doubtful() {
		l.warn(block.Damaged("two copies of the header are unreadable; "+
			"opened at commit %d of %s, and a later commit may be lost",
			copies.Commit, copies.Time.Format(time.RFC3339)))
	}
	return l, nil
}

func newLibrary(device blockdev.Device, h header.Header, options Options) *Library {
	if options.Cache == nil {
		options.Cache = NewCache(DefaultCacheSize)
	}
	if options.tuning == nil {
		options.tuning = &defaultTuning
	}
	if options.Warn == nil {
		options.Warn = func(error) {}
	}
	l := &Library{
		device: device,
		uuid:   h.UUID,
		blocks: block.NewStore(device, h.UUID),
		tuning: *options.tuning,
		warn:   options.Warn,
	}
	l.path.Store(&options.Path)
	l.writer.bitmap = record.BitmapTree(h.Bitmap)
	l.status.start(h, l.commitInBackground)
	l.activity.Want() // Whoever opens a library starts something new.
	l.members = open.NewTable(open.Library{
		Writable: l.status.writable, NewDraft: l.newDraft, Abandoned: l.announceAbandoned, Unused: l.scheduleFreeing,
	})
	l.blocks.Commit.Store(l.status.current().Commit)
	l.trees = &index.Reader{Store: l.blocks, Pool: options.Cache.index}
	l.chains = &chain.Store{
		Index: l.trees, Pool: options.Cache.data, Unstored: &options.Cache.unstored,
		Ahead: &options.Cache.ahead, MaxWaiting: l.tuning.maxWaiting,
	}
	if options.ReadOnly {
		l.status.refuse(ErrReadOnly)
	}
	return l
}

// UUID returns the random identity that the library got at creation.
func (l *Library) UUID() [16]byte { return l.uuid }

// fail turns the library read-only. After a failed sync there is no telling what
// the disk holds, and a second try that succeeded would prove nothing.
func (l *Library) fail(cause error) error {
	err := fmt.Errorf("the library is %w until it is opened again, because a commit failed: %w", ErrReadOnly, cause)
	l.status.refuse(err)
	l.warn(err)
	return fmt.Errorf("committing: %w", cause)
}

// Retire makes an empty library refuse every change from now on, so that it can
// be deleted with nothing lost. If it holds anything the error wraps ErrNotEmpty.
func (l *Library) Retire() error {
	return l.asWriter(func() error {
		return l.transact(func(tx *Tx) error {
			root, err := tx.view.Descriptor(record.Root)
			if err != nil {
				return err
			}
			if !root.Ref.IsZero() {
				return ErrNotEmpty
			}
			if tx.view.State.Pinned != 0 {
				return fmt.Errorf("%w: it has checkpoints", ErrNotEmpty)
			}
			l.Freeze(fs.ErrClosed) // Close still commits the deletions that emptied it.
			return nil
		})
	})
}

// Close commits all that was applied or written, and closes the device. A
// member that was truncated and is still open keeps its old contents.
func (l *Library) Close() error {
	l.writer.Lock()
	closed := l.status.beginClose()
	l.writer.Unlock()
	if closed {
		return fs.ErrClosed
	}
	l.members.QueueWhere(open.Patch)
	err := l.commit()
	l.committer.Lock()
	defer l.committer.Unlock()
	// There is no later commit, so a draft that stands in the way is given up now.
	for attempt := 1; err != nil && attempt < maxAttempts && l.commitAll(nil) != nil; {
		attempt++
	}
	if errors.Is(err, ErrJournal) {
		// What was accepted matters more. The gap shows at the next write.
		err = errors.Join(err, l.detachJournal())
		err = errors.Join(err, l.commitAll(nil))
	}
	l.members.Close(fs.ErrClosed)
	written := l.status.refused() == nil && l.allocator() != nil
	if err == nil && written {
		if err = l.commitAll(nil); err == nil {
			err = errors.Join(l.allocator().Trim(true), l.committer.mirror(l.device, l.status.lastCommit()))
		}
	}
	err = errors.Join(err, l.withReplicator(Replicator.Close))
	l.shut()
	l.chains.Ahead.Forget(l.chains)
	return errors.Join(err, l.detachJournal(), l.device.Close())
}

// shut refuses all further use, and commits nothing.
func (l *Library) shut() {
	l.writer.Lock()
	defer l.writer.Unlock()
	l.status.shut()
}
