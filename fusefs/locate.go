//go:build linux

package fusefs

import (
	"path"
	"path/filepath"
	"strings"
)

// Locate returns the one of mounts that a file lies in, and the file's path from the top
// of that file system, which starts with a slash. name is absolute, clean and leads through
// no symbolic link. The file need not exist.
func Locate(mounts []Mounted, name string) (in Mounted, within string, ok bool) {
	for _, m := range mounts {
		rest, err := filepath.Rel(m.Dir, name)
		if err != nil || !filepath.IsLocal(rest) || len(m.Dir) < len(in.Dir) || !m.InView() {
			continue
		}
		// The kernel marks a directory that was removed after it was bound.
		in, within, ok = m, path.Join(strings.TrimSuffix(m.Root, "//deleted"), rest), true
	}
	if !ok {
		return Mounted{}, "", false
	}
	// Another file system may be mounted between the two.
	for deviceAt(name) == 0 && name != in.Dir {
		name = filepath.Dir(name)
	}
	return in, within, deviceAt(name).String() == in.Device
}
