package index

import (
	"encoding/binary"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/buffer"
)

// anyOwner is for walks that do not know what a tree is. No tree has LBID 0.
const anyOwner = 0

// The library's own trees carry LBIDs that no member can have.
const (
	DescriptorsOwner = -1 - iota
	OrphansOwner
	BitmapOwner
	HistoryOwner
	SharesOwner
	CheckpointsOwner
	MomentsOwner
	HeldListOwner
)

// Tree is the root of a tree, and the LBID that its nodes carry.
type Tree struct {
	Root  Ref
	Owner int64
}

// NumberKey returns the key that sorts as n does.
func NumberKey(n int64) string {
	var key [8]byte
	binary.BigEndian.PutUint64(key[:], uint64(n))
	return string(key[:])
}

// KeyNumber returns the number that key starts with, or -1.
func KeyNumber(key string) int64 {
	if len(key) < 8 {
		return -1
	}
	return max(int64(binary.BigEndian.Uint64([]byte(key[:8]))), -1)
}

// Reader reads the trees of one library. It is safe for concurrent use.
type Reader struct {
	Store *block.Store
	Pool  *buffer.Pool[*Node]
}

// load returns the node behind ref, which must be at level unless that is 0.
func (r *Reader) load(ref Ref, owner int64, level int) (*Node, error) {
	if ref.node != nil {
		return ref.node, nil
	}
	n, ok := r.Pool.Get(r.Store, ref.Pointer)
	if !ok {
		var err error
		if n, err = r.read(ref.Pointer); err != nil {
			return nil, err
		}
		r.Pool.Put(r.Store, ref.Pointer, n, n.memory())
	}
	if n.owner != owner && owner != anyOwner || level != 0 && n.level != level {
		return nil, block.Damaged("block %d is level %d of LBID %d, out of place under LBID %d",
			ref.Pointer.Addr, n.level, n.owner, owner)
	}
	return n, nil
}

func (r *Reader) read(p block.Pointer) (*Node, error) {
	m, err := r.Store.Read(p)
	if err != nil {
		return nil, err
	}
	defer m.Release()
	payload := make([]byte, m.Len())
	if err := m.Expand(payload); err != nil {
		return nil, err
	}
	n := decode(m.Stamp(), payload)
	if n == nil {
		return nil, block.Damaged("block %d is no index node", p.Addr)
	}
	return n, nil
}

func (r *Reader) child(n *Node, i int) (*Node, error) {
	return r.load(n.entries[i].Ref, n.owner, n.level-1)
}

// Get returns the entry of key, or nil.
func (r *Reader) Get(t Tree, key string) (*Entry, error) {
	if t.Root.IsZero() {
		return nil, nil
	}
	n, err := r.load(t.Root, t.Owner, 0)
	for err == nil && n.level > 1 {
		n, err = r.child(n, n.childFor(key))
	}
	if err != nil {
		return nil, err
	}
	if i, found := n.search(key); found {
		return n.entry(i), nil
	}
	return nil, nil
}

// Last returns the entry with the highest key below a bound, or nil.
func (r *Reader) Last(t Tree, below string) (*Entry, error) {
	if t.Root.IsZero() {
		return nil, nil
	}
	n, err := r.load(t.Root, t.Owner, 0)
	if err != nil {
		return nil, err
	}
	return r.last(n, below)
}

func (r *Reader) last(n *Node, below string) (*Entry, error) {
	i, _ := n.search(below)
	if n.level == 1 {
		if i == 0 {
			return nil, nil
		}
		return n.entry(i - 1), nil
	}
	// A child's lowest keys may have been deleted, so the one before may have the answer.
	for i = max(i-1, 0); i >= 0; i-- {
		child, err := r.child(n, i)
		if err != nil {
			return nil, err
		}
		if e, err := r.last(child, below); e != nil || err != nil {
			return e, err
		}
	}
	return nil, nil
}

// Levels returns the height of t, which is 0 if t is empty.
func (r *Reader) Levels(t Tree) (int, error) {
	if t.Root.IsZero() {
		return 0, nil
	}
	n, err := r.load(t.Root, t.Owner, 0)
	if err != nil {
		return 0, err
	}
	return n.level, nil
}
