//go:build linux

package fusefs

import (
	"errors"
	"io/fs"
	"syscall"

	"bazil.org/fuse"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
)

// add runs fn, which makes an entry in the directory that the request names, and
// retains the result for the kernel. fn gets the caller as the owner, and the
// group that a set-group-ID directory hands down.
func (s *Server) add(
	r *fuse.Header, info core.Info, fn func(*core.Tx, core.ID, core.Info) (core.Info, error),
) (member, fuse.LookupResponse, error) {
	dir, err := s.member(r.Node)
	if err != nil {
		return member{}, fuse.LookupResponse{}, err
	}
	var made core.Info
	change := dir.changeNames
	if info.Mode.Type() == fs.ModeSocket { // The kernel does not try a bind(2) again.
		change = dir.apply
	}
	err = change(r, false, func(tx *core.Tx) error {
		parent, err := tx.Stat(dir.id)
		if err != nil {
			return err
		}
		info.UID, info.GID = r.Uid, r.Gid
		if parent.Mode&fs.ModeSetgid != 0 {
			info.GID = parent.GID
			if info.IsDir() {
				info.Mode |= fs.ModeSetgid
			}
		}
		made, err = fn(tx, dir.id, info)
		return err
	})
	if err != nil {
		return member{}, fuse.LookupResponse{}, err
	}
	// A command may change it before it is retained, and would not tell of that.
	m := member{dir.library, made.ID}
	m.live.Retain(m.id)
	if made, err = m.live.Stat(m.id); err != nil {
		m.live.Forget(m.id, 1)
		return member{}, fuse.LookupResponse{}, err
	}
	return m, m.entry(made), nil
}

func (s *Server) make(r *fuse.Header, name string, info core.Info) (member, fuse.LookupResponse, error) {
	return s.add(r, info, func(tx *core.Tx, dir core.ID, info core.Info) (core.Info, error) {
		return tx.Create(dir, name, info)
	})
}

func (s *Server) create(r *fuse.CreateRequest) error {
	s.asked.add(r.Node, r.Name) // It is the one request that may make a name with no look-up first.
	m, entry, err := s.make(&r.Header, r.Name, core.Info{Mode: r.Mode &^ fs.ModeType})
	if errors.Is(err, fs.ErrExist) && r.Flags&fuse.OpenExclusive == 0 {
		return errRetry // A command has just made it.
	} else if err != nil {
		return err
	}
	by := openerOf(&r.Header, r.Flags)
	by.made = true
	opened, err := s.openFile(m, by)
	if err != nil {
		m.live.Forget(m.id, 1)
		return err
	}
	s.conn.RespondCreate(&r.Header, &entry, opened)
	return nil
}

func (s *Server) mkdir(r *fuse.MkdirRequest) (err error) {
	var entry fuse.LookupResponse
	if r.Node == fuse.RootID && s.store != nil {
		def := catalog.Definition{Root: core.Info{Mode: r.Mode, UID: r.Uid, GID: r.Gid}}
		if _, err = s.store.Create(r.Name, def); err == nil {
			entry, err = s.root.lookup(r.Name)
		}
	} else {
		_, entry, err = s.make(&r.Header, r.Name, core.Info{Mode: r.Mode})
	}
	if err == nil {
		s.conn.RespondEntry(&r.Header, &entry)
	}
	return err
}

func (s *Server) mknod(r *fuse.MknodRequest) error {
	_, entry, err := s.make(&r.Header, r.Name, core.Info{Mode: r.Mode &^ fs.ModeIrregular, Device: r.Rdev})
	if err == nil {
		s.conn.RespondEntry(&r.Header, &entry)
	}
	return err
}

func (s *Server) symlink(r *fuse.SymlinkRequest) error {
	_, entry, err := s.add(&r.Header, core.Info{}, func(tx *core.Tx, dir core.ID, info core.Info) (core.Info, error) {
		return tx.Symlink(dir, r.NewName, info, r.Target)
	})
	if err == nil {
		s.conn.RespondEntry(&r.Header, &entry)
	}
	return err
}

func (s *Server) link(r *fuse.LinkRequest) error {
	old, _, err := s.sameLibrary(r.OldNode, r.Node)
	if err != nil {
		return err
	}
	old.writeBack()
	_, entry, err := s.add(&r.Header, core.Info{}, func(tx *core.Tx, dir core.ID, _ core.Info) (core.Info, error) {
		return tx.Link(dir, r.NewName, old.id)
	})
	if err != nil {
		return err
	}
	s.conn.RespondEntry(&r.Header, &entry)
	return nil
}

// sameLibrary returns the two ends of a link or rename. EXDEV makes mv copy.
func (s *Server) sameLibrary(fromID, toID fuse.NodeID) (from, to member, err error) {
	if to, err = s.member(toID); err != nil {
		return from, to, err
	}
	if from, err = s.member(fromID); err != nil || from.library != to.library {
		err = syscall.EXDEV
	}
	return from, to, err
}
