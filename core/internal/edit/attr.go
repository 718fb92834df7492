package edit

import (
	"bytes"
	"fmt"

	"github.com/librfs/librfs/core/internal/errs"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/record"
)

// EncodeAttr returns the entry, without a key, that holds value.
func (tx *Tx) EncodeAttr(owner record.ID, value []byte) (*index.Entry, error) {
	if len(value) > record.MaxAttr {
		return nil, fmt.Errorf("%w: an attribute has at most %d bytes", errs.ErrLimit, record.MaxAttr)
	}
	if len(value) <= record.MaxInlineAttr {
		return record.InlineAttr(value), nil
	}
	c, err := tx.WriteChain(int64(owner)+record.AttrOwner, bytes.NewReader(value), tx.Editor.Claim)
	return record.LongAttr(c), err
}

// FreeAttr frees the chain of an attribute of the LBID owner, if it has one.
func (tx *Tx) FreeAttr(e *index.Entry, owner record.ID, by Holder) {
	if _, c, err := record.DecodeAttr(e, owner); err == nil {
		tx.FreeChain(c, by)
	}
}

// RemoveAttr removes a member's attribute.
func (tx *Tx) RemoveAttr(e *index.Entry) {
	tx.FreeAttr(e, record.KeyID(e.Key), Member)
	tx.Delete(&tx.State.Descriptors, e.Key)
}
