package core

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"strings"

	"github.com/librfs/librfs/core/internal/header"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/space"
)

// relinker is the last step of a salvage. It gives everything a name that leads
// to it, and makes the counts agree.
type relinker struct {
	*salvage
	named     space.Set
	moreNames map[ID]int64
	wasAt     map[ID]string // the paths of entries that it took away
	lost      ID
}

func (v *salvage) relink() error {
	k := &relinker{salvage: v, moreNames: map[ID]int64{}, wasAt: map[ID]string{}}
	k.named.Add(idSpan(Root))
	if err := k.walk(Root, 0, ""); err != nil {
		return err
	}
	// Directories go first, and take what they hold along.
	for _, dirs := range []bool{true, false} {
		for d, err := range k.descriptors() {
			if err == nil && d.IsDir() == dirs {
				err = k.rescue(d)
			}
			if err != nil {
				return err
			}
		}
	}
	return cmp.Or(k.recount(), k.dropFalseLinks())
}

// descriptors yields every descriptor. The loop may edit them.
func (k *relinker) descriptors() iter.Seq2[*descriptor, error] {
	return func(yield func(*descriptor, error) bool) {
		for id := Root; ; {
			e, err := k.tx.lib.trees.Seek(k.tx.state.descriptors, idKey(id)).Next()
			var d *descriptor
			if e != nil {
				if id = ID(index.KeyNumber(e.Key)) + 1; len(e.Key) > len(idKey(id)) {
					continue
				}
				d, err = decodeDescriptor(e)
			}
			if err = cmp.Or(err, k.ctx.Err()); e == nil && err == nil || !yield(d, err) || err != nil {
				return
			}
		}
	}
}

// walk goes through a directory that has just got its name, and those under it.
func (k *relinker) walk(top, parent ID, name string) error {
	for queue := []Info{{ID: top, Parent: parent, Name: name}}; len(queue) > 0; {
		at := queue[len(queue)-1]
		queue = queue[:len(queue)-1]
		d, err := k.tx.stored(at.ID)
		if err != nil {
			return err
		}
		before := *d
		d.Parent, d.Name, d.Size, d.Links = at.Parent, at.Name, 0, 2
		var wrong []string
		for stored, err := range k.tx.lib.trees.Range(d.index(), "", "") {
			if err != nil {
				return err
			}
			e, _ := decodeNamedEntry(stored) // The malformed ones are gone.
			if ok, err := k.admit(d.ID, e); err != nil {
				return err
			} else if !ok {
				wrong = append(wrong, e.Name)
			} else if d.Size++; e.Type.IsDir() {
				d.Links++
				queue = append(queue, Info{ID: e.ID, Parent: d.ID, Name: e.Name})
			}
		}
		tree := d.index()
		for _, name := range wrong {
			k.tx.delete(&tree, nameKey(name))
		}
		if d.ref = tree.Root; *d != before {
			k.tx.store(d)
			k.did("%s: corrected the directory", cmp.Or(k.tx.Path(d.ID), "root"))
		}
		if err := k.tx.done(); err != nil {
			return err
		}
	}
	return nil
}

// admit reports whether an entry may stay, and counts it if so.
func (k *relinker) admit(dir ID, e Entry) (bool, error) {
	d, err := k.tx.stored(e.ID)
	switch {
	case errors.Is(err, ErrStale):
		k.did("%s: removed the name; nothing readable was left of it", joinPath(k.tx.Path(dir), e.Name))
		return false, nil
	case err != nil:
		return false, err
	case d.Mode.Type() != e.Type || k.partial.Has(idSpan(e.ID)) || d.IsDir() && k.named.Has(idSpan(e.ID)):
		k.wasAt[e.ID] = joinPath(k.tx.Path(dir), e.Name)
		return false, nil
	case k.named.Add(idSpan(e.ID)) == 0:
		k.moreNames[e.ID]++
	}
	return true, nil
}

// rescue puts d in LOST if it has no name and was not deleted.
func (k *relinker) rescue(d *descriptor) error {
	tx := k.tx
	if k.named.Has(idSpan(d.ID)) || k.survey.orphans.Has(idSpan(d.ID)) && (!d.IsDir() || d.ref.IsZero()) {
		return nil
	}
	// If a directory above it is nameless too, that one brings it along.
	top := d
	for above, err := range tx.ancestors(d) {
		if err != nil || k.named.Has(idSpan(above.ID)) || above != d && (!above.IsDir() || k.survey.orphans.Has(idSpan(above.ID))) {
			break
		}
		top = above
	}
	if err := k.enterInLost(top.ID); err != nil || top == d {
		return err
	}
	return k.rescue(d)
}

func (k *relinker) enterInLost(id ID) error {
	tx := k.tx
	lost, err := k.lostSublibrary()
	if err != nil {
		return err
	}
	d, err := tx.stored(id)
	if err != nil {
		return err
	}
	was, note := cmp.Or(k.wasAt[id], tx.Path(id)), ""
	name := cmp.Or(d.Name, was[strings.LastIndexByte(was, '/')+1:])
	if d.Parent == 0 && d.Name != "" {
		was = d.Name
	} else if d.Name != "" && len(k.moved) < maxDefects {
		k.moved = append(k.moved, Change{ID: d.Parent, Name: d.Name})
	}
	if k.partial.Has(idSpan(id)) {
		name, note = withTag(name, "partial"), "; it may lack bytes, which read as zeros"
		if d.Mode.Type() == fs.ModeSymlink {
			d.Mode = 0o600
		}
	}
	if name, err = k.freeName(lost, name, id); err != nil {
		return err
	}
	d.Name = ""
	tx.enter(lost, name, d)
	tx.store(d)
	tx.store(lost)
	k.named.Add(idSpan(id))
	k.did("%s: moved to %s/%s%s", was, lost.Name, name, note)
	if d.IsDir() {
		return k.walk(id, lost.ID, name)
	}
	return tx.done()
}

// withTag returns name with a tag before its type, cut to fit if need be.
func withTag(name, tag string) string {
	stem, _ := SplitName(name)
	tagged := stem + "~" + tag + name[len(stem):]
	return tagged[max(0, len(tagged)-MaxName):]
}

func (k *relinker) freeName(dir *descriptor, name string, id ID) (string, error) {
	for try, n := name, id; ; n++ {
		if taken, err := k.tx.find(dir, try); err != nil || taken == nil && try != VersionsName {
			return try, err
		}
		try = withTag(name, fmt.Sprint(n))
	}
}

func (k *relinker) lostSublibrary() (*descriptor, error) {
	tx := k.tx
	if k.lost != 0 {
		return tx.stored(k.lost)
	}
	root, err := tx.stored(Root)
	if err != nil {
		return nil, err
	}
	lost, err := tx.find(root, LostName)
	if err != nil || lost != nil && lost.IsDir() {
		return lost, err
	}
	name, err := k.freeName(root, LostName, 1)
	if err != nil {
		return nil, err
	}
	// What it gets may have lain under directories that kept others out.
	info, err := tx.Create(Root, name, Info{Mode: fs.ModeDir | 0o700, UID: root.UID, GID: root.GID})
	if err != nil {
		return nil, err
	}
	tx.adds, k.lost = false, info.ID
	k.named.Add(idSpan(info.ID))
	return tx.stored(info.ID)
}

// dropFalseLinks removes the records of further names that lead nowhere.
func (k *relinker) dropFalseLinks() error {
	tx := k.tx
	tx.editor.Freeze() // so that the pass is over a tree that stays as it is
	for e, err := range tx.lib.trees.Range(tx.state.descriptors, "", "") {
		if err != nil {
			return err
		}
		if id := ID(index.KeyNumber(e.Key)); e.Key > idKey(id) && e.Key < attrsKey(id) && !tx.isLink(id, e) {
			tx.delete(&tx.state.descriptors, e.Key)
		}
	}
	return tx.done()
}

// recount sets the link counts, the totals and the list of orphans.
func (k *relinker) recount() error {
	tx := k.tx
	var counts header.Counts
	for span := range k.survey.orphans.Spans() { // Those that are right come back below.
		for id := span.Addr; id < span.End(); id++ {
			tx.delete(&tx.state.orphans, idKey(ID(id)))
		}
	}
	for d, err := range k.descriptors() {
		if err != nil {
			return err
		}
		counts.Count(d.IsDir(), d.Size, 1)
		if links := 1 + k.moreNames[d.ID]; !k.named.Has(idSpan(d.ID)) {
			tx.put(&tx.state.orphans, &index.Entry{Key: idKey(d.ID)})
			if d.IsDir() && d.Size != 0 {
				d.Size = 0
				tx.store(d)
			}
		} else if !d.IsDir() && d.Links != links {
			if d.Links != 0 {
				k.did("%s: corrected its link count from %d to %d", tx.Path(d.ID), d.Links, links)
			}
			d.Links = links
			tx.store(d)
		}
		if err := tx.done(); err != nil {
			return err
		}
	}
	if counts != tx.state.Counts {
		k.did("corrected the library's counters")
	}
	tx.state.Counts = counts
	return nil
}
