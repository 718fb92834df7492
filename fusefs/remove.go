//go:build linux

package fusefs

import (
	"errors"
	"io/fs"
	"syscall"

	"bazil.org/fuse"

	"github.com/librfs/librfs/core"
)

// checkSticky enforces the sticky bit of dir on one of its names. The kernel
// cannot, because the FUSE library leaves the bit out of its replies.
func checkSticky(tx *core.Tx, uid uint32, dir core.ID, name string) error {
	if uid == 0 {
		return nil
	}
	parent, err := tx.Stat(dir)
	if err != nil || parent.Mode&fs.ModeSticky == 0 || parent.UID == uid {
		return err
	}
	info, err := tx.Lookup(dir, name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err == nil && info.UID != uid {
		return syscall.EPERM
	}
	return err
}

func (s *Server) remove(r *fuse.RemoveRequest) (err error) {
	var dir member
	if r.Node == fuse.RootID && s.store != nil {
		err = s.removeLibrary(r.Name)
	} else if dir, err = s.member(r.Node); err == nil {
		err = dir.apply(r.Uid, func(tx *core.Tx) error {
			if err := checkSticky(tx, r.Uid, dir.id, r.Name); err != nil {
				return err
			}
			return tx.Remove(dir.id, r.Name)
		})
	}
	if err == nil {
		r.Respond()
	}
	return err
}

func (s *Server) rename(r *fuse.RenameRequest) (err error) {
	var from, to member
	switch {
	case r.Node == fuse.RootID && r.NewDir == fuse.RootID && s.store != nil:
		if err = s.store.Rename(r.OldName, r.NewName); err == nil {
			_, err = s.library(r.NewName)
		}
	case r.NewDir == fuse.RootID:
		err = syscall.EXDEV
	default:
		if from, to, err = s.sameLibrary(r.Node, r.NewDir); err != nil {
			return err
		}
		err = from.apply(r.Uid, func(tx *core.Tx) error {
			if err := checkSticky(tx, r.Uid, from.id, r.OldName); err != nil {
				return err
			}
			if err := checkSticky(tx, r.Uid, to.id, r.NewName); err != nil {
				return err
			}
			return tx.Rename(from.id, r.OldName, to.id, r.NewName)
		})
	}
	if err == nil {
		r.Respond()
	}
	return err
}
