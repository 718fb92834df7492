package format_test

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"path"
	"slices"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/test/format"
)

// The generator and the listing make too many calls to check each by itself.

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

// list returns what the engine finds in a library.
func list(lib *core.Library) format.Listing {
	stats, uuid := must(lib.Stats()), lib.UUID()
	all := format.Listing{UUID: uuid[:], MaxSize: stats.MaxBytes, Directories: stats.Directories + 1, Bytes: stats.MemberBytes, Checkpoints: map[string]format.State{}}
	check(lib.View(func(tx *core.Tx) error {
		all.State = withContents(tx, format.State{Commit: stats.Commit, Time: stats.Committed, Members: stats.Members})
		for _, c := range must(tx.Checkpoints()) {
			all.Checkpoints[c.Name] = withContents(must(tx.At(c.Name)), format.State{Commit: c.Commit, Time: c.Taken, Members: c.Members})
		}
		for _, m := range must(tx.Moments()) {
			state := format.State{Commit: m.Commit, Time: m.Time, Members: m.Members, Root: nameAt(must(tx.At(m.Name)), "")}
			moment := format.Moment{State: state, Lost: m.Lost}
			for _, user := range m.Users {
				moment.Users = append(moment.Users, int64(user))
			}
			all.Moments = append(all.Moments, moment)
		}
		return nil
	}))
	return all
}

func withContents(tx *core.Tx, s format.State) format.State {
	s.Root = nameAt(tx, "")
	for _, sublibrary := range append(slices.Collect(maps.Keys(s.Root.Below)), "") {
		for _, memberType := range []string{"", "A", "COPY"} {
			scope := core.Scope{Sublibrary: sublibrary, Type: memberType}
			for _, setting := range must(tx.Settings(scope)) {
				if setting.From != nil && *setting.From == scope {
					s.Settings = append(s.Settings, fmt.Sprintf("%s/*.%s %s=%s", sublibrary, memberType, setting.Key, setting.Value))
				}
			}
		}
	}
	return s
}

func posixMode(mode fs.FileMode) int64 {
	bits := map[fs.FileMode]int64{
		fs.ModeNamedPipe: 0o010000, fs.ModeDevice | fs.ModeCharDevice: 0o020000, fs.ModeDir: 0o040000, fs.ModeDevice: 0o060000,
		0: 0o100000, fs.ModeSymlink: 0o120000, fs.ModeSocket: 0o140000,
	}[mode.Type()]
	for flag, bit := range map[fs.FileMode]int64{fs.ModeSticky: 0o1000, fs.ModeSetgid: 0o2000, fs.ModeSetuid: 0o4000} {
		if mode&flag != 0 {
			bits |= bit
		}
	}
	return bits | int64(mode.Perm())
}

func fileAt(tx *core.Tx, name string) *format.File {
	i, err := tx.Resolve(name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	check(err)
	i = must(tx.Stat(i.ID)) // for the name that is stored
	f := &format.File{
		ID: int64(i.ID), Mode: posixMode(i.Mode), UID: int64(i.UID), GID: int64(i.GID), Links: i.Links, Size: i.Size, Blocks: i.Blocks,
		Parent: int64(i.Parent), Device: int64(i.Device), Created: i.Created, Modified: i.Modified, Accessed: i.Accessed, Changed: i.Changed,
		Name: i.Name, Lock: i.Lock, Immediate: i.Immediate, Attrs: map[string][]byte{},
	}
	if !i.IsDir() && i.Size > 0 {
		f.Data = must(io.ReadAll(must(tx.Reader(i.ID))))
	}
	for _, attr := range must(tx.Attrs(i.ID)) {
		f.Attrs[attr] = must(tx.Attr(i.ID, attr))
	}
	return f
}

func nameAt(tx *core.Tx, name string) *format.Name {
	h := must(tx.History(name))
	n := &format.Name{File: fileAt(tx, name), Deleted: h.Deleted, Outdated: h.Outdated, Notes: h.Notes, Below: map[string]*format.Name{}}
	if hold := h.Hold; hold != nil {
		n.Hold = &format.Hold{By: int64(hold.By), Base: hold.Base, Since: hold.Since, Working: hold.Working, Origin: hold.Origin}
	}
	for _, v := range h.Versions {
		n.Versions = append(n.Versions, format.Version{
			Number: v.Number, By: int64(v.By), Mode: posixMode(v.Mode), UID: int64(v.UID), GID: int64(v.GID), Name: v.Name, Base: v.Base,
			Comment: v.Comment, Saved: v.Saved, Modified: v.Modified, Current: v.Current, Delta: v.Delta,
			Data: must(io.ReadAll(must(tx.ReadVersion(name, v.Number)))),
		})
	}
	if h.Folder {
		for below, err := range tx.Names(name, "") {
			n.Below[must(below, err)] = nameAt(tx, path.Join(name, below))
		}
	}
	return n
}

// listJournal returns what the engine finds in a journal.
func listJournal(dir string) (text string) {
	check(core.ReadJournal(dir, func(c core.Commit) error {
		var changes []string
		for _, change := range c.Changes {
			changes = append(changes, fmt.Sprintf("%c %s", change.Kind, change.Path))
		}
		text += format.Commit(c.Number, c.Time, c.Users, c.Merged, c.Omitted, changes)
		return nil
	}))
	return text
}
