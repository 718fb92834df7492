package edit

import (
	"fmt"
	"io/fs"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/errs"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/record"
)

// NewDescriptor returns the descriptor that the next ID would have if it were made now.
func (tx *Tx) NewDescriptor(mode fs.FileMode) (*record.Descriptor, error) {
	if tx.State.NextID > record.MaxID {
		return nil, fmt.Errorf("%w: the library has used all its member numbers", errs.ErrLimit)
	}
	if record.KindOf(mode) == 0 {
		return nil, errs.Invalid("%v is no kind of file", mode)
	}
	d := &record.Descriptor{
		ID: tx.State.NextID, Mode: mode & (fs.ModeType | record.SettableBits), Links: 1,
		Created: tx.Now, Modified: tx.Now, Accessed: tx.Now, Changed: tx.Now,
	}
	if d.IsDir() {
		d.Links = 2
	}
	return d, nil
}

// Add stores a descriptor from NewDescriptor.
func (tx *Tx) Add(d *record.Descriptor) {
	tx.State.NextID++
	tx.Adds = true
	tx.Count(d, 1)
	tx.Store(d)
}

// Count adds d to the totals, or with sign -1 takes it off.
func (tx *Tx) Count(d *record.Descriptor, sign int64) { tx.State.Count(d.IsDir(), d.Size, sign) }

// Store writes a descriptor.
func (tx *Tx) Store(d *record.Descriptor) { tx.Put(&tx.State.Descriptors, d.Entry()) }

// AddName gives d a name in parent. The caller stores both.
func (tx *Tx) AddName(parent *record.Descriptor, name string, d *record.Descriptor) {
	tree := parent.Index()
	tx.Put(&tree, record.DirEntry{Name: name, ID: d.ID, Type: d.Mode.Type()}.Entry())
	tx.resize(parent, tree, d, 1)
	d.Changed = tx.Now
	if d.Name == "" {
		d.Parent, d.Name = parent.ID, name
	} else {
		tx.Put(&tx.State.Descriptors, &index.Entry{Key: record.LinkKey(d.ID, parent.ID, name)})
	}
}

// RemoveName takes a name of d out of parent. The caller stores parent.
func (tx *Tx) RemoveName(parent *record.Descriptor, name string, d *record.Descriptor) {
	tree := parent.Index()
	tx.Delete(&tree, record.NameKey(name))
	tx.resize(parent, tree, d, -1)
	if d.Parent == parent.ID && d.Name == name {
		d.Parent, d.Name = 0, ""
	} else {
		tx.Delete(&tx.State.Descriptors, record.LinkKey(d.ID, parent.ID, name))
	}
}

// resize gives parent its new index, in which d is one entry more or, by -1, fewer.
func (tx *Tx) resize(parent *record.Descriptor, tree index.Tree, d *record.Descriptor, by int64) {
	parent.Ref, parent.Modified, parent.Changed = tree.Root, tx.Now, tx.Now
	parent.Size = max(0, parent.Size+by)
	if d.IsDir() {
		parent.Links = max(2, parent.Links+by)
	}
}

// Unlink removes a name of d for good. The caller stores parent.
func (tx *Tx) Unlink(parent *record.Descriptor, name string, d *record.Descriptor) {
	tx.RemoveName(parent, name, d)
	switch {
	case !d.IsDir() && d.Links > 1:
		if d.Name == "" {
			tx.promoteLink(d)
		}
		d.Links, d.Changed = d.Links-1, tx.Now
		tx.Store(d)
	case tx.immediate(parent):
		tx.Destroy(d.ID)
	default:
		tx.Put(&tx.State.Orphans, &index.Entry{Key: record.IDKey(d.ID)})
	}
}

// promoteLink gives d, which has lost the name that it recorded, one of its others.
func (tx *Tx) promoteLink(d *record.Descriptor) {
	for e, err := range tx.Trees.Range(tx.State.Descriptors, record.LinksKey(d.ID), record.AttrsKey(d.ID)) {
		tx.FailOn(block.UnlessDamage(err))
		if err == nil {
			if parent, name, ok := record.SplitLinkKey(e.Key); ok {
				d.Parent, d.Name = parent, name
			}
			tx.Delete(&tx.State.Descriptors, e.Key)
		}
		return
	}
}

// immediate reports whether dir's sublibrary frees deleted members at once.
func (tx *Tx) immediate(dir *record.Descriptor) bool {
	sub, err := tx.SublibraryOf(dir)
	tx.FailOn(err)
	return err == nil && sub.Immediate
}

// Destroy removes the descriptor of id and frees all that it holds.
func (tx *Tx) Destroy(id record.ID) {
	d, err := tx.Descriptor(id)
	tx.FailOn(err)
	if err != nil {
		return
	}
	attrs, err := tx.AttrEntries(id)
	tx.FailOn(err)
	for _, e := range attrs {
		tx.RemoveAttr(e)
	}
	tx.Count(d, -1)
	if !d.IsDir() {
		tx.FreeChain(d.Chain(), Member)
	}
	tx.Delete(&tx.State.Descriptors, record.IDKey(id))
	tx.Delete(&tx.State.Orphans, record.IDKey(id))
}
