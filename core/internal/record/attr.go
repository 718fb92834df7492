package record

import (
	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/wire"
)

// An attribute is an entry that follows its member's descriptor: the key is the
// ID and the name. The value is 0 and the bytes, or 1 and the size of a chain.

const (
	// MaxAttr is the size of the longest value of an attribute.
	MaxAttr = 64 << 10

	// MaxInlineAttr is the size of the longest value that lies in its entry.
	MaxInlineAttr = 704

	// AttrOwner is added to a member's ID to give the LBID of its long attributes.
	AttrOwner = 1 << 60
)

// AttrsKey returns the lowest key that an attribute of id can have.
func AttrsKey(id ID) string { return IDKey(id) + "\x01" }

// AttrName returns the name in the key of a member's attribute.
func AttrName(key string) string { return key[len(IDKey(0)):] }

// InlineAttr returns the entry, without a key, that holds a short value.
func InlineAttr(value []byte) *index.Entry { return &index.Entry{Value: append([]byte{0}, value...)} }

// LongAttr returns the entry, without a key, of an attribute whose value is c.
func LongAttr(c chain.Chain) *index.Entry {
	return &index.Entry{Value: wire.AppendInt(wire.AppendInt([]byte{1}, c.Size), c.Blocks), Ref: c.Ref}
}

// DecodeAttr returns the value of an attribute of the LBID owner, or else the
// chain that has it.
func DecodeAttr(e *index.Entry, owner ID) (inline []byte, c chain.Chain, err error) {
	r := wire.NewReader(e.Value)
	if r.Upto(1) == 0 && r.OK() && e.Ref.IsZero() && len(e.Value) <= 1+MaxInlineAttr {
		return e.Value[1:], c, nil
	}
	c = chain.Chain{Owner: int64(owner) + AttrOwner, Size: r.Upto(MaxAttr), Blocks: r.Int(), Ref: e.Ref}
	if !r.OK() || r.More() || e.Value[0] != 1 {
		return nil, chain.Chain{}, block.Damaged("an attribute is malformed")
	}
	return nil, c, nil
}
