//go:build linux

package fusefs

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"bazil.org/fuse"
	"golang.org/x/sys/unix"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/tree"
)

// userPrefix is the only namespace that is kept. Saying that the others are not
// supported, rather than empty, stops ls from asking again for each file.
const userPrefix = "user."

// ownAttr returns one of the attributes that are derived from what the library
// knows of a member, or "" if name is not such a one or has no value.
func ownAttr(tx *core.Tx, info core.Info, name string) (string, error) {
	switch name {
	case core.OwnAttrPrefix + "type":
		if _, memberType := core.SplitName(info.Name); !info.IsDir() {
			return memberType, nil
		}
	case core.OwnAttrPrefix + "lbid":
		return strconv.FormatInt(int64(info.ID), 10), nil
	case core.OwnAttrPrefix + "lock":
		return info.Lock, nil
	case core.OwnAttrPrefix + "version":
		if info.Mode.IsRegular() && info.Name != "" && info.Links > 0 {
			h, err := tx.History(tx.Path(info.ID))
			if err != nil || len(h.Versions) == 0 {
				return "", err
			}
			return strconv.FormatInt(h.Versions[len(h.Versions)-1].Number, 10), nil
		}
	}
	return "", nil
}

func (m member) xattr(name string) (value []byte, err error) {
	if strings.HasPrefix(name, core.OwnAttrPrefix) {
		m.s.settleReleased()
	}
	err = m.lib.View(func(tx *core.Tx) error {
		info, err := tx.Stat(m.id)
		if err != nil {
			return err
		}
		own, err := ownAttr(tx, info, name)
		value = []byte(own)
		if err == nil && own == "" {
			value, err = tx.Attr(m.id, name)
		}
		return err
	})
	return value, err
}

func (m member) xattrs() (names []string, err error) {
	err = m.lib.View(func(tx *core.Tx) error {
		names, err = tx.Attrs(m.id)
		return err
	})
	return names, err
}

func (v view) xattr(name string) ([]byte, error) {
	attrs, err := tree.Attrs(v.root.fsys, v.source())
	if value, ok := attrs[name]; ok {
		return value, nil
	}
	return nil, cmp.Or(err, core.ErrNoAttr)
}

func (v view) xattrs() ([]string, error) {
	attrs, err := tree.Attrs(v.root.fsys, v.source())
	return slices.Sorted(maps.Keys(attrs)), err
}

func (storeRoot) xattr(string) ([]byte, error) { return nil, core.ErrNoAttr }

func (storeRoot) xattrs() ([]string, error) { return nil, nil }

func (s *Server) getxattr(r *fuse.GetxattrRequest) error {
	if !strings.HasPrefix(r.Name, userPrefix) {
		return syscall.EOPNOTSUPP
	}
	n, err := s.node(r.Node)
	if err != nil {
		return err
	}
	value, err := n.xattr(r.Name)
	if err != nil {
		return err
	} else if r.Size != 0 && len(value) > int(r.Size) {
		return syscall.ERANGE
	}
	r.Respond(&fuse.GetxattrResponse{Xattr: value})
	return nil
}

func (s *Server) listxattr(r *fuse.ListxattrRequest) error {
	n, err := s.node(r.Node)
	if err != nil {
		return err
	}
	names, err := n.xattrs()
	if err != nil {
		return err
	}
	var answer fuse.ListxattrResponse
	answer.Append(slices.DeleteFunc(names, func(name string) bool { return checkAttrName(name) != nil })...)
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

func (s *Server) changeAttr(r *fuse.Header, name string, fn func(*core.Tx, core.ID) error) error {
	if err := checkAttrName(name); err != nil {
		return err
	}
	m, err := s.member(r.Node)
	if err != nil {
		return err
	}
	return m.apply(r, false, func(tx *core.Tx) error { return fn(tx, m.id) })
}

func (s *Server) setxattr(r *fuse.SetxattrRequest) error {
	err := s.changeAttr(&r.Header, r.Name, func(tx *core.Tx, id core.ID) error {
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
	err := s.changeAttr(&r.Header, r.Name, func(tx *core.Tx, id core.ID) error { return tx.RemoveAttr(id, r.Name) })
	if err == nil {
		r.Respond()
	}
	return err
}
