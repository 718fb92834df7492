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
	top   string
	owner core.Info
	dirs  []core.Info // the way down; all but the first as they are to end up

	// Members counts what was added, directories apart.
	Members int64
}

// NewImporter returns a sink in the directory dir, which it defines if need be,
// with the mode and owner of owner. Items get that owner too, unless it is root.
func NewImporter(tx *core.Tx, dir string, owner core.Info) (*Importer, error) {
	at, err := tx.Stat(core.Root)
	for name := range strings.SplitSeq(dir, "/") {
		if err == nil && name != "." {
			at, err = directory(tx, at.ID, name, owner)
		}
	}
	return &Importer{tx: tx, top: dir, owner: owner, dirs: []core.Info{at}}, err
}

// directory returns the directory name, made with info if it is missing.
func directory(tx *core.Tx, parent core.ID, name string, info core.Info) (core.Info, error) {
	dir, err := tx.Lookup(parent, name)
	if errors.Is(err, fs.ErrNotExist) {
		info.Mode |= fs.ModeDir
		return tx.Create(parent, name, info)
	} else if err == nil && !dir.IsDir() {
		err = fmt.Errorf("%s: %w", name, core.ErrNotDir)
	}
	return dir, err
}

// Add implements [Sink].
func (m *Importer) Add(item *Item, contents io.Reader) error {
	dir := m.dirs[len(m.dirs)-1].ID
	if err := m.add(dir, item, contents); err != nil && dir != core.Root {
		return fmt.Errorf("%s/%w", m.tx.Path(dir), err)
	} else if err != nil {
		return err
	}
	return nil
}

func (m *Importer) add(dir core.ID, item *Item, contents io.Reader) (err error) {
	tx, info, name := m.tx, item.Info, item.Info.Name
	if m.owner.UID != 0 {
		if info.UID != m.owner.UID || info.GID != m.owner.GID {
			info.Mode &^= fs.ModeSetuid | fs.ModeSetgid
		}
		info.UID, info.GID = m.owner.UID, m.owner.GID
	}
	var added core.Info
	switch {
	case info.IsDir():
		if added, err = directory(tx, dir, name, info); err != nil {
			return err
		}
		info.ID = added.ID
		m.dirs = append(m.dirs, info)
	case item.HasContents():
		added, err = tx.Put(dir, name, info, contents)
	case item.SameAs == "" && item.Target != "":
		added, err = tx.Put(dir, name, info, strings.NewReader(item.Target))
	default:
		added, err = m.addWithoutContents(dir, item, info)
	}
	for _, attr := range slices.Sorted(maps.Keys(item.Attrs)) {
		if err == nil {
			err = tx.SetAttr(added.ID, attr, item.Attrs[attr])
		}
	}
	if err == nil && !info.IsDir() {
		m.Members++
	}
	return err
}

func (m *Importer) addWithoutContents(dir core.ID, item *Item, info core.Info) (core.Info, error) {
	if old, err := m.tx.Lookup(dir, info.Name); err == nil && !old.IsDir() {
		if err := m.tx.Remove(dir, info.Name); err != nil {
			return core.Info{}, err
		}
	}
	if item.SameAs == "" {
		return m.tx.Create(dir, info.Name, info)
	}
	first, err := m.tx.Resolve(path.Join(m.top, item.SameAs))
	if err != nil {
		return core.Info{}, err
	}
	return m.tx.Link(dir, info.Name, first.ID)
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
