package index

import "iter"

// Cursor passes over the entries of a tree in order. Editing the tree with the
// editor that last changed it spoils the cursor.
type Cursor struct {
	r    *Reader
	tree Tree
	from string
	path []position
	open bool
}

type position struct {
	node *Node
	next int
}

// Seek returns a cursor whose first entry is the lowest at or after from.
func (r *Reader) Seek(t Tree, from string) *Cursor {
	const usualLevels = 4
	return &Cursor{r: r, tree: t, from: from, path: make([]position, 0, usualLevels)}
}

// Next returns the next entry, or nil at the end. An error stands for the
// entries under one unreadable node, and the cursor goes on after them.
func (c *Cursor) Next() (*Entry, error) {
	leaf, i, err := c.advance()
	if leaf == nil {
		return nil, err
	}
	return leaf.entry(i), nil
}

// advance is Next, and returns the place of the entry.
func (c *Cursor) advance() (leaf *Node, i int, err error) {
	if !c.open && !c.tree.Root.IsZero() {
		c.open = true
		if err := c.enter(c.r.load(c.tree.Root, c.tree.Owner, 0)); err != nil {
			return nil, 0, err
		}
	}
	for len(c.path) > 0 {
		top := &c.path[len(c.path)-1]
		n, i := top.node, top.next
		top.next++
		if i == n.len() {
			c.path = c.path[:len(c.path)-1]
		} else if n.level == 1 {
			return n, i, nil
		} else if err := c.enter(c.r.child(n, i)); err != nil {
			return nil, 0, err
		}
	}
	return nil, 0, nil
}

func (c *Cursor) enter(n *Node, err error) error {
	if err != nil {
		return err
	}
	var i int
	if n.level == 1 {
		i, _ = n.search(c.from)
	} else {
		i = n.childFor(c.from)
	}
	c.path = append(c.path, position{n, i})
	return nil
}

// Range yields the entries from key from up to, but without, key to; an empty
// to means no end. It yields errors as [Cursor.Next] returns them, but none for
// a node that lies wholly outside the range.
func (r *Reader) Range(t Tree, from, to string) iter.Seq2[*Entry, error] {
	return func(yield func(*Entry, error) bool) {
		r.scan(t, from, to, func(leaf *Node, i int, err error) bool {
			if err != nil {
				return yield(nil, err)
			}
			return yield(leaf.entry(i), nil)
		})
	}
}

// Values is Range for a caller who keeps no entry, and so spares the heap.
func (r *Reader) Values(t Tree, from, to string) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		r.scan(t, from, to, func(leaf *Node, i int, err error) bool {
			switch {
			case err != nil:
				return yield(Entry{}, err)
			case leaf.packed != nil:
				return yield(leaf.packed.entry(i), nil)
			}
			return yield(*leaf.entries[i], nil)
		})
	}
}

// scan calls visit with the place of each entry of a range, or an error, until it returns false.
func (r *Reader) scan(t Tree, from, to string, visit func(leaf *Node, i int, err error) bool) {
	for c := r.Seek(t, from); ; {
		leaf, i, err := c.advance()
		if leaf == nil && err == nil {
			return
		}
		if last := len(c.path) - 1; to != "" && last >= 0 {
			if top := c.path[last]; top.node.key(top.next-1) >= to {
				return
			}
		}
		if !visit(leaf, i, err) {
			return
		}
	}
}
