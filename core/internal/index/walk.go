package index

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/librfs/librfs/core/internal/block"
)

// Visitor is told of everything in a tree. Any of its functions may be nil, and
// an error from one ends the walk.
type Visitor struct {
	// Node is called for each stored node before it is read. If it returns
	// false the walk passes over the node.
	Node func(p block.Pointer) bool

	// Entry is called for each entry of level 1, in order.
	Entry func(e *Entry) error

	// Lost is called for each node that is unreadable or out of order, and the
	// walk goes on after it. Without Lost such a node ends the walk.
	Lost func(p block.Pointer, err error) error
}

// Walk visits the nodes and entries of t, but not what the entries refer to.
func (r *Reader) Walk(t Tree, v Visitor) error {
	if t.Root.IsZero() {
		return nil
	}
	return r.walk(t.Root, t.Owner, 0, "", "", &v)
}

// walk visits a node whose keys must lie in [low, high).
func (r *Reader) walk(ref Ref, owner int64, level int, low, high string, v *Visitor) error {
	if ref.node == nil && v.Node != nil && !v.Node(ref.Pointer) {
		return nil
	}
	n, err := r.load(ref, owner, level)
	if err == nil && (n.key(0) < low || high != "" && n.key(n.len()-1) >= high) {
		err = block.Damaged("block %d holds keys out of order", ref.Pointer.Addr)
	}
	if err != nil {
		if v.Lost != nil {
			return v.Lost(ref.Pointer, err)
		}
		return err
	}
	for i, e := range n.unpacked() {
		if n.level > 1 {
			next := high
			if i+1 < len(n.entries) {
				next = n.entries[i+1].Key
			}
			err = r.walk(e.Ref, owner, n.level-1, e.Key, next, v)
		} else if v.Entry != nil {
			err = v.Entry(e)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// frontier is what remains to compare of one tree, last first. Level 0 marks an
// entry of the tree, and a higher level a node.
type frontier []pending

type pending struct {
	*Entry
	level int
}

func (f frontier) top() pending {
	if len(f) == 0 {
		return pending{level: -1}
	}
	return f[len(f)-1]
}

// Diff calls fn, in order, for each key whose entry differs between two states
// of one tree; a missing entry is nil. It skips the nodes that they share. A
// node that cannot be read counts as empty, and its error is returned at the end.
func (r *Reader) Diff(before, after Tree, fn func(before, after *Entry) error) error {
	var sides [2]frontier
	for i, t := range []Tree{before, after} {
		if !t.Root.IsZero() {
			sides[i] = frontier{{&Entry{Ref: t.Root}, maxLevel + 1}}
		}
	}
	pop := func(i int) *Entry {
		e := sides[i].top().Entry
		sides[i] = sides[i][:len(sides[i])-1]
		return e
	}
	var lost error
	expand := func(i, level int) {
		n, err := r.load(pop(i).Ref, before.Owner, level%(maxLevel+1))
		if err != nil {
			lost = cmp.Or(block.UnlessDamage(lost), err)
			return
		}
		for _, e := range slices.Backward(n.unpacked()) {
			sides[i] = append(sides[i], pending{e, n.level - 1})
		}
	}
	for len(sides[0])+len(sides[1]) > 0 {
		var err error
		switch a, b := sides[0].top(), sides[1].top(); {
		case a.level > 0 && b.level > 0 && a.Ref == b.Ref:
			pop(0)
			pop(1)
		case a.level == 0 && (b.level < 0 || a.Key < b.Key):
			err = fn(pop(0), nil)
		case b.level == 0 && (a.level < 0 || b.Key < a.Key):
			err = fn(nil, pop(1))
		case a.level == 0 && b.level == 0:
			if x, y := pop(0), pop(1); x != y && (x.Ref != y.Ref || !bytes.Equal(x.Value, y.Value)) {
				err = fn(x, y)
			}
		case a.level >= b.level:
			expand(0, a.level)
		default:
			expand(1, b.level)
		}
		if err != nil {
			return err
		}
	}
	return lost
}
