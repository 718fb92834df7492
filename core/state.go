package core

import (
	"io/fs"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/header"
	"github.com/librfs/librfs/core/internal/index"
)

// The library's own trees carry LBIDs that no member can have.
const (
	descriptorsOwner = -1 - iota
	orphansOwner
	bitmapOwner
	historyOwner
	sharesOwner
	checkpointsOwner
)

// contents is what a library holds, and what a checkpoint keeps.
type contents struct {
	descriptors index.Tree // by ID, each followed by its attributes
	orphans     index.Tree // the IDs that have lost their last name
	history     index.Tree // the settings, then the line of each name
	shares      index.Tree // the runs that more than one chain has
	header.Counts
	expiry   int64
	settings *atomic.Pointer[settings] // read from history when first needed
}

func storedTree(root block.Pointer, owner int64) index.Tree {
	return index.Tree{Root: index.Ref{Pointer: root}, Owner: owner}
}

func contentsOf(c header.Contents) contents {
	return contents{
		descriptors: storedTree(c.Descriptors, descriptorsOwner),
		orphans:     storedTree(c.Orphans, orphansOwner),
		history:     storedTree(c.History, historyOwner),
		shares:      storedTree(c.Shares, sharesOwner),
		Counts:      c.Counts,
		expiry:      c.Expiry,
		settings:    new(atomic.Pointer[settings]),
	}
}

// stored returns the stored form of c, whose nodes are all stored.
func (c *contents) stored() header.Contents {
	return header.Contents{
		Counts: c.Counts, Expiry: c.expiry,
		Descriptors: c.descriptors.Root.Pointer, Orphans: c.orphans.Root.Pointer,
		History: c.history.Root.Pointer, Shares: c.shares.Root.Pointer,
	}
}

// state is the library after some transaction. It never changes once installed.
type state struct {
	contents
	checkpoints index.Tree // by name, after the journal's folder
	nextID      ID
	maxSize     int64

	pinned, held, journaled int64 // as in the header

	commit  int64 // the commit that it will be part of
	users   header.Users
	dirty   int  // nodes that are not stored
	changed bool // since the last commit
}

// stateAfter returns the state that h recorded, as the start of the next commit.
func stateAfter(h header.Header) *state {
	return &state{
		contents: contentsOf(h.Contents), checkpoints: storedTree(h.Checkpoints, checkpointsOwner),
		nextID: ID(h.NextID), maxSize: h.MaxSize, pinned: h.Pinned, held: h.Held, journaled: h.Journaled,
		commit: h.Commit + 1,
	}
}

func (s *state) trees() []*index.Tree {
	return []*index.Tree{&s.descriptors, &s.orphans, &s.history, &s.shares, &s.checkpoints}
}

// header returns the header of s, whose nodes are all stored. The caller is the
// writer.
func (l *Library) header(s *state) header.Header {
	return header.Header{
		UUID: l.uuid, Commit: s.commit, Time: time.Now(), Users: s.users, MaxSize: s.maxSize, NextID: int64(s.nextID),
		Contents: s.stored(), Pinned: s.pinned, Held: s.held, Journaled: s.journaled,
		Checkpoints: s.checkpoints.Root.Pointer, Bitmap: l.bitmap.Root.Pointer,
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
	// The journal finds what a commit wrote by comparing it with the one before.
	durable, readers := l.durable.Commit-bitIf(l.behind != nil, 1), slices.Sorted(maps.Keys(l.readers))
	l.mu.Unlock()
	l.space.Reclaim(durable, readers)
}
