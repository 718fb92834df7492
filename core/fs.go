package core

import (
	"errors"
	"io"
	"io/fs"
	"iter"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/librfs/librfs/core/internal/moment"
	"github.com/librfs/librfs/core/internal/record"
)

// maxFollow is how many symbolic links one path may pass through, as on Linux.
const maxFollow = 40

// FS returns the library as a read-only file system, which is also an
// [fs.StatFS] and an [fs.ReadLinkFS]. Each open file keeps the state that it was
// opened in, and implements [io.ReaderAt] and [io.Seeker]. A FileInfo's Sys
// returns an [Info]. Symbolic links are followed only within the library.
//
// Two names are there that no listing shows. ".checkpoints/NAME" is the library at
// a checkpoint, and ".checkpoints/.at/TIME" at a [Moment]. "SUB/.versions" has a directory for each name that a member of SUB
// has or had, with a file for each version, called by its number; a version can
// also be opened by its name.
//
// The method Attrs(name string) (map[string][]byte, error) returns a file's
// extended attributes.
func (l *Library) FS() fs.FS { return libraryFS{lib: l} }

// FS is like [Library.FS], on the state of tx.
func (tx *Tx) FS() fs.FS { return libraryFS{tx: tx} }

type libraryFS struct {
	lib *Library
	tx  *Tx
}

// open returns the file at name, without its contents.
func (f libraryFS) open(op, name string, follow bool) (*file, error) {
	opened := &file{tx: f.tx, fsys: f, path: name, release: func() {}}
	// Unlike fs.ValidPath, this lets through names that are not UTF-8.
	if !fs.ValidPath(strings.ToValidUTF8(name, "?")) {
		return nil, &fs.PathError{Op: op, Path: name, Err: fs.ErrInvalid}
	}
	if f.tx == nil {
		s, err := f.lib.status.pin()
		if err != nil {
			return nil, &fs.PathError{Op: op, Path: name, Err: err}
		}
		opened.tx, opened.release = f.lib.reading(s), func() { f.lib.status.unpin(s.Commit) }
	}
	if err := opened.locate(name, follow); err != nil {
		opened.release()
		return nil, &fs.PathError{Op: op, Path: name, Err: err}
	}
	opened.info.Name = path.Base(name)
	return opened, nil
}

// locate fills in f for a path in its transaction.
func (f *file) locate(name string, follow bool) (err error) {
	first, rest, _ := strings.Cut(name, "/")
	if first == CheckpointsName {
		return f.locateInCheckpoint(rest, follow)
	}
	if second, rest, _ := strings.Cut(rest, "/"); second == VersionsName {
		return f.locateInVersions(first, rest)
	}
	f.info, err = f.tx.walk(name, follow)
	f.contents = func() (*io.SectionReader, error) { return f.tx.Reader(f.info.ID) }
	f.list = func(after string) iter.Seq2[Entry, error] { return f.tx.List(f.info.ID, after) }
	return err
}

func (f *file) locateInCheckpoint(name string, follow bool) (err error) {
	if name == "" {
		f.info, err = f.tx.Stat(Root)
		f.list = f.tx.listCheckpoints
		return err
	}
	name, rest, _ := strings.Cut(name, "/")
	c, err := f.tx.view.Checkpoint(name)
	if name == MomentsName && errors.Is(err, fs.ErrNotExist) && f.tx.view.State.Commit != 0 {
		return f.locateInMoment(rest, follow)
	}
	if err != nil {
		return err
	}
	f.tx = f.tx.at(c)
	err = f.locate(rest, follow)
	if rest == "" {
		f.info.Created = c.Taken
	}
	return err
}

func (f *file) locateInMoment(name string, follow bool) (err error) {
	if name == "" {
		f.info, err = f.tx.Stat(Root)
		f.info.Created, f.list = time.Time{}, f.tx.listMoments
		return err
	}
	name, rest, _ := strings.Cut(name, "/")
	m, err := moment.Find(&f.tx.view, name)
	if err != nil {
		return err
	}
	if m.Commit == f.tx.view.State.Last.Commit {
		f.tx.lib.activity.Want() // It must not vanish under its reader.
	}
	f.tx = f.tx.atMoment(m)
	err = f.locate(rest, follow)
	if rest == "" {
		f.info.Created = m.Time
	}
	return err
}

func (tx *Tx) listMoments(after string) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		all, err := moment.All(&tx.view)
		if err != nil {
			yield(Entry{}, err)
		}
		for _, name := range moment.Names(all) {
			if name > after && !yield(Entry{Name: name, Type: fs.ModeDir}, nil) {
				return
			}
		}
	}
}

func (tx *Tx) listCheckpoints(after string) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		for e, err := range tx.view.Trees.Range(tx.view.State.Checkpoints, max(after+"\x00", "\x01"), "") {
			entry := Entry{Type: fs.ModeDir}
			if err == nil {
				entry.Name, err = e.Key, record.CheckName(e.Key)
			}
			if !yield(entry, err) {
				return
			}
		}
	}
}

// walk resolves a path through symbolic links; the last one only if follow.
func (tx *Tx) walk(name string, follow bool) (Info, error) {
	info, err := tx.Stat(Root)
	for rest, links := strings.Split(name, "/"), 0; len(rest) > 0 && err == nil; {
		dir, part := info, rest[0]
		rest = rest[1:]
		switch {
		case part == "" || part == ".":
			continue
		case part == ".." && (dir.ID == Root || !dir.IsDir()):
			return Info{}, fs.ErrNotExist
		case part == "..":
			info, err = tx.Stat(dir.Parent)
			continue
		}
		info, err = tx.lookup(dir.ID, part)
		if err != nil || info.Mode.Type() != fs.ModeSymlink || len(rest) == 0 && !follow {
			continue
		}
		var target string
		target, err = tx.ReadLink(info.ID)
		if path.IsAbs(target) {
			return Info{}, fs.ErrNotExist
		}
		links++
		if links > maxFollow {
			return Info{}, invalid("too many symbolic links")
		}
		info, rest = dir, slices.Concat(strings.Split(target, "/"), rest)
	}
	return info, err
}

func (f libraryFS) Open(name string) (fs.File, error) {
	opened, err := f.open("open", name, true)
	if err != nil {
		return nil, err
	}
	if opened.info.IsDir() {
		return &dirFile{file: opened}, nil
	}
	contents, err := opened.contents()
	if err != nil {
		opened.release()
		return nil, &fs.PathError{Op: "open", Path: name, Err: err}
	}
	return memberFile{opened, contents}, nil
}

func (f libraryFS) stat(name string, follow bool) (fs.FileInfo, error) {
	opened, err := f.open("stat", name, follow)
	if err != nil {
		return nil, err
	}
	defer opened.release()
	return opened.Stat()
}

func (f libraryFS) Stat(name string) (fs.FileInfo, error)  { return f.stat(name, true) }
func (f libraryFS) Lstat(name string) (fs.FileInfo, error) { return f.stat(name, false) }

// Attrs returns the extended attributes of a file. A version has none here.
func (f libraryFS) Attrs(name string) (map[string][]byte, error) {
	opened, err := f.open("getxattr", name, false)
	if err != nil {
		return nil, err
	}
	defer opened.release()
	if opened.historic {
		return nil, nil
	}
	names, err := opened.tx.Attrs(opened.info.ID)
	attrs := map[string][]byte{}
	for _, name := range names {
		if value, valueErr := opened.tx.Attr(opened.info.ID, name); valueErr != nil {
			err = valueErr
		} else {
			attrs[name] = value
		}
	}
	return attrs, err
}

func (f libraryFS) ReadLink(name string) (string, error) {
	opened, err := f.open("readlink", name, false)
	if err != nil {
		return "", err
	}
	defer opened.release()
	return opened.tx.ReadLink(opened.info.ID)
}

type file struct {
	tx       *Tx
	fsys     libraryFS
	path     string
	info     Info
	historic bool
	release  func()

	contents func() (*io.SectionReader, error)
	list     func(after string) iter.Seq2[Entry, error]
}

func (f *file) Stat() (fs.FileInfo, error) { return fileInfo{f.info}, nil }

func (f *file) Close() error {
	if f.release == nil {
		return fs.ErrClosed
	}
	f.release()
	f.release = nil
	return nil
}

type memberFile struct {
	*file
	*io.SectionReader
}

type dirFile struct {
	*file
	after string
}

func (d *dirFile) Read([]byte) (int, error) {
	return 0, &fs.PathError{Op: "read", Path: d.path, Err: ErrIsDir}
}

func (d *dirFile) ReadDir(n int) (entries []fs.DirEntry, err error) {
	for e, listErr := range d.list(d.after) {
		if listErr != nil {
			err = &fs.PathError{Op: "readdir", Path: d.path, Err: listErr}
			continue
		}
		entries, d.after = append(entries, dirEntry{e, d.fsys, d.path}), e.Name
		if len(entries) == n {
			break
		}
	}
	if n > 0 && len(entries) == 0 && err == nil {
		err = io.EOF
	}
	return entries, err
}

type dirEntry struct {
	entry Entry
	fsys  libraryFS
	dir   string
}

func (e dirEntry) Name() string               { return e.entry.Name }
func (e dirEntry) IsDir() bool                { return e.entry.Type.IsDir() }
func (e dirEntry) Type() fs.FileMode          { return e.entry.Type }
func (e dirEntry) Info() (fs.FileInfo, error) { return e.fsys.Lstat(path.Join(e.dir, e.entry.Name)) }

type fileInfo struct{ info Info }

func (i fileInfo) Name() string       { return i.info.Name }
func (i fileInfo) Size() int64        { return i.info.Size }
func (i fileInfo) Mode() fs.FileMode  { return i.info.Mode }
func (i fileInfo) ModTime() time.Time { return i.info.Modified }
func (i fileInfo) IsDir() bool        { return i.info.IsDir() }
func (i fileInfo) Sys() any           { return i.info }
