//go:build linux

package fusefs

import (
	"io/fs"
	"slices"
	"strconv"

	"bazil.org/fuse"

	"github.com/librfs/librfs/core"
)

// withoutPrivileges returns what is left of a member's mode after the caller has
// written to it or changed its owner, by the rules of ext4. Without group execute the
// set-group-ID bit grants nothing, and stays for root and for those in the group.
func withoutPrivileges(info *core.Info, caller *fuse.Header) fs.FileMode {
	mode := info.Mode &^ fs.ModeSetuid
	if mode&fs.ModeSetgid != 0 && (mode&0o010 != 0 || caller.Uid != 0 && !inGroup(caller, info.GID)) {
		mode &^= fs.ModeSetgid
	}
	return mode
}

// inGroup reports whether the caller is known to be in a group. A request names only
// its main group.
func inGroup(caller *fuse.Header, gid uint32) bool {
	return caller.Gid == gid || slices.Contains(statusOf(caller.Pid, "Groups:"), strconv.FormatUint(uint64(gid), 10))
}

// dropPrivileges is for a caller who is about to write to m.
func (m member) dropPrivileges(caller *fuse.Header) error {
	info, err := m.live.Stat(m.id)
	if err != nil || withoutPrivileges(&info, caller) == info.Mode {
		return err
	}
	_, err = m.live.Change(m.id, caller.Uid, func(info *core.Info) { info.Mode = withoutPrivileges(info, caller) })
	m.invalidate(core.Change{ID: m.id})
	return err
}
