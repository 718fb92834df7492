package fsck

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"strings"

	"github.com/librfs/librfs/core/internal/errs"
	"github.com/librfs/librfs/core/internal/header"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/space"
)

// relinker is the last step of a salvage. It gives everything a name that leads
// to it, and makes the counts agree.
type relinker struct {
	*salvage
	named     space.Set
	moreNames map[record.ID]int64
	wasAt     map[record.ID]string // the paths of entries that it took away
	lost      record.ID
}

func (v *salvage) relink() error {
	k := &relinker{salvage: v, moreNames: map[record.ID]int64{}, wasAt: map[record.ID]string{}}
	k.named.Add(idSpan(record.Root))
	if err := k.walk(record.Root, 0, ""); err != nil {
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
	if err := k.recount(); err != nil {
		return err
	}
	return k.dropFalseLinks()
}

// descriptors yields every descriptor. The loop may edit them.
func (k *relinker) descriptors() iter.Seq2[*record.Descriptor, error] {
	return func(yield func(*record.Descriptor, error) bool) {
		for id := record.Root; ; {
			e, err := k.tx.Trees.Seek(k.tx.State.Descriptors, record.IDKey(id)).Next()
			var d *record.Descriptor
			if e != nil {
				id = record.KeyID(e.Key) + 1
				if len(e.Key) > len(record.IDKey(id)) {
					continue
				}
				d, err = record.DecodeDescriptor(e)
			}
			err = cmp.Or(err, k.ctx.Err())
			if e == nil && err == nil || !yield(d, err) || err != nil {
				return
			}
		}
	}
}

// walk goes through a directory that has just got its name, and those under it.
func (k *relinker) walk(top, parent record.ID, name string) error {
	type place struct {
		id, parent record.ID
		name       string
	}
	for queue := []place{{top, parent, name}}; len(queue) > 0; {
		at := queue[len(queue)-1]
		queue = queue[:len(queue)-1]
		d, err := k.tx.Descriptor(at.id)
		if err != nil {
			return err
		}
		before := *d
		d.Parent, d.Name, d.Size, d.Links = at.parent, at.name, 0, 2
		var wrong []string
		for stored, err := range k.tx.Trees.Range(d.Index(), "", "") {
			if err != nil {
				return err
			}
			e, _ := record.DecodeDirEntry(stored) // The malformed ones are gone.
			ok, err := k.admit(d.ID, e)
			if err != nil {
				return err
			}
			if !ok {
				wrong = append(wrong, e.Name)
				continue
			}
			d.Size++
			if e.Type.IsDir() {
				d.Links++
				queue = append(queue, place{e.ID, d.ID, e.Name})
			}
		}
		tree := d.Index()
		for _, name := range wrong {
			k.tx.Delete(&tree, record.NameKey(name))
		}
		d.Ref = tree.Root
		if *d != before {
			k.tx.Store(d)
			k.did("%s: corrected the directory", cmp.Or(k.tx.Path(d.ID), "root"))
		}
		if err := k.tx.Done(); err != nil {
			return err
		}
	}
	return nil
}

// admit reports whether an entry may stay, and counts it if so.
func (k *relinker) admit(dir record.ID, e record.DirEntry) (bool, error) {
	d, err := k.tx.Descriptor(e.ID)
	switch {
	case errors.Is(err, errs.ErrStale):
		k.did("%s: removed the name; nothing readable was left of it", record.JoinPath(k.tx.Path(dir), e.Name))
		return false, nil
	case err != nil:
		return false, err
	case d.Mode.Type() != e.Type || k.partial.Has(idSpan(e.ID)) || d.IsDir() && k.named.Has(idSpan(e.ID)):
		k.wasAt[e.ID] = record.JoinPath(k.tx.Path(dir), e.Name)
		return false, nil
	case k.named.Add(idSpan(e.ID)) == 0:
		k.moreNames[e.ID]++
	}
	return true, nil
}

// rescue puts d in LOST if it has no name and was not deleted.
func (k *relinker) rescue(d *record.Descriptor) error {
	tx := k.tx
	if k.named.Has(idSpan(d.ID)) || k.found.orphans.Has(idSpan(d.ID)) && (!d.IsDir() || d.Ref.IsZero()) {
		return nil
	}
	// If a directory above it is nameless too, that one brings it along.
	top := d
	for above, err := range tx.Ancestors(d) {
		if err != nil || k.named.Has(idSpan(above.ID)) ||
			above != d && (!above.IsDir() || k.found.orphans.Has(idSpan(above.ID))) {
			break
		}
		top = above
	}
	if err := k.enterInLost(top.ID); err != nil || top == d {
		return err
	}
	return k.rescue(d)
}

func (k *relinker) enterInLost(id record.ID) error {
	tx := k.tx
	lost, err := k.lostSublibrary()
	if err != nil {
		return err
	}
	d, err := tx.Descriptor(id)
	if err != nil {
		return err
	}
	was, note := cmp.Or(k.wasAt[id], tx.Path(id)), ""
	name := cmp.Or(d.Name, was[strings.LastIndexByte(was, '/')+1:])
	if d.Parent == 0 && d.Name != "" {
		was = d.Name
	} else if d.Name != "" && len(k.moved) < maxDefects {
		k.moved = append(k.moved, Name{d.Parent, d.Name})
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
	tx.AddName(lost, name, d)
	tx.Store(d)
	tx.Store(lost)
	k.named.Add(idSpan(id))
	k.did("%s: moved to %s/%s%s", was, lost.Name, name, note)
	if d.IsDir() {
		return k.walk(id, lost.ID, name)
	}
	return tx.Done()
}

// withTag returns name with a tag before its type, cut to fit if need be.
func withTag(name, tag string) string {
	stem, _ := record.SplitName(name)
	tagged := stem + "~" + tag + name[len(stem):]
	return tagged[max(0, len(tagged)-record.MaxName):]
}

func (k *relinker) freeName(dir *record.Descriptor, name string, id record.ID) (string, error) {
	for try, n := name, id; ; n++ {
		if taken, err := k.tx.Find(dir, try); err != nil || taken == nil && try != record.VersionsName {
			return try, err
		}
		try = withTag(name, fmt.Sprint(n))
	}
}

func (k *relinker) lostSublibrary() (*record.Descriptor, error) {
	tx := k.tx
	if k.lost != 0 {
		return tx.Descriptor(k.lost)
	}
	root, err := tx.Descriptor(record.Root)
	if err != nil {
		return nil, err
	}
	lost, err := tx.Find(root, LostName)
	if err != nil || lost != nil && lost.IsDir() {
		return lost, err
	}
	name, err := k.freeName(root, LostName, 1)
	if err != nil {
		return nil, err
	}
	// What it gets may have lain under directories that kept others out.
	id, err := k.mkdir(name, record.Access{Mode: fs.ModeDir | 0o700, UID: root.UID, GID: root.GID})
	if err != nil {
		return nil, err
	}
	tx.Adds, k.lost = false, id
	k.named.Add(idSpan(id))
	return tx.Descriptor(id)
}

// dropFalseLinks removes the records of further names that lead nowhere.
func (k *relinker) dropFalseLinks() error {
	tx := k.tx
	tx.Editor.Freeze() // so that the pass is over a tree that stays as it is
	for e, err := range tx.Trees.Range(tx.State.Descriptors, "", "") {
		if err != nil {
			return err
		}
		if id := record.KeyID(e.Key); e.Key > record.IDKey(id) && e.Key < record.AttrsKey(id) && !tx.IsLink(id, e) {
			tx.Delete(&tx.State.Descriptors, e.Key)
		}
	}
	return tx.Done()
}

// recount sets the link counts, the totals and the list of orphans.
func (k *relinker) recount() error {
	tx := k.tx
	var counts header.Counts
	for span := range k.found.orphans.Spans() { // Those that are right come back below.
		for id := span.Addr; id < span.End(); id++ {
			tx.Delete(&tx.State.Orphans, record.IDKey(record.ID(id)))
		}
	}
	for d, err := range k.descriptors() {
		if err != nil {
			return err
		}
		counts.Count(d.IsDir(), d.Size, 1)
		if links := 1 + k.moreNames[d.ID]; !k.named.Has(idSpan(d.ID)) {
			tx.Put(&tx.State.Orphans, &index.Entry{Key: record.IDKey(d.ID)})
			if d.IsDir() && d.Size != 0 {
				d.Size = 0
				tx.Store(d)
			}
		} else if !d.IsDir() && d.Links != links {
			if d.Links != 0 {
				k.did("%s: corrected its link count from %d to %d", tx.Path(d.ID), d.Links, links)
			}
			d.Links = links
			tx.Store(d)
		}
		if err := tx.Done(); err != nil {
			return err
		}
	}
	if counts != tx.State.Counts {
		k.did("corrected the library's counters")
	}
	tx.State.Counts = counts
	return nil
}
