package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/librfs/librfs/fusefs"
)

// mountTable is the mounts of stores, as this process sees them.
type mountTable []fusefs.Mounted

func readMountTable() (table mountTable) {
	mounts, _ := fusefs.Mounts() // Without them, paths are still understood as LIB/SUB/MEMBER.
	for _, m := range mounts {
		if filepath.IsAbs(m.Source) {
			table = append(table, m)
		}
	}
	return table
}

// locate returns the place in a store that a path of the host leads to, if there is one.
func (t mountTable) locate(name string) (place, bool) {
	if len(t) == 0 {
		return place{}, false
	}
	m, within, ok := fusefs.Locate(t, t.followLinks(name))
	if !ok {
		return place{}, false
	}
	source, err := os.Stat(m.Source) // That of an archive is a file.
	return place{m.Source, within[1:]}, err == nil && source.IsDir()
}

// showsLibrary reports whether a mount of the whole of a store has the library name.
func (t mountTable) showsLibrary(store, name string) bool {
	return !strings.HasPrefix(name, ".") && slices.ContainsFunc(t, func(m fusefs.Mounted) bool {
		if m.Source != store || m.Root != "/" || !m.InView() {
			return false
		}
		_, err := os.Lstat(filepath.Join(m.Dir, name))
		return err == nil
	})
}

// leadsToMount reports whether a path of the host is in a mount, or has one below it.
func (t mountTable) leadsToMount(name string) bool {
	if _, ok := t.locate(name); ok {
		return true
	}
	above := strings.TrimSuffix(t.followLinks(name), "/") + "/"
	for _, m := range t {
		if strings.HasPrefix(m.Dir, above) {
			return true
		}
	}
	return false
}

// followLinks returns name as an absolute path without symbolic links, even if its end
// does not exist. If name itself is a link in a library, that is a member and is not followed.
func (t mountTable) followLinks(name string) string {
	const maxLinks = 40 // as in the kernel
	at := "/"
	if !filepath.IsAbs(name) {
		at = workingDirectory()
	}
	rest := strings.Split(name, "/")
	for links := 0; len(rest) > 0; {
		next := filepath.Join(at, rest[0])
		rest = rest[1:]
		if len(rest) == 0 {
			if _, _, inMount := fusefs.Locate(t, at); inMount {
				return next
			}
		}
		target, err := os.Readlink(next)
		if err != nil || links == maxLinks {
			at = next
			continue
		}
		links++
		if filepath.IsAbs(target) {
			at = "/"
		}
		rest = append(strings.Split(target, "/"), rest...)
	}
	return at
}

// workingDirectory returns where this process is or, if that has been deleted, was.
func workingDirectory() string {
	if dir, err := syscall.Getwd(); err == nil {
		return dir
	}
	dir, _ := os.Readlink("/proc/self/cwd") // An empty one lies in no mount.
	return strings.TrimSuffix(dir, " (deleted)")
}
