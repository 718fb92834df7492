//go:build linux

package fusefs

import (
	"io/fs"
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
	rest := r.Valid &^ (fuse.SetattrHandle | fuse.SetattrLockOwner)
	if r.Valid.Size() {
		if err := m.truncate(r); err != nil {
			return err
		}
		if rest &^= fuse.SetattrSize; rest.MtimeNow() { // as truncating has done
			rest &^= fuse.SetattrMtime | fuse.SetattrMtimeNow
		}
	}
	var info core.Info
	if rest == 0 && r.Valid.Size() {
		info, err = m.live.Stat(m.id)
	} else {
		info, err = m.live.Change(m.id, r.Header.Uid, func(info *core.Info) { applySetattr(r, rest, info) })
	}
	if err == nil {
		r.Respond(&fuse.SetattrResponse{Attr: m.entry(info).Attr})
	}
	return err
}

func applySetattr(r *fuse.SetattrRequest, valid fuse.SetattrValid, info *core.Info) {
	if valid.Mode() {
		info.Mode = r.Mode
	}
	if valid.Uid() {
		info.UID = r.Uid
	}
	if valid.Gid() {
		info.GID = r.Gid
	}
	// An empty request is how the kernel asks for it before a write, and for a
	// chown that changes neither owner.
	if valid&fuse.SetattrKillSUIDGID != 0 || valid == 0 && !info.IsDir() {
		info.Mode = withoutPrivileges(info.Mode)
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

// truncate joins the draft of whoever has the member open for writing. With no
// such writer it takes effect at once. One who has it open has passed write control.
func (m member) truncate(r *fuse.SetattrRequest) error {
	if h, ok := m.s.handles.get(r.Handle).(*memberHandle); ok && r.Valid.Handle() {
		return h.Truncate(int64(r.Size))
	}
	m.s.prefill.writers.RLock()
	defer m.s.prefill.writers.RUnlock()
	return m.live.Truncate(m.id, r.Header.Uid, int64(r.Size))
}

// withoutPrivileges returns what is left of mode after a write or a change of
// owner. Without group execute the set-group-ID bit grants nothing, and stays.
func withoutPrivileges(mode fs.FileMode) fs.FileMode {
	if mode&0o010 != 0 {
		mode &^= fs.ModeSetgid
	}
	return mode &^ fs.ModeSetuid
}

func (m member) dropPrivileges(uid uint32) error {
	info, err := m.live.Stat(m.id)
	if err != nil || withoutPrivileges(info.Mode) == info.Mode {
		return err
	}
	_, err = m.live.Change(m.id, uid, func(info *core.Info) { info.Mode = withoutPrivileges(info.Mode) })
	m.invalidate(core.Change{ID: m.id})
	return err
}
