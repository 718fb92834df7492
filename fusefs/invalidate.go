//go:build linux

package fusefs

import (
	"errors"
	"io/fs"
	"sync"
	"time"

	"bazil.org/fuse"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/fusefs/internal/kernel"
)

func (s *Server) invalidate(batch ...kernel.Stale) {
	if err := s.conn.Invalidate(batch...); err != nil {
		s.log.Warn().Msgf("the invalidating process cannot run, so a kill may leave the mount hanging: %v", err)
	}
}

// invalidate drops what the kernel has cached of changes that did not come through it.
func (l *library) invalidate(changes ...core.Change) {
	var batch []kernel.Stale
	for _, c := range changes {
		if c.Contents {
			l.invalidations.Add(1)
		}
		// For chmod and chown the kernel goes by the owner that it last heard of, unless it has
		// to look the name up again.
		stale := kernel.Stale{Node: l.nodeID(c.ID), Name: c.Name, Expire: c.Owner}
		if c.Name != "" {
			if l.s.asked.mayHave(stale.Node, c.Name) {
				batch = append(batch, stale)
			}
			continue
		}
		cached := l.invalidateAttr(c.ID)
		if cached && c.Contents {
			batch = append(batch, stale)
		}
	}
	l.s.invalidate(batch...)
}

// invalidateAttr reports whether the kernel has the node.
//
// If it was told of a node that it does not have, then either its word of forgetting
// is on the way, or the reply to a look-up is. That reply may be out of date, and
// would be cached for good, so invalidateAttr waits to see which.
func (l *library) invalidateAttr(id core.ID) bool {
	const longestPause = time.Second
	for pause := 50 * time.Microsecond; ; pause *= 2 {
		err := l.s.conn.InvalidateAttr(l.nodeID(id))
		if !errors.Is(err, fuse.ErrNotCached) || !l.live.Retained(id) || pause > longestPause || !l.s.InUse() {
			return err == nil
		}
		time.Sleep(pause)
	}
}

// dropRefused drops the pages of a write that is about to fail. The kernel copies the bytes
// there before it sends them, and newer kernels go on showing them after an error.
//
// It keeps the last page locked until the reply if it has only a part of it. No one can read
// such a page, so dropRefused does not wait long for it.
func (m member) dropRefused(offset, length int64) {
	const lockedPageTime = 20 * time.Millisecond
	dropped := make(chan struct{})
	m.s.loop.running.Go(func() {
		defer close(dropped)
		m.s.invalidate(kernel.Stale{Node: m.node(), Offset: offset, Length: length})
	})
	select {
	case <-dropped:
	case <-time.After(lockedPageTime):
	}
}

// generations counts how often each directory was removed, for as long as the kernel
// remembers it. The kernel marks the inode as dead for good, so if a backout brings
// the ID back it must get another inode. It is safe for concurrent use.
type generations struct {
	mu      sync.Mutex
	removed map[core.ID]uint64
}

// of returns the generation of a directory that the caller has retained.
func (g *generations) of(id core.ID) uint64 {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.removed[id]
}

func (g *generations) advance(id core.ID) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.removed == nil {
		g.removed = map[core.ID]uint64{}
	}
	g.removed[id]++
}

// forget drops the count of id once the kernel has no inode of it.
func (g *generations) forget(id core.ID, live core.Live) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.removed[id] != 0 && !live.Retained(id) {
		delete(g.removed, id)
	}
}

// Refresh shows at once that libraries were removed or renamed through the store.
// Changes inside a library need no such call.
func (s *Server) Refresh() {
	for l, name := range s.libraries.all() {
		if lib, _ := s.store.Library(name); lib != l.lib {
			s.invalidate(kernel.Stale{Node: fuse.RootID, Name: name})
		}
		if err := l.lib.View(func(*core.Tx) error { return nil }); errors.Is(err, fs.ErrClosed) {
			s.libraries.drop(l)
		}
	}
}
