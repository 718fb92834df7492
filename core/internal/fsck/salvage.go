package fsck

import (
	"cmp"
	"errors"
	"io/fs"
	"maps"
	"slices"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/edit"
	"github.com/librfs/librfs/core/internal/errs"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/space"
	"github.com/librfs/librfs/core/internal/view"
)

// stray is a sound run, or node of level 1, that nothing leads to.
type stray struct {
	pointer         block.Pointer
	position, owner int64
}

// salvage is one transaction of a repair. It frees nothing itself: whatever it
// leaves unreachable is freed at the end.
type salvage struct {
	*repair
	found  *checker // the check before it
	tx     *edit.Tx
	mkdir  Mkdir
	strays map[int64][]stray // by LBID

	adopted space.Set // the runs that it has put in chains
	partial space.Set // members that lack bytes, or may
}

// straysOf returns the strays of one kind and owner, newest first.
func (v *salvage) straysOf(owner int64, kind block.Kind) []stray {
	strays := slices.DeleteFunc(slices.Clone(v.strays[owner]), func(s stray) bool { return s.pointer.Kind != kind })
	slices.SortFunc(strays, func(a, b stray) int { return cmp.Compare(b.pointer.Birth, a.pointer.Birth) })
	return strays
}

// rebuild replaces a tree with one of its readable entries that are valid. If
// nodes are lost it adds the entries of the stray nodes that lay under them.
func (v *salvage) rebuild(tree *index.Tree, lost bool, valid func(*index.Entry) bool) error {
	tx, old := v.tx, *tree
	fresh := index.Tree{Owner: tree.Owner}
	visitor := index.Visitor{
		Lost: func(p block.Pointer, err error) error {
			lost = true
			if tree.Owner == index.DescriptorsOwner {
				v.findInline(p)
			}
			return block.UnlessDamage(err)
		},
		Entry: func(e *index.Entry) error {
			if have, err := tx.Trees.Get(fresh, e.Key); have != nil || err != nil || !valid(e) {
				return err
			}
			tx.Put(&fresh, e)
			if tx.Failed == nil && tx.Editor.Dirty > tx.MaxDirty {
				fresh.Root, tx.Failed = tx.Editor.Flush(fresh.Root)
			}
			if err := tx.Done(); err != nil {
				return err
			}
			return v.ctx.Err()
		},
	}
	if err := tx.Trees.Walk(old, visitor); err != nil {
		return err
	}
	if !lost {
		*tree = fresh
		return nil
	}
	for _, s := range v.straysOf(tree.Owner, block.Node) {
		var err error
		// Without the bitmap a stray node may be out of date, and is not believed.
		if !v.guessing && s.pointer.Birth > v.doubtful {
			err = tx.Trees.Walk(record.StoredTree(s.pointer, tree.Owner), visitor)
		} else if tree.Owner == index.DescriptorsOwner {
			v.noteInline(s.pointer)
		}
		if err != nil {
			return err
		}
	}
	*tree = fresh
	return nil
}

// findInline notes the contents that can still be read in a damaged node of descriptors.
func (v *salvage) findInline(p block.Pointer) {
	// A sound node in the wrong place has the contents of another time, or another library.
	if m, err := v.lib.Blocks.Probe(p.Addr); err == nil {
		m.Release()
		return
	}
	v.noteInline(p)
}

// noteInline notes the contents of small members in a node of descriptors that cannot be
// used. What was noted first stays.
func (v *salvage) noteInline(p block.Pointer) {
	node := make([]byte, p.Length)
	n, _ := v.lib.Device.ReadAt(node, p.Addr*block.Size) // Whatever it gives is checked.
	for id, contents := range record.FindInline(node[:n]) {
		if id > record.Root && id < v.tx.State.NextID && v.inline[id] == "" {
			v.inline[id] = contents
		}
	}
}

// trees rebuilds the library's own trees.
func (v *salvage) trees() error {
	v.did("rebuilt the library's own indexes")
	isID := func(e *index.Entry) bool {
		return index.KeyNumber(e.Key) >= int64(record.Root) && index.KeyNumber(e.Key) <= int64(record.MaxID)
	}
	err := v.rebuild(&v.tx.State.Descriptors, false, func(e *index.Entry) bool {
		_, err := record.DecodeDescriptor(e)
		return isID(e) && (err == nil || len(e.Key) > len(record.IDKey(record.Root)))
	})
	if err != nil {
		return err
	}
	err = v.rebuild(&v.tx.State.Orphans, false, func(e *index.Entry) bool {
		return isID(e) && e.Key > record.IDKey(record.Root) &&
			len(e.Key) == len(record.IDKey(record.Root)) && e.Ref.IsZero()
	})
	if err != nil {
		return err
	}
	if err := v.historyTree(); err != nil {
		return err
	}
	if err := v.checkpointTree(); err != nil {
		return err
	}
	return v.momentTree()
}

// members mends each member and directory, and then their names.
func (v *salvage) members() error {
	for span := range v.found.suspects.Spans() {
		for id := record.ID(span.Addr); id < record.ID(span.End()); id++ {
			if err := v.member(id); err != nil {
				return err
			}
		}
	}
	var owners []int64
	// What is held for checkpoints may be in none of them, and was deleted on purpose.
	if v.treesLost || v.doubtful == 0 {
		owners = slices.Collect(maps.Keys(v.strays))
	}
	for id := range v.inline {
		owners = append(owners, int64(id))
	}
	if dirs := v.found.names[fs.ModeDir]; dirs != nil {
		for span := range dirs.Without(&v.found.described).Spans() {
			for id := span.Addr; id < span.End(); id++ {
				owners = append(owners, id)
			}
		}
	}
	owners = append(owners, int64(record.Root))
	for span := range v.found.described.Spans() {
		v.tx.State.NextID = max(v.tx.State.NextID, record.ID(span.End()))
	}
	slices.Sort(owners)
	for _, owner := range slices.Compact(owners) {
		if id := record.ID(owner); id >= record.Root && id <= record.MaxID && !v.found.described.Has(idSpan(id)) {
			v.tx.State.NextID = max(v.tx.State.NextID, id+1)
			if err := v.reconstruct(id); err != nil {
				return err
			}
		}
	}
	if err := v.versions(); err != nil {
		return err
	}
	if err := v.leftovers(); err != nil {
		return err
	}
	return v.relink()
}

func validEntry(e *index.Entry) bool {
	_, err := record.DecodeDirEntry(e)
	return err == nil
}

// member mends the index or chain of id, and drops its unreadable attributes.
func (v *salvage) member(id record.ID) error {
	tx := v.tx
	d, err := tx.Descriptor(id)
	if err != nil && !errors.Is(err, errs.ErrStale) {
		return err
	}
	attrs, err := tx.AttrEntries(id)
	for _, e := range attrs {
		name := record.AttrName(e.Key)
		_, c, _ := record.DecodeAttr(e, id)
		if _, attrErr := readAttr(tx.View, id, name); d == nil || attrErr != nil || !v.soundChain(c) {
			v.did("%s: dropped the attribute %s", tx.Path(id), name)
			tx.Delete(&tx.State.Descriptors, e.Key)
		}
	}
	switch {
	case err != nil:
		return err
	case d == nil:
		return tx.Done()
	case id == record.Root && !d.IsDir():
		d.Mode, d.Ref = fs.ModeDir|0o700, index.Ref{}
	case d.IsDir():
		tree := d.Index()
		err = v.rebuild(&tree, false, validEntry)
		d.Ref = tree.Root
	default:
		err = v.rechain(d, false)
	}
	if err != nil {
		return err
	}
	tx.Store(d)
	return tx.Done()
}

// readAttr reads an attribute as a user would, so that a bad name is an error too.
func readAttr(in *view.View, id record.ID, name string) ([]byte, error) {
	e, err := in.AttrEntry(id, name)
	if e == nil {
		return nil, cmp.Or(err, fs.ErrNotExist)
	}
	return in.AttrValue(e, id)
}

// soundChain reports whether c is on the device as it says, whatever is cached.
func (v *salvage) soundChain(c chain.Chain) bool {
	s := newChecker(v.ctx, v.lib.Device, v.found.header)
	s.readData = true
	return s.chain(c, DataBlock, func(string, ...any) { s.report.Omitted++ }) == nil && s.report.Sound()
}

// reconstruct makes a descriptor for an ID whose own is lost.
func (v *salvage) reconstruct(id record.ID) (err error) {
	tx := v.tx
	d := &record.Descriptor{ID: id, Mode: 0o600, Created: tx.Now, Modified: tx.Now, Accessed: tx.Now, Changed: tx.Now}
	if root, err := tx.Descriptor(record.Root); err == nil {
		d.UID, d.GID = root.UID, root.GID
	}
	if contents, ok := v.inline[id]; ok {
		d.SetChain(chain.Chain{Size: int64(len(contents)), Inline: contents})
		v.partial.Add(idSpan(id))
	} else if id != record.Root && len(v.straysOf(int64(id), block.Run)) > 0 {
		d.Size = chain.MaxSize
		err = v.rechain(d, true)
	} else {
		tree := d.Index()
		err = v.rebuild(&tree, true, validEntry)
		d.Mode, d.Ref = fs.ModeDir|0o700, tree.Root
		dirs := v.found.names[fs.ModeDir]
		if d.Ref.IsZero() && id != record.Root && (dirs == nil || !dirs.Has(idSpan(id))) {
			return err // It was the run map of a version.
		}
	}
	if err != nil {
		return err
	}
	tx.Store(d)
	return tx.Done()
}

// rechain gives d a chain of its readable runs, with stray runs in the gaps if
// part of its run map is lost. If all of that is, it also sets the size.
func (v *salvage) rechain(d *record.Descriptor, allLost bool) error {
	if d.Inline != "" {
		return nil
	}
	old := d.Chain()
	runs, lost, err := v.readableRuns(old)
	if err != nil {
		return err
	}
	lost = lost || allLost
	if lost {
		runs = append(runs, v.straysOf(old.Owner, block.Run)...)
	}
	c, end, damaged, err := v.chainOfSound(old, runs)
	if err != nil {
		return err
	}
	if allLost {
		c.Size = end
	}
	d.SetChain(c)
	if damaged || lost && (allLost || v.guessing || v.doubtful > 0 || c.Blocks != old.Blocks) {
		v.partial.Add(idSpan(d.ID))
	} else if lost {
		v.did("%s: rebuilt its run map", v.tx.Path(d.ID))
	}
	return nil
}

// chainOfSound returns a chain like c of those runs that can be read, the earlier
// of two that overlap, with where the last ends and whether any was left out.
func (v *salvage) chainOfSound(c chain.Chain, runs []stray) (_ chain.Chain, end int64, damaged bool, err error) {
	slices.SortStableFunc(runs, func(a, b stray) int { return cmp.Compare(a.position, b.position) })
	draft := v.tx.Draft(chain.Chain{Owner: c.Owner, Size: c.Size})
	defer draft.Discard()
	for _, s := range runs {
		run := chain.Run{Offset: s.position, Pointer: s.pointer, Owner: s.owner}
		n, err := v.tx.Chains.Verify(c, run)
		if err == nil && run.Offset >= end {
			end, err = run.Offset+n, draft.Adopt(run)
			v.adopted.Add(record.SpanOf(s.pointer))
		} else {
			damaged = true
		}
		if err := cmp.Or(block.UnlessDamage(err), v.ctx.Err()); err != nil {
			return c, 0, false, err
		}
	}
	if c, err = draft.Finish(); err == nil {
		v.tx.Editor.Claim.Merge(draft.Claim())
	}
	return c, end, damaged, err
}

// readableRuns returns the runs that the map of c leads to, and whether some of
// that is lost.
func (v *salvage) readableRuns(c chain.Chain) (runs []stray, lost bool, err error) {
	err = v.tx.Chains.Walk(c, index.Visitor{Lost: func(_ block.Pointer, err error) error {
		lost = true
		return block.UnlessDamage(err)
	}}, func(run chain.Run) error {
		runs = append(runs, stray{run.Pointer, run.Offset, run.Owner})
		return nil
	})
	return runs, lost, err
}
