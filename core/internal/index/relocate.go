package index

import "github.com/librfs/librfs/core/internal/block"

// Reach calls visit for the stored node or run p and for everything that it leads
// to, through trees within trees. It goes into a node only if visit returns true.
// lost gets the error of a node that cannot be read, and may return nil to go on.
func (r *Reader) Reach(p block.Pointer, visit func(block.Pointer) (bool, error), lost func(error) error) error {
	if p.Kind == 0 {
		return nil
	}
	if enter, err := visit(p); err != nil || !enter || p.Kind != block.Node {
		return err
	}
	n, err := r.load(Ref{Pointer: p}, anyOwner, 0)
	if err != nil {
		return lost(err)
	}
	for _, e := range n.unpacked() {
		if err := r.Reach(e.Ref.Pointer, visit, lost); err != nil {
			return err
		}
	}
	return nil
}

// Relocate stores the node ref anew, with move applied to its references and with
// its birth kept. Unless forced, it leaves a node whose references all stay.
func (e *Editor) Relocate(ref Ref, force bool, move func(Ref) (Ref, error)) (Ref, error) {
	n, err := e.load(ref, anyOwner, 0)
	if err != nil {
		return Ref{}, err
	}
	moved, changed, err := n.mapRefs(move)
	if err != nil || !changed && !force {
		return ref, err
	}
	return e.write(moved, ref.Pointer.Birth)
}

// Repack stores the entries of the tree under root, as fn changes them, in a new
// tree of full nodes. It frees nothing of the old tree. With keepBirth the new
// nodes are as old as root, as those of a checkpoint must stay.
func (e *Editor) Repack(root Ref, keepBirth bool, fn func(Entry) (Entry, error)) (Ref, error) {
	const maxDirty = 256
	if root.IsZero() {
		return root, nil
	}
	n, err := e.load(root, anyOwner, 0)
	if err != nil {
		return Ref{}, err
	}
	own, fresh := e.Edit(e.Claim, e.nodeSize), Tree{Owner: n.owner}
	if keepBirth {
		own.birth = root.Pointer.Birth
	}
	err = e.Walk(Tree{root, n.owner}, Visitor{Entry: func(old *Entry) error {
		entry, err := fn(*old)
		if err == nil {
			err = own.Put(&fresh, &entry)
		}
		if err == nil && own.Dirty > maxDirty {
			own.Dirty = 0
			fresh.Root, err = own.Flush(fresh.Root)
		}
		return err
	}})
	if err != nil {
		return Ref{}, err
	}
	return own.Flush(fresh.Root)
}
