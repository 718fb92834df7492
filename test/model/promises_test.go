//go:build linux

package model

import (
	"cmp"
	"fmt"
	"hash/crc32"
	"maps"
	"slices"
	"time"
)

// This file is docs/safety.md as code. On the mount a member has the last bytes that were written. What the
// library has of it, for a command to see or a crash to leave, depends on timing. The promises set bounds.

// contents are the states that a member has gone through, from the oldest that the disk may still have.
type contents struct {
	states []state

	saved   int     // commands see this state or a later one
	closed  int     // after the next sync the disk has this state or a later one
	rewrite rewrite // since the last save
}

type state struct {
	data string
	half bool // of a rewrite, and so never to be stored
}

// rewrite says whether a truncation has cut into what the library has.
type rewrite int

const (
	noRewrite       rewrite = iota
	possibleRewrite         // It depends on which state the library had.
	certainRewrite
)

// rewriteLimit is a little less than the time after which a rewrite takes effect though it is still open.
const rewriteLimit = 28 * time.Second

func only(data string) contents { return contents{states: []state{{data: data}}} }

func (c *contents) data() string { return c.states[len(c.states)-1].data }

func (c *contents) unsaved() bool { return c.saved < len(c.states)-1 }

func (c *contents) write(data string) {
	c.states = append(c.states, state{data, c.rewrite == certainRewrite})
}

func (c *contents) truncate(size int) {
	some, all := false, true
	for _, s := range c.states[c.saved:] {
		some = some || size < len(s.data)
		all = all && (s.half || size < len(s.data))
	}
	if all {
		c.rewrite = certainRewrite
	} else if some {
		c.rewrite = max(c.rewrite, possibleRewrite)
	}
	c.write(resized(c.data(), size))
}

// save is the last close, or an fsync.
func (c *contents) save() {
	last := len(c.states) - 1
	c.states[last].half = false
	c.saved, c.closed, c.rewrite = last, last, noRewrite
}

// closeOne is a close that leaves the member open for writing elsewhere.
func (c *contents) closeOne() {
	if c.rewrite == noRewrite {
		c.closed = len(c.states) - 1
	}
}

// forgetBefore notes that the library can no longer have a state before the one at i.
func (c *contents) forgetBefore(i int) {
	c.states = c.states[i:]
	c.saved, c.closed = max(0, c.saved-i), max(0, c.closed-i)
}

// renamed notes that a new name is never on disk before what was closed under the old one. A rewrite that
// replaces another member takes effect as far as it has got.
func (c *contents) renamed(replaces bool) {
	c.forgetBefore(c.closed)
	if replaces {
		c.mayBeStored()
	}
}

// mayBeStored notes that a rewrite may have taken effect, without its last mapped pages perhaps.
func (c *contents) mayBeStored() {
	c.rewrite = min(c.rewrite, possibleRewrite)
	for i := range c.states {
		c.states[i].half = false
	}
}

// changed notes a state of lib that a crash may leave.
func (r *run) changed(lib *library) {
	lib.history = append(lib.history, lib.root.clone())
	for _, f := range r.files {
		if f.listing != nil && !f.lost {
			f.listing.follow(f.node)
		}
	}
}

// synced notes an acknowledgement: all changes of names are on disk, with whatever was closed.
func (r *run) synced(lib *library) {
	for _, n := range lib.root.all("") {
		n.forgetBefore(n.closed)
	}
	lib.history = nil
	r.changed(lib)
}

// committed notes the success of a command, which is on disk with all that it could see.
func (r *run) committed(lib *library) {
	for _, n := range lib.root.all("") {
		n.forgetBefore(n.saved)
	}
	lib.history = nil
	r.changed(lib)
}

// storable returns the contents of those states that the library may have stored.
func (r *run) storable(states []state) (all []string) {
	r.overdue = r.overdue || time.Since(r.server.started) > rewriteLimit
	for _, s := range states {
		if !s.half || r.overdue {
			all = append(all, s.data)
		}
	}
	return all
}

// remember notes what may turn up as a version of a member.
func (r *run) remember(n *node) {
	for _, data := range r.storable(n.states) {
		r.everSaved[data] = true
	}
}

// view is a way to look at a tree.
type view int

const (
	onMount      view = iota // A member has the last bytes written.
	afterCrash               // A member has any state that may be stored.
	inCheckpoint             // The same, and directories do not count their links.
)

// differs says how what was found at a path differs from n.
func (r *run) differs(path string, n *node, got *found, v view) string {
	allowed := []string{n.data()}
	if v != onMount {
		allowed = r.storable(n.states)
	}
	problem := n.statDiffers(got, v == inCheckpoint)
	if v == onMount || len(n.states) == 1 {
		problem = cmp.Or(problem, n.timeDiffers(got))
	}
	names, gotNames := slices.Sorted(maps.Keys(n.entries)), slices.Sorted(maps.Keys(got.Entries))
	switch {
	case problem != "":
		return path + ": " + problem
	case !slices.Contains(allowed, got.Data):
		return path + ": " + mismatch(got.Data, allowed...)
	case !n.isDir() && got.Size != int64(len(got.Data)):
		return fmt.Sprintf("%s: stat gives %d bytes, and reading %d", path, got.Size, len(got.Data))
	case !slices.Equal(names, gotNames):
		return fmt.Sprintf("%s: it lists %v, not %v", path, gotNames, names)
	}
	for _, name := range names {
		if problem := r.differs(path+"/"+name, n.entries[name], got.Entries[name], v); problem != "" {
			return problem
		}
	}
	return ""
}

// adopt narrows the tree n to what was found in it, which must not differ.
func adopt(n *node, got *found) {
	if len(n.states) > 1 {
		n.contents, n.mtime = only(got.Data), anyTime
	}
	for name, child := range n.entries {
		adopt(child, got.Entries[name])
	}
}

// recovered checks a library that has been opened again: it must be in one of the states that it had since
// its last acknowledgement. The model goes on from what it finds.
func (r *run) recovered(lib *library) {
	got := r.walk("/" + lib.name)
	var problems []string
	var fitting []*node
	for _, root := range lib.history {
		problem := r.differs("/"+lib.name, root, got, afterCrash)
		if problem == "" {
			fitting = append(fitting, root)
		}
		problems = append(problems, problem)
	}
	if len(fitting) == 0 {
		r.fail("the library is in none of its %d states since the last sync.\nThe first: %s\nThe last: %s",
			len(problems), problems[0], problems[len(problems)-1])
	}
	lib.root = fitting[len(fitting)-1]
	adopt(lib.root, got)
	r.identify(lib.root, got, fitting)
	r.synced(lib)
}

// identify settles which nodes a crash has left, where several states look alike. A backout needs to know.
func (r *run) identify(n *node, got *found, candidates []*node) {
	i := slices.IndexFunc(candidates, func(c *node) bool { return r.inodes[c.id] == got.Ino })
	if i < 0 { // That of a node which was never looked at is not known.
		i = slices.IndexFunc(candidates, func(c *node) bool { return r.inodes[c.id] == 0 })
	}
	if i < 0 {
		r.fail("an inode number has not survived the remount")
	}
	n.id = candidates[i].id
	if slices.ContainsFunc(candidates, func(c *node) bool { return c.mtime != n.mtime }) {
		n.mtime = anyTime
	}
	for name, child := range n.entries {
		var below []*node
		for _, c := range candidates {
			below = append(below, c.entries[name])
		}
		r.identify(child, got.Entries[name], below)
	}
}

func digest(data string) string {
	return fmt.Sprintf("%d bytes (%08x)", len(data), crc32.ChecksumIEEE([]byte(data)))
}

func mismatch(got string, allowed ...string) string {
	var digests []string
	for _, data := range allowed {
		same := 0
		for same < min(len(data), len(got)) && data[same] == got[same] {
			same++
		}
		digests = append(digests, fmt.Sprintf("%s, alike up to %d", digest(data), same))
	}
	return fmt.Sprintf("it has %s, and should have one of %q", digest(got), digests)
}
