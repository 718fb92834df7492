package tape

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/librfs/librfs/tape/internal/layout"
)

// A directory is the root, a backup, a library or a sublibrary.
type directory struct {
	name     string
	modified time.Time
	entries  []fs.FileInfo // in order of name
}

func (d *directory) Name() string       { return d.name }
func (d *directory) Size() int64        { return 0 }
func (d *directory) Mode() fs.FileMode  { return fs.ModeDir | 0o755 }
func (d *directory) ModTime() time.Time { return d.modified }
func (d *directory) IsDir() bool        { return true }
func (d *directory) Sys() any           { return nil }

// newDirectory dates a directory by its newest entry, or by fallback if it has none.
func newDirectory(name string, fallback time.Time, entries []fs.FileInfo) *directory {
	slices.SortFunc(entries, func(a, b fs.FileInfo) int { return strings.Compare(a.Name(), b.Name()) })
	d := &directory{name: name, modified: fallback, entries: entries}
	for i, e := range entries {
		if i == 0 || e.ModTime().After(d.modified) {
			d.modified = e.ModTime()
		}
	}
	return d
}

func buildTree(backups []*Backup, written time.Time) *directory {
	if len(backups) == 1 {
		return backupDirectory(".", backups[0], written)
	}
	var entries []fs.FileInfo
	for i, b := range backups {
		name := fmt.Sprintf("%0*d", len(strconv.Itoa(len(backups))), i+1)
		if b.ID != "" {
			name += "-" + strings.Map(folderRune, b.ID)
		}
		entries = append(entries, backupDirectory(name, b, written))
	}
	return newDirectory(".", written, entries)
}

func folderRune(r rune) rune {
	if layout.NameRune(r) || 'a' <= r && r <= 'z' || strings.ContainsRune(".-=", r) {
		return r
	}
	return '_'
}

func backupDirectory(name string, b *Backup, written time.Time) *directory {
	dated := func(created time.Time) time.Time {
		if created.IsZero() {
			return written
		}
		return created
	}
	var libraries []fs.FileInfo
	for _, lib := range b.Libraries {
		var sublibraries []fs.FileInfo
		for _, sub := range lib.Sublibraries {
			members := make([]fs.FileInfo, len(sub.Members))
			for i, m := range sub.Members {
				members[i] = m
			}
			sublibraries = append(sublibraries, newDirectory(sub.Name, dated(sub.Created), members))
		}
		libraries = append(libraries, newDirectory(lib.Name, dated(lib.Created), sublibraries))
	}
	return newDirectory(name, written, libraries)
}

func (t *Tape) lookup(op, name string) (fs.FileInfo, error) {
	if !fs.ValidPath(name) {
		return nil, &fs.PathError{Op: op, Path: name, Err: fs.ErrInvalid}
	}
	var found fs.FileInfo = t.root()
	if name == "." {
		return found, nil
	}
	for part := range strings.SplitSeq(name, "/") {
		var entries []fs.FileInfo
		if d, ok := found.(*directory); ok {
			entries = d.entries
		}
		i, ok := slices.BinarySearchFunc(entries, part, func(e fs.FileInfo, name string) int {
			return strings.Compare(e.Name(), name)
		})
		if !ok {
			return nil, &fs.PathError{Op: op, Path: name, Err: fs.ErrNotExist}
		}
		found = entries[i]
	}
	return found, nil
}

// Stat describes a folder, or returns the *[Member] at a path.
func (t *Tape) Stat(name string) (fs.FileInfo, error) { return t.lookup("stat", name) }

// Open opens LIBRARY/SUBLIBRARY/MEMBER.TYPE or a folder above it. If the tape
// has several backups, each has a top folder named by its number and ID, such
// as "2-PAYROLL". A member's file is also an [io.ReaderAt] and an [io.Seeker].
func (t *Tape) Open(name string) (fs.File, error) {
	info, err := t.lookup("open", name)
	if err != nil {
		return nil, err
	}
	if m, ok := info.(*Member); ok {
		return &memberFile{io.NewSectionReader(m, 0, m.size), m}, nil
	}
	d := info.(*directory)
	return &directoryFile{d, d.entries}, nil
}

type memberFile struct {
	*io.SectionReader
	member *Member
}

func (f *memberFile) Stat() (fs.FileInfo, error) { return f.member, nil }
func (f *memberFile) Close() error               { return nil }

type directoryFile struct {
	directory *directory
	unread    []fs.FileInfo
}

func (f *directoryFile) Stat() (fs.FileInfo, error) { return f.directory, nil }
func (f *directoryFile) Close() error               { return nil }

func (f *directoryFile) Read([]byte) (int, error) {
	return 0, &fs.PathError{Op: "read", Path: f.directory.name, Err: errors.New("is a directory")}
}

func (f *directoryFile) ReadDir(n int) ([]fs.DirEntry, error) {
	if n > 0 && len(f.unread) == 0 {
		return nil, io.EOF
	}
	if n <= 0 || n > len(f.unread) {
		n = len(f.unread)
	}
	entries := make([]fs.DirEntry, n)
	for i, info := range f.unread[:n] {
		entries[i] = fs.FileInfoToDirEntry(info)
	}
	f.unread = f.unread[n:]
	return entries, nil
}
