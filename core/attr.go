package core

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/wire"
)

// An attribute is an entry that follows its member's descriptor: the key is the
// ID and the name. The value is 0 and the bytes, or 1 and the size of a chain.

const (
	// OwnAttrPrefix starts the attributes that librfs itself keeps. A mount does
	// not list them, or let them be changed.
	OwnAttrPrefix = "user.librfs."

	// MaxAttr bounds the value of an attribute, and also the names of a member's
	// attributes together, as Linux does.
	MaxAttr = 64 << 10

	maxInlineAttr = 704

	// attrOwner, added to a member's ID, is the LBID of its long attributes.
	attrOwner = 1 << 60
)

// decodeAttr returns the value of an attribute of the LBID owner, or else the
// chain that has it.
func decodeAttr(e *index.Entry, owner ID) (inline []byte, c chain.Chain, err error) {
	r := wire.NewReader(e.Value)
	if r.Upto(1) == 0 && r.OK() && e.Ref.IsZero() && len(e.Value) <= 1+maxInlineAttr {
		return e.Value[1:], c, nil
	}
	c = chain.Chain{Owner: int64(owner) + attrOwner, Size: r.Upto(MaxAttr), Blocks: r.Int(), Ref: e.Ref}
	if !r.OK() || r.More() || e.Value[0] != 1 {
		return nil, chain.Chain{}, block.Damaged("an attribute is malformed")
	}
	return nil, c, nil
}

// encodeAttr returns the entry, without a key, that holds value.
func (tx *Tx) encodeAttr(owner ID, value []byte) (*index.Entry, error) {
	if len(value) > MaxAttr {
		return nil, fmt.Errorf("%w: an attribute has at most %d bytes", errLimit, MaxAttr)
	} else if len(value) <= maxInlineAttr {
		return &index.Entry{Value: append([]byte{0}, value...)}, nil
	}
	c, err := tx.writeChain(int64(owner)+attrOwner, bytes.NewReader(value), tx.editor.Claim)
	return &index.Entry{Value: wire.AppendInt(wire.AppendInt([]byte{1}, c.Size), c.Blocks), Ref: c.Ref}, err
}

func (tx *Tx) attrValue(e *index.Entry, owner ID) ([]byte, error) {
	inline, c, err := decodeAttr(e, owner)
	if inline != nil || err != nil {
		return slices.Clone(inline), err
	}
	return tx.readAll(c, MaxAttr)
}

func (tx *Tx) freeAttr(e *index.Entry, owner ID) {
	if _, c, err := decodeAttr(e, owner); err == nil {
		tx.freeChain(c)
	}
}

// Attr returns the value of an extended attribute, or an error that wraps
// ErrNoAttr.
func (tx *Tx) Attr(id ID, name string) ([]byte, error) {
	e, err := tx.attrEntry(id, name)
	if err != nil {
		return nil, err
	} else if e == nil {
		return nil, ErrNoAttr
	}
	return tx.attrValue(e, id)
}

func (tx *Tx) attrEntry(id ID, name string) (*index.Entry, error) {
	if len(name) > MaxName {
		return nil, ErrNameTooLong
	} else if name == "" || strings.Contains(name, "\x00") {
		return nil, invalid("%q is not the name of an attribute", name)
	}
	return tx.lib.trees.Get(tx.state.descriptors, idKey(id)+name)
}

// attrsKey returns the lowest key that an attribute of id can have.
func attrsKey(id ID) string { return idKey(id) + "\x01" }

func (tx *Tx) attrEntries(id ID) (entries []*index.Entry, err error) {
	for e, err := range tx.lib.trees.Range(tx.state.descriptors, attrsKey(id), idKey(id+1)) {
		if err != nil {
			return nil, err
		}
		entries = append(entries, e)
	}
	return entries, nil
}

// Attrs returns the names of the extended attributes of id, in order.
func (tx *Tx) Attrs(id ID) (names []string, err error) {
	entries, err := tx.attrEntries(id)
	for _, e := range entries {
		names = append(names, e.Key[len(idKey(id)):])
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
		e, err = tx.encodeAttr(id, value)
	}
	if err != nil {
		return named(name, err)
	}
	e.Key = idKey(id) + name
	if old != nil {
		tx.removeAttr(old)
	}
	tx.adds = true
	tx.put(&tx.state.descriptors, e)
	tx.store(d)
	return tx.done()
}

func (tx *Tx) roomForAttr(id ID, name string) error {
	names, err := tx.Attrs(id)
	total := len(name) + 1
	for _, name := range names {
		total += len(name) + 1
	}
	if total > MaxAttr {
		return fmt.Errorf("%w: the names of a member's attributes have at most %d bytes", errLimit, MaxAttr)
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
	tx.removeAttr(old)
	tx.store(d)
	return tx.done()
}

func (tx *Tx) attrToChange(id ID, name string) (d *descriptor, old *index.Entry, err error) {
	if err := tx.writable(); err != nil {
		return nil, nil, err
	}
	if d, err = tx.stored(id); err != nil {
		return nil, nil, err
	}
	d.Changed = tx.now
	old, err = tx.attrEntry(id, name)
	return d, old, err
}

func (tx *Tx) removeAttr(e *index.Entry) {
	tx.freeAttr(e, ID(index.KeyNumber(e.Key)))
	tx.delete(&tx.state.descriptors, e.Key)
}
