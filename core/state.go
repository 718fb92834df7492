package core

import (
	"io/fs"
	"maps"
	"slices"

	"github.com/librfs/librfs/core/internal/header"
	"github.com/librfs/librfs/core/internal/index"
)

// The library's own trees carry LBIDs that no member can have.
const (
	descriptorsOwner = -1 - iota
	orphansOwner
	bitmapOwner
)

// state is the library after some transaction. It never changes once installed.
type state struct {
	descriptors index.Tree // by ID, each followed by its attributes
	orphans     index.Tree // the IDs that have lost their last name
	header.Counts
	nextID  ID
	maxSize int64

	commit  int64 // the commit that it will be part of
	dirty   int   // nodes that are not stored
	changed bool  // since the last commit
}

// stateAfter returns the state that h recorded, as the start of the next commit.
func stateAfter(h header.Header) *state {
	return &state{
		descriptors: index.Tree{Root: index.Ref{Pointer: h.Descriptors}, Owner: descriptorsOwner},
		orphans:     index.Tree{Root: index.Ref{Pointer: h.Orphans}, Owner: orphansOwner},
		Counts:      h.Counts,
		nextID:      ID(h.NextID),
		maxSize:     h.MaxSize,
		commit:      h.Commit + 1,
	}
}

func (s *state) trees() []*index.Tree { return []*index.Tree{&s.descriptors, &s.orphans} }

// header returns the header of s, whose nodes are all stored.
func (s *state) header() header.Header {
	return header.Header{
		Commit:      s.commit,
		MaxSize:     s.maxSize,
		NextID:      int64(s.nextID),
		Counts:      s.Counts,
		Descriptors: s.descriptors.Root.Pointer,
		Orphans:     s.orphans.Root.Pointer,
	}
}

func (l *Library) current() *state {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.state
}

// pin returns the present state, and keeps its blocks from reuse until unpin.
func (l *Library) pin() (*state, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return nil, fs.ErrClosed
	}
	l.readers[l.state.commit]++
	return l.state, nil
}

func (l *Library) unpin(commit int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.readers[commit]--; l.readers[commit] == 0 {
		delete(l.readers, commit)
	}
}

// reclaim frees the blocks that neither a reader nor the last commit can reach.
func (l *Library) reclaim() {
	l.mu.Lock()
	durable, readers := l.durable.Commit, slices.Sorted(maps.Keys(l.readers))
	l.mu.Unlock()
	l.space.Reclaim(durable, readers)
}
