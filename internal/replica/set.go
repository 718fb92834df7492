package replica

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/hostfs"
	"github.com/librfs/librfs/internal/replica/internal/bucket"
)

// The folders of a store that have a folder for each sender and each follower.
const (
	sendersFolder   = ".replicas"
	followersFolder = ".followers"

	// deletedPrefix starts the name of the folder of a deleted library's sender.
	deletedPrefix = ".deleted-"
)

// Set is the senders and followers of a store, by the names of their libraries. The store's
// owner tells it of each library that it opens, makes, renames or removes. It is safe for
// concurrent use.
//
// A library's own file says nothing of its replica, so a copy of that file never writes there.
type Set struct {
	dir      string
	readOnly bool
	tuning   *tuning

	changing sync.Mutex // one change of settings at a time

	mu        sync.Mutex
	senders   map[string]*sender
	followers map[string]*follower
	temporary string // holds the followers of a read-only store
}

// NewSet returns the set of the store in dir. One that is read-only sends nothing.
func NewSet(dir string, readOnly bool) *Set {
	return &Set{
		dir: dir, readOnly: readOnly, tuning: &defaultTuning,
		senders: map[string]*sender{}, followers: map[string]*follower{},
	}
}

func (s *Set) senderDir(name string) string { return filepath.Join(s.dir, sendersFolder, name) }

// Replicated returns the names under which a replica is set up.
func (s *Set) Replicated() []string {
	return slices.DeleteFunc(s.folders(), func(name string) bool { return strings.HasPrefix(name, deletedPrefix) })
}

func (s *Set) folders() (names []string) {
	entries, _ := os.ReadDir(filepath.Join(s.dir, sendersFolder)) // Most stores have none.
	for _, e := range entries {
		names = append(names, e.Name())
	}
	return names
}

// loadState returns the stored state for a library. If there is none the error wraps
// [fs.ErrNotExist].
func (s *Set) loadState(name string, lib *core.Library) (st state, err error) {
	err = load(filepath.Join(s.senderDir(name), stateFile), &st)
	if err == nil && st.Library != libraryID(lib) {
		err = fmt.Errorf("%s was the replica of another library of this name", st.URL)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("it is not replicated, because %s; "+
			"'librfs replicate LIB' with a bucket, or with --off, mends that", err.Error())
	}
	return st, err
}

// Opened starts the sender of a library that was just opened, if it has a replica. It makes
// no request unless there is something to send. exists says which libraries the store has.
func (s *Set) Opened(name string, lib Library, exists func(name string) bool) {
	if s.readOnly {
		return
	}
	s.halt(name)
	st, err := s.loadState(name, lib.Library)
	if errors.Is(err, fs.ErrNotExist) {
		// The file may have been deleted and brought back, or renamed on the host.
		orphans := s.orphans(lib, exists)
		if len(orphans) == 0 {
			return
		}
		if err = s.Renamed(orphans[0], name); err == nil {
			st, err = s.loadState(name, lib.Library)
		}
	}
	if err == nil {
		err = s.start(name, lib, st, nil)
	}
	if err != nil {
		lib.Warn(err)
	}
}

// orphans returns the names under which the file of lib was replicated, and that no library
// has now.
func (s *Set) orphans(lib Library, exists func(name string) bool) []string {
	return slices.DeleteFunc(s.folders(), func(name string) bool {
		if exists(name) {
			return true
		}
		st, err := s.loadState(name, lib.Library)
		return err != nil || st.Inode != lib.Inode || lib.Inode == 0
	})
}

func (s *Set) start(name string, lib Library, st state, env Environment) error {
	in, err := openFolder(s.senderDir(name))
	if err != nil {
		return err
	}
	started, err := startSender(lib, in, st, env, s.tuning)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.senders[name] = started
	return nil
}

func (s *Set) sender(name string) *sender {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.senders[name]
}

func (s *Set) halt(name string) {
	s.mu.Lock()
	halted := s.senders[name]
	delete(s.senders, name)
	s.mu.Unlock()
	if halted != nil {
		halted.halt()
	}
}

// Created sees to it that a library which was just made or recovered has no replica.
func (s *Set) Created(name string, lib Library, exists func(name string) bool) error {
	var errs []error
	for _, old := range append(s.orphans(lib, exists), name) {
		errs = append(errs, s.forget(old))
	}
	return errors.Join(errs...)
}

// Deleted ends the replica of a library that was deleted, and leaves the bucket as it is. If the
// file is kept for a while, the replica goes on when that is brought back.
func (s *Set) Deleted(name string, kept bool) error {
	s.halt(name)
	var st state
	if !kept || load(filepath.Join(s.senderDir(name), stateFile), &st) != nil {
		return s.forget(name)
	}
	return s.Renamed(name, deletedName(st.Inode))
}

func deletedName(inode uint64) string { return fmt.Sprint(deletedPrefix, inode) }

// DeletedURL returns the address of the replica that the file of a deleted library had, or "".
func (s *Set) DeletedURL(inode uint64) string {
	var st state
	if load(filepath.Join(s.senderDir(deletedName(inode)), stateFile), &st) != nil {
		return ""
	}
	return st.URL
}

// Purged drops the settings and the backlog of a deleted library whose file is gone for good.
// It takes no lock.
func (s *Set) Purged(inode uint64) error { return os.RemoveAll(s.senderDir(deletedName(inode))) }

// forget ends the replica of a library, and leaves the bucket as it is.
func (s *Set) forget(name string) error {
	s.halt(name)
	dir := s.senderDir(name)
	if _, err := os.Lstat(dir); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err := os.RemoveAll(dir); err != nil {
		return err
	}
	return hostfs.SyncFolder(filepath.Dir(dir))
}

// Renamed keeps a library's replica with it.
func (s *Set) Renamed(from, to string) error {
	if err := s.forget(to); err != nil {
		return err
	}
	err := os.Rename(s.senderDir(from), s.senderDir(to))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	s.mu.Lock()
	if moved := s.senders[from]; moved != nil {
		s.senders[to] = moved
		delete(s.senders, from)
	}
	s.mu.Unlock()
	return hostfs.SyncFolder(filepath.Dir(s.senderDir(to)))
}

func (s *Set) allSenders() map[string]*sender {
	s.mu.Lock()
	defer s.mu.Unlock()
	return maps.Clone(s.senders)
}

// Greet has each sender look once at its bucket, in the background, so that a writer which
// was replaced while it was away is fenced before anyone saves.
func (s *Set) Greet() {
	for _, one := range s.allSenders() {
		one.update(func() { one.lookFor = one.begun + 1 })
	}
}

// Finish sends what there is and does any upkeep that is due, for a process that is about to
// exit. It gives up on a link that is down. That is a warning, except for a synchronous replica.
func (s *Set) Finish(ctx context.Context, progress Progress) error {
	var errs []error
	for name, one := range s.allSenders() {
		if err := one.finish(ctx, true, progress); err != nil {
			errs = append(errs, fmt.Errorf("library %s: %w", name, err))
		}
	}
	return errors.Join(errs...)
}

// Follow makes a read-only library that follows the replica at url. It returns once that has
// a commit to show.
func (s *Set) Follow(ctx context.Context, name, url string, options core.Options, progress Progress) error {
	at, err := bucket.Parse(url)
	if err != nil {
		return err
	}
	dir, err := s.followerDir(name)
	if err != nil {
		return err
	}
	in, err := makeFolder(dir)
	if err != nil {
		return err
	}
	f, err := startFollower(ctx, in, at.String(), options, progress, s.tuning)
	if err != nil {
		_ = in.Close()
		_ = os.Remove(dir) // It stays if it has an earlier copy.
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.followers[name] = f
	return nil
}

func (s *Set) followerDir(name string) (dir string, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.readOnly {
		return filepath.Join(s.dir, followersFolder, name), nil
	}
	if s.temporary == "" {
		s.temporary, err = os.MkdirTemp("", "librfs-followers-")
	}
	return filepath.Join(s.temporary, followersFolder, name), err
}

func (s *Set) follower(name string) *follower {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.followers[name]
}

// Followed returns the library that Follow made under a name, or nil.
func (s *Set) Followed(name string) *core.Library {
	if f := s.follower(name); f != nil {
		return f.lib.Library
	}
	return nil
}

// FollowedNames returns the names of all such libraries.
func (s *Set) FollowedNames() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.followers))
}

// Close ends the followers, and any sender whose library was not closed first.
func (s *Set) Close() error {
	for _, one := range s.allSenders() {
		one.halt()
	}
	s.mu.Lock()
	followers := s.followers
	s.followers = map[string]*follower{}
	s.mu.Unlock()
	var errs []error
	for _, f := range followers {
		errs = append(errs, f.close())
	}
	return errors.Join(append(errs, os.RemoveAll(s.temporary))...)
}
