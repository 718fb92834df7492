package core

import (
	"fmt"

	"github.com/librfs/librfs/core/internal/errs"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/record"
)

const (
	// OwnAttrPrefix starts the attributes that librfs itself keeps. A mount does
	// not list them, or let them be changed.
	OwnAttrPrefix = "user.librfs."

	// MaxAttr bounds the value of an attribute, and also the names of a member's
	// attributes together, as Linux does.
	MaxAttr = 64 << 10
)

// Attr returns the value of an extended attribute, or an error that wraps
// ErrNoAttr.
func (tx *Tx) Attr(id ID, name string) ([]byte, error) {
	e, err := tx.view.AttrEntry(record.ID(id), name)
	if err != nil {
		return nil, err
	}
	if e == nil {
		return nil, ErrNoAttr
	}
	return tx.view.AttrValue(e, record.ID(id))
}

// Attrs returns the names of the extended attributes of id, in order.
func (tx *Tx) Attrs(id ID) (names []string, err error) {
	entries, err := tx.view.AttrEntries(record.ID(id))
	for _, e := range entries {
		names = append(names, record.AttrName(e.Key))
	}
	return names, err
}

// SetAttr gives id an extended attribute, or a new value for one.
func (tx *Tx) SetAttr(id ID, name string, value []byte) error {
	d, old, err := tx.attrToChange(id, name)
	if err == nil && old == nil {
		err = tx.roomForAttr(id, name)
	}
	var e *index.Entry
	if err == nil {
		e, err = tx.edit.EncodeAttr(d.ID, value)
	}
	if err != nil {
		return named(name, err)
	}
	e.Key = record.IDKey(d.ID) + name
	if old != nil {
		tx.edit.RemoveAttr(old)
	}
	tx.edit.Adds = true
	tx.edit.Put(&tx.view.State.Descriptors, e)
	tx.edit.Store(d)
	return tx.edit.Done()
}

func (tx *Tx) roomForAttr(id ID, name string) error {
	names, err := tx.Attrs(id)
	total := len(name) + 1
	for _, name := range names {
		total += len(name) + 1
	}
	if total > MaxAttr {
		return fmt.Errorf("%w: the names of a member's attributes have at most %d bytes", errs.ErrLimit, MaxAttr)
	}
	return err
}

// RemoveAttr removes an extended attribute.
func (tx *Tx) RemoveAttr(id ID, name string) error {
	d, old, err := tx.attrToChange(id, name)
	if err == nil && old == nil {
		err = ErrNoAttr
	}
	if err != nil {
		return named(name, err)
	}
	tx.edit.RemoveAttr(old)
	tx.edit.Store(d)
	return tx.edit.Done()
}

func (tx *Tx) attrToChange(id ID, name string) (d *record.Descriptor, old *index.Entry, err error) {
	if err := tx.edit.Writable(); err != nil {
		return nil, nil, err
	}
	if d, err = tx.view.Descriptor(record.ID(id)); err != nil {
		return nil, nil, err
	}
	d.Changed = tx.edit.Now
	old, err = tx.view.AttrEntry(record.ID(id), name)
	return d, old, err
}
