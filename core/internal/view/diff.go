package view

import (
	"cmp"

	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/record"
)

// Differences is told by [View.Diff] how two states differ.
type Differences struct {
	Concerns   func(record.ID) bool                           // chooses the IDs to tell of
	Descriptor func(old, now *record.Descriptor)              // one that is missing is nil
	Name       func(dir record.ID, name string, was, is bool) // an entry of a directory
	Attrs      func(record.ID)                                // its attributes or further names; may be nil
}

// Diff compares the descriptors and directories of an earlier state with those of v.
// It goes on after what it cannot read.
func (v *View) Diff(before *State, tell Differences) error {
	var lost error
	decode := func(id record.ID, e *index.Entry) (d *record.Descriptor, names index.Tree) {
		names.Owner = int64(id)
		if e == nil {
			return nil, names
		}
		d, err := record.DecodeDescriptor(e)
		if err != nil {
			lost = err
		} else if d.IsDir() {
			names = d.Index()
		}
		return d, names
	}
	err := v.Trees.Diff(before.Descriptors, v.State.Descriptors, func(old, now *index.Entry) error {
		key := cmp.Or(old, now).Key
		id := record.KeyID(key)
		if !tell.Concerns(id) {
			return nil
		}
		if key != record.IDKey(id) {
			if tell.Attrs != nil {
				tell.Attrs(id)
			}
			return nil
		}
		was, oldNames := decode(id, old)
		is, newNames := decode(id, now)
		if was != nil || is != nil {
			tell.Descriptor(was, is)
		}
		err := v.Trees.Diff(oldNames, newNames, func(old, now *index.Entry) error {
			if name, ok := record.KeyName(cmp.Or(old, now).Key); ok {
				tell.Name(id, name, old != nil, now != nil)
			}
			return nil
		})
		lost = cmp.Or(err, lost)
		return nil
	})
	return cmp.Or(err, lost)
}
