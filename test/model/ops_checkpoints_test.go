//go:build linux

package model

import (
	"regexp"
	"slices"

	"golang.org/x/sys/unix"
)

// Checkpoints, and the backout: the one command that changes a member under those who have it open.

// checkpoint takes a checkpoint, or deletes one, so that a name comes to stand for another state.
func (r *run) checkpoint() {
	lib, name := r.lib, oneOf(r, checkpointNames...)
	if lib.checkpoints[name] != nil {
		r.deleteCheckpoint(name)
	}
	if r.chance(85) && r.command(spend(lib.root, 0), "checkpoint", lib.name, name).status == 0 {
		r.keep(name)
	}
}

func (r *run) deleteCheckpoint(name string) {
	r.command(nil, "checkpoint", r.lib.name, name, "--delete")
	delete(r.lib.checkpoints, name)
	r.committed(r.lib)
}

// keep notes that the present state has become a checkpoint.
func (r *run) keep(name string) *node {
	r.committed(r.lib)
	kept := r.lib.root.clone()
	for path, n := range kept.all(r.lib.checkpointPath(name)) {
		if n.unsaved() {
			r.narrow(path, n, inCheckpoint)
		}
	}
	r.lib.checkpoints[name] = kept
	return kept
}

var keptName = regexp.MustCompile(`BEFORE-BACKOUT-\d+`)

func (r *run) backout() {
	lib, name := r.lib, r.someCheckpoint()
	if name == "" {
		return
	}
	watched := r.somePath((*node).isMember)
	if watched != "" { // Its pages are on their way into the kernel just as they go out of date.
		r.succeed(r.observer, request{Call: "watch", Path: watched})
	}
	res := r.command(spend(lib.root, 0), "backout", lib.name, name)
	if watched != "" {
		r.succeed(r.observer, request{Call: "unwatch"})
	}
	if res.status != 0 {
		return
	}
	names := keptName.FindAllString(res.output+res.errors, -1)
	undo := names[len(names)-1]
	before, after := byID(r.keep(undo)), lib.checkpoints[name].clone()
	oldPaths := pathsByID(lib.root)
	lib.root = after
	r.carryOver(lib, byID(after), oldPaths)
	r.committed(lib)
	for {
		f := r.someFile(func(f *file) bool { return f.node.lib == lib && f.writes() })
		if f == nil {
			break
		}
		r.writeAcrossBackout(f, before[f.node.id], byID(after)[f.node.id])
	}
	r.findMovedDirectories(lib, oldPaths)
	if len(lib.checkpoints) > 3 {
		r.deleteCheckpoint(undo)
	}
}

// findMovedDirectories looks each up at its new place. If one is in use, the kernel cannot follow it there in
// the middle of a rename, and fails that with ESTALE.
func (r *run) findMovedDirectories(lib *library, oldPaths map[int]string) {
	for path, n := range lib.root.all("") {
		if old, existed := oldPaths[n.id]; existed && old != path && n.isDir() {
			r.checkStat(n, r.succeed(r.observer, request{Call: "lstat", Path: "/" + lib.name + path}).Found)
		}
	}
}

func byID(root *node) map[int]*node {
	nodes := map[int]*node{}
	for _, n := range root.all("") {
		nodes[n.id] = n
	}
	return nodes
}

func pathsByID(root *node) map[int]string {
	paths := map[int]string{}
	for path, n := range root.all("") {
		paths[n.id] = path
	}
	return paths
}

// carryOver moves readers and working directories to the nodes of after the backout. Those whose nodes were
// deleted, before or by it, stay open unused, so that the kernel goes on remembering them.
func (r *run) carryOver(lib *library, after map[int]*node, oldPaths map[int]string) {
	for _, f := range r.filesThat(func(f *file) bool { return f.node.lib == lib && !f.writes() }) {
		n := after[f.node.id]
		f.lost = f.lost || n == nil || f.node.names == 0
		if f.lost {
			f.excuses = errnos{unix.ESTALE, unix.EIO}
		} else {
			f.node = n
		}
	}
	newPaths := pathsByID(lib.root)
	for _, a := range r.actors {
		if dir := a.cwd; dir != nil && dir.lib == lib {
			a.cwd = nil
			if dir.names > 0 && oldPaths[dir.id] == newPaths[dir.id] {
				a.cwd = after[dir.id]
			}
		}
	}
}

// writeAcrossBackout writes through a file that was open during a backout, before anything else can refresh
// the kernel's idea of the member, and closes all its writers. kept is the member as the backout found it in
// the library, and n as it left it; either may be nil.
//
// The writers may be turned away. If they are not, nothing that they wrote may be missing without a trace.
func (r *run) writeAcrossBackout(f *file, kept, n *node) {
	old, stale := f.node, errnos{unix.ESTALE}
	if n == nil || old.names == 0 {
		stale = append(stale, unix.EIO) // The kernel's answer for an inode that it has given up.
	}
	mapped := slices.ContainsFunc(r.writersOf(old), func(w *file) bool { return w.mapped })
	if mapped {
		stale = append(stale, unix.EIO) // Its answer for pages that could not be written back.
	}
	offset, part, accepted := r.someSize(), "", true
	if n != nil && f.hasFd() && n.mode&(unix.S_ISUID|unix.S_ISGID) == 0 && r.chance(80) {
		q := request{Call: "pwrite", Offset: int64(offset), Data: r.someBytes(1 + r.rng.IntN(100))}
		var got reply
		got, accepted = r.use(f, q, slices.Concat(stale, spend(n, 0)))
		part = q.Data[:got.N]
	}
	canTell := slices.ContainsFunc(r.writersOf(old), (*file).hasFd)
	told := r.closeWriters(old, slices.Concat(stale, spend(old, 0))) || !accepted
	if n == nil {
		return
	}
	if mapped {
		r.takeLostPagesError(r.pathOf(n))
	}
	var allowed []string
	if kept == nil || kept.data() == n.data() { // The backout has left it alone, and the writers go on.
		allowed = append(allowed, f.written(old.data(), offset, part))
	}
	if kept == nil || kept.data() == old.data() || told || !canTell {
		allowed = append(allowed, f.written(n.data(), offset, part))
	}
	if told || kept == nil {
		allowed = append(allowed, n.data())
	}
	r.settle(n, r.pathOf(n), func(data string) bool { return slices.Contains(allowed, data) })
}

// takeLostPagesError syncs a member. If no descriptor was left to be told of pages that could not be written
// back, the kernel tells the next one.
func (r *run) takeLostPagesError(path string) {
	fd := r.succeed(r.observer, request{Call: "open", Path: path}).N
	r.expect(r.observer, request{Call: "fsync", Fd: fd}, nil, unix.EIO, unix.ESTALE)
	r.succeed(r.observer, request{Call: "close", Fd: fd})
}
