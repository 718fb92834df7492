package replica

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/replica/internal/bucket"
)

const (
	placeFile   = "follower.json"
	copyFile    = "copy"
	scratchFile = "scratch"

	// A follower asks for the next entry by name, which costs least. Once in so many times
	// it lists the log, to learn if that entry has been and gone.
	listEvery = 30

	// faultPause is the wait after a missing or damaged object, in polls.
	faultPause = 10
)

// followerState is what a follower keeps beside its copy.
type followerState struct {
	Format  int            `json:"format"`
	URL     string         `json:"url"`
	Service bucket.Service `json:"service"`
	Place   place          `json:"place"`
	Whole   bool           `json:"whole"` // the copy is at Place, and not on its way from there
}

// follower keeps a local copy of a library at the end of a replica's log.
type follower struct {
	lib      *core.Follower
	folder   folder
	options  core.Options
	tuning   *tuning
	activity bucket.Activity
	stop     context.CancelFunc
	running  sync.WaitGroup

	// Only one goroutine at a time uses these.
	cursor   cursor
	state    followerState
	seenETag string // of the entry at the cursor, when it was last listed

	mu      sync.Mutex
	status  Status
	current time.Time // when it was last known to be at the end
}

// startFollower returns once there is a commit to show. If the bucket is away, that is the
// one which an earlier follower left in the folder.
func startFollower(
	ctx context.Context, in folder, url string, options core.Options, progress Progress, t *tuning,
) (*follower, error) {
	f := &follower{folder: in, options: options, tuning: t}
	err := load(f.path(placeFile), &f.state)
	resumed := err == nil && f.state.URL == url && f.state.Whole && f.open() == nil
	if resumed {
		f.cursor.place, f.current = f.state.Place, f.state.Place.Mark.Time
		soon, cancel := context.WithTimeoutCause(ctx, t.patience, silent(url))
		err = f.connect(soon)
		if err == nil {
			_, err = list(soon, f.cursor.bucket, logFolder, logName(f.cursor.Seq))
		}
		cancel()
		if err == nil {
			err = f.catchUp(ctx)
		}
		if errors.Is(err, errOtherLibrary) {
			resumed = false
			_ = f.lib.Close() // It is about to be deleted.
		} else if err != nil {
			options.Warn(fmt.Errorf("it shows %s until the bucket can be read: %s",
				describe(f.state.Place.Mark), err.Error()))
		}
	}
	if !resumed {
		if err = f.build(ctx, url, progress); err != nil {
			return nil, err
		}
	}
	f.report(err)
	running, stop := context.WithCancel(context.Background())
	f.stop = stop
	f.running.Go(func() { f.run(running, err) })
	return f, nil
}

func (f *follower) path(name string) string { return filepath.Join(f.folder.Name(), name) }

func (f *follower) connect(ctx context.Context) error {
	b, err := connect(ctx, f.state.URL, nil, f.state.Service, &f.activity)
	if err == nil {
		f.cursor.bucket, f.state.Service = b, b.Service
	}
	return err
}

func (f *follower) createFile(name string) (*blockdev.File, error) {
	if err := os.Remove(f.path(name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	return blockdev.Create(f.path(name))
}

func (f *follower) open() error {
	device, err := blockdev.Open(f.path(copyFile))
	if err != nil {
		return err
	}
	scratch, err := f.createFile(scratchFile)
	if err != nil {
		return errors.Join(err, device.Close())
	}
	if f.lib, err = core.OpenFollower(device, scratch, f.options); err != nil {
		return errors.Join(err, device.Close(), scratch.Close())
	}
	return nil
}

// build makes the copy anew. An earlier one goes only once this is whole.
func (f *follower) build(ctx context.Context, url string, progress Progress) error {
	if f.state.URL != url {
		f.state.Service = bucket.Service{}
	}
	f.state.Format, f.state.URL, f.cursor = format, url, cursor{}
	if err := f.connect(ctx); err != nil {
		return err
	}
	const newCopy = copyFile + ".new"
	device, err := f.createFile(newCopy)
	if err != nil {
		return err
	}
	defer os.Remove(f.path(newCopy))
	var done int64
	lib, err := core.Recover(ctx, device, core.Recovery{
		Fill: func(replay *core.Replay) error {
			f.cursor.replay = replay
			return f.cursor.build(ctx, f.options.Warn)
		},
		Progress: func(bytes int) {
			done += int64(bytes)
			if progress != nil {
				progress(done, 0)
			}
		},
	}, core.Options{ReadOnly: true, Cache: f.options.Cache, Warn: f.options.Warn})
	if err != nil {
		return errors.Join(err, device.Close())
	}
	if err := errors.Join(lib.Close(), f.save(false)); err != nil {
		return err
	}
	if err := f.folder.Rename(newCopy, copyFile); err != nil {
		return err
	}
	if err := f.save(true); err != nil {
		return err
	}
	return f.open()
}

func (f *follower) save(whole bool) error {
	f.state.Whole = whole
	if whole {
		f.state.Place = f.cursor.place
	}
	return f.folder.save(placeFile, f.state)
}

func (f *follower) run(ctx context.Context, err error) {
	warned := err != nil
	for polls := 1; ; polls++ {
		pause := f.tuning.poll
		if isFaulty(err) {
			pause *= faultPause
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
		switch {
		case err != nil:
			if err = f.connect(ctx); err == nil {
				err = f.catchUp(ctx)
			}
		case polls%listEvery == 0:
			err = f.catchUp(ctx)
		default:
			err = f.poll(ctx)
			if isFaulty(err) {
				err = f.catchUp(ctx)
			}
		}
		if err != nil && !warned && ctx.Err() == nil {
			f.options.Warn(fmt.Errorf("it stays at %s for now: %s", describe(f.state.Place.Mark), err.Error()))
		}
		warned = err != nil
		f.report(err)
	}
}

// report makes known how the last look at the bucket went.
func (f *follower) report(err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	at := f.state.Place.Mark.Commit
	f.status = Status{State: Following, URL: f.state.URL, Commit: at, Sent: at}
	if err != nil {
		f.status.Problem = err.Error()
	} else {
		f.current = time.Now()
	}
}

func (f *follower) currentStatus() Status {
	f.mu.Lock()
	defer f.mu.Unlock()
	status, lag := f.status, time.Since(f.current)
	status.LagSeconds = seconds(lag)
	if lag >= f.tuning.longBehind {
		status.State = Behind
	}
	return status
}

// poll takes in the entries that have come since the last look. It shows what it has after
// a poll's time, even if the writer never pauses.
func (f *follower) poll(ctx context.Context) error {
	c := &f.cursor
	next := func() (*entry, error) {
		e, err := getEntry(ctx, c.bucket, logName(c.Seq+1), c.Seq+1)
		if errors.Is(err, bucket.ErrMissing) {
			return nil, nil
		}
		return e, err
	}
	e, err := next()
	if e == nil {
		return err
	}
	began := time.Now()
	err = f.advance(ctx, func() (err error) {
		for e != nil && time.Since(began) < f.tuning.poll {
			if err := c.apply(ctx, e); err != nil {
				return err
			}
			e, err = next()
		}
		return err
	})
	if e != nil && err == nil {
		return f.catchUp(ctx) // That fetches many at a time.
	}
	return err
}

// catchUp goes to the end of the log from wherever the copy is, by an image if need be.
func (f *follower) catchUp(ctx context.Context) error {
	c := &f.cursor
	if atEnd, err := f.isAtEnd(ctx); atEnd || err != nil {
		return err
	}
	inv, err := takeInventory(ctx, c.bucket)
	if err != nil {
		return err
	}
	restart := func() error {
		if faults, err := c.start(ctx, inv); err != nil {
			return errors.Join(append(faults, err)...)
		}
		return c.follow(ctx, inv)
	}
	return f.advance(ctx, func() error {
		if c.void || inv.lastSeq() <= c.Seq {
			return restart()
		}
		err := c.follow(ctx, inv)
		if errors.Is(err, errAstray) {
			return restart()
		}
		inv.images = slices.DeleteFunc(inv.images, func(o object) bool { return o.first <= c.Seq })
		if isFaulty(err) && len(inv.images) > 0 {
			return restart()
		}
		return err
	})
}

// isAtEnd reports whether the log ends in the entry that the copy has reached. If the prefix
// was emptied and used again, it may end in another of the same number.
func (f *follower) isAtEnd(ctx context.Context) (bool, error) {
	c := &f.cursor
	objects, err := list(ctx, c.bucket, logFolder, logName(c.Seq-1))
	if len(objects) != 1 || objects[0].first != c.Seq || !f.state.Whole {
		return false, err
	}
	if objects[0].ETag != f.seenETag {
		e, err := getEntry(ctx, c.bucket, objects[0].Name, c.Seq)
		if err != nil || e.Library != c.Library || len(e.Records) > 0 && !e.last().Equal(c.Mark) {
			return false, err
		}
		f.seenETag = objects[0].ETag
	}
	return true, nil
}

// advance has fn move the cursor, and shows the commit that it reaches, even if it then fails.
func (f *follower) advance(ctx context.Context, fn func() error) error {
	if err := f.save(false); err != nil {
		return err
	}
	c := &f.cursor
	var stopped error
	err := f.lib.Advance(ctx, func(replay *core.Replay) error {
		c.replay = replay
		stopped = fn()
		if c.torn || c.void {
			return stopped
		}
		return nil
	})
	if err != nil {
		c.void = c.void || !c.torn // The header could not be written.
		return err
	}
	return errors.Join(stopped, f.save(true))
}

func (f *follower) close() error {
	f.stop()
	f.running.Wait()
	if !f.state.Whole && f.lib.Restore() == nil {
		// The link broke in the middle of an entry, and may still be down at the next start.
		f.cursor.place = f.state.Place
		_ = f.save(true) // Otherwise the copy is made anew.
	}
	return errors.Join(f.lib.Close(), f.folder.Close())
}
