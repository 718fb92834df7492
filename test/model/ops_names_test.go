//go:build linux

package model

import (
	"cmp"
	"maps"
	"slices"

	"golang.org/x/sys/unix"
)

// Operations on paths.

// checkStat compares the result of a stat on the mount with n.
func (r *run) checkStat(n *node, got *found) {
	if problem := cmp.Or(n.statDiffers(got, false), n.timeDiffers(got)); problem != "" {
		r.fail("%s", problem)
	}
	if !n.isDir() && got.Size != int64(len(n.data())) {
		r.fail("the size is %d, not %d", got.Size, len(n.data()))
	}
	if known := r.inodes[n.id]; known != 0 && known != got.Ino {
		r.fail("the inode number has changed")
	}
	r.inodes[n.id] = got.Ino
}

func (r *run) stat() {
	p := r.somePlace(r.someActor(), allNames)
	if r.chance(50) {
		p = r.takenPlace(p.actor, anyNode)
	}
	if got, ok := r.expect(p.actor, request{Call: "lstat", Path: p.path}, p.toFind()); ok {
		r.checkStat(p.node, got.Found)
	}
}

func (p place) isSymlink() bool { return p.node != nil && !p.node.isDir() && !p.node.isMember() }

// toFollow is toFind for a call that follows a symbolic link.
func (p place) toFollow() errnos { return p.toFind().and(p.isSymlink(), unix.ENOENT) }

func (r *run) access() {
	p, mask := r.takenPlace(r.someActor(), anyNode), oneOf[uint32](r, unix.R_OK, unix.W_OK, unix.X_OK)
	errs := p.toFollow().and(p.node != nil && !p.node.permits(p.actor.uid, mask), unix.EACCES)
	r.expect(p.actor, request{Call: "access", Path: p.path, Mode: mask}, errs)
}

func (r *run) cat() {
	if path := r.somePath(func(n *node) bool { return !n.isDir() }); path != "" {
		r.compare(path, r.at(r.observer, path).node)
	}
}

func (r *run) walkLibrary() { r.compare("/"+r.lib.name, r.lib.root) }

// compare reads all that is at and under a path, which must be n.
func (r *run) compare(path string, n *node) {
	if problem := r.differs(path, n, r.walk(path), onMount); problem != "" {
		r.fail("%s", problem)
	}
}

// created notes that a call has made something at p.
func (r *run) created(p place, mode uint32, data string) *node {
	if mode&unix.S_IFMT == unix.S_IFDIR {
		mode |= p.dir.mode & unix.S_ISGID
	}
	n := r.newNode(p.dir.lib, mode, p.actor.uid, data)
	p.dir.enter(p.name, n)
	r.changed(n.lib)
	return n
}

func (r *run) mkdir() {
	r.mkdirAt(r.somePlace(r.someActor(), directoryNames), oneOf[uint32](r, 0o777, 0o777, 0o777, 0o755))
}

func (r *run) mkdirAt(p place, mode uint32) {
	q := request{Call: "mkdir", Path: p.path, Mode: mode}
	if _, ok := r.expect(p.actor, q, p.toCreate(true), spend(p.dir, 0)...); ok {
		r.created(p, unix.S_IFDIR|mode, "")
	}
}

func (r *run) symlink() {
	p := r.somePlace(r.someActor(), allNames)
	q := request{Call: "symlink", Path: p.path, Data: oneOf(r, "nowhere", "no/such/place")}
	if _, ok := r.expect(p.actor, q, p.toCreate(false), spend(p.dir, 0)...); ok {
		r.created(p, unix.S_IFLNK|0o777, q.Data)
	}
}

// link is left to root, since a setting of the host decides what others may link to.
func (r *run) link() {
	from, to := r.takenPlace(r.actors[0], (*node).isMember), r.somePlace(r.actors[0], memberNames)
	n := from.node
	errs := slices.Concat(from.toFind(), to.toCreate(false)).
		and(n != nil && n.isDir(), unix.EPERM).
		and(n != nil && to.dir != nil && n.lib != to.dir.lib, unix.EXDEV)
	q := request{Call: "link", Path: from.path, To: to.path}
	if _, ok := r.expect(from.actor, q, errs, spend(to.dir, 0)...); ok {
		to.dir.enter(to.name, n)
		r.changed(n.lib)
	}
}

func (r *run) rename() {
	from, names := r.takenPlace(r.someActor(), anyNode), memberNames
	if r.chance(10) {
		names, r.lib = allNames, oneOf(r, r.libraries()...)
	} else if from.node != nil && from.node.isDir() {
		names = directoryNames
	}
	to := r.somePlace(from.actor, names)
	if from.node != nil && to.node != nil && r.chance(10) {
		q := request{Call: "rename", Path: from.path, To: to.path, Flags: unix.RENAME_NOREPLACE}
		r.expect(from.actor, q, errnos{unix.EEXIST})
	}
	r.renameTo(from, to)
}

func (r *run) renameTo(from, to place) {
	q := request{Call: "rename", Path: from.path, To: to.path}
	if _, ok := r.expect(from.actor, q, toRename(from, to), spend(to.dir, 0)...); ok && from.node != to.node {
		n := from.node
		n.renamed(to.node != nil)
		r.remember(n)
		from.dir.remove(from.name)
		to.dir.enter(to.name, n)
		r.changed(n.lib)
	}
}

func (r *run) unlink() {
	r.removeAt(r.takenPlace(r.someActor(), func(n *node) bool { return !n.isDir() }), false)
}

func (r *run) rmdir() { r.removeAt(r.takenPlace(r.someActor(), (*node).isDir), true) }

// removeAt has no excuse: a full library still deletes.
func (r *run) removeAt(p place, isDir bool) {
	q := request{Call: "unlink", Path: p.path}
	if isDir {
		q.Call = "rmdir"
	}
	if _, ok := r.expect(p.actor, q, p.toRemove(isDir)); ok {
		p.dir.remove(p.name)
		r.changed(p.dir.lib)
	}
}

func (r *run) removeTree() {
	if path := r.somePath((*node).isDir); path != "" {
		r.removeAll(path)
	}
}

func (r *run) removeAll(path string) {
	p := r.at(r.actors[0], path)
	for _, name := range slices.Sorted(maps.Keys(p.node.entries)) {
		r.removeAll(path + "/" + name)
	}
	r.removeAt(p, p.node.isDir())
}

func (r *run) chdir() {
	p := r.takenPlace(r.someActor(), (*node).isDir)
	errs := p.toFollow().
		and(p.node != nil && p.node.isMember(), unix.ENOTDIR).
		and(p.node != nil && !p.node.permits(p.actor.uid, unix.X_OK), unix.EACCES)
	if _, ok := r.expect(p.actor, request{Call: "chdir", Path: p.path}, errs); ok {
		p.actor.cwd = p.node
	}
}

func (r *run) chmod() {
	r.chmodAt(r.takenPlace(r.someActor(), anyNode), oneOf[uint32](r, 0o777, 0o777, 0o777, 0o755, 0o644, 0o500))
}

// chmodSpecial keeps the set-ID bits out of the small library: a write that is refused may clear them or not.
func (r *run) chmodSpecial() {
	p := r.takenPlace(r.someActor(), anyNode)
	if p.node != nil && p.node.lib == r.big && r.chance(60) {
		r.chmodAt(p, oneOf[uint32](r, 0o4777, 0o2777, 0o6755))
	} else {
		r.chmodAt(p, 0o1777)
	}
}

func (p place) ownedByOther() bool {
	return p.node != nil && p.actor.uid != 0 && p.actor.uid != p.node.uid
}

func (r *run) chmodAt(p place, mode uint32) {
	q := request{Call: "chmod", Path: p.path, Mode: mode}
	if _, ok := r.expect(p.actor, q, p.toFollow().and(p.ownedByOther(), unix.EPERM), spend(p.node, 0)...); ok {
		p.node.mode = p.node.mode&unix.S_IFMT | mode
		r.changed(p.node.lib)
	}
}

func (r *run) chown() {
	p, uid := r.takenPlace(r.someActor(), anyNode), oneOf(r, -1, 0, 1001, 1002)
	n, q := p.node, request{Call: "chown", Path: p.path, UID: uid}
	if uid < 0 && p.ownedByOther() {
		// This must change nothing. Where it would clear a set-ID bit, file systems differ on refusing it.
		r.expect(p.actor, q, nil, unix.EPERM, unix.ENOSPC)
		r.checkStat(n, r.succeed(p.actor, request{Call: "lstat", Path: p.path}).Found)
		return
	}
	givesAway := n != nil && p.actor.uid != 0 && uid >= 0 && uint32(uid) != n.uid
	if _, ok := r.expect(p.actor, q, p.toFind().and(p.ownedByOther() || givesAway, unix.EPERM), spend(n, 0)...); ok {
		if uid >= 0 {
			n.uid = uint32(uid)
		}
		n.dropSetID()
		r.changed(n.lib)
	}
}

func (r *run) truncate() {
	p, size := r.takenPlace(r.someActor(), (*node).isMember), r.someSize()
	n := p.node
	if slices.ContainsFunc(r.writersOf(n), func(f *file) bool { return f.actor == p.actor }) {
		return // From the thread that opened it this counts as O_TRUNC, and an actor's threads vary.
	}
	errs := p.toFollow().
		and(n != nil && n.isDir(), unix.EISDIR).
		and(n != nil && !n.permits(p.actor.uid, unix.W_OK), unix.EACCES)
	r.writeBack(n)
	q := request{Call: "truncate", Path: p.path, Length: int64(size)}
	if _, ok := r.expect(p.actor, q, errs, spend(n, size)...); ok {
		r.truncated(p.actor, n, size)
		if !r.isBeingSaved(n) { // The mount cannot tell this from an O_TRUNC by one who has it open.
			n.mayBeStored()
			r.remember(n)
			r.changed(n.lib)
		}
	}
}
