//go:build linux

package fusefs

import (
	"io/fs"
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

func (l *library) entry(info core.Info) fuse.LookupResponse {
	id := l.nodeID(info.ID)
	return fuse.LookupResponse{Node: id, EntryValid: forever, Attr: attrOf(info, uint64(id), forever)}
}

// apply runs fn as a transaction of the user uid.
func (m member) apply(uid uint32, fn func(*core.Tx) error) error {
	return m.live.Apply(func(tx *core.Tx) error {
		tx.As(uid)
		return fn(tx)
	})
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
	return m.entry(info).Attr, err
}

func (m member) lookup(name string) (fuse.LookupResponse, error) {
	if name == core.CheckpointsName || name == core.VersionsName {
		dir, err := m.live.Stat(m.id)
		if err != nil {
			return fuse.LookupResponse{}, err
		} else if name == core.CheckpointsName && m.id == core.Root || name == core.VersionsName && dir.Parent == core.Root {
			return m.s.enterView(&viewRoot{fsys: m.lib.FS(), name: member{m.library, core.Root}.path()}, path.Join(dir.Name, name), 0)
		}
	}
	info, err := m.live.Lookup(m.id, name)
	return m.entry(info), err
}

func (m member) readlink() (target string, err error) {
	err = m.lib.View(func(tx *core.Tx) error {
		target, err = tx.ReadLink(m.id)
		return err
	})
	return target, err
}

func (m member) open(by opener) (handle, error) {
	opened, err := m.live.Open(m.id, by.write, by.uid, by.made)
	if err != nil {
		return nil, err
	}
	return &memberHandle{opened, m}, nil
}

func (m member) list() (listing, error) {
	info, err := m.live.Stat(m.id)
	parent := fuse.RootID
	if m.id != core.Root {
		parent = m.nodeID(info.Parent)
	}
	return &memberListing{member: m, entries: dots(uint64(m.nodeID(m.id)), uint64(parent))}, err
}

// memberListing reads each batch from the present state, after the last name of
// the batch before. It holds no state open, and stays right as the directory
// changes.
type memberListing struct {
	member
	entries []fuse.Dirent
	after   string
	lost    error // told last, so that all that is readable comes first
}

func (l *memberListing) next() ([]fuse.Dirent, error) {
	entries := l.entries
	l.entries = nil
	err := l.lib.View(func(tx *core.Tx) error {
		for e, err := range tx.List(l.id, l.after) {
			if err != nil {
				l.lost = err
				continue
			}
			entries, l.after = append(entries, fuse.Dirent{Inode: uint64(l.nodeID(e.ID)), Type: direntType(e.Type), Name: e.Name}), e.Name
			if len(entries) == listBatch {
				break
			}
		}
		return nil
	})
	if err == nil && len(entries) == 0 {
		err = l.lost
	}
	return entries, err
}

func (*memberListing) close() error { return nil }

func direntType(mode fs.FileMode) fuse.DirentType {
	switch mode.Type() {
	case 0:
		return fuse.DT_File
	case fs.ModeDir:
		return fuse.DT_Dir
	case fs.ModeSymlink:
		return fuse.DT_Link
	}
	return fuse.DT_Unknown
}
