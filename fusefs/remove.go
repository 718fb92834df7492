//go:build linux

package fusefs

import (
	"errors"
	"io/fs"
	"syscall"

	"bazil.org/fuse"
	"golang.org/x/sys/unix"

	"github.com/librfs/librfs/core"
)

func (s *Server) remove(r *fuse.RemoveRequest) (err error) {
	if r.Node == fuse.RootID && s.store != nil {
		err = s.removeLibrary(r.Name)
	} else {
		err = s.removeName(r)
	}
	if err == nil {
		r.Respond()
	}
	return err
}

func (s *Server) removeName(r *fuse.RemoveRequest) error {
	dir, err := s.member(r.Node)
	if err != nil {
		return err
	}
	dir.writeBackEntry(r.Name) // Mapped pages belong to its last version.
	var gone core.Info
	err = dir.changeNames(&r.Header, true, func(tx *core.Tx) (err error) {
		if gone, err = tx.Lookup(dir.id, r.Name); err != nil {
			return err
		} else if gone.IsDir() != r.Dir {
			return errRetry // A command has just replaced it.
		}
		return tx.Remove(dir.id, r.Name)
	})
	if err == nil && gone.IsDir() {
		dir.generations.advance(gone.ID)
	}
	return err
}

// rename takes the flags of renameat2(2).
func (s *Server) rename(r *fuse.RenameRequest, flags uint32) (err error) {
	switch {
	case flags&^unix.RENAME_NOREPLACE != 0:
		err = syscall.EINVAL
	case r.Node == fuse.RootID && r.NewDir == fuse.RootID && s.store != nil:
		err = s.renameLibrary(r.OldName, r.NewName)
	case r.NewDir == fuse.RootID:
		err = syscall.EXDEV
	default:
		err = s.renameInLibrary(r, flags&unix.RENAME_NOREPLACE == 0)
	}
	if err == nil {
		r.Respond()
	}
	return err
}

func (s *Server) renameInLibrary(r *fuse.RenameRequest, replace bool) error {
	from, to, err := s.sameLibrary(r.Node, r.NewDir)
	if err != nil {
		return err
	}
	from.writeBackEntry(r.OldName) // The new name must not get ahead of the pages that were written for it.
	to.writeBackEntry(r.NewName)
	if err := from.mayChange(&r.Header); err != nil {
		return err
	}
	s.awaitReleases(from.owns)
	if target, ok := to.child(r.NewName); ok && replace {
		target.beginOverwrite(r.Pid)
	}
	var replaced core.Info
	err = from.apply(&r.Header, false, func(tx *core.Tx) (err error) {
		replaced, err = tx.Lookup(to.id, r.NewName)
		if err == nil && !replace {
			return fs.ErrExist
		} else if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		return tx.Rename(from.id, r.OldName, to.id, r.NewName)
	})
	if err == nil && replaced.IsDir() {
		to.generations.advance(replaced.ID)
	}
	return err
}
