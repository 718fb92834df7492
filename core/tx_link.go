package core

import (
	"fmt"
	"io/fs"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/open"
)

func (d *descriptor) unlocked() error {
	if d.Lock != "" {
		return fmt.Errorf("%w with id %s", ErrLocked, d.Lock)
	}
	return nil
}

func (d *descriptor) removable() error {
	if d.IsDir() && !d.ref.IsZero() {
		return ErrNotEmpty
	}
	return d.unlocked()
}

// enter gives d a name in parent. The caller stores both.
func (tx *Tx) enter(parent *descriptor, name string, d *descriptor) {
	tree := parent.index()
	tx.put(&tree, Entry{name, d.ID, d.Mode.Type()}.entry())
	tx.resize(parent, tree, d, 1)
	if d.Changed = tx.now; d.Name == "" {
		d.Parent, d.Name = parent.ID, name
	} else {
		tx.put(&tx.state.descriptors, &index.Entry{Key: linkKey(d.ID) + idKey(parent.ID) + name})
	}
}

// A descriptor records one name, whose history the saves in place go to. Each
// further name is an entry after it, so that one can take over when that goes.
func linkKey(id ID) string { return idKey(id) + "\x00" }

// nameAnew gives d, which has lost the name that it recorded, one of its others.
func (tx *Tx) nameAnew(d *descriptor) {
	for e, err := range tx.lib.trees.Range(tx.state.descriptors, linkKey(d.ID), attrsKey(d.ID)) {
		if tx.check(block.UnlessDamage(err)); err == nil {
			if parent, name, ok := splitLinkKey(e.Key); ok {
				d.Parent, d.Name = parent, name
			}
			tx.delete(&tx.state.descriptors, e.Key)
		}
		return
	}
}

func splitLinkKey(key string) (parent ID, name string, ok bool) {
	rest := key[len(linkKey(0)):]
	if parent = ID(index.KeyNumber(rest)); parent < Root || parent > MaxID {
		return 0, "", false
	}
	name = rest[len(idKey(0)):]
	return parent, name, checkName(name) == nil
}

// leave takes a name of d out of parent. The caller stores parent.
func (tx *Tx) leave(parent *descriptor, name string, d *descriptor) {
	tree := parent.index()
	tx.delete(&tree, nameKey(name))
	if tx.resize(parent, tree, d, -1); d.Parent == parent.ID && d.Name == name {
		d.Parent, d.Name = 0, ""
	} else {
		tx.delete(&tx.state.descriptors, linkKey(d.ID)+idKey(parent.ID)+name)
	}
}

func (tx *Tx) resize(parent *descriptor, tree index.Tree, d *descriptor, by int64) {
	parent.ref, parent.Modified, parent.Changed = tree.Root, tx.now, tx.now
	if parent.Size = max(0, parent.Size+by); d.IsDir() {
		parent.Links = max(2, parent.Links+by)
	}
}

// unlink removes a name of d for good. The caller stores parent.
func (tx *Tx) unlink(parent *descriptor, name string, d *descriptor) {
	tx.leave(parent, name, d)
	switch {
	case !d.IsDir() && d.Links > 1:
		if d.Name == "" {
			tx.nameAnew(d)
		}
		d.Links, d.Changed = d.Links-1, tx.now
		tx.store(d)
	case tx.immediate(parent):
		tx.destroy(d.ID)
	default:
		tx.put(&tx.state.orphans, &index.Entry{Key: idKey(d.ID)})
	}
}

// sublibraryOf returns the sublibrary that dir is or is in; of the root, the root.
func (tx *Tx) sublibraryOf(dir *descriptor) (*descriptor, error) {
	for d, err := range tx.ancestors(dir) {
		if err != nil || d.Parent == Root {
			return d, err
		}
	}
	return dir, nil
}

func (tx *Tx) immediate(dir *descriptor) bool {
	sub, err := tx.sublibraryOf(dir)
	tx.check(err)
	return err == nil && sub.Immediate
}

// Link gives the member id one more name, which dir must not have yet.
func (tx *Tx) Link(dir ID, name string, id ID) (Info, error) {
	d, err := tx.load(id)
	switch {
	case err != nil:
	case d.IsDir():
		err = ErrIsDir
	case d.Links == 0:
		err = fs.ErrNotExist
	}
	if err != nil {
		return Info{}, named(name, err)
	}
	parent, _, err := tx.vacancy(dir, name, d.Mode, false)
	if err != nil {
		return Info{}, named(name, err)
	}
	line, err := tx.lineToChange(parent, name, nil)
	var pending bool
	if err == nil {
		pending, err = tx.publishFirst(id, open.Patch)
	}
	if err != nil {
		return Info{}, named(name, err)
	}
	tx.adds = true
	d.Links++
	tx.enter(parent, name, d)
	tx.arrive(line, d, !pending)
	tx.storeLine(line)
	tx.store(d)
	tx.store(parent)
	return d.Info, tx.done()
}

// Remove deletes a name, of a member or an empty directory.
func (tx *Tx) Remove(dir ID, name string) error {
	if err := tx.writable(); err != nil {
		return err
	}
	parent, d, err := tx.locate(dir, name)
	if err == nil {
		err = d.removable()
	}
	var line *line
	if err == nil {
		line, err = tx.lineToChange(parent, name, d)
	}
	if err != nil {
		return named(name, err)
	}
	tx.depart(line, d)
	tx.storeLine(line)
	tx.unlink(parent, name, d)
	tx.store(parent)
	return tx.done()
}

// RemoveAll deletes a name and all that lies under it, or else nothing.
func (tx *Tx) RemoveAll(dir ID, name string) error {
	return tx.Try(func(tx *Tx) error {
		top, err := tx.Lookup(dir, name)
		if err != nil {
			return err
		}
		for path := []Info{top}; len(path) > 0; {
			last := path[len(path)-1]
			inner, err := tx.emptyOfMembers(last)
			if err != nil {
				return named(tx.Path(last.ID), err)
			} else if inner.ID != 0 {
				path = append(path, inner)
				continue
			}
			if err := tx.Remove(last.Parent, last.Name); err != nil {
				return err
			}
			path = path[:len(path)-1]
		}
		return nil
	})
}

// emptyOfMembers removes the entries of dir up to its first subdirectory, which
// it returns.
func (tx *Tx) emptyOfMembers(dir Info) (Info, error) {
	if !dir.IsDir() {
		return Info{}, nil
	}
	for e, err := range tx.List(dir.ID, "") {
		if err != nil {
			return Info{}, err
		} else if e.Type.IsDir() {
			return tx.Lookup(dir.ID, e.Name)
		} else if err := tx.Remove(dir.ID, e.Name); err != nil {
			return Info{}, err
		}
	}
	return Info{}, nil
}

// Rename moves a name, by the rules of POSIX: it replaces a member, or an empty
// directory, that has the new name.
func (tx *Tx) Rename(fromDir ID, fromName string, toDir ID, toName string) error {
	from, d, err := tx.locate(fromDir, fromName)
	if err == nil {
		err = d.unlocked()
	}
	if err != nil {
		return named(fromName, err)
	}
	to, old, err := tx.vacancy(toDir, toName, d.Mode, true)
	if old != nil && old.ID == d.ID {
		return nil
	}
	if to != nil && d.IsDir() && toDir != fromDir {
		if err := tx.checkMove(d, to); err != nil {
			return named(fromName, err)
		}
	}
	if err != nil {
		return named(toName, err)
	}
	if toDir == fromDir {
		to = from
	}
	if err := tx.moveHistory(from, fromName, d, to, toName, old); err != nil {
		return err
	}
	if old != nil {
		tx.unlink(to, toName, old)
	} else {
		tx.adds = true
	}
	tx.leave(from, fromName, d)
	tx.enter(to, toName, d)
	tx.store(d)
	if tx.store(from); to != from {
		tx.store(to)
	}
	return tx.done()
}

// checkMove checks that the directory d may move into to.
func (tx *Tx) checkMove(d, to *descriptor) error {
	for above, err := range tx.ancestors(to) {
		if err != nil {
			return err
		} else if above.ID == d.ID {
			return invalid("a directory cannot move into itself")
		}
	}
	if to.ID != Root {
		return nil
	}
	clash, err := tx.find(d, VersionsName)
	if clash != nil {
		return named(VersionsName, ErrReserved)
	}
	return err
}
