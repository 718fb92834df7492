package replica

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/replica/internal/bucket"
)

// Control is what a user can do about the replica of one library.
type Control struct {
	set  *Set
	name string
	lib  Library

	// Env is the user's. A sender that cannot reach its bucket borrows it until it ends.
	Env Environment

	Progress Progress

	// Warn is told of what the user must know, though nothing failed. At first it is the
	// library's, which in a mount leads to the log.
	Warn func(error)
}

// Control returns the controls for an open library of the store.
func (s *Set) Control(name string, lib Library) *Control {
	return &Control{set: s, name: name, lib: lib, Warn: lib.Warn}
}

var errOff = errors.New("it has no replica; 'librfs replicate LIB s3://BUCKET/PREFIX' starts one")

// Settings start replication or change it. What is left out stays as it is.
type Settings struct {
	URL          string
	CreateBucket bool
	TakeOver     bool
	Sync         *bool
	Retain       time.Duration
}

// Set applies settings. If that makes the library the bucket's writer, the sending starts in
// the background; see [Control.Wait].
func (c *Control) Set(ctx context.Context, settings Settings) error {
	if err := c.changeable(); err != nil {
		return err
	}
	if settings.Retain != 0 && settings.Retain < c.set.tuning.grace {
		return fmt.Errorf("a replica is retained for at least %v minutes", c.set.tuning.grace.Minutes())
	}
	c.set.changing.Lock()
	defer c.set.changing.Unlock()
	st := state{Format: format, Library: libraryID(c.lib.Library)}
	old := c.set.sender(c.name)
	if old != nil {
		st = old.currentState()
	}
	if settings.URL == "" && old == nil {
		return errOff
	}
	at, err := bucket.Parse(cmp.Or(settings.URL, st.URL))
	if err != nil {
		return err
	}
	if old != nil && at.String() != st.URL {
		return fmt.Errorf("it has a replica in %s; end that first, with --off", st.URL)
	}
	st.URL = at.String()
	if old != nil && settings.URL == "" && !settings.TakeOver {
		old.change(settings.apply) // This must work in an outage, to end --sync.
		return old.save()
	}
	return c.attach(ctx, old, st, settings)
}

func (settings Settings) apply(st *state) {
	st.Retain = cmp.Or(settings.Retain, st.Retain)
	if settings.Sync != nil {
		st.Sync = *settings.Sync
	}
}

func (c *Control) changeable() error {
	switch {
	case c.set.follower(c.name) != nil:
		return errors.New("it follows a bucket; to make a writer of it, use 'librfs recover --from'")
	case c.set.readOnly:
		return core.ErrReadOnly
	}
	return nil
}

// attach makes sure that the library is the writer of st.URL. old is its sender so far, or nil.
func (c *Control) attach(ctx context.Context, old *sender, st state, settings Settings) error {
	b, err := connect(ctx, st.URL, c.Env, st.Service, new(bucket.Activity))
	if err != nil {
		return err
	}
	err = probe(ctx, b)
	if errors.Is(err, bucket.ErrNoBucket) && !settings.CreateBucket {
		return fmt.Errorf("%w; --create-bucket makes it", err)
	}
	if errors.Is(err, bucket.ErrNoBucket) {
		if err = b.Create(ctx); err == nil {
			err = probe(ctx, b)
		}
	}
	if err != nil {
		return err
	}
	if old != nil {
		why, err := look(ctx, b, old.currentState)
		if why != "" {
			old.fence(why)
		}
		switch why = cmp.Or(why, st.Fenced); {
		case err != nil && !errors.Is(err, errLost):
			return err
		case why != "" && !settings.TakeOver:
			return fmt.Errorf("this copy is %w", fenced(why))
		case why == "" && err == nil:
			old.borrow(c.Env)
			old.change(func(st *state) {
				settings.apply(st)
				st.Service = b.Service
			})
			return old.save()
		}
	}
	fresh := state{
		Format: format, URL: st.URL, Service: b.Service, Sync: st.Sync, Retain: st.Retain,
		Library: st.Library, Inode: c.lib.Inode,
	}
	settings.apply(&fresh)
	return c.becomeWriter(ctx, b, fresh, st.Sent, settings.TakeOver)
}

// becomeWriter claims the log. sent is the last commit that the library sent before, if any.
func (c *Control) becomeWriter(ctx context.Context, b *bucket.Bucket, st state, sent core.Mark, takeOver bool) error {
	// No writer may be fenced for the sake of one that cannot keep its state.
	in, err := makeFolder(c.set.senderDir(c.name))
	if err != nil {
		return err
	}
	defer in.Close()
	defer os.Remove(in.Name()) // That works only if it is still empty.
	if err := in.save(stateFile+".trial", st); err != nil {
		return err
	}
	last, err := c.lastCommit()
	if err := errors.Join(err, in.Remove(stateFile+".trial")); err != nil {
		return err
	}
	chosen := st.Retain != 0
	previous, err := claim(ctx, b, &st, last, takeOver)
	if err != nil {
		return err
	}
	c.set.halt(c.name)
	if err := in.Remove(backlogFile); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := in.save(stateFile, st); err != nil {
		return err
	}
	c.lib.Freeze(nil)
	switch {
	case st.Supersedes:
		c.Warn(setAside(st.URL, previous, "lacks"))
	case takeOver && previous.Commit != 0 && !previous.Equal(last) && !previous.Equal(sent):
		// The library is further on, but it may have come there by another way.
		c.Warn(setAside(st.URL, previous, "may lack"))
	}
	if !chosen && st.Retain != DefaultRetention {
		c.Warn(fmt.Errorf("%s reaches back further than the default retention, so it is retained for %d days; "+
			"--retain changes that", st.URL, st.Retain/day))
	}
	return c.set.start(c.name, c.lib, st, c.Env)
}

func setAside(url string, previous core.Mark, lacks string) error {
	return fmt.Errorf("%s went on to %s, which this library %s; until that expires, "+
		"'librfs recover NEWLIB --from %[1]s --until %[4]s' gets it back",
		url, describe(previous), lacks, previous.Time.Format(time.RFC3339Nano))
}

func (c *Control) lastCommit() (core.Mark, error) {
	snapshot, err := c.lib.Snapshot()
	if err != nil {
		return core.Mark{}, err
	}
	defer snapshot.Release()
	return snapshot.Mark(), nil
}

// borrow has the sender use env from now on.
func (s *sender) borrow(env Environment) {
	if len(env) > 0 {
		s.update(func() { s.env, s.bucket = env, nil })
	}
}

// Wait returns once the bucket has every commit so far and all that they rest on, or why
// it has not.
func (c *Control) Wait(ctx context.Context) error {
	s := c.set.sender(c.name)
	if s == nil {
		_, err := c.Status()
		return cmp.Or(c.changeable(), err, errOff)
	}
	syncErr := c.lib.Live(nil).Sync()
	last, err := c.lastCommit()
	if err != nil {
		return err
	}
	if err := c.waitFor(ctx, s, last); err != nil {
		s.giveUp(last)
		return err
	}
	if syncErr != nil { // It may have been only the wait of a synchronous replica.
		return c.lib.Sync()
	}
	return nil
}

func (c *Control) waitFor(ctx context.Context, s *sender, last core.Mark) error {
	b, err := c.look(ctx, s)
	if err != nil {
		return err
	}
	if st := s.currentState(); st.Fenced != "" {
		return fmt.Errorf("this copy is %w", fenced(st.Fenced))
	}
	w := waiting{commit: last.Commit, progress: c.Progress}
	err = s.wait(ctx, w)
	if err != nil && ctx.Err() == nil && !errors.Is(err, ErrFenced) && !errors.Is(err, core.ErrDamaged) {
		s.borrow(c.Env) // They have just worked.
		w.outage = s.tuning.syncWait
		err = s.wait(ctx, w)
	}
	if err != nil {
		return err
	}
	if _, err := s.audit(ctx, b, s.currentState(), c.Warn); err != nil {
		return err
	}
	return s.wait(ctx, w)
}

// look asks the bucket, as the user, whether s is still the writer, and fences it if not.
func (c *Control) look(ctx context.Context, s *sender) (*bucket.Bucket, error) {
	s.mu.Lock()
	env := s.env
	s.mu.Unlock()
	if len(c.Env) > 0 {
		env = c.Env
	}
	st := s.currentState()
	if st.Fenced != "" {
		return nil, nil
	}
	b, err := connect(ctx, st.URL, env, st.Service, new(bucket.Activity))
	if err != nil {
		return nil, err
	}
	why, err := look(ctx, b, s.currentState)
	if why != "" {
		s.fence(why)
	}
	return b, err
}

// Off ends replication, and leaves the bucket as it is. It first sends what there is, if it
// can, and returns how things stood then.
func (c *Control) Off(ctx context.Context) (Status, error) {
	if err := c.changeable(); err != nil {
		return Status{}, err
	}
	c.set.changing.Lock()
	defer c.set.changing.Unlock()
	s := c.set.sender(c.name)
	if s == nil {
		return Status{State: Off}, c.set.forget(c.name)
	}
	_ = c.lib.Sync() // A library that cannot commit, or cannot send, may end its replica too.
	last, err := c.lastCommit()
	if err != nil {
		return Status{}, err
	}
	sent := s.wait(ctx, waiting{commit: last.Commit, silence: s.tuning.patience, progress: c.Progress}) == nil
	if ctx.Err() != nil {
		return Status{}, ctx.Err()
	}
	s.halt()
	if st := s.currentState(); sent && st.Fenced == "" {
		soon, cancel := context.WithTimeout(ctx, s.tuning.patience)
		defer cancel()
		if b, err := s.connection(soon); err == nil {
			_ = st.putEnd(soon, b) // Without it, the next writer just needs --take-over.
		}
	}
	c.lib.Freeze(nil)
	return s.status(), c.set.forget(c.name)
}

// Destroyed is called once the library's free space is overwritten. The backlog then gives up
// that data too, and the bucket gets an image without it.
func (c *Control) Destroyed() error {
	s := c.set.sender(c.name)
	if s == nil {
		return nil
	}
	last, err := c.lastCommit()
	if err != nil {
		return err
	}
	return s.destroyed(last)
}

// Status tells how the replica stands, as far as this store knows. It makes no request.
func (c *Control) Status() (Status, error) {
	if f := c.set.follower(c.name); f != nil {
		return f.currentStatus(), nil
	}
	if s := c.set.sender(c.name); s != nil {
		return s.status(), nil
	}
	last, err := c.lastCommit()
	if err != nil {
		return Status{}, err
	}
	st, err := c.set.loadState(c.name, c.lib.Library)
	if errors.Is(err, fs.ErrNotExist) {
		return Status{State: Off, Commit: last.Commit}, nil
	}
	if err != nil {
		return Status{}, err
	}
	return st.status(last, oldestNoted(filepath.Join(c.set.senderDir(c.name), backlogFile), st.Sent), c.set.tuning), nil
}

// Look is Status after asking the bucket who its writer is, for a few seconds at most.
func (c *Control) Look(ctx context.Context) (Status, error) {
	status, err := c.Status()
	if err != nil || status.State == Off || status.State == Fenced || c.set.follower(c.name) != nil {
		return status, err
	}
	soon, cancel := context.WithTimeoutCause(ctx, c.set.tuning.patience, silent(status.URL))
	defer cancel()
	var problem error
	if s := c.set.sender(c.name); s != nil {
		_, problem = c.look(soon, s)
		status = s.status()
	} else {
		problem = c.lookWithoutSender(soon, &status)
	}
	if problem != nil && status.State != Fenced {
		status.Problem = problem.Error()
	}
	if errors.Is(problem, errLost) || errors.Is(problem, bucket.ErrNoBucket) {
		status.State = Behind
	}
	return status, ctx.Err()
}

func (c *Control) lookWithoutSender(ctx context.Context, status *Status) error {
	st, err := c.set.loadState(c.name, c.lib.Library)
	if err != nil {
		return err
	}
	b, err := connect(ctx, st.URL, c.Env, st.Service, new(bucket.Activity))
	if err != nil {
		return err
	}
	why, err := look(ctx, b, func() state { return st })
	if why != "" {
		status.State, status.Problem = Fenced, why
	}
	return err
}
