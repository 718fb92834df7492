//go:build linux

package model

import (
	"os"
	"slices"

	"golang.org/x/sys/unix"
)

// Operations on shared mappings. The kernel keeps what is stored in one until it writes the pages back: at
// a close, sync or munmap, or when it likes.

type mapping struct {
	id     int
	length int
	dirty  bool // It may have pages that the mount has not got.
}

// canMap lets one writer of a member map it. The kernel writes pages back through any that has, and the
// model must know whose save they are.
func (r *run) canMap(f *file) bool {
	byOther := slices.ContainsFunc(r.writersOf(f.node), func(w *file) bool { return w != f && w.mapped })
	return !f.lost && f.node.isMember() && f.reads() && f.node.data() != "" && (!f.writes() || !byOther)
}

// someRange maps the member of f if need be, and returns a range that lies in both.
func (r *run) someRange(f *file) (offset, length int) {
	size := len(f.node.data())
	if f.mapping == nil {
		// A program asks the size first. A page fault does not, so after a backout it would go by the old one.
		r.use(f, request{Call: "fstat"}, nil)
		q := request{Call: "mmap", Length: int64(size), Flags: unix.PROT_READ}
		if f.writes() {
			q.Flags |= unix.PROT_WRITE
		}
		got, _ := r.use(f, q, nil)
		f.mapping, f.mapped = &mapping{id: got.N, length: size}, true
	}
	size = min(size, f.mapping.length)
	offset = r.someSize() % size
	return offset, min(1+oneOf(r, r.someSize(), size), size-offset)
}

func (r *run) load() {
	f := r.someFile(r.canMap)
	if f == nil {
		return
	}
	offset, length := r.someRange(f)
	got := r.succeed(f.actor, request{Call: "load", Fd: f.mapping.id, Offset: int64(offset), Length: int64(length)})
	if want := f.node.data()[offset:][:length]; got.Data != want {
		r.fail("the mapped range: %s", mismatch(got.Data, want))
	}
}

func (r *run) store() {
	if f := r.someFile(func(f *file) bool { return r.canMap(f) && f.canWrite() }); f != nil {
		r.storeIn(f)
	}
}

// storeIn reports whether f is still open. In a library that may be full it is closed at once.
func (r *run) storeIn(f *file) bool {
	n, before := f.node, f.node.data()
	offset, length := r.someRange(f)
	data := r.someBytes(length)
	excuses := spend(n, len(before))
	r.succeed(f.actor, request{Call: "store", Fd: f.mapping.id, Offset: int64(offset), Data: data})
	f.mapping.dirty, f.saving = true, true
	n.write(overwritten(before, offset, data))
	r.edited(r.observer, n, anyTime) // A store leaves the set-ID bits, whoever makes it.
	if n.lib == r.small {
		r.closeMapped(n, before, excuses)
	}
	return n.lib != r.small
}

// closeMapped checks that mapped pages are kept, or else that a close fails.
func (r *run) closeMapped(n *node, before string, excuses errnos) {
	if !r.closeWriters(n, excuses) {
		r.saved(n)
		return
	}
	n.refusedPages = true
	after, old := n.data(), r.storable(n.states[n.saved:])
	r.settle(n, r.pathOf(n), func(data string) bool {
		for _, earlier := range old {
			if n.rewrite != noRewrite && data == earlier {
				return true
			}
		}
		return n.rewrite != certainRewrite && hasPagesOf(data, before, after)
	})
}

// hasPagesOf reports whether each page of data is that of a or of b, which are equally long.
func hasPagesOf(data, a, b string) bool {
	for at := 0; at < len(data) && len(data) == len(a); at += os.Getpagesize() {
		end := min(at+os.Getpagesize(), len(data))
		if data[at:end] != a[at:end] && data[at:end] != b[at:end] {
			return false
		}
	}
	return len(data) == len(a)
}

// writeBack hands the mount the dirty pages of n before another kind of write. Otherwise the mount could
// have any mix of the two.
func (r *run) writeBack(n *node) {
	for _, f := range r.files {
		if f.node == n && f.mapping != nil && f.mapping.dirty {
			r.use(f, request{Call: "writeback"}, nil)
			r.wroteBack(n)
		}
	}
}

func (r *run) wroteBack(n *node) {
	for _, f := range r.files {
		if f.node == n && f.mapping != nil {
			f.mapping.dirty = false
		}
	}
}

func (r *run) msync() {
	// It syncs only what is in its range.
	covers := func(f *file) bool { return f.mapping != nil && f.writes() && f.mapping.length >= len(f.node.data()) }
	if f := r.someFile(covers); f != nil {
		r.succeed(f.actor, request{Call: "msync", Fd: f.mapping.id})
		r.syncedMember(f.node)
	}
}

func (r *run) munmap() {
	if f := r.someFile(func(f *file) bool { return f.mapping != nil }); f != nil {
		r.unmap(f)
	}
}

func (r *run) unmap(f *file) {
	r.succeed(f.actor, request{Call: "munmap", Fd: f.mapping.id})
	f.mapping = nil
	r.dropIfUnused(f)
}

// saveMapped writes a member as a linker does, and may rename it while the mapping is still there.
func (r *run) saveMapped() {
	r.makeRoomForFile()
	p := r.somePlace(r.someActor(), memberNames)
	f := r.openAt(p, unix.O_RDWR|unix.O_CREAT|unix.O_TRUNC)
	if f == nil {
		return
	}
	r.resize(f, 1+r.someSize())
	if !r.canMap(f) || !r.storeIn(f) {
		return
	}
	if r.chance(50) {
		r.setTime(f)
	}
	r.closeOne(f)
	if r.chance(50) {
		r.renameTo(r.at(p.actor, p.path), r.somePlace(p.actor, memberNames))
	}
	if r.chance(70) {
		r.unmap(f)
	}
}
