package fsck

import (
	"fmt"

	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/space"
)

// directories follows every member index that the root leads to.
func (c *checker) directories() error {
	for queue := [][2]record.ID{{record.Root, 0}}; len(queue) > 0; {
		id, parent := queue[len(queue)-1][0], queue[len(queue)-1][1]
		queue = queue[:len(queue)-1]
		d, err := c.view.Descriptor(id)
		if err != nil || !d.IsDir() {
			continue // The pass over the descriptors reports it.
		}
		if d.Parent != parent {
			c.defectOf(id, "is in directory %d but records %d", parent, d.Parent)
		}
		err = c.directory(d, func(e record.DirEntry) {
			if c.name(e) && e.Type.IsDir() {
				queue = append(queue, [2]record.ID{e.ID, id})
			}
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *checker) directory(d *record.Descriptor, visit func(record.DirEntry)) error {
	entries, links, defects := int64(0), int64(2), c.report.count()
	err := c.view.Trees.Walk(d.Index(), c.visitor(IndexBlock, c.aboutID(d.ID), func(stored *index.Entry) error {
		e, err := record.DecodeDirEntry(stored)
		if err != nil {
			c.defectOf(d.ID, "%v", err)
			return nil
		}
		entries++
		if e.Type.IsDir() {
			links++
		}
		visit(e)
		return nil
	}))
	if c.report.count() == defects && (entries != d.Size || links != d.Links && !c.orphans.Has(idSpan(d.ID))) {
		c.defectOf(d.ID, "has %d entries and %d links but records %d and %d", entries, links, d.Size, d.Links)
	}
	return err
}

// name counts an entry, and reports whether it is the first for its ID.
func (c *checker) name(e record.DirEntry) bool {
	if c.names[e.Type] == nil {
		c.names[e.Type] = new(space.Set)
	}
	if c.names[e.Type].Add(idSpan(e.ID)) == 0 {
		c.moreNames[e.ID]++
		return false
	}
	return true
}

// nameCount returns how many entries of the right type lead to d.
func (c *checker) nameCount(d *record.Descriptor) int64 {
	if set := c.names[d.Mode.Type()]; set == nil || !set.Has(idSpan(d.ID)) {
		return 0
	}
	return 1 + c.moreNames[d.ID]
}

// descriptor checks one entry of the descriptor tree.
func (c *checker) descriptor(e *index.Entry) error {
	if id := record.KeyID(e.Key); len(e.Key) > len(record.IDKey(id)) && id >= record.Root && id <= record.MaxID {
		if e.Key >= record.AttrsKey(id) {
			return c.attr(id, e)
		}
		if !c.view.IsLink(id, e) {
			c.defectOf(id, "records a further name that it does not have")
		}
		return nil
	}
	d, err := record.DecodeDescriptor(e)
	if err != nil {
		c.aboutTree("member descriptors")("%v", err)
		return nil
	}
	c.described.Add(idSpan(d.ID))
	c.counts.Count(d.IsDir(), d.Size, 1)
	names, want := c.nameCount(d), d.Links
	if d.ID == record.Root || c.orphans.Has(idSpan(d.ID)) {
		want = 0
	} else if d.IsDir() {
		want = 1
	}
	switch {
	case d.ID >= c.view.State.NextID:
		c.defectOf(d.ID, "has a number that is yet to be given out")
	case d.ID == record.Root && !d.IsDir():
		c.defectOf(d.ID, "is no directory")
	case names == 0 && want > 0:
		c.defectOf(d.ID, "is in no directory that can be reached")
	case names != want:
		c.defectOf(d.ID, "has %d names but records %d", names, want)
	}
	if !d.IsDir() {
		return c.chain(d.Chain(), DataBlock, c.aboutID(d.ID))
	}
	if names == 0 && d.ID != record.Root {
		return c.directory(d, func(record.DirEntry) {})
	}
	return nil
}

func (c *checker) attr(id record.ID, e *index.Entry) error {
	complain := func(format string, args ...any) {
		c.defectOf(id, "attribute %s: %s", record.AttrName(e.Key), fmt.Sprintf(format, args...))
	}
	_, contents, err := record.DecodeAttr(e, id)
	if err != nil {
		complain("%v", err)
	} else if !c.described.Has(idSpan(id)) {
		complain("belongs to no member")
	}
	return c.chain(contents, DataBlock, complain)
}

// compareNames finds what is named or listed but not described.
func (c *checker) compareNames() {
	if !c.described.Has(idSpan(record.Root)) {
		c.defect("root directory", "has no descriptor")
	}
	if missing := c.orphans.Without(&c.described).Len(); missing > 0 {
		c.defect("reclamation chain", "lists %d members that have no descriptor", missing)
	}
	var missing, named space.Set
	for _, set := range c.names {
		for span := range set.Spans() {
			if named.Add(span) < span.Len {
				c.defect("member index", "LBID %d, or one soon after it, is entered with two types", span.Addr)
			}
		}
		for span := range set.Without(&c.described).Spans() {
			missing.Add(span)
		}
	}
	if missing.Len() > 0 {
		c.nameTheMissing(&missing)
	}
	if !c.incomplete && c.counts != c.header.Counts {
		c.defect("header", "counts %+v, but there are %+v", c.header.Counts, c.counts)
	}
}

// nameTheMissing reports each entry that leads to one of the given IDs.
func (c *checker) nameTheMissing(missing *space.Set) {
	for e, err := range c.view.Trees.Range(c.view.State.Descriptors, "", "") {
		if err != nil || len(e.Key) != len(record.IDKey(record.Root)) {
			continue
		}
		if d, err := record.DecodeDescriptor(e); err == nil && d.IsDir() {
			for entry, err := range c.view.List(d.ID, "") {
				if err == nil && missing.Has(idSpan(entry.ID)) {
					c.defect(record.JoinPath(c.view.Path(d.ID), entry.Name), "LBID %d has no descriptor", entry.ID)
				}
			}
		}
	}
}
