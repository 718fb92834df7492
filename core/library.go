package core

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"sync"
	"time"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/header"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/journal"
	"github.com/librfs/librfs/core/internal/open"
	"github.com/librfs/librfs/core/internal/space"
)

// Library is an open library. It is safe for concurrent use.
//
// Its locks are taken in the order drafting, committer, writer, a member's, mu.
type Library struct {
	device blockdev.Device
	path   string
	uuid   [16]byte
	blocks *block.Store
	trees  *index.Reader
	chains *chain.Store
	tuning tuning
	warn   func(error)

	members  *open.Table
	watchers watchers
	longWork longWork

	drafting sync.RWMutex // held for writing while blocks are being moved

	committer sync.Mutex      // held for a whole commit
	pair      int             // the header pair that holds the last commit
	journal   *journal.Writer // attached by the first write, if there is one
	low       bool            // the warning of low space has been given
	mirrored  bool            // the other pair needs no copy of it at Close

	writer      sync.Mutex       // held by the write transaction, but not across a disk sync
	space       *space.Allocator // loaded by the first write; set under mu as well
	bitmap      index.Tree
	unjournaled bool  // the journal is being switched off, and need not be attached
	promised    int64 // quads, for the state's unstored nodes

	mu      sync.Mutex
	state   *state
	durable header.Header
	readers map[int64]int // by commit
	timer   *time.Timer   // set while a commit is scheduled
	refusal error         // why nothing may be written
	behind  error         // why the journal lacks the last commit
	closing error         // set once nothing more is accepted
	stuck   error         // why the last commit failed, short of the sync
	closed  bool
	commits int64

	acknowledged int64 // the last commit that both the disk and the journal have
}

// Create makes an empty library on device, whatever that held, and opens it.
// The root takes its mode and owner from root. The library takes the device
// over, unless there is an error.
func Create(device blockdev.Device, root Info, options Options) (*Library, error) {
	if options.ReadOnly {
		return nil, ErrReadOnly
	}
	h := header.Header{NextID: int64(Root)}
	_, _ = rand.Read(h.UUID[:]) // It never fails.
	if _, err := device.WriteAt(make([]byte, block.First*block.Size), 0); err != nil {
		return nil, err
	}
	if err := device.Reserve(0, MinSize/2); err != nil {
		return nil, err
	}
	l := newLibrary(device, h, options)
	root.Mode = fs.ModeDir | root.Mode&settableBits
	err := l.Update(func(tx *Tx) error {
		d, err := tx.newDescriptor(root)
		if err != nil {
			return err
		}
		tx.add(d)
		return tx.done()
	})
	if err == nil {
		err = l.mirror()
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
	survey, err := header.Read(device)
	if err != nil {
		return nil, err
	}
	l := newLibrary(device, survey.Header, options)
	l.pair, l.mirrored = survey.Pair, true
	if survey.Doubtful() {
		l.warn(block.Damaged("two copies of the header are unreadable; opened at commit %d of %s, and a later commit may be lost",
			survey.Commit, survey.Time.Format(time.RFC3339)))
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
		device:  device,
		path:    options.Path,
		uuid:    h.UUID,
		blocks:  block.NewStore(device, h.UUID),
		tuning:  *options.tuning,
		warn:    options.Warn,
		state:   stateAfter(h),
		durable: h,
		bitmap:  bitmapTree(h.Bitmap),
		readers: map[int64]int{},

		acknowledged: h.Commit,
	}
	l.members = open.NewTable(open.Library{
		Writable: l.writable, NewDraft: l.newDraft, Abandoned: l.announceAbandoned, Unused: l.scheduleFreeing,
	})
	l.blocks.Commit.Store(l.state.commit)
	l.trees = &index.Reader{Store: l.blocks, Pool: options.Cache.index}
	l.chains = &chain.Store{Index: l.trees, Pool: options.Cache.data, Unstored: &options.Cache.unstored, Ahead: &options.Cache.ahead}
	if options.ReadOnly {
		l.refusal = ErrReadOnly
	}
	return l
}

// UUID returns the random identity that the library got at creation.
func (l *Library) UUID() [16]byte { return l.uuid }

// writable returns why the library cannot be written, or nil.
func (l *Library) writable() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return cmp.Or(l.refusal, l.closing, l.behind, l.stuck)
}

// fail turns the library read-only. After a failed sync there is no telling what
// the disk holds, and a second try that succeeded would prove nothing.
func (l *Library) fail(cause error) error {
	err := fmt.Errorf("the library is %w until it is opened again, because a commit failed: %w", ErrReadOnly, cause)
	l.mu.Lock()
	l.refusal = err
	l.mu.Unlock()
	l.warn(err)
	return fmt.Errorf("committing: %w", cause)
}

// Retire makes an empty library refuse every change from now on, so that it can
// be deleted with nothing lost. If it holds anything the error wraps ErrNotEmpty.
func (l *Library) Retire() error {
	return l.asWriter(func() error {
		return l.transact(func(tx *Tx) error {
			root, err := tx.stored(Root)
			if err != nil {
				return err
			} else if !root.ref.IsZero() {
				return ErrNotEmpty
			} else if tx.state.pinned != 0 {
				return fmt.Errorf("%w: it has checkpoints", ErrNotEmpty)
			}
			l.mu.Lock()
			defer l.mu.Unlock()
			l.refusal = fs.ErrClosed
			return nil
		})
	})
}

// Close commits all that was applied or written, and closes the device. A
// member that was truncated and is still open keeps its old contents.
func (l *Library) Close() error {
	l.writer.Lock()
	l.mu.Lock()
	closed := l.closing != nil
	l.closing = fs.ErrClosed
	l.mu.Unlock()
	l.writer.Unlock()
	if closed {
		return fs.ErrClosed
	}
	l.members.QueueWhere(open.Patch)
	err := l.Sync()
	l.committer.Lock()
	defer l.committer.Unlock()
	// There is no later commit, so a draft that stands in the way is given up now.
	for attempt := 1; err != nil && attempt < maxAttempts && l.commitAll(nil) != nil; {
		attempt++
	}
	if errors.Is(err, ErrJournal) {
		// What was accepted matters more. The gap shows at the next write.
		err = errors.Join(err, l.detachJournal(), l.commitAll(nil))
	}
	l.members.Close(fs.ErrClosed)
	l.mu.Lock()
	written := l.refusal == nil && l.space != nil
	l.mu.Unlock()
	if err == nil && written {
		if err = l.commitAll(nil); err == nil {
			err = errors.Join(l.space.Trim(true), l.mirror())
		}
	}
	l.shut()
	l.chains.Ahead.Forget(l.chains)
	return errors.Join(err, l.detachJournal(), l.device.Close())
}

// mirror puts the last commit in the other pair too, so that a library at rest
// has four copies of it.
func (l *Library) mirror() error {
	if l.mirrored {
		return nil
	}
	l.mirrored = true
	return header.Write(l.device, l.durable, 1-l.pair)
}

func (l *Library) shut() {
	l.writer.Lock()
	defer l.writer.Unlock()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closed, l.refusal, l.closing = true, fs.ErrClosed, fs.ErrClosed
	if l.timer != nil {
		l.timer.Stop()
	}
}
