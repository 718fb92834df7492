//go:build linux

package fusefs

import (
	"time"

	"bazil.org/fuse"

	"github.com/librfs/librfs/core"
)

// setattr acts for r.Header.Uid; r.Uid is the owner that a chown asks for.
func (s *Server) setattr(r *fuse.SetattrRequest) error {
	m, err := s.member(r.Node)
	if err != nil {
		return err
	}
	m.begin(r.Pid, false)
	rest := r.Valid &^ (fuse.SetattrHandle | fuse.SetattrLockOwner)
	if r.Valid.Size() {
		if err := m.truncate(r); err != nil {
			return err
		}
		rest &^= fuse.SetattrSize
		if rest.MtimeNow() { // as truncating has done
			rest &^= fuse.SetattrMtime | fuse.SetattrMtimeNow
		}
	}
	if rest.Mtime() && !rest.MtimeNow() {
		m.writeBack() // Pages that came later would undo the time.
	}
	info, err := m.live.Stat(m.id)
	if err == nil && changes(r, rest, &info) {
		info, err = m.live.Change(m.id, r.Header.Uid, func(info *core.Info) { applySetattr(r, rest, info) })
	}
	if err == nil {
		attr := m.attrOf(info)
		s.conn.RespondAttr(&r.Header, &attr)
	}
	return err
}

// changes reports whether what remains of a request, after any truncation, needs a
// transaction.
func changes(r *fuse.SetattrRequest, rest fuse.SetattrValid, info *core.Info) bool {
	if !r.Valid.Size() {
		return true
	} else if rest == fuse.SetattrKillSUIDGID {
		return withoutPrivileges(info, &r.Header) != info.Mode
	}
	return rest != 0
}

func applySetattr(r *fuse.SetattrRequest, valid fuse.SetattrValid, info *core.Info) {
	// The kernel sends an empty request for a chown that changes neither owner, and
	// checks no rights for it. It also sends one before a write, which says again
	// that the bits must go.
	ownChown := valid == 0 && !info.IsDir() && (r.Header.Uid == 0 || r.Header.Uid == info.UID)
	if valid&fuse.SetattrKillSUIDGID != 0 || ownChown {
		info.Mode = withoutPrivileges(info, &r.Header)
	}
	if valid.Mode() {
		info.Mode = r.Mode
	}
	if valid.Uid() {
		info.UID = r.Uid
	}
	if valid.Gid() {
		info.GID = r.Gid
	}
	now := time.Now()
	if valid.AtimeNow() {
		info.Accessed = now
	} else if valid.Atime() {
		info.Accessed = r.Atime
	}
	if valid.MtimeNow() {
		info.Modified = now
	} else if valid.Mtime() {
		info.Modified = r.Mtime
	}
}

// truncate makes the cut part of the save of whoever asked for it. O_TRUNC comes with
// no handle, but from the thread that has just opened one.
func (m member) truncate(r *fuse.SetattrRequest) error {
	s := m.s
	s.awaitReleases(m.opened)
	h, _ := s.handles.get(r.Handle).(*memberHandle)
	if !r.Valid.Handle() {
		h = s.handles.newest(r.Node, func(h *memberHandle) bool { return h.by.write && h.by.thread == r.Pid })
	}
	if h != nil {
		h.flushed.Store(false)
		return h.Truncate(int64(r.Size))
	}
	m.beginOverwrite(r.Pid)
	s.prefill.others.RLock()
	defer s.prefill.others.RUnlock()
	return m.live.Truncate(m.id, r.Header.Uid, int64(r.Size))
}
