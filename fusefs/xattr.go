//go:build linux

package fusefs

import (
	"errors"
	"strconv"
	"strings"
	"syscall"

	"bazil.org/fuse"
	"golang.org/x/sys/unix"

	"github.com/librfs/librfs/core"
)

// userPrefix is the only namespace that is kept. Saying that the others are not
// supported, rather than empty, stops ls from asking again for each file.
const userPrefix = "user."

// ownAttr returns one of the attributes that are derived from a descriptor, or ""
// if name is not such a one or has no value.
func ownAttr(info core.Info, name string) string {
	switch name {
	case core.OwnAttrPrefix + "type":
		if _, memberType := core.SplitName(info.Name); !info.IsDir() {
			return memberType
		}
	case core.OwnAttrPrefix + "lbid":
		return strconv.FormatInt(int64(info.ID), 10)
	case core.OwnAttrPrefix + "lock":
		return info.Lock
	}
	return ""
}

func (s *Server) getxattr(r *fuse.GetxattrRequest) error {
	if !strings.HasPrefix(r.Name, userPrefix) {
		return syscall.EOPNOTSUPP
	}
	m, err := s.member(r.Node)
	if err != nil {
		return syscall.ENODATA
	}
	var value []byte
	err = m.lib.View(func(tx *core.Tx) error {
		info, err := tx.Stat(m.id)
		if value = []byte(ownAttr(info, r.Name)); err == nil && len(value) == 0 {
			value, err = tx.Attr(m.id, r.Name)
		}
		return err
	})
	if err != nil {
		return err
	} else if r.Size != 0 && len(value) > int(r.Size) {
		return syscall.ERANGE
	}
	r.Respond(&fuse.GetxattrResponse{Xattr: value})
	return nil
}

func (s *Server) listxattr(r *fuse.ListxattrRequest) error {
	var answer fuse.ListxattrResponse
	if m, err := s.member(r.Node); err == nil {
		err := m.lib.View(func(tx *core.Tx) error {
			names, err := tx.Attrs(m.id)
			for _, name := range names {
				if checkAttrName(name) == nil {
					answer.Append(name)
				}
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	if r.Size != 0 && len(answer.Xattr) > int(r.Size) {
		return syscall.ERANGE
	}
	r.Respond(&answer)
	return nil
}

// checkAttrName returns why an attribute is not the user's to change, or nil.
func checkAttrName(name string) error {
	switch {
	case !strings.HasPrefix(name, userPrefix):
		return syscall.EOPNOTSUPP
	case strings.HasPrefix(name, core.OwnAttrPrefix):
		return syscall.EPERM
	case name == userPrefix:
		return syscall.EINVAL
	}
	return nil
}

func (s *Server) changeAttr(id fuse.NodeID, name string, fn func(*core.Tx, core.ID) error) error {
	if err := checkAttrName(name); err != nil {
		return err
	}
	m, err := s.member(id)
	if err != nil {
		return err
	}
	return m.live.Apply(func(tx *core.Tx) error { return fn(tx, m.id) })
}

func (s *Server) setxattr(r *fuse.SetxattrRequest) error {
	err := s.changeAttr(r.Node, r.Name, func(tx *core.Tx, id core.ID) error {
		if r.Flags != 0 {
			_, err := tx.Attr(id, r.Name)
			if err == nil && r.Flags&unix.XATTR_CREATE != 0 {
				return syscall.EEXIST
			} else if err != nil && (r.Flags&unix.XATTR_REPLACE != 0 || !errors.Is(err, core.ErrNoAttr)) {
				return err
			}
		}
		return tx.SetAttr(id, r.Name, r.Xattr)
	})
	if err == nil {
		r.Respond()
	}
	return err
}

func (s *Server) removexattr(r *fuse.RemovexattrRequest) error {
	err := s.changeAttr(r.Node, r.Name, func(tx *core.Tx, id core.ID) error { return tx.RemoveAttr(id, r.Name) })
	if err == nil {
		r.Respond()
	}
	return err
}
