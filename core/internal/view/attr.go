package view

import (
	"slices"
	"strings"

	"github.com/librfs/librfs/core/internal/errs"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/record"
)

// AttrEntry returns the entry of an attribute of id, or nil.
func (v *View) AttrEntry(id record.ID, name string) (*index.Entry, error) {
	if len(name) > record.MaxName {
		return nil, errs.ErrNameTooLong
	}
	if name == "" || strings.Contains(name, "\x00") {
		return nil, errs.Invalid("%q is not the name of an attribute", name)
	}
	return v.Trees.Get(v.State.Descriptors, record.IDKey(id)+name)
}

// AttrEntries returns the entries of all attributes of id, in order.
func (v *View) AttrEntries(id record.ID) (entries []*index.Entry, err error) {
	for e, err := range v.Trees.Range(v.State.Descriptors, record.AttrsKey(id), record.IDKey(id+1)) {
		if err != nil {
			return nil, err
		}
		entries = append(entries, e)
	}
	return entries, nil
}

// AttrValue returns the value in an entry of an attribute of the LBID owner.
func (v *View) AttrValue(e *index.Entry, owner record.ID) ([]byte, error) {
	inline, c, err := record.DecodeAttr(e, owner)
	if inline != nil || err != nil {
		return slices.Clone(inline), err
	}
	return v.ReadAll(c, record.MaxAttr)
}

// Attrs returns all the attributes of id, by name.
func (v *View) Attrs(id record.ID) (attrs map[string][]byte, err error) {
	entries, err := v.AttrEntries(id)
	if len(entries) > 0 {
		attrs = map[string][]byte{}
	}
	for i := 0; i < len(entries) && err == nil; i++ {
		attrs[record.AttrName(entries[i].Key)], err = v.AttrValue(entries[i], id)
	}
	return attrs, err
}
