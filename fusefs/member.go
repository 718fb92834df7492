//go:build linux

package fusefs

import (
	"iter"
	"path"
	"syscall"

	"bazil.org/fuse"

	"github.com/librfs/librfs/core"
)

// member is a node in a library: a member, or a directory. Nothing is kept for
// one, since its node ID says where it is.
type member struct {
	*library
	id core.ID
}

// member returns the node of id, or the error for changing what id is instead.
func (s *Server) member(id fuse.NodeID) (member, error) {
	switch {
	case id&viewBit != 0 || s.store == nil:
		return member{}, syscall.EROFS
	case id == fuse.RootID:
		return member{}, errTopLevel
	}
	s.libraries.mu.RLock()
	defer s.libraries.mu.RUnlock()
	l := s.libraries.byTag[uint64(id)>>tagShift]
	if l == nil {
		return member{}, syscall.ESTALE
	}
	return member{l, core.ID(id) & core.MaxID}, nil
}

func (m member) node() fuse.NodeID { return m.nodeID(m.id) }

// entry is for a member that the caller has retained for the kernel.
func (l *library) entry(info core.Info) fuse.LookupResponse {
	entry := fuse.LookupResponse{Node: l.nodeID(info.ID), EntryValid: l.lifetime(), Attr: l.attrOf(info)}
	if info.IsDir() {
		entry.Generation = l.generations.of(info.ID)
	}
	return entry
}

func (l *library) attrOf(info core.Info) fuse.Attr {
	id, lifetime := l.nodeID(info.ID), l.lifetime()
	if info.IsDir() && l.s.retries.expectedAt(id) {
		lifetime = 0
	}
	return attrOf(info, uint64(id), lifetime)
}

// changeNames is apply for a request that holds the lock of the directory m, and that
// the kernel can try again.
func (m member) changeNames(r *fuse.Header, deleting bool, fn func(*core.Tx) error) error {
	if err := m.mayChange(r); err != nil {
		return err
	}
	m.s.awaitReleases(m.owns)
	return m.apply(r, deleting, fn)
}

// apply runs fn as a transaction of the caller.
func (m member) apply(r *fuse.Header, deleting bool, fn func(*core.Tx) error) error {
	return m.begin(r.Pid, deleting).Apply(func(tx *core.Tx) error {
		tx.As(r.Uid)
		return fn(tx)
	})
}

// child returns what has a name in the directory m, if that can be told.
func (m member) child(name string) (member, bool) {
	var entry core.Info
	err := m.lib.View(func(tx *core.Tx) (err error) {
		entry, err = tx.Lookup(m.id, name)
		return err
	})
	return member{m.library, entry.ID}, err == nil
}

func (m member) path() string {
	m.s.libraries.mu.RLock()
	name := m.name
	m.s.libraries.mu.RUnlock()
	_ = m.lib.View(func(tx *core.Tx) error { // A closed library leaves just its name.
		name = path.Join(name, tx.Path(m.id))
		return nil
	})
	return name
}

func (m member) attr() (fuse.Attr, error) {
	info, err := m.live.Stat(m.id)
	return m.attrOf(info), err
}

func reserved(name string) bool { return name == core.CheckpointsName || name == core.VersionsName }

func (m member) lookup(name string) (fuse.LookupResponse, error) {
	if reserved(name) {
		dir, err := m.live.Stat(m.id)
		if err != nil {
			return fuse.LookupResponse{}, err
		}
		if name == core.CheckpointsName && m.id == core.Root || name == core.VersionsName && dir.Parent == core.Root {
			root := &viewRoot{fsys: m.lib.FS(), name: member{m.library, core.Root}.path(), lib: m.lib, tag: m.tag}
			return m.s.enterView(view{root: root, name: path.Join(dir.Name, name)})
		}
	}
	info, err := m.live.Lookup(m.id, name)
	if err != nil {
		return fuse.LookupResponse{}, err
	}
	if m.live.RetainedOnce(info.ID) {
		m.s.prefill.note(m.nodeID(info.ID), &info)
	}
	return m.entry(info), nil
}

func (m member) readlink() (target string, err error) {
	err = m.lib.View(func(tx *core.Tx) error {
		target, err = tx.ReadLink(m.id)
		return err
	})
	return target, err
}

func (m member) open(by opener) (handle, error) {
	if by.write && !by.made {
		m.s.awaitReleases(m.opened) // This is another save.
		m.writeBackBeforeReplacing()
		m.beginOverwrite(by.thread)
	}
	opened, err := m.live.Open(m.id, by.write, by.uid, by.made)
	if err != nil {
		return nil, err
	}
	return &memberHandle{Member: opened, member: m, by: by}, nil
}

func (m member) list() (listing, error) {
	info, err := m.live.Stat(m.id)
	parent := fuse.RootID
	if m.id != core.Root {
		parent = m.nodeID(info.Parent)
	}
	return memberListing{m, parent}, err
}

// memberListing reads from the present state at each request. It holds no state
// open, and stays right as the directory changes.
type memberListing struct {
	member
	parent fuse.NodeID
}

func (l memberListing) dots() (self, parent uint64) { return uint64(l.node()), uint64(l.parent) }

func (l memberListing) after(name string) iter.Seq2[fuse.Dirent, error] {
	return func(yield func(fuse.Dirent, error) bool) {
		err := l.lib.View(func(tx *core.Tx) (lost error) {
			for e, err := range tx.List(l.id, name) {
				if err != nil {
					lost = err // It is told last, so that all that is readable comes first.
					continue
				}
				if !yield(fuse.Dirent{Inode: uint64(l.nodeID(e.ID)), Type: direntType(e.Type), Name: e.Name}, nil) {
					return nil
				}
			}
			return lost
		})
		if err != nil {
			yield(fuse.Dirent{}, err)
		}
	}
}

func (memberListing) close() error { return nil }
