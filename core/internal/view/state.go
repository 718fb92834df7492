package view

import (
	"sync/atomic"
	"time"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/header"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/policy"
	"github.com/librfs/librfs/core/internal/record"
)

// Contents is what a library holds, and what a checkpoint keeps.
type Contents struct {
	Descriptors index.Tree // by ID, each followed by its attributes
	Orphans     index.Tree // the IDs that have lost their last name
	History     index.Tree // the settings, then the history of each name
	Shares      index.Tree // the runs that more than one chain has
	header.Counts
	Expiry int64 // as in the header

	settings *atomic.Pointer[policy.Settings] // read from History when first needed
}

// ForgetSettings has the settings read anew, after they were changed.
func (c *Contents) ForgetSettings() { c.settings = new(atomic.Pointer[policy.Settings]) }

// ContentsOf undoes [Contents.Stored].
func ContentsOf(c header.Contents) Contents {
	return Contents{
		Descriptors: record.StoredTree(c.Descriptors, index.DescriptorsOwner),
		Orphans:     record.StoredTree(c.Orphans, index.OrphansOwner),
		History:     record.StoredTree(c.History, index.HistoryOwner),
		Shares:      record.StoredTree(c.Shares, index.SharesOwner),
		Counts:      c.Counts,
		Expiry:      c.Expiry,
		settings:    new(atomic.Pointer[policy.Settings]),
	}
}

// Stored returns the stored form of c, whose nodes are all stored.
func (c *Contents) Stored() header.Contents {
	return header.Contents{
		Counts: c.Counts, Expiry: c.Expiry,
		Descriptors: c.Descriptors.Root.Pointer, Orphans: c.Orphans.Root.Pointer,
		History: c.History.Root.Pointer, Shares: c.Shares.Root.Pointer,
	}
}

// State is the library after some transaction. It never changes once installed.
type State struct {
	Contents
	Checkpoints index.Tree // by name, after the journal's folder
	Moments     index.Tree // by commit
	HeldList    index.Tree // the blocks that only checkpoints and moments have
	NextID      record.ID
	MaxSize     int64

	Pinned, Held, Journaled int64 // as in the header
	header.Past

	// Last is the last commit, which is a moment without being stored as one. Once
	// LastDecided is set it has been stored, or can no longer be: it is still readable, but
	// its blocks may be on their way to being free.
	Last        record.Moment
	LastDecided bool

	timeline *atomic.Pointer[Timeline] // read when first needed

	Commit  int64 // the commit that it will be part of
	Users   header.Users
	Dirty   int  // nodes that are not stored
	Changed bool // since the last commit
}

// StateAfter returns the state that h recorded, as the start of the next commit.
func StateAfter(h header.Header) *State {
	return &State{
		Contents: ContentsOf(h.Contents), Checkpoints: record.StoredTree(h.Checkpoints, index.CheckpointsOwner),
		NextID: record.ID(h.NextID), MaxSize: h.MaxSize, Pinned: h.Pinned, Held: h.Held, Journaled: h.Journaled,
		Moments:  record.StoredTree(h.Moments, index.MomentsOwner),
		HeldList: record.StoredTree(h.HeldList, index.HeldListOwner),
		Past:     h.Past, Last: record.MomentOf(&h), timeline: new(atomic.Pointer[Timeline]),
		Commit: h.Commit + 1,
	}
}

// Next is StateAfter for the header of s. It keeps what s has already read.
func (s *State) Next(h header.Header) *State {
	next := StateAfter(h)
	next.settings, next.timeline = s.settings, s.timeline
	return next
}

// Trees returns all the trees of s.
func (s *State) Trees() []*index.Tree {
	return []*index.Tree{&s.Descriptors, &s.Orphans, &s.History, &s.Shares, &s.Checkpoints, &s.Moments, &s.HeldList}
}

// Header returns the header of s, whose nodes are all stored.
func (s *State) Header(uuid [16]byte, bitmap block.Pointer) header.Header {
	return header.Header{
		UUID: uuid, Commit: s.Commit, Time: time.Now(), Users: s.Users, MaxSize: s.MaxSize, NextID: int64(s.NextID),
		Contents: s.Stored(), Pinned: s.Pinned, Held: s.Held, Journaled: s.Journaled,
		Past: s.Past, Moments: s.Moments.Root.Pointer, HeldList: s.HeldList.Root.Pointer,
		Checkpoints: s.Checkpoints.Root.Pointer, Bitmap: bitmap,
	}
}
