//go:build linux

package fusefs

import (
	"io"
	"maps"
	"math"
	"slices"
	"sync"
	"sync/atomic"

	"bazil.org/fuse"

	"github.com/librfs/librfs/core"
)

// handle is an open file or directory.
type handle interface {
	io.ReaderAt
	release() error
}

// memberHandle is an open member.
type memberHandle struct {
	*core.Member
	member member
	by     opener

	flushed   atomic.Bool // a descriptor was closed, and no write(2) has followed
	releasing atomic.Bool // its release was read, and is yet to be finished
	released  atomic.Bool
	latePages atomic.Bool // pages of a mapping came, and no FLUSH has followed
	heldUp    atomic.Bool // its release waits for an import

	// lostPages is set once pages of a mapping could not be written back. The kernel
	// keeps them as if they had been, and fails the close without a FLUSH.
	lostPages atomic.Bool
}

func (h *memberHandle) release() error {
	defer h.released.Store(true)
	// As a FLUSH would, this waits for long work, such as an import, before it finishes
	// the save. Readers of versions wait for finished saves.
	if live := h.member.live; h.latePages.Load() && !live.AwaitOthers(patience) {
		h.heldUp.Store(true)
		live.AwaitOthers(math.MaxInt64)
	}
	err := h.member.live.Release(h.Member)
	if h.lostPages.Load() {
		h.member.invalidate(core.Change{ID: h.member.id, Contents: true})
	}
	return err
}

// handles is the open files and directories. It is safe for concurrent use.
type handles struct {
	mu      sync.Mutex
	open    map[fuse.HandleID]handle
	members map[fuse.NodeID][]*memberHandle // oldest first
	writers map[*memberHandle]struct{}
	last    fuse.HandleID
}

// add enters h, and reports whether it is a member that no one else has open.
func (t *handles) add(h handle) (id fuse.HandleID, alone bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.open == nil {
		t.open, t.members = map[fuse.HandleID]handle{}, map[fuse.NodeID][]*memberHandle{}
		t.writers = map[*memberHandle]struct{}{}
	}
	t.last++
	t.open[t.last] = h
	file, ok := h.(*memberHandle)
	if !ok {
		return t.last, false
	}
	node := file.member.node()
	t.members[node] = append(t.members[node], file)
	if file.by.write {
		t.writers[file] = struct{}{}
	}
	return t.last, len(t.members[node]) == 1
}

func (t *handles) get(id fuse.HandleID) handle {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.open[id]
}

func (t *handles) remove(id fuse.HandleID) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if file, ok := t.open[id].(*memberHandle); ok {
		node := file.member.node()
		t.members[node] = slices.DeleteFunc(t.members[node], func(other *memberHandle) bool { return other == file })
		if len(t.members[node]) == 0 {
			delete(t.members, node)
		}
		delete(t.writers, file)
	}
	delete(t.open, id)
}

func (t *handles) takeAll() []handle {
	t.mu.Lock()
	defer t.mu.Unlock()
	all := slices.Collect(maps.Values(t.open))
	t.open, t.members, t.writers = nil, nil, nil
	return all
}

// hasLostPages reports whether the kernel may have pages of a node that the member lacks.
func (t *handles) hasLostPages(node fuse.NodeID) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.ContainsFunc(t.members[node], func(h *memberHandle) bool { return h.lostPages.Load() })
}

// newest returns the last opened of those handles of a node that pick chooses, or nil.
func (t *handles) newest(node fuse.NodeID, pick func(*memberHandle) bool) *memberHandle {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, h := range slices.Backward(t.members[node]) {
		if !h.releasing.Load() && pick(h) {
			return h
		}
	}
	return nil
}

// writersWhere returns the members open for writing that pick chooses.
func (t *handles) writersWhere(pick func(*memberHandle) bool) (picked []*memberHandle) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for h := range t.writers {
		if pick(h) {
			picked = append(picked, h)
		}
	}
	return picked
}
