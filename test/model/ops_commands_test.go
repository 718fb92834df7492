//go:build linux

package model

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// Commands, which change a library behind the kernel's back.

// maxNodes keeps copies of directories from growing a library without end.
const maxNodes = 40

// attempt runs a command, and leaves the result to the caller to check.
func (r *run) attempt(input string, args ...string) result {
	res := r.server.run(input, args...)
	r.ran(input, args, res)
	return res
}

func (r *run) ran(input string, args []string, res result) {
	r.note("librfs %s %q = %d %s", strings.Join(args, " "), input, res.status, strings.TrimSpace(res.errors))
	r.total[anyCommand]++
	if res.status < 0 {
		r.fail("librfs %s does not end", args[0])
	}
}

// command runs a command that must succeed, unless it has the excuse of a full library.
func (r *run) command(excuses errnos, args ...string) result {
	res := r.attempt("", args...)
	r.judge(res, excuses)
	return res
}

func (r *run) judge(res result, excuses errnos) {
	full := strings.Contains(res.errors, "no space") || strings.Contains(res.errors, "full")
	if full {
		r.total[anyNoSpace]++
	}
	if res.status != 0 && (!full || len(excuses) == 0) {
		r.fail("the command fails: %s", res.errors)
	}
}

// watched runs do, which replaces the member at a path, while another process reads that. The reader must
// find the old member or the new.
func (r *run) watched(path string, do func()) {
	outcome := func() string {
		p := r.at(r.observer, path)
		if errs := p.toFollow().and(p.node != nil && p.node.isDir(), unix.EISDIR); errs != nil {
			return errs[0].Error()
		}
		return p.node.data()
	}
	before := outcome()
	r.succeed(r.observer, request{Call: "watch", Path: path})
	do()
	for _, seen := range r.succeed(r.observer, request{Call: "unwatch"}).Seen {
		if seen != before && seen != outcome() {
			r.fail("%s, read meanwhile as %.30q: %s", path, seen, mismatch(seen, before, outcome()))
		}
	}
}

// clashes reports whether copying the entries of from into dir meets a directory with something else.
func clashes(dir, from *node) bool {
	for name, n := range from.entries {
		if old := dir.entries[name]; old != nil && (old.isDir() != n.isDir() || clashes(old, n)) {
			return true
		}
	}
	return false
}

// merge copies the entries of from into dir. Directories are merged, and the rest is replaced by new nodes,
// of which each has whatever a command may see of its source.
func (r *run) merge(dir, from *node, copies map[*node]*node) {
	for _, name := range slices.Sorted(maps.Keys(from.entries)) {
		source, n := from.entries[name], dir.entries[name]
		if n == nil || !n.isDir() {
			if copies[source] == nil {
				copies[source] = r.newNode(dir.lib, source.mode, source.uid, "")
				copies[source].states = slices.Clone(source.states[source.saved:])
			}
			n = copies[source]
			dir.enter(name, n)
		}
		r.merge(n, source, copies)
		n.mode, n.uid, n.mtime = source.mode, source.uid, source.mtime
	}
}

// transfer runs a command that copies the entries of from into the directory at target: all, or nothing.
func (r *run) transfer(from *node, target string, args ...string) {
	dir, size := r.at(r.observer, target).node, 0
	for _, n := range from.all("") {
		for _, s := range n.states[n.saved:] {
			size += changeCost + len(s.data)
		}
	}
	excuses := spend(dir, size)
	if clashes(dir, from) {
		if r.attempt("", args...).status == 0 {
			r.fail("the command puts a member in place of a directory, or the reverse")
		}
		return
	}
	if r.command(excuses, args...).status != 0 {
		return
	}
	copies := map[*node]*node{}
	r.merge(dir, from, copies)
	for _, source := range from.all("") {
		if n := copies[source]; n != nil && n.unsaved() {
			r.narrow(r.pathOf(n), n, afterCrash)
		}
	}
	r.committed(dir.lib)
}

// narrow finds out which of the states that are allowed the tree n at a path has.
func (r *run) narrow(path string, n *node, v view) {
	got := r.walk(path)
	if problem := r.differs(path, n, got, v); problem != "" {
		r.fail("%s", problem)
	}
	adopt(n, got)
}

// hostTree writes a few members to the folder "in", and returns its model.
func (r *run) hostTree() *node {
	top := r.newNode(nil, unix.S_IFDIR|0o777, 0, "")
	for range 1 + r.rng.IntN(4) {
		dir := top
		if r.chance(20) {
			dir = r.newNode(nil, unix.S_IFDIR|0o777, 0, "")
			top.enter("D", dir)
		}
		n := r.newNode(nil, unix.S_IFREG|oneOf[uint32](r, 0o666, 0o755), 0, r.someBytes(r.someSize()))
		n.mtime = r.someTime()
		dir.enter(oneOf(r, memberNames...), n)
	}
	folder := filepath.Join(r.server.dir, "in")
	r.must(os.RemoveAll(folder))
	for name, n := range top.all(folder) {
		if n.isDir() {
			r.must(os.Mkdir(name, 0o700))
		} else {
			r.must(os.WriteFile(name, []byte(n.data()), 0o600))
			r.must(os.Chtimes(name, time.Time{}, time.Unix(0, n.mtime)))
		}
		r.must(unix.Chmod(name, n.mode&0o777))
	}
	return top
}

func (r *run) importTree() {
	target := r.somePath((*node).isDir)
	if target == "" {
		return
	}
	from := r.hostTree()
	r.watched(target+"/A.A", func() { r.transfer(from, target, "import", "in", target[1:]) })
}

// copy copies a member or the contents of a directory, from either library or from a checkpoint.
func (r *run) copy() {
	target := r.somePath((*node).isDir)
	crowded := len(maps.Collect(r.lib.root.all(""))) > maxNodes
	r.lib = oneOf(r, r.lib, r.lib, r.big)
	root, top := r.lib.root, "/"+r.lib.name
	if name := r.someCheckpoint(); name != "" && r.chance(50) {
		root, top = r.lib.checkpoints[name], r.lib.checkpointPath(name)
	}
	source := r.pickPath(root, top, func(n *node) bool { return n.isMember() || n.isDir() && !crowded })
	if source == "" || target == "" {
		return
	}
	from := resolve(r.observer, source, root, strings.Split(source[len(top)+1:], "/")).node.clone()
	to := target
	if !from.isDir() {
		to += "/" + path.Base(source)
		from = &node{entries: map[string]*node{path.Base(source): from}, contents: only("")}
	}
	if !strings.HasPrefix(to+"/", source+"/") {
		r.transfer(from, target, "copy", source[1:], target[1:])
	}
}

// replaced notes that a command has saved a new member at p. It takes the mode and owner as it finds them.
func (r *run) replaced(p place, data string) {
	got := r.succeed(r.observer, request{Call: "lstat", Path: p.path}).Found
	n := r.newNode(p.dir.lib, unix.S_IFREG|got.Mode&^unix.S_IFMT, got.UID, data)
	p.dir.enter(p.name, n)
	r.checkStat(n, got)
	r.committed(n.lib)
}

func (r *run) revert() {
	p, ok := r.someNameWithVersions()
	if !ok {
		return
	}
	versions := r.versionsOf(p)
	if len(versions) == 0 {
		return
	}
	var log []struct {
		Number  int
		Current bool
	}
	r.must(json.Unmarshal([]byte(r.command(nil, "log", "--json", p.path[1:]).output), &log))
	if len(log) != len(versions) {
		r.fail("the mount shows %d versions, and the log %d", len(versions), len(log))
	}
	v := oneOf(r, log...)
	data := versions[fmt.Sprint(v.Number)]
	if r.command(spend(p.dir, len(data)), "revert", p.path[1:], fmt.Sprint(v.Number)).status == 0 && !v.Current {
		r.replaced(p, data)
	}
}

// libr catalogs, deletes or renames a member with a deck.
func (r *run) libr() {
	sub := r.somePath(func(n *node) bool { return n.isDir() && n.parent == r.lib.root })
	if !slices.Contains(directoryNames, path.Base(sub)) {
		return
	}
	p, to := r.at(r.observer, sub+"/"+oneOf(r, "A.A", "B.A")), r.at(r.observer, sub+"/C.A")
	deck := func(excuses errnos, text string) bool {
		res := r.attempt(text, "libr", "--sublib", strings.ReplaceAll(sub[1:], "/", "."))
		r.judge(res, excuses)
		return res.status == 0
	}
	switch {
	case p.node != nil && !p.node.isMember():
	case p.node == nil || r.chance(40):
		data := fmt.Sprintf("LINE %d\n", r.rng.Uint32())
		if deck(spend(p.dir, 0), " CATALOG "+p.name+" REPLACE=YES\n"+data+"/+\n") {
			r.replaced(p, data)
		}
	case to.node == nil:
		if deck(spend(p.dir, 0), " RENAME "+p.name+":"+to.name+"\n") {
			p.dir.remove(p.name)
			p.dir.enter(to.name, p.node)
			r.committed(r.lib)
		}
	default:
		deck(nil, " DELETE "+p.name+"\n")
		p.dir.remove(p.name)
		r.committed(r.lib)
	}
}

func (r *run) catCommand() {
	if path := r.somePath((*node).isMember); path != "" {
		n, got := r.at(r.observer, path).node, r.command(nil, "cat", path[1:]).output
		if allowed := r.storable(n.states[n.saved:]); !slices.Contains(allowed, got) {
			r.fail("%s: %s", path, mismatch(got, allowed...))
		}
	}
}

func (r *run) check() { r.command(nil, "check", r.lib.name) }

// compact must change nothing that can be seen.
func (r *run) compact() { r.command(spend(r.lib.root, 0), "compact", r.lib.name) }
