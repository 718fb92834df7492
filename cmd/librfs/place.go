package main

import (
	"cmp"
	"fmt"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/internal/mask"
	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/internal/printable"
)

// place is what an argument names.
type place struct {
	store string // its folder; empty if any store will do
	path  string // LIBRARY/SUBLIBRARY/MEMBER, or any start of that
}

// role is what an argument stands for. It decides what a name means that is neither a
// library nor a file of the host.
type role int

const (
	presentOrDeleted role = iota // the name is of something deleted from the working directory
	library                      // the name is of a library, which may be yet to be made
	newLibrary                   // likewise, even if there is a file of that name
	searchMask
)

// locator tells the two forms of an argument apart: LIBRARY/SUBLIBRARY/MEMBER, and a path
// of the host that leads into a mount. docs/mount.md has the rules. It looks at the
// mount, so it works in the caller's process only.
type locator struct {
	*env
	mounts mountTable
	usual  string   // the store that the flag, the environment or the default names
	stores []string // where to look for a library, in order
}

func (e *env) newLocator() *locator {
	l := &locator{env: e, mounts: readMountTable()}
	l.usual, _ = e.storeDir() // If that fails, it does so again for the command that needs it.
	l.stores = []string{l.usual}
	if here, ok := l.mounts.locate("."); ok && e.storeFlag == "" {
		l.stores = append(l.stores, here.store)
	}
	return l
}

// defaultStore returns the store for a command whose arguments do not tell: the usual one
// or, if nobody has named or used that, the one whose mount has the working directory.
func (l *locator) defaultStore() string {
	if len(l.stores) == 1 || os.Getenv(storeVariable) != "" {
		return l.usual
	}
	if present, deleted := catalog.Peek(l.usual); len(present)+len(deleted) > 0 {
		return l.usual
	}
	return l.stores[1]
}

// startsLikeHostPath reports whether arg starts with /, ./ or ../, or is . or .. alone.
func startsLikeHostPath(arg string) bool {
	first, _, _ := strings.Cut(arg, "/")
	return arg != "" && (first == "" || first == "." || first == "..")
}

// find returns the place that arg names. Its path is arg itself, unless that leads into a mount.
func (l *locator) find(arg string, r role) (place, error) {
	if r == searchMask {
		return l.findMask(arg)
	}
	asTyped := place{path: arg}
	first := ops.ParsePath(arg).Library
	presentIn, deletedIn := l.storesWith(first)
	inMount, ok := l.mounts.locate(arg)
	if !ok || arg == "" {
		return place{cmp.Or(presentIn, deletedIn), arg}, nil
	}
	if presentIn == "" && first != "" && l.mounts.showsLibrary(inMount.store, first) {
		presentIn = inMount.store // It follows a replica, and so has no file there.
	}
	otherStore := l.storeFlag != "" && !sameFolder(inMount.store, l.usual)
	_, err := os.Lstat(first)
	isHere := err == nil
	switch {
	case startsLikeHostPath(arg) && !otherStore:
	case presentIn != "":
		if isHere && inMount.path != path.Clean(arg) && !otherStore {
			l.note("%s is taken for the library; the one in this directory is ./%[1]s", printable.String(first))
		}
		return place{presentIn, arg}, nil
	case startsLikeHostPath(arg):
	case r == newLibrary && !strings.Contains(arg, "/"), r != presentOrDeleted && inMount.path == "":
		return asTyped, nil
	case isHere:
	case deletedIn != "" && r == presentOrDeleted:
		return place{deletedIn, arg}, nil
	case r != presentOrDeleted, otherStore:
		return asTyped, nil
	}
	if otherStore {
		return place{}, fmt.Errorf("%s is in a mount of the store %s, not of %s; leave out --store", arg,
			inMount.store, l.usual)
	}
	if inMount.path == "" {
		inMount.path = "/"
	}
	return inMount, nil
}

// storesWith returns the first store that has a library, and the first that has it among
// the deleted. Each is empty if there is none.
func (l *locator) storesWith(name string) (presentIn, deletedIn string) {
	for _, store := range slices.Backward(l.stores) {
		present, deleted := catalog.Peek(store)
		if slices.Contains(present, name) {
			presentIn = store
		}
		if slices.Contains(deleted, name) {
			deletedIn = store
		}
	}
	return presentIn, deletedIn
}

// findMask is find for a mask. The directories before its first wildcard may be a path of
// the host. A name alone is still looked for everywhere.
func (l *locator) findMask(arg string) (place, error) {
	dir, rest := arg, ""
	if wildcard := strings.IndexAny(arg, `*?<\`); wildcard >= 0 {
		end := strings.LastIndexByte(arg[:wildcard], '/') + 1
		dir, rest = arg[:end], arg[end:]
	}
	if !strings.Contains(dir, "/") && !startsLikeHostPath(dir) {
		return place{path: arg}, nil
	}
	p, err := l.find(dir, library)
	switch {
	case p.path == dir:
		p.path = arg
	case p.path == "/":
		p.path = rest
	case rest != "" || strings.HasSuffix(dir, "/"):
		p.path = mask.Quote(p.path) + "/" + rest
	}
	return p, err
}

func sameFolder(a, b string) bool {
	first, firstErr := os.Stat(a)
	second, secondErr := os.Stat(b)
	return firstErr == nil && secondErr == nil && os.SameFile(first, second)
}

// hostPathsFrom returns the paths of the host that complete the last name in prefix and
// lead into a mount, with a slash after a directory.
func (l *locator) hostPathsFrom(prefix string) (paths []string) {
	dir, start := path.Split(prefix)
	expanded := expandLikeShell(dir + ".")
	_, inMount := l.mounts.locate(expanded)
	if !inMount && (prefix == "" || !l.mounts.leadsToMount("/")) {
		return nil
	}
	entries, _ := os.ReadDir(expanded) // What cannot be read is not offered.
	for _, entry := range entries {
		name := entry.Name()
		if !strings.HasPrefix(name, start) || printable.String(dir+name) != dir+name {
			continue
		}
		if !inMount && !l.mounts.leadsToMount(expanded+"/"+name) {
			continue
		}
		isDir := entry.IsDir()
		if entry.Type() == os.ModeSymlink {
			target, err := os.Stat(expanded + "/" + name)
			isDir = err == nil && target.IsDir()
		}
		if isDir {
			name += "/"
		}
		paths = append(paths, dir+name)
	}
	if len(paths) > maxCompletions {
		return nil
	}
	return paths
}
