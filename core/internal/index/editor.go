package index

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/space"
)

var generations atomic.Int64

// Editor changes trees. After an error from Put or Delete the tree is unusable,
// and the work must be rolled back.
type Editor struct {
	*Reader
	Claim *space.Claim

	// Dirty bounds the number of nodes that are not stored yet.
	Dirty int

	nodeSize   int
	generation int64
	birth      int64 // of the nodes that it stores, if not the commit under way
}

// Edit returns an editor that splits nodes at nodeSize, at most NodeSize, and
// takes and frees blocks through claim.
func (r *Reader) Edit(claim *space.Claim, nodeSize int) Editor {
	return Editor{Reader: r, Claim: claim, nodeSize: nodeSize, generation: generations.Add(1)}
}

// Freeze leaves every tree that e has made as it is: from now on e copies.
func (e *Editor) Freeze() { e.generation = generations.Add(1) }

func (e *Editor) newNode(owner int64, level int, entries ...*Entry) *Node {
	e.Dirty++
	return &Node{entries: entries, level: level, size: sizeOf(entries), owner: owner, editor: e.generation}
}

// own returns the node behind ref, or a copy of it, that e may change.
func (e *Editor) own(ref Ref, owner int64, level int) (*Node, error) {
	n, err := e.load(ref, owner, level)
	if err != nil || ref.node != nil && n.editor == e.generation {
		return n, err
	}
	if ref.node == nil {
		e.free(ref.Pointer, owner)
		e.Pool.Drop(e.Store, ref.Pointer)
		e.Dirty++
	}
	return &Node{entries: n.unpacked(), level: n.level, size: n.size, owner: owner, editor: e.generation}, nil
}

// free gives up a stored node. A moment has only the descriptors and what they lead
// to, and a checkpoint has the other trees of the contents too.
func (e *Editor) free(p block.Pointer, owner int64) {
	switch owner {
	case OrphansOwner, HistoryOwner, SharesOwner:
		e.Claim.FreeSince(p, 0)
	case CheckpointsOwner, MomentsOwner, HeldListOwner:
		e.Claim.Discard(space.Span{Addr: p.Addr, Len: p.Blocks()}, p.Birth)
	default:
		e.Claim.Free(p)
	}
}

func (e *Editor) ownChild(n *Node, i int) (*Node, error) {
	old := n.entries[i]
	child, err := e.own(old.Ref, n.owner, n.level-1)
	if err == nil && child != old.Ref.node {
		n.entries[i] = &Entry{Key: old.Key, Ref: Ref{node: child}}
	}
	return child, err
}

// Put adds entry to t, or replaces the entry of the same key.
func (e *Editor) Put(t *Tree, entry *Entry) error {
	if len(entry.Key) > MaxKey || len(entry.Key)+len(entry.Value) > MaxEntry {
		return fmt.Errorf("index entry of %d bytes is too long", len(entry.Key)+len(entry.Value))
	}
	if t.Root.IsZero() {
		t.Root = Ref{node: e.newNode(t.Owner, 1, entry)}
		return nil
	}
	return e.change(t, entry.Key, entry)
}

// Delete removes the entry of key, if t has one. What the entry refers to is
// the caller's to free.
func (e *Editor) Delete(t *Tree, key string) error {
	if t.Root.IsZero() {
		return nil
	}
	return e.change(t, key, nil)
}

// change puts entry under key, or removes key if entry is nil, and lets the
// tree gain or lose levels.
func (e *Editor) change(t *Tree, key string, entry *Entry) error {
	root, err := e.own(t.Root, t.Owner, 0)
	if err != nil {
		return err
	}
	atEnd, err := e.descend(root, key, entry)
	if err != nil {
		return err
	}
	if e.overfull(root) {
		root = e.newNode(t.Owner, root.level+1, &Entry{Ref: Ref{node: root}}, e.split(root, atEnd))
	}
	switch {
	case len(root.entries) == 0:
		t.Root = Ref{}
		e.Dirty--
	case len(root.entries) == 1 && root.level > 1:
		t.Root = root.entries[0].Ref
		e.Dirty--
	default:
		t.Root = Ref{node: root}
	}
	return nil
}

// descend makes the change under n, and reports whether it added an entry at
// the very end of n.
func (e *Editor) descend(n *Node, key string, entry *Entry) (atEnd bool, err error) {
	if n.level == 1 {
		i, found := n.search(key)
		switch {
		case found && entry == nil:
			n.splice(i, i+1)
		case found:
			n.splice(i, i+1, entry)
		case entry != nil:
			n.splice(i, i, entry)
			return i == len(n.entries)-1, nil
		}
		return false, nil
	}
	i := n.childFor(key)
	child, err := e.ownChild(n, i)
	if err != nil {
		return false, err
	}
	if atEnd, err = e.descend(child, key, entry); err != nil {
		return false, err
	}
	atEnd = atEnd && i == len(n.entries)-1
	if e.overfull(child) {
		n.splice(i+1, i+1, e.split(child, atEnd))
	} else if entry == nil && e.underfull(child) && len(n.entries) > 1 {
		err = e.merge(n, min(i, len(n.entries)-2))
	}
	return atEnd, err
}

// fewest is the least number of entries that n may be left with.
func fewest(n *Node) int { return min(n.level, 2) }

func (e *Editor) overfull(n *Node) bool { return n.size > e.nodeSize && len(n.entries) >= 2*fewest(n) }

func (e *Editor) underfull(n *Node) bool { return n.size < e.nodeSize/4 || len(n.entries) < fewest(n) }

// split moves the upper part of n to a new node, and returns the parent's entry
// for it. Keys that arrive in order leave n full, since no more will come.
func (e *Editor) split(n *Node, atEnd bool) *Entry {
	cut := len(n.entries) - fewest(n)
	if !atEnd {
		half := fewest(n)
		for size := sizeOf(n.entries[:half]); half < cut && size < n.size/2; half++ {
			size += n.entries[half].size()
		}
		cut = half
	}
	right := e.newNode(n.owner, n.level, slices.Clone(n.entries[cut:])...)
	n.splice(cut, len(n.entries))
	return &Entry{Key: right.entries[0].Key, Ref: Ref{node: right}}
}

// merge joins children i and i+1 of n, and splits them evenly again if they do
// not fit one node.
func (e *Editor) merge(n *Node, i int) error {
	left, err := e.ownChild(n, i)
	if err != nil {
		return err
	}
	right, err := e.ownChild(n, i+1)
	if err != nil {
		return err
	}
	left.splice(len(left.entries), len(left.entries), right.entries...)
	n.splice(i+1, i+2)
	e.Dirty--
	if e.overfull(left) {
		n.splice(i+1, i+1, e.split(left, false))
	}
	return nil
}

// Quads returns the promise of space that flushing every node needs. A node
// that lies across a boundary spoils two quads.
func (e *Editor) Quads() int64 { return 2 * int64(e.Dirty) }

// Flush stores every node under ref that is not stored yet, children first, and
// returns the stored reference. The trees under ref itself stay as they are.
func (e *Editor) Flush(ref Ref) (Ref, error) {
	n := ref.node
	if n == nil {
		return ref, nil
	}
	stored, _, err := n.mapRefs(e.Flush)
	if err != nil {
		return Ref{}, err
	}
	return e.write(stored, cmp.Or(e.birth, e.Store.Commit.Load()))
}

// FlushLeaves is Flush for the nodes that have only stored ones under them, branches apart.
// It also returns how many nodes it has left unstored.
func (e *Editor) FlushLeaves(ref Ref) (flushed Ref, left int, err error) {
	if ref.node == nil {
		return ref, 0, nil
	}
	n, _, err := ref.node.mapRefs(func(child Ref) (Ref, error) {
		child, under, err := e.FlushLeaves(child)
		left += under
		return child, err
	})
	switch {
	case err != nil:
		return Ref{}, 0, err
	case n.level > 1 || left > 0:
		return Ref{node: n}, left + 1, nil
	}
	flushed, err = e.write(n, cmp.Or(e.birth, e.Store.Commit.Load()))
	return flushed, 0, err
}

// mapRefs returns a copy of n with fn applied to each reference, and reports
// whether that changed any.
func (n *Node) mapRefs(fn func(Ref) (Ref, error)) (mapped *Node, changed bool, err error) {
	mapped = &Node{entries: n.unpacked(), level: n.level, size: n.size, owner: n.owner}
	for i, entry := range mapped.entries {
		if entry.Ref.IsZero() {
			continue
		}
		if ref, err := fn(entry.Ref); err != nil {
			return nil, false, err
		} else if ref != entry.Ref {
			mapped.entries[i], changed = &Entry{entry.Key, entry.Value, ref}, true
		}
	}
	return mapped, changed, nil
}

func (e *Editor) write(n *Node, birth int64) (Ref, error) {
	var payload [NodeSize]byte
	stamp := block.Stamp{Kind: block.Node, Owner: n.owner, Position: int64(n.level)}
	encoded := n.encode(payload[:0])
	m := e.Store.PackAs(birth, stamp, block.Raw, encoded)
	defer m.Release()
	n = decode(stamp, slices.Clone(encoded))
	if n == nil {
		return Ref{}, errors.New("an index node would not read back, and was not written")
	}
	p, err := e.Claim.Write(e.Store, m)
	if err != nil {
		return Ref{}, err
	}
	e.Pool.Put(e.Store, p, n, n.memory())
	return Ref{Pointer: p}, nil
}
