package core

import (
	"cmp"
	"errors"
	"io/fs"
	"maps"
	"slices"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/space"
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
	survey *survey
	tx     *Tx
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
		Lost: func(_ block.Pointer, err error) error {
			lost = true
			return block.UnlessDamage(err)
		},
		Entry: func(e *index.Entry) error {
			if have, err := tx.lib.trees.Get(fresh, e.Key); have != nil || err != nil || !valid(e) {
				return err
			}
			if tx.put(&fresh, e); tx.failed == nil && tx.editor.Dirty > tx.lib.tuning.maxDirty {
				fresh.Root, tx.failed = tx.editor.Flush(fresh.Root)
			}
			return cmp.Or(tx.done(), v.ctx.Err())
		},
	}
	if err := tx.lib.trees.Walk(old, visitor); err != nil {
		return err
	}
	// Without the bitmap a stray node may be out of date, and is not believed.
	if lost && !v.guessing {
		for _, s := range v.straysOf(tree.Owner, block.Node) {
			if s.pointer.Birth <= v.doubtful {
				break
			} else if err := tx.lib.trees.Walk(storedTree(s.pointer, tree.Owner), visitor); err != nil {
				return err
			}
		}
	}
	*tree = fresh
	return nil
}

// trees rebuilds the library's own trees.
func (v *salvage) trees() error {
	v.did("rebuilt the library's own indexes")
	isID := func(e *index.Entry) bool {
		return index.KeyNumber(e.Key) >= int64(Root) && index.KeyNumber(e.Key) <= int64(MaxID)
	}
	err := v.rebuild(&v.tx.state.descriptors, false, func(e *index.Entry) bool {
		_, err := decodeDescriptor(e)
		return isID(e) && (err == nil || len(e.Key) > len(idKey(Root)))
	})
	return cmp.Or(err,
		v.rebuild(&v.tx.state.orphans, false, func(e *index.Entry) bool {
			return isID(e) && e.Key > idKey(Root) && len(e.Key) == len(idKey(Root)) && e.Ref.IsZero()
		}),
		v.historyTree(), v.checkpointTree())
}

// members mends each member and directory, and then their names.
func (v *salvage) members() error {
	for span := range v.survey.suspects.Spans() {
		for id := ID(span.Addr); id < ID(span.End()); id++ {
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
	if dirs := v.survey.names[fs.ModeDir]; dirs != nil {
		for span := range dirs.Without(&v.survey.described).Spans() {
			for id := span.Addr; id < span.End(); id++ {
				owners = append(owners, id)
			}
		}
	}
	owners = append(owners, int64(Root))
	for span := range v.survey.described.Spans() {
		v.tx.state.nextID = max(v.tx.state.nextID, ID(span.End()))
	}
	slices.Sort(owners)
	for _, owner := range slices.Compact(owners) {
		if id := ID(owner); id >= Root && id <= MaxID && !v.survey.described.Has(idSpan(id)) {
			v.tx.state.nextID = max(v.tx.state.nextID, id+1)
			if err := v.reconstruct(id); err != nil {
				return err
			}
		}
	}
	return cmp.Or(v.versions(), v.leftovers(), v.relink())
}

func validEntry(e *index.Entry) bool {
	_, err := decodeNamedEntry(e)
	return err == nil
}

// member mends the index or chain of id, and drops its unreadable attributes.
func (v *salvage) member(id ID) error {
	tx := v.tx
	d, err := tx.stored(id)
	if err != nil && !errors.Is(err, ErrStale) {
		return err
	}
	attrs, err := tx.attrEntries(id)
	for _, e := range attrs {
		name := e.Key[len(idKey(id)):]
		_, c, _ := decodeAttr(e, id)
		if _, attrErr := tx.Attr(id, name); d == nil || attrErr != nil || !v.soundChain(c) {
			v.did("%s: dropped the attribute %s", tx.Path(id), name)
			tx.delete(&tx.state.descriptors, e.Key)
		}
	}
	switch {
	case err != nil || d == nil:
		return cmp.Or(err, tx.done())
	case id == Root && !d.IsDir():
		d.Mode, d.ref = fs.ModeDir|0o700, index.Ref{}
	case d.IsDir():
		tree := d.index()
		err = v.rebuild(&tree, false, validEntry)
		d.ref = tree.Root
	default:
		err = v.rechain(d, false)
	}
	if err != nil {
		return err
	}
	tx.store(d)
	return tx.done()
}

// soundChain reports whether c is on the device as it says, whatever is cached.
func (v *salvage) soundChain(c chain.Chain) bool {
	s := v.lib.newSurvey(v.ctx, v.survey.header)
	s.readData = true
	return s.chain(c, DataBlock, func(string, ...any) { s.report.Omitted++ }) == nil && s.report.Sound()
}

// reconstruct makes a descriptor for an ID whose own is lost.
func (v *salvage) reconstruct(id ID) (err error) {
	tx := v.tx
	d := &descriptor{Info: Info{ID: id, Mode: 0o600, Created: tx.now, Modified: tx.now, Accessed: tx.now, Changed: tx.now}}
	if root, err := tx.stored(Root); err == nil {
		d.UID, d.GID = root.UID, root.GID
	}
	if id != Root && len(v.straysOf(int64(id), block.Run)) > 0 {
		d.Size = chain.MaxSize
		err = v.rechain(d, true)
	} else {
		tree := d.index()
		err = v.rebuild(&tree, true, validEntry)
		d.Mode, d.ref = fs.ModeDir|0o700, tree.Root
		if dirs := v.survey.names[fs.ModeDir]; d.ref.IsZero() && id != Root && (dirs == nil || !dirs.Has(idSpan(id))) {
			return err // It was the run map of a version.
		}
	}
	if err != nil {
		return err
	}
	tx.store(d)
	return tx.done()
}

// rechain gives d a chain of its readable runs, with stray runs in the gaps if
// part of its run map is lost. If all of that is, it also sets the size.
func (v *salvage) rechain(d *descriptor, allLost bool) error {
	old := d.chain()
	runs, lost, err := v.readableRuns(old)
	if err != nil {
		return err
	} else if lost = lost || allLost; lost {
		runs = append(runs, v.straysOf(old.Owner, block.Run)...)
	}
	c, end, damaged, err := v.chainOfSound(old, runs)
	if err != nil {
		return err
	} else if allLost {
		c.Size = end
	}
	if d.setChain(c); damaged || lost && (allLost || v.guessing || v.doubtful > 0 || c.Blocks != old.Blocks) {
		v.partial.Add(idSpan(d.ID))
	} else if lost {
		v.did("%s: rebuilt its run map", v.tx.Path(d.ID))
	}
	return nil
}

// chainOfSound returns a chain like c of those runs that can be read, the earlier
// of two that overlap, with where the last ends and whether any was left out.
func (v *salvage) chainOfSound(c chain.Chain, runs []stray) (_ chain.Chain, end int64, damaged bool, err error) {
	l := v.tx.lib
	slices.SortStableFunc(runs, func(a, b stray) int { return cmp.Compare(a.position, b.position) })
	draft := l.chains.Draft(chain.Chain{Owner: c.Owner, Size: c.Size}, l.space, l.tuning.nodeSize)
	defer draft.Discard()
	for _, s := range runs {
		run := chain.Run{Offset: s.position, Pointer: s.pointer, Owner: s.owner}
		n, err := l.chains.Verify(c, run)
		if err == nil && run.Offset >= end {
			end, err = run.Offset+n, draft.Adopt(run)
			v.adopted.Add(spanOf(s.pointer))
		} else {
			damaged = true
		}
		if err := cmp.Or(block.UnlessDamage(err), v.ctx.Err()); err != nil {
			return c, 0, false, err
		}
	}
	if c, err = draft.Finish(); err == nil {
		v.tx.editor.Claim.Merge(draft.Claim())
	}
	return c, end, damaged, err
}

// readableRuns returns the runs that the map of c leads to, and whether some of
// that is lost.
func (v *salvage) readableRuns(c chain.Chain) (runs []stray, lost bool, err error) {
	err = v.tx.lib.chains.Walk(c, index.Visitor{Lost: func(_ block.Pointer, err error) error {
		lost = true
		return block.UnlessDamage(err)
	}}, func(run chain.Run) error {
		runs = append(runs, stray{run.Pointer, run.Offset, run.Owner})
		return nil
	})
	return runs, lost, err
}
