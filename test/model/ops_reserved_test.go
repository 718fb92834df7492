//go:build linux

package model

import (
	"fmt"
	"maps"
	"path"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// Operations under .versions and .checkpoints. Many look for what is absent, since the kernel may remember
// that after it has stopped being true.

// lookAtReserved checks that only a sublibrary has .versions, whichever level it was moved from.
func (r *run) lookAtReserved() {
	dir := r.somePath((*node).isDir)
	if dir == "" {
		return
	}
	name := oneOf(r, ".versions", ".versions", ".versions", ".checkpoints")
	there := name == ".versions" && strings.Count(dir, "/") == 2
	r.expect(r.observer, request{Call: "lstat", Path: dir + "/" + name}, errnos{}.and(!there, unix.ENOENT))
}

// versionsPath returns the folder with the versions of the member at /LIB/SUB/REST.
func versionsPath(member string) string {
	parts := strings.SplitN(member, "/", 4)
	return path.Join("/", parts[1], parts[2], ".versions", parts[3])
}

// someNameWithVersions returns a place in an existing directory whose versions cannot change by themselves.
func (r *run) someNameWithVersions() (place, bool) {
	dir := r.somePath((*node).isDir)
	if dir == "" {
		return place{}, false
	}
	p := r.at(r.observer, dir+"/"+oneOf(r, "A.A", "B.A", "C.A"))
	return p, p.node == nil || p.node.isMember() && !p.node.unsaved()
}

// lookAtVersions leaves the numbering to the tests of history. It checks that look-ups agree with listings,
// that each version is a whole save, and that the last one is the member.
func (r *run) lookAtVersions() {
	p, ok := r.someNameWithVersions()
	if !ok {
		return
	}
	folder, number := versionsPath(p.path), fmt.Sprint(1+r.rng.IntN(4))
	_, there := r.expect(r.observer, request{Call: "lstat", Path: folder + "/" + number}, nil, unix.ENOENT)
	versions := r.versionsOf(p)
	if _, listed := versions[number]; listed != there {
		r.fail("version %s: a look-up finds it: %v; a listing: %v", number, there, listed)
	}
}

// versionsOf returns the contents of the versions of p, by their numbers.
func (r *run) versionsOf(p place) map[string]string {
	q := request{Call: "walk", Path: versionsPath(p.path)}
	got, ok := r.expect(r.observer, q, nil, errnos{}.and(p.node == nil, unix.ENOENT)...)
	if !ok {
		return nil
	}
	versions, last := map[string]string{}, 0
	for _, name := range slices.Sorted(maps.Keys(got.Found.Entries)) {
		number, err := strconv.Atoi(name)
		if err != nil { // It was in a directory that once had this name.
			continue
		}
		versions[name], last = got.Found.Entries[name].Data, max(last, number)
		if !r.everSaved[versions[name]] && !r.overdue {
			r.fail("version %s has %s, which no one saved", name, digest(versions[name]))
		}
	}
	if data, ok := versions[fmt.Sprint(last)]; p.node != nil && (!ok || data != p.node.data()) {
		r.fail("the last version, %d: %s", last, mismatch(data, p.node.data()))
	}
	return versions
}

var checkpointNames = []string{"ONE", "TWO"}

func (lib *library) checkpointPath(name string) string {
	return "/" + lib.name + "/.checkpoints/" + name
}

func (r *run) someCheckpoint() string {
	return r.pickName(slices.Collect(maps.Keys(r.lib.checkpoints)))
}

func (r *run) lookInCheckpoint() {
	name := oneOf(r, checkpointNames...)
	below := oneOf(r, directoryNames...) + oneOf(r, "", "/A.A", "/B.A", "/D", "/D/A.A")
	q := request{Call: "walk", Path: r.lib.checkpointPath(name) + "/" + below}
	p := resolve(r.observer, q.Path, r.lib.checkpoints[name], strings.Split(below, "/"))
	if got, ok := r.expect(r.observer, q, p.toFind()); ok {
		if problem := r.differs(q.Path, p.node, got.Found, inCheckpoint); problem != "" {
			r.fail("%s", problem)
		}
	}
}
