package fsck

import (
	"bytes"
	"fmt"
	"maps"
	"slices"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/history"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/record"
)

// historyTree rebuilds the history: first all that can be read, then of that, in
// order, what makes sense.
func (v *salvage) historyTree() error {
	v.tx.State.ForgetSettings()
	tree := &v.tx.State.History
	if err := v.rebuild(tree, false, func(*index.Entry) bool { return true }); err != nil {
		return err
	}
	var scanner history.Scanner
	return v.rebuild(tree, false, func(e *index.Entry) bool {
		defect, _ := scanner.Add(e)
		return defect == nil
	})
}

func (v *salvage) checkpointTree() error {
	state := v.tx.State
	state.Pinned = 0
	err := v.rebuild(&state.Checkpoints, false, func(e *index.Entry) bool {
		c, err := record.DecodeCheckpoint(e)
		if err != nil || c.Commit > state.Commit {
			return e.Key == record.JournalKey && e.Ref.IsZero()
		}
		state.Pinned = max(state.Pinned, c.Commit)
		return true
	})
	if _, lost := v.tx.Journal(); lost != nil {
		state.Journaled = 0
		v.did("switched the journal off, since the name of its folder is lost")
	}
	return err
}

func (v *salvage) momentTree() error {
	state := v.tx.State
	defer state.SetTimeline(nil)
	return v.rebuild(&state.Moments, false, func(e *index.Entry) bool {
		m, err := record.DecodeMoment(e)
		return err == nil && m.Commit < state.Commit
	})
}

// moments drops those that reach damage. Nothing can mend them, and they were not asked for.
func (v *salvage) moments() error {
	timeline, err := v.tx.Timeline()
	if err != nil {
		return err
	}
	dropped := 0
	for _, m := range timeline.Moments {
		reaches := func(life record.Lifetime) bool { return life.Birth <= m.Commit && m.Commit < life.Death }
		if slices.ContainsFunc(v.found.spoiled, reaches) {
			v.tx.Delete(&v.tx.State.Moments, index.NumberKey(m.Commit))
			dropped++
		}
	}
	if dropped > 0 {
		v.did("dropped %d of the %d moments, which reach damaged blocks", dropped, len(timeline.Moments))
	}
	v.tx.State.SetTimeline(nil)
	return v.tx.Done()
}

// shares makes the tree of shares anew from what the check counted.
func (v *salvage) shares() error {
	v.did("recounted the shared runs")
	v.tx.State.Shares.Root = index.Ref{}
	for _, addr := range slices.Sorted(maps.Keys(v.found.repeats)) {
		v.tx.SetShare(addr, record.Share{Others: v.found.repeats[addr]})
		if v.tx.Done() != nil {
			break
		}
	}
	return v.tx.Failed
}

// versions takes the damaged versions out of the history, and makes members of
// what can be read of them.
func (v *salvage) versions() error {
	for _, key := range v.found.badHistories {
		h, err := history.Next(v.tx.View, key, record.HistoryKeyEnd(key))
		if h == nil || err != nil {
			return err
		}
		var sound []*record.Version
		for _, old := range h.Versions {
			s := newChecker(v.ctx, v.lib.Device, v.found.header)
			s.readData = true
			maps.DeleteFunc(old.Attrs, func(_ string, e *index.Entry) bool {
				_, c, _ := record.DecodeAttr(e, old.Owner)
				return !v.soundChain(c)
			})
			if err := s.version(h, old, func(string, ...any) { s.report.Omitted++ }); err != nil {
				return err
			} else if s.report.Sound() {
				sound = append(sound, old)
			} else if err := v.salvageVersion(h, old); err != nil {
				return err
			}
		}
		for _, old := range sound {
			if old.Distance > 0 && !slices.Contains(sound, h.Version(old.Number+old.Distance)) {
				v.tx.FailOn(h.Expand(v.tx, old)) // It needs only the readable parts of its base.
			}
		}
		h.Versions = sound
		h.Store(v.tx)
		if v.tx.Done() != nil {
			break
		}
	}
	return v.tx.Failed
}

func (v *salvage) salvageVersion(h *history.History, old *record.Version) error {
	v.did("%s: version %d is damaged, and left the history", h.Name, old.Number)
	like := record.Descriptor{Mode: old.Mode, UID: old.UID, GID: old.GID, Modified: old.Modified}
	name := withTag(h.Name, fmt.Sprint("v", old.Number))
	if old.Distance == 0 {
		runs, lost, err := v.readableRuns(old.Chain)
		if err != nil {
			return err
		}
		if lost {
			runs = append(runs, v.straysOf(old.Chain.Owner, block.Run)...)
		}
		return v.fragment(name, like, old.Size, runs)
	}
	r, err := h.Contents(v.tx.View, old)
	if err != nil {
		return block.UnlessDamage(err)
	}
	const piece = 4096
	data, readable := make([]byte, old.Size), false
	for at := int64(0); at < old.Size; at += piece {
		part := data[at:min(at+piece, old.Size)]
		_, err := r.ReadAt(part, at)
		if block.UnlessDamage(err) != nil {
			return err
		}
		if err == nil {
			readable = true
		} else {
			clear(part)
		}
	}
	d, err := v.newMember(like)
	if err != nil || !readable {
		return err
	}
	c, err := v.tx.WriteChain(int64(d.ID), bytes.NewReader(data), v.tx.Editor.Claim)
	if err != nil {
		return err
	}
	return v.addFragment(d, name, c)
}

// fragment makes a member with no place yet out of those runs that can be read. A
// negative size means as far as they go.
func (v *salvage) fragment(name string, like record.Descriptor, size int64, runs []stray) error {
	d, err := v.newMember(like)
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
	}
	if size < 0 {
		c.Size = end
	}
	return v.addFragment(d, name, c)
}

// newMember returns a new descriptor with the mode and owner of like, and its time of
// modification if it has one.
func (v *salvage) newMember(like record.Descriptor) (*record.Descriptor, error) {
	d, err := v.tx.NewDescriptor(like.Mode)
	if err != nil {
		return nil, err
	}
	d.UID, d.GID = like.UID, like.GID
	if !like.Modified.IsZero() {
		d.Modified = like.Modified
	}
	return d, nil
}

func (v *salvage) addFragment(d *record.Descriptor, name string, c chain.Chain) error {
	d.Name = name
	d.SetChain(c)
	v.partial.Add(idSpan(d.ID))
	v.tx.Add(d)
	v.tx.Adds = false
	return v.tx.Done()
}

// leftovers makes members of the stray runs that nothing has taken in: those of
// versions whose entries are lost. Runs that were written together stay together.
func (v *salvage) leftovers() error {
	root, err := v.tx.Descriptor(record.Root)
	if err != nil || !v.treesLost || v.guessing {
		return err
	}
	for _, owner := range slices.Sorted(maps.Keys(v.strays)) {
		if owner < int64(record.Root) || owner > int64(record.MaxID) {
			continue
		}
		// Two saves in one commit leave two runs at one place, so it may take several.
		for {
			runs := slices.DeleteFunc(v.straysOf(owner, block.Run), func(s stray) bool {
				return v.adopted.Has(record.SpanOf(s.pointer))
			})
			if len(runs) == 0 {
				break
			}
			first := runs[0].pointer
			runs = slices.DeleteFunc(runs, func(s stray) bool { return s.pointer.Birth != first.Birth })
			before := v.adopted.Len()
			name := fmt.Sprintf("LBID %d of commit %d", owner, first.Birth)
			like := record.Descriptor{Mode: 0o600, UID: root.UID, GID: root.GID}
			if err := v.fragment(name, like, -1, runs); err != nil {
				return err
			}
			if v.adopted.Len() == before {
				v.adopted.Add(record.SpanOf(first)) // It does not expand.
			}
		}
	}
	return nil
}
