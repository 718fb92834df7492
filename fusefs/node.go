//go:build linux

package fusefs

import (
	"errors"
	"io/fs"
	"math"
	"syscall"
	"time"

	"bazil.org/fuse"

	"github.com/librfs/librfs/core"
)

// forever is how long the kernel may cache what it is told of every change to.
const forever = 365 * 24 * time.Hour

// node is what the kernel knows by a node ID: the store, a member or directory of
// a library, or a file of a read-only view.
type node interface {
	path() string
	attr() (fuse.Attr, error)
	lookup(name string) (fuse.LookupResponse, error)
	list() (listing, error)
	open(by opener) (handle, error)
	readlink() (string, error)
	xattr(name string) ([]byte, error)
	xattrs() ([]string, error)
}

func (s *Server) node(id fuse.NodeID) (node, error) {
	switch {
	case id == fuse.RootID:
		return s.root, nil
	case id&viewBit != 0:
		return s.views.get(id)
	}
	return s.member(id)
}

func (s *Server) lookup(r *fuse.LookupRequest) error {
	n, err := s.node(r.Node)
	if err != nil {
		return err
	}
	s.asked.add(r.Node, r.Name)
	entry, err := n.lookup(r.Name)
	// The kernel may remember an absence if it would be told of its end. A reserved name
	// comes and goes as its directory moves between levels, and no one tells of that.
	if m, inLibrary := n.(member); inLibrary && errors.Is(err, fs.ErrNotExist) && !reserved(r.Name) {
		entry, err = fuse.LookupResponse{EntryValid: m.lifetime()}, nil
	}
	if err == nil {
		s.conn.RespondEntry(&r.Header, &entry)
	}
	return err
}

func (s *Server) forget(id fuse.NodeID, n uint64) {
	if id&viewBit != 0 {
		s.views.forget(id, n)
	} else if m, err := s.member(id); err == nil {
		m.live.Forget(m.id, int64(n))
		m.generations.forget(m.id, m.live)
	}
}

func (s *Server) getattr(r *fuse.GetattrRequest) error {
	n, err := s.node(r.Node)
	if err != nil {
		return err
	}
	if m, ok := n.(member); ok {
		m.waitIfRetrying(&r.Header)
	}
	attr, err := n.attr()
	if err == nil {
		s.conn.RespondAttr(&r.Header, &attr)
	}
	return err
}

func (s *Server) readlink(r *fuse.ReadlinkRequest) error {
	n, err := s.node(r.Node)
	if err != nil {
		return err
	}
	target, err := n.readlink()
	if err == nil {
		r.Respond(target)
	}
	return err
}

func (s *Server) statfs(r *fuse.StatfsRequest) error {
	const unit = 1024
	answer := fuse.StatfsResponse{Bsize: unit, Frsize: unit, Namelen: core.MaxName}
	if m, err := s.member(r.Node); err == nil {
		stats, err := m.lib.Stats()
		if err != nil {
			return err
		}
		answer.Bavail = uint64(stats.AvailableBytes+stats.WaitingBytes+stats.YieldingBytes) / unit
		answer.Blocks, answer.Bfree = answer.Bavail+uint64(stats.UsedBytes-stats.YieldingBytes)/unit, answer.Bavail
		answer.Ffree = answer.Bavail
		answer.Files = answer.Ffree + uint64(stats.Members+stats.Directories)
	} else if s.store != nil {
		var host syscall.Statfs_t
		if err := syscall.Statfs(s.store.Dir(), &host); err != nil {
			return &fs.PathError{Op: "statfs", Path: s.store.Dir(), Err: err}
		}
		answer.Bsize, answer.Frsize = uint32(host.Bsize), uint32(host.Frsize)
		answer.Blocks, answer.Bfree, answer.Bavail = host.Blocks, host.Bfree, host.Bavail
		answer.Files, answer.Ffree = host.Files, host.Ffree
	}
	r.Respond(&answer)
	return nil
}

func attrOf(info core.Info, inode uint64, lifetime time.Duration) fuse.Attr {
	return fuse.Attr{
		Valid: lifetime, Inode: inode, Mode: info.Mode, Uid: info.UID, Gid: info.GID, Rdev: info.Device,
		Size: uint64(info.Size), Blocks: 2 * uint64(info.Blocks), BlockSize: maxTransfer,
		Nlink: uint32(min(info.Links, math.MaxUint32)),
		Atime: info.Accessed, Mtime: info.Modified, Ctime: info.Changed,
	}
}
