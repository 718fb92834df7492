package core

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/index"
)

// historyTree rebuilds the history: first all that can be read, then of that, in
// order, what makes sense.
func (v *salvage) historyTree() error {
	s := v.tx.state
	s.settings = new(atomic.Pointer[settings])
	var lines lineBuilder
	return cmp.Or(v.rebuild(&s.history, false, func(*index.Entry) bool { return true }), v.rebuild(&s.history, false, func(e *index.Entry) bool {
		defect, _ := lines.add(e)
		return defect == nil
	}))
}

func (v *salvage) checkpointTree() error {
	s := v.tx.state
	s.pinned = 0
	err := v.rebuild(&s.checkpoints, false, func(e *index.Entry) bool {
		c, err := decodeCheckpoint(e)
		if err != nil || c.Commit > s.commit {
			return e.Key == journalKey && e.Ref.IsZero()
		}
		s.pinned = max(s.pinned, c.Commit)
		return true
	})
	if _, lost := v.tx.Journal(); lost != nil {
		s.journaled = 0
		v.did("switched the journal off, since the name of its folder is lost")
	}
	return err
}

// shares makes the tree of shares anew from what the survey counted.
func (v *salvage) shares() error {
	v.did("recounted the shared runs")
	v.tx.state.shares.Root = index.Ref{}
	for _, addr := range slices.Sorted(maps.Keys(v.survey.repeats)) {
		if v.tx.setShares(addr, v.survey.repeats[addr]); v.tx.done() != nil {
			break
		}
	}
	return v.tx.failed
}

// versions takes the damaged versions out of the history, and makes members of
// what can be read of them.
func (v *salvage) versions() error {
	for _, key := range v.survey.badLines {
		l, err := v.tx.nextLine(key, keyEnd(key))
		if l == nil || err != nil {
			return err
		}
		var sound []*version
		for _, old := range l.versions {
			s := v.lib.newSurvey(v.ctx, v.survey.header)
			s.readData = true
			maps.DeleteFunc(old.attrs, func(_ string, e *index.Entry) bool {
				_, c, _ := decodeAttr(e, old.owner)
				return !v.soundChain(c)
			})
			if err := s.version(l, old, func(string, ...any) { s.report.Omitted++ }); err != nil {
				return err
			} else if s.report.Sound() {
				sound = append(sound, old)
			} else if err := v.salvageVersion(l, old); err != nil {
				return err
			}
		}
		for _, old := range sound {
			if old.distance > 0 && !slices.Contains(sound, l.number(old.Number+old.distance)) {
				v.tx.check(v.tx.unpack(l, old)) // It needs only the readable parts of its base.
			}
		}
		l.versions = sound
		if v.tx.storeLine(l); v.tx.done() != nil {
			break
		}
	}
	return v.tx.failed
}

func (v *salvage) salvageVersion(l *line, old *version) error {
	v.did("%s: version %d is damaged, and left the history", l.name, old.Number)
	info, name := Info{Mode: old.Mode, UID: old.UID, GID: old.GID, Modified: old.Modified}, withTag(l.name, fmt.Sprint("v", old.Number))
	if old.distance == 0 {
		runs, lost, err := v.readableRuns(old.chain)
		if lost {
			runs = append(runs, v.straysOf(old.chain.Owner, block.Run)...)
		}
		return cmp.Or(err, v.fragment(name, info, old.Size, runs))
	}
	r, err := v.tx.contents(l, old)
	if err != nil {
		return block.UnlessDamage(err)
	}
	const piece = 4096
	data, readable := make([]byte, old.Size), false
	for at := int64(0); at < old.Size; at += piece {
		part := data[at:min(at+piece, old.Size)]
		if _, err := r.ReadAt(part, at); err == nil {
			readable = true
		} else if clear(part); block.UnlessDamage(err) != nil {
			return err
		}
	}
	d, err := v.tx.newDescriptor(info)
	if err != nil || !readable {
		return err
	}
	c, err := v.tx.writeChain(int64(d.ID), bytes.NewReader(data), v.tx.editor.Claim)
	return cmp.Or(err, v.addFragment(d, name, c))
}

// fragment makes a member with no place yet out of those runs that can be read. A
// negative size means as far as they go.
func (v *salvage) fragment(name string, info Info, size int64, runs []stray) error {
	d, err := v.tx.newDescriptor(info)
	if err != nil {
		return err
	}
	c := chain.Chain{Owner: int64(d.ID), Size: size}
	if size < 0 {
		c.Size = chain.MaxSize
	}
	c, end, _, err := v.chainOfSound(c, runs)
	if err != nil || end == 0 {
		return err
	} else if size < 0 {
		c.Size = end
	}
	return v.addFragment(d, name, c)
}

func (v *salvage) addFragment(d *descriptor, name string, c chain.Chain) error {
	d.Name = name
	d.setChain(c)
	v.partial.Add(idSpan(d.ID))
	v.tx.add(d)
	v.tx.adds = false
	return v.tx.done()
}

// leftovers makes members of the stray runs that nothing has taken in: those of
// versions whose entries are lost. Runs that were written together stay together.
func (v *salvage) leftovers() error {
	root, err := v.tx.stored(Root)
	if err != nil || !v.treesLost || v.guessing {
		return err
	}
	for _, owner := range slices.Sorted(maps.Keys(v.strays)) {
		if owner < int64(Root) || owner > int64(MaxID) {
			continue
		}
		// Two saves in one commit leave two runs at one place, so it may take several.
		for {
			runs := slices.DeleteFunc(v.straysOf(owner, block.Run), func(s stray) bool { return v.adopted.Has(spanOf(s.pointer)) })
			if len(runs) == 0 {
				break
			}
			first := runs[0].pointer
			runs = slices.DeleteFunc(runs, func(s stray) bool { return s.pointer.Birth != first.Birth })
			before := v.adopted.Len()
			if err := v.fragment(fmt.Sprintf("LBID %d of commit %d", owner, first.Birth), Info{Mode: 0o600, UID: root.UID, GID: root.GID}, -1, runs); err != nil {
				return err
			} else if v.adopted.Len() == before {
				v.adopted.Add(spanOf(first)) // It does not expand.
			}
		}
	}
	return nil
}
