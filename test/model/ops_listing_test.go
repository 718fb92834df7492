//go:build linux

package model

import (
	"maps"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// Operations on open directories. POSIX leaves open whether a listing has the entries that come or go
// while it is read. It has each of the others once, wherever seekdir takes it meanwhile.

// listing is one pass over a directory.
type listing struct {
	steady map[string]int  // the IDs of the entries that have been there all along
	ever   map[string]bool // the names that have been there at some time
	read   []entry         // up to the present offset
}

func newListing(dir *node) *listing {
	l := &listing{steady: map[string]int{}, ever: map[string]bool{".": true, "..": true}}
	for name, n := range dir.entries {
		l.steady[name], l.ever[name] = n.id, true
	}
	return l
}

// follow notes the present state of the directory.
func (l *listing) follow(dir *node) {
	maps.DeleteFunc(l.steady, func(name string, id int) bool {
		return dir.entries[name] == nil || dir.entries[name].id != id
	})
	for name := range dir.entries {
		l.ever[name] = true
	}
}

func (l *listing) has(name string) bool {
	return slices.ContainsFunc(l.read, func(e entry) bool { return e.Name == name })
}

func (f *file) isListing() bool { return f.hasFd() && f.listing != nil }

func (r *run) opendir() {
	r.makeRoomForFile()
	r.opendirAt(r.takenPlace(r.someActor(), (*node).isDir))
}

func (r *run) opendirAt(p place) *file {
	f := r.openAt(p, unix.O_RDONLY)
	if f != nil && f.node.isDir() {
		f.listing = newListing(f.node)
	}
	return f
}

func (r *run) readdir() {
	if f := r.someFile((*file).isListing); f != nil {
		r.readEntries(f, oneOf[int64](r, 32, 64, 100, 4096))
	}
}

// readEntries reports whether there may be more.
func (r *run) readEntries(f *file, bufferSize int64) bool {
	l, q := f.listing, request{Call: "getdents", Fd: f.fds[0], Length: bufferSize}
	got, _ := r.expect(f.actor, q, nil, errnos{}.and(f.node.names == 0, unix.ENOENT)...)
	for _, e := range got.Entries {
		if !l.ever[e.Name] {
			r.fail("the listing has %s, which was not there", e.Name)
		} else if l.steady[e.Name] != 0 && l.has(e.Name) {
			r.fail("the listing has %s twice", e.Name)
		}
		l.read = append(l.read, e)
	}
	if len(got.Entries) > 0 {
		return true
	}
	for _, name := range slices.Sorted(maps.Keys(l.steady)) {
		if !l.has(name) {
			r.fail("the listing ends without %s", name)
		}
	}
	return false
}

func (r *run) seekdir() {
	if f := r.someFile((*file).isListing); f != nil {
		r.seekAndRead(f)
	}
}

// seekAndRead goes back to the start, or to after an entry that was read, and may read on to the end.
func (r *run) seekAndRead(f *file) {
	l, q := f.listing, request{Call: "lseek"}
	l.read = l.read[:r.rng.IntN(len(l.read)+1)]
	if len(l.read) == 0 {
		f.listing = newListing(f.node)
	} else {
		q.Offset = l.read[len(l.read)-1].Next
	}
	r.use(f, q, nil)
	for more := r.chance(70); more; {
		more = r.readEntries(f, 200)
	}
}

func (r *run) syncSomeDirectory() {
	if path := r.somePath((*node).isDir); path != "" {
		r.syncDirectory(path)
	}
}

func (r *run) syncDirectory(path string) {
	fd := r.succeed(r.observer, request{Call: "open", Path: path}).N
	r.succeed(r.observer, request{Call: "fsync", Fd: fd})
	r.succeed(r.observer, request{Call: "close", Fd: fd})
	for _, lib := range r.libraries() {
		if strings.HasPrefix(path, "/"+lib.name) {
			r.synced(lib)
		}
	}
}
