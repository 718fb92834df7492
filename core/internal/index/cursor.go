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
func (r *Reader) Seek(t Tree, from string) *Cursor { return &Cursor{r: r, tree: t, from: from} }

// Next returns the next entry, or nil at the end. An error stands for the
// entries under one unreadable node, and the cursor goes on after them.
func (c *Cursor) Next() (*Entry, error) {
	if !c.open && !c.tree.Root.IsZero() {
		c.open = true
		if err := c.enter(c.r.load(c.tree.Root, c.tree.Owner, 0)); err != nil {
			return nil, err
		}
	}
	for len(c.path) > 0 {
		top := &c.path[len(c.path)-1]
		n, i := top.node, top.next
		top.next++
		if i == n.len() {
			c.path = c.path[:len(c.path)-1]
		} else if n.level == 1 {
			return n.entry(i), nil
		} else if err := c.enter(c.r.child(n, i)); err != nil {
			return nil, err
		}
	}
	return nil, nil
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
		for c := r.Seek(t, from); ; {
			e, err := c.Next()
			if e == nil && err == nil {
				return
			}
			if last := len(c.path) - 1; to != "" && last >= 0 {
				if top := c.path[last]; top.node.key(top.next-1) >= to {
					return
				}
			}
			if !yield(e, err) {
				return
			}
		}
	}
}
