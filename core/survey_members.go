package core

import (
	"fmt"

	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/space"
)

// directories follows every member index that the root leads to.
func (s *survey) directories() error {
	for queue := [][2]ID{{Root, 0}}; len(queue) > 0; {
		id, parent := queue[len(queue)-1][0], queue[len(queue)-1][1]
		queue = queue[:len(queue)-1]
		d, err := s.tx.stored(id)
		if err != nil || !d.IsDir() {
			continue // The pass over the descriptors reports it.
		}
		if d.Parent != parent {
			s.defectOf(id, "is in directory %d but records %d", parent, d.Parent)
		}
		err = s.directory(d, func(e Entry) {
			if s.name(e) && e.Type.IsDir() {
				queue = append(queue, [2]ID{e.ID, id})
			}
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *survey) directory(d *descriptor, visit func(Entry)) error {
	entries, links, defects := int64(0), int64(2), s.report.count()
	err := s.tx.lib.trees.Walk(d.index(), s.visitor(IndexBlock, s.aboutID(d.ID), func(stored *index.Entry) error {
		e, err := decodeNamedEntry(stored)
		if err != nil {
			s.defectOf(d.ID, "%v", err)
			return nil
		}
		if entries++; e.Type.IsDir() {
			links++
		}
		visit(e)
		return nil
	}))
	if s.report.count() == defects && (entries != d.Size || links != d.Links && !s.orphans.Has(idSpan(d.ID))) {
		s.defectOf(d.ID, "has %d entries and %d links but records %d and %d", entries, links, d.Size, d.Links)
	}
	return err
}

// name counts an entry, and reports whether it is the first for its ID.
func (s *survey) name(e Entry) bool {
	if s.names[e.Type] == nil {
		s.names[e.Type] = new(space.Set)
	}
	if s.names[e.Type].Add(idSpan(e.ID)) == 0 {
		s.moreNames[e.ID]++
		return false
	}
	return true
}

// nameCount returns how many entries of the right type lead to d.
func (s *survey) nameCount(d *descriptor) int64 {
	if set := s.names[d.Mode.Type()]; set == nil || !set.Has(idSpan(d.ID)) {
		return 0
	}
	return 1 + s.moreNames[d.ID]
}

// descriptor checks one entry of the descriptor tree.
func (s *survey) descriptor(e *index.Entry) error {
	if id := ID(index.KeyNumber(e.Key)); len(e.Key) > len(idKey(id)) && id >= Root && id <= MaxID {
		if e.Key >= attrsKey(id) {
			return s.attr(id, e)
		} else if !s.tx.isLink(id, e) {
			s.defectOf(id, "records a further name that it does not have")
		}
		return nil
	}
	d, err := decodeDescriptor(e)
	if err != nil {
		s.aboutTree("member descriptors")("%v", err)
		return nil
	}
	s.described.Add(idSpan(d.ID))
	s.counts.Count(d.IsDir(), d.Size, 1)
	names, want := s.nameCount(d), d.Links
	if d.ID == Root || s.orphans.Has(idSpan(d.ID)) {
		want = 0
	} else if d.IsDir() {
		want = 1
	}
	switch {
	case d.ID >= s.tx.state.nextID:
		s.defectOf(d.ID, "has a number that is yet to be given out")
	case d.ID == Root && !d.IsDir():
		s.defectOf(d.ID, "is no directory")
	case names == 0 && want > 0:
		s.defectOf(d.ID, "is in no directory that can be reached")
	case names != want:
		s.defectOf(d.ID, "has %d names but records %d", names, want)
	}
	if !d.IsDir() {
		return s.chain(d.chain(), DataBlock, s.aboutID(d.ID))
	} else if names == 0 && d.ID != Root {
		return s.directory(d, func(Entry) {})
	}
	return nil
}

// isLink reports whether e records a name that id has.
func (tx *Tx) isLink(id ID, e *index.Entry) bool {
	parent, name, ok := splitLinkKey(e.Key)
	info, err := tx.lookup(parent, name)
	return ok && err == nil && info.ID == id && e.Ref.IsZero()
}

func (s *survey) attr(id ID, e *index.Entry) error {
	complain := func(format string, args ...any) {
		s.defectOf(id, "attribute %s: %s", e.Key[len(idKey(id)):], fmt.Sprintf(format, args...))
	}
	_, c, err := decodeAttr(e, id)
	if err != nil {
		complain("%v", err)
	} else if !s.described.Has(idSpan(id)) {
		complain("belongs to no member")
	}
	return s.chain(c, DataBlock, complain)
}

// compareNames finds what is named or listed but not described.
func (s *survey) compareNames() {
	if !s.described.Has(idSpan(Root)) {
		s.defect("root directory", "has no descriptor")
	}
	if missing := s.orphans.Without(&s.described).Len(); missing > 0 {
		s.defect("reclamation chain", "lists %d members that have no descriptor", missing)
	}
	var missing, named space.Set
	for _, set := range s.names {
		for span := range set.Spans() {
			if named.Add(span) < span.Len {
				s.defect("member index", "LBID %d, or one soon after it, is entered with two types", span.Addr)
			}
		}
		for span := range set.Without(&s.described).Spans() {
			missing.Add(span)
		}
	}
	if missing.Len() > 0 {
		s.nameTheMissing(&missing)
	}
	if !s.incomplete && s.counts != s.header.Counts {
		s.defect("header", "counts %+v, but there are %+v", s.header.Counts, s.counts)
	}
}

// nameTheMissing reports each entry that leads to one of the given IDs.
func (s *survey) nameTheMissing(missing *space.Set) {
	for e, err := range s.tx.lib.trees.Range(s.tx.state.descriptors, "", "") {
		if err != nil || len(e.Key) != len(idKey(Root)) {
			continue
		}
		if d, err := decodeDescriptor(e); err == nil && d.IsDir() {
			for entry, err := range s.tx.List(d.ID, "") {
				if err == nil && missing.Has(idSpan(entry.ID)) {
					s.defect(joinPath(s.tx.Path(d.ID), entry.Name), "LBID %d has no descriptor", entry.ID)
				}
			}
		}
	}
}

func joinPath(dir, name string) string {
	if dir == "" {
		return name
	}
	return dir + "/" + name
}
