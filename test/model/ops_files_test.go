//go:build linux

package model

import (
	"fmt"
	"slices"

	"golang.org/x/sys/unix"
)

// Operations on open members.

// maxFiles keeps the open files few, so that each gets many calls.
const maxFiles = 8

// file is what one open has made. It lasts as long as any of its descriptors, or its mapping.
type file struct {
	key     string // to pick it by
	actor   *actor
	node    *node
	flags   int
	fds     []int
	mapping *mapping
	listing *listing // of a directory
	saving  bool     // It has written in the present save, which lasts until all such files are closed.
	mapped  bool     // at some time

	excuses errnos // with which any call may fail, since a backout has changed the member
	lost    bool   // A backout has taken its node away, and it is only held.
}

func (f *file) writes() bool   { return f.flags&unix.O_ACCMODE != unix.O_RDONLY }
func (f *file) reads() bool    { return f.flags&unix.O_ACCMODE != unix.O_WRONLY }
func (f *file) hasFd() bool    { return len(f.fds) > 0 && !f.lost }
func (f *file) isMember() bool { return f.hasFd() && f.node.isMember() }
func (f *file) canWrite() bool { return f.hasFd() && f.writes() }

func (r *run) filesThat(fit func(*file) bool) []*file {
	return slices.DeleteFunc(slices.Clone(r.files), func(f *file) bool { return !fit(f) })
}

// someFile returns an open file that fits, or nil.
func (r *run) someFile(fits func(*file) bool) *file {
	return pick(r, r.filesThat(fits), func(f *file) string { return f.key })
}

func (r *run) writersOf(n *node) []*file {
	return r.filesThat(func(f *file) bool { return f.node == n && f.writes() })
}

// use makes a call on f that must succeed, unless it has an excuse.
func (r *run) use(f *file, q request, excuses errnos) (reply, bool) {
	q.Fd = f.fds[0]
	return r.expect(f.actor, q, nil, slices.Concat(excuses, f.excuses)...)
}

func (r *run) opened(p place, n *node, flags, fd int) *file {
	f := &file{key: fmt.Sprint(p.path, flags), actor: p.actor, node: n, flags: flags, fds: []int{fd}}
	r.files = append(r.files, f)
	return f
}

func (r *run) makeRoomForFile() {
	if len(r.files) >= maxFiles {
		r.release(r.someFile(func(*file) bool { return true }))
	}
}

func (r *run) open() {
	r.makeRoomForFile()
	flags := oneOf(r, unix.O_RDONLY, unix.O_RDWR, unix.O_RDWR, unix.O_RDWR|unix.O_TRUNC,
		unix.O_WRONLY|unix.O_TRUNC, unix.O_WRONLY|unix.O_APPEND, unix.O_RDWR|unix.O_APPEND)
	if r.chance(50) {
		r.openAt(r.takenPlace(r.someActor(), (*node).isMember), flags)
	} else {
		r.openAt(r.somePlace(r.someActor(), memberNames), flags|unix.O_CREAT|oneOf(r, 0, 0, unix.O_EXCL))
	}
}

func toOpen(p place, flags int) errnos {
	n, f := p.node, file{flags: flags}
	switch {
	case flags&unix.O_CREAT != 0 && (n == nil || flags&unix.O_EXCL != 0):
		return p.toCreate(false)
	case n == nil:
		return p.toFind()
	}
	return p.errs.and(p.isSymlink(), unix.ELOOP).
		and(n.isDir() && (f.writes() || flags&unix.O_CREAT != 0), unix.EISDIR).
		and(f.reads() && !n.permits(p.actor.uid, unix.R_OK), unix.EACCES).
		and(f.writes() && !n.permits(p.actor.uid, unix.W_OK), unix.EACCES)
}

// openAt returns nil if the open fails as it should.
func (r *run) openAt(p place, flags int) *file {
	n := p.node
	if n != nil && p.dir.mode&unix.S_ISVTX != 0 { // There a setting of the host may refuse O_CREAT.
		flags &^= unix.O_CREAT | unix.O_EXCL
	}
	var excuses errnos
	if n == nil || flags&unix.O_TRUNC != 0 {
		excuses = spend(p.dir, 0)
		r.writeBack(n)
	}
	q := request{Call: "open", Path: p.path, Flags: flags, Mode: oneOf[uint32](r, 0o666, 0o666, 0o777, 0o644)}
	got, ok := r.expect(p.actor, q, toOpen(p, flags), excuses...)
	if !ok {
		return nil
	} else if n == nil {
		return r.opened(p, r.created(p, unix.S_IFREG|q.Mode, ""), flags, got.N)
	}
	f := r.opened(p, n, flags, got.N)
	if flags&unix.O_TRUNC != 0 {
		r.truncated(p.actor, n, 0)
		f.saving = true
	}
	return f
}

func (r *run) close() {
	if f := r.someFile(func(f *file) bool { return len(f.fds) > 0 }); f != nil {
		r.closeOne(f)
	}
}

func (r *run) closeOne(f *file) {
	r.use(f, request{Call: "close"}, nil)
	f.fds = f.fds[1:]
	if f.writes() {
		r.wroteBack(f.node)
	}
	if f.saving {
		f.node.closeOne()
	}
	r.dropIfUnused(f)
}

// release closes and unmaps all that there is of f.
func (r *run) release(f *file) {
	if f.mapping != nil {
		r.unmap(f)
	}
	for len(f.fds) > 0 {
		r.closeOne(f)
	}
}

func (r *run) dropIfUnused(f *file) {
	if len(f.fds) == 0 && f.mapping == nil {
		r.drop(f)
	}
}

func (r *run) isBeingSaved(n *node) bool {
	return slices.ContainsFunc(r.writersOf(n), func(f *file) bool { return f.saving })
}

// drop notes the end of f, which may be that of a save.
func (r *run) drop(f *file) {
	r.files = r.filesThat(func(other *file) bool { return other != f })
	n := f.node
	if f.saving && !r.isBeingSaved(n) || f.writes() && len(r.writersOf(n)) == 0 {
		r.saved(n)
	}
}

func (r *run) saved(n *node) {
	n.save()
	r.remember(n)
	r.changed(n.lib)
}

func (r *run) dup() {
	if f := r.someFile((*file).isMember); f != nil {
		r.dupOf(f)
	}
}

func (r *run) dupOf(f *file) {
	got, _ := r.use(f, request{Call: "dup"}, nil)
	f.fds = append(f.fds, got.N)
}

func (r *run) setAppend() {
	if f := r.someFile((*file).canWrite); f != nil {
		f.flags ^= unix.O_APPEND
		r.use(f, request{Call: "setfl", Flags: f.flags & unix.O_APPEND}, nil)
	}
}

func (r *run) read() {
	f := r.someFile(func(f *file) bool { return f.isMember() && f.reads() })
	if f == nil {
		return
	}
	data, offset, length := f.node.data(), r.someSize(), 1+oneOf(r, r.someSize(), len(f.node.data()))
	want := data[min(offset, len(data)):min(offset+length, len(data))]
	got, ok := r.use(f, request{Call: "pread", Offset: int64(offset), Length: int64(length)}, nil)
	if ok && got.Data != want {
		r.fail("what was read: %s", mismatch(got.Data, want))
	}
}

// edited notes that a has changed the contents of n.
func (r *run) edited(a *actor, n *node, mtime int64) {
	n.mtime = mtime
	if a.uid != 0 {
		n.dropSetID()
	}
	if len(r.writersOf(n)) == 0 {
		n.save()
	}
	for _, data := range r.storable(n.states[len(n.states)-1:]) {
		r.everSaved[data] = true
	}
	r.changed(n.lib)
}

func (r *run) truncated(a *actor, n *node, size int) {
	mtime := int64(recentTime)
	if size == len(n.data()) {
		mtime = anyTime
	}
	for _, f := range r.writersOf(n) {
		f.saving = f.saving && size > 0 // Cutting everything starts a new save.
	}
	n.truncate(size)
	r.edited(a, n, mtime)
}

func (r *run) write() {
	if f := r.someFile((*file).canWrite); f != nil {
		r.writeTo(f, oneOf(r, 0, r.someSize(), len(f.node.data())), r.someBytes(1+r.someSize()))
	}
}

// written returns data after a write through f.
func (f *file) written(data string, offset int, part string) string {
	if f.flags&unix.O_APPEND != 0 {
		return data + part
	}
	return overwritten(data, offset, part)
}

// writeTo reports whether all was accepted. If not, it closes the member everywhere.
func (r *run) writeTo(f *file, offset int, data string) bool {
	n := f.node
	r.writeBack(n)
	got, ok := r.use(f, request{Call: "pwrite", Offset: int64(offset), Data: data}, spend(n, len(data)))
	f.saving = true
	n.write(f.written(n.data(), offset, data[:got.N]))
	if ok {
		r.edited(f.actor, n, recentTime)
	} else {
		r.edited(f.actor, n, anyTime)
		r.afterRefusal(n, n.rewrite == certainRewrite)
	}
	return ok
}

// afterRefusal checks the promise for a full library: a rewrite is abandoned, its close fails and the old
// contents stay. Any other save keeps what was accepted.
func (r *run) afterRefusal(n *node, mustAbandon bool) {
	path := r.pathOf(n)
	hasFd := slices.ContainsFunc(r.writersOf(n), (*file).hasFd)
	failed := r.closeWriters(n, errnos{}.and(n.rewrite != noRewrite, unix.ENOSPC))
	switch {
	case !failed && mustAbandon && hasFd:
		r.fail("the close of an abandoned rewrite succeeds")
	case failed:
		old := r.storable(n.states[n.saved:])
		r.settle(n, path, func(data string) bool { return slices.Contains(old, data) })
	default:
		r.saved(n)
	}
}

// closeWriters ends all files that write to n, reports whether a close failed, and leaves n to the caller.
func (r *run) closeWriters(n *node, excuses errnos) (failed bool) {
	for _, f := range r.writersOf(n) {
		if f.mapping != nil {
			r.succeed(f.actor, request{Call: "munmap", Fd: f.mapping.id})
		}
		for ; len(f.fds) > 0; f.fds = f.fds[1:] {
			_, ok := r.use(f, request{Call: "close"}, excuses)
			failed = failed || !ok
		}
	}
	r.files = r.filesThat(func(f *file) bool { return f.node != n || !f.writes() })
	return failed
}

// pathOf returns a path of n, or "" if it has none.
func (r *run) pathOf(n *node) string {
	for path, other := range n.lib.root.all("/" + n.lib.name) {
		if other == n {
			return path
		}
	}
	return ""
}

// settle finds out which of several outcomes a failed save has had. The mount and the library must agree
// on it. A deleted member cannot be asked, so its readers are given up.
func (r *run) settle(n *node, path string, allowed func(data string) bool) {
	if path == "" {
		for _, f := range r.filesThat(func(f *file) bool { return f.node == n }) {
			f.lost = true
		}
		return
	}
	got := r.walk(path)
	if !allowed(got.Data) || got.Size != int64(len(got.Data)) {
		r.fail("after the failed save %s has the size %d, and reads as %s", path, got.Size, digest(got.Data))
	}
	if stored := r.command(nil, "cat", path[1:]).output; stored != got.Data {
		r.fail("the mount and the library disagree on %s: %s", path, mismatch(got.Data, stored))
	}
	n.write(got.Data)
	n.mtime = anyTime
	r.saved(n)
}

func (r *run) ftruncate() {
	if f := r.someFile((*file).canWrite); f != nil {
		r.resize(f, r.someSize())
	}
}

func (r *run) resize(f *file, size int) {
	r.writeBack(f.node)
	if _, ok := r.use(f, request{Call: "ftruncate", Length: int64(size)}, spend(f.node, size)); ok {
		r.truncated(f.actor, f.node, size)
		f.saving = true
	}
}

func (r *run) fallocate() {
	const punch = unix.FALLOC_FL_KEEP_SIZE | unix.FALLOC_FL_PUNCH_HOLE
	f := r.someFile((*file).canWrite)
	if f == nil {
		return
	}
	n, data := f.node, f.node.data()
	mode, offset, length := oneOf(r, 0, unix.FALLOC_FL_KEEP_SIZE, punch), r.someSize(), 1+r.someSize()
	r.writeBack(n)
	q := request{Call: "fallocate", Flags: mode, Offset: int64(offset), Length: int64(length)}
	_, ok := r.use(f, q, spend(n, length))
	switch {
	case !ok:
	case mode == 0:
		data = resized(data, max(len(data), offset+length))
	case mode == punch:
		data = overwritten(data, offset, zeros(length))[:len(data)]
	}
	f.saving = true
	n.write(data)
	r.edited(f.actor, n, anyTime)
	if !ok {
		r.afterRefusal(n, false)
	}
}

func (r *run) fstat() {
	if f := r.someFile((*file).hasFd); f != nil {
		if got, ok := r.use(f, request{Call: "fstat"}, nil); ok {
			r.checkStat(f.node, got.Found)
		}
	}
}

func (r *run) futimens() {
	if f := r.someFile((*file).hasFd); f != nil {
		r.setTime(f)
	}
}

func (r *run) setTime(f *file) {
	n, q := f.node, request{Call: "futimens", Fd: f.fds[0], Offset: r.someTime()}
	errs := errnos{}.and(f.actor.uid != 0 && f.actor.uid != n.uid, unix.EPERM)
	if _, ok := r.expect(f.actor, q, errs, slices.Concat(spend(n, 0), f.excuses)...); ok {
		n.mtime = q.Offset
		r.changed(n.lib)
	}
}

// fsync has no excuse: the library has room for what it has accepted.
func (r *run) fsync() {
	if f := r.someFile((*file).hasFd); f != nil {
		var excuses errnos
		if f.node.refusedPages {
			excuses, f.node.refusedPages = errnos{unix.ENOSPC}, false
		}
		if _, ok := r.use(f, request{Call: oneOf(r, "fsync", "fdatasync")}, excuses); ok {
			r.syncedMember(f.node)
		}
	}
}

func (r *run) syncedMember(n *node) {
	r.wroteBack(n)
	n.save()
	r.remember(n)
	r.synced(n.lib)
}

// uncache drops the kernel's pages, so that the next read reaches the mount.
func (r *run) uncache() {
	if f := r.someFile((*file).isMember); f != nil {
		r.use(f, request{Call: "uncache"}, nil)
	}
}

// save writes a whole member as programs do: in place, through a shell's redirection, or by way of a
// temporary.
func (r *run) save() {
	p := r.somePlace(r.someActor(), memberNames)
	byRename, first := r.chance(30), p
	if byRename {
		first = r.at(p.actor, p.path[:len(p.path)-len(p.name)]+"C.tmp")
	}
	f := r.openAt(first, unix.O_WRONLY|unix.O_CREAT|oneOf(r, unix.O_TRUNC, unix.O_TRUNC, unix.O_APPEND))
	if f == nil {
		return
	}
	if r.chance(30) {
		r.dupOf(f)
		r.closeOne(f)
	}
	if !r.writeTo(f, 0, r.someBytes(1+r.someSize())) {
		return
	}
	r.release(f)
	if byRename {
		r.renameTo(r.at(p.actor, first.path), r.at(p.actor, p.path))
	}
}

// fill writes to the small library until that refuses.
func (r *run) fill() {
	r.lib = r.small
	f := r.openAt(r.somePlace(r.actors[0], memberNames), unix.O_WRONLY|unix.O_CREAT|oneOf(r, 0, unix.O_TRUNC))
	if f == nil || f.node.lib != r.small {
		return
	}
	for r.writeTo(f, len(f.node.data()), r.noise(700_000)) {
		if len(f.node.data()) > 2*smallLimit {
			r.fail("the small library takes twice its limit")
		}
	}
}
