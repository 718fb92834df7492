package catalog

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/hostfs"
	"github.com/librfs/librfs/internal/replica"
)

var errFollows = fmt.Errorf("it is %w, and stays as it is, while it follows a bucket", core.ErrReadOnly)

func (s *Store) exists(name string) bool {
	_, err := os.Lstat(s.path(name))
	return !errors.Is(err, fs.ErrNotExist)
}

// forReplica returns an open library as package replica needs it.
func (s *Store) forReplica(name string, open openLibrary) replica.Library {
	intact := func() error {
		if open.file != nil && open.file.isReplaced() {
			return ErrReplaced
		}
		return nil
	}
	return replica.Library{
		Library: open.Library, Inode: hostfs.Inode(s.path(name)), Warn: s.libraryOptions(name).Warn, Intact: intact,
	}
}

// Replica returns the controls for a library's copy in a bucket, whether or not it has one.
func (s *Store) Replica(name string) (*replica.Control, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	lib, err := s.library(name)
	if err != nil {
		return nil, about(name, err)
	}
	return s.replicas.Control(name, s.forReplica(name, openLibrary{lib, s.libraries[name].file})), nil
}

// ReplicaStatus tells how a library stands with its replica. It makes no request.
func (s *Store) ReplicaStatus(name string) (replica.Status, error) {
	control, err := s.Replica(name)
	if err != nil {
		return replica.Status{}, err
	}
	status, err := control.Status()
	return status, about(name, err)
}

// DeletedReplica returns the address of a deleted library's replica, or "" if it had none.
func (s *Store) DeletedReplica(d Deleted) string { return s.replicas.DeletedURL(d.inode) }

// ResumeReplicas is for an owner that stays. It opens each library that has a replica, which
// then sends any backlog, and finds out whether another writer has taken over.
func (s *Store) ResumeReplicas() {
	if s.options.ReadOnly {
		return
	}
	for _, name := range s.replicas.Replicated() {
		if _, err := s.Library(name); err != nil && s.options.Warn != nil {
			s.options.Warn(fmt.Errorf("%w, so nothing is sent to its replica", err))
		}
	}
	s.replicas.Greet()
}

// FinishReplicas is for an owner that is about to close the store. Close sends the last commits
// too, but this can be interrupted, shows progress, and lets new images be made and old
// objects be deleted. progress may be nil.
func (s *Store) FinishReplicas(ctx context.Context, progress func(done, total int64)) error {
	return s.replicas.Finish(ctx, progress)
}

// Follow adds a read-only library that follows the replica at url, until the store is closed.
// progress, which may be nil, is told of the bytes of the first copy.
func (s *Store) Follow(ctx context.Context, name, url string, progress func(done, total int64)) error {
	if err := checkName(name); err != nil {
		return about(name, err)
	}
	if s.exists(name) || s.replicas.Followed(name) != nil {
		return about(name, fmt.Errorf("%w; give the replica another name, or use another store", fs.ErrExist))
	}
	options := s.libraryOptions(name)
	options.Path = ""
	return about(name, s.replicas.Follow(ctx, name, url, options, progress))
}
