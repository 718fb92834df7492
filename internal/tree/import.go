package tree

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/librfs/librfs/core"
)

// Importer is a sink in a library. It merges directories and replaces members.
type Importer struct {
	tx    *core.Tx
	owner core.Info
	top   string // the path of the directory that is filled; empty if only its ID is known

	// dirs is the way down from the top. Each but the first has the mode, owner and time
	// that it gets when it is left.
	dirs []core.Info

	Members int64   // how many items were added, directories apart
	Last    core.ID // of the item that was added last
}

// NewImporter returns a sink in the directory dir, which it defines if need be,
// with the mode and owner of owner. Items get that owner too, unless it is root.
func NewImporter(tx *core.Tx, dir string, owner core.Info) (*Importer, error) {
	at, err := tx.Stat(core.Root)
	for name := range strings.SplitSeq(dir, "/") {
		if err == nil && name != "." {
			at, err = findOrMakeDirectory(tx, at.ID, name, owner)
		}
	}
	return &Importer{tx: tx, top: dir, owner: owner, dirs: []core.Info{at}}, err
}

// NewImporterAt is like [NewImporter], for a directory that is known by its ID. It deals
// in no paths: its errors have only the name of an item, and hard links are made by
// [Importer.AddLink] and not by Item.SameAs.
func NewImporterAt(tx *core.Tx, dir core.ID, owner core.Info) *Importer {
	return &Importer{tx: tx, owner: owner, dirs: []core.Info{{ID: dir}}}
}

// findOrMakeDirectory returns the directory name, made with info if it is missing.
func findOrMakeDirectory(tx *core.Tx, parent core.ID, name string, info core.Info) (core.Info, error) {
	dir, err := tx.Lookup(parent, name)
	if errors.Is(err, fs.ErrNotExist) {
		info.Mode |= fs.ModeDir
		return tx.Create(parent, name, info)
	}
	if err == nil && !dir.IsDir() {
		err = fmt.Errorf("%s: %w", name, core.ErrNotDir)
	}
	return dir, err
}

// current returns the directory that items go into now.
func (m *Importer) current() core.ID { return m.dirs[len(m.dirs)-1].ID }

// Add implements [Sink].
func (m *Importer) Add(item *Item, contents io.Reader) error {
	dir := m.current()
	err := m.add(item, contents)
	if err != nil && m.top != "" && dir != core.Root {
		return fmt.Errorf("%s/%w", m.tx.Path(dir), err)
	}
	return err
}

func (m *Importer) add(item *Item, contents io.Reader) error {
	info := m.withOwner(item.Info)
	info.Lock = "" // A locked member would refuse its attributes.
	added, err := m.create(item, info, contents)
	if err != nil {
		return err
	}
	for _, attr := range slices.Sorted(maps.Keys(item.Attrs)) {
		if err := m.tx.SetAttr(added.ID, attr, item.Attrs[attr]); err != nil {
			return fmt.Errorf("%s: %w", info.Name, err)
		}
	}
	if lock := item.Info.Lock; lock != "" {
		if _, err := m.tx.Change(added.ID, func(info *core.Info) { info.Lock = lock }); err != nil {
			return err
		}
	}
	m.Last = added.ID
	if info.IsDir() {
		info.ID = added.ID
		m.dirs = append(m.dirs, info)
	} else {
		m.Members++
	}
	return nil
}

// withOwner gives info to the importer's owner, unless that is root. A program that
// changes hands does not keep the rights of its former owner.
func (m *Importer) withOwner(info core.Info) core.Info {
	if m.owner.UID != 0 && (info.UID != m.owner.UID || info.GID != m.owner.GID) {
		info.Mode &^= fs.ModeSetuid | fs.ModeSetgid
		info.UID, info.GID = m.owner.UID, m.owner.GID
	}
	return info
}

// create makes an item, without its attributes, in place of any member of its name.
func (m *Importer) create(item *Item, info core.Info, contents io.Reader) (core.Info, error) {
	dir, name := m.current(), info.Name
	switch {
	case info.IsDir():
		return findOrMakeDirectory(m.tx, dir, name, info)
	case item.HasContents():
		return m.tx.Put(dir, name, info, contents)
	case item.SameAs == "" && item.Target != "":
		return m.tx.Put(dir, name, info, strings.NewReader(item.Target))
	}
	if err := m.removeMember(name); err != nil {
		return core.Info{}, err
	}
	if item.SameAs == "" {
		return m.tx.Create(dir, name, info)
	}
	first, err := m.tx.Resolve(path.Join(m.top, item.SameAs))
	if err != nil {
		return core.Info{}, err
	}
	return m.tx.Link(dir, name, first.ID)
}

// AddLink adds a hard link to the member id, in place of any member called name.
func (m *Importer) AddLink(name string, id core.ID) error {
	if err := m.removeMember(name); err != nil {
		return err
	}
	if _, err := m.tx.Link(m.current(), name, id); err != nil {
		return err
	}
	m.Last = id
	m.Members++
	return nil
}

// removeMember frees a name, unless a directory has it.
func (m *Importer) removeMember(name string) error {
	if old, err := m.tx.Lookup(m.current(), name); err == nil && !old.IsDir() {
		return m.tx.Remove(m.current(), name)
	}
	return nil
}

// Leave implements [Sink].
func (m *Importer) Leave() error {
	if len(m.dirs) == 1 {
		return errUnbalanced
	}
	dir := m.dirs[len(m.dirs)-1]
	m.dirs = m.dirs[:len(m.dirs)-1]
	_, err := m.tx.Change(dir.ID, func(info *core.Info) {
		info.Mode, info.UID, info.GID, info.Modified = dir.Mode, dir.UID, dir.GID, dir.Modified
	})
	return err
}
