package format

import (
	"maps"
	"slices"
	"time"
)

type blockSet = map[int64]bool

// lifetime is the commits from birth up to, but without, death.
type lifetime struct{ birth, death int64 }

func (l lifetime) has(commit int64) bool { return l.birth <= commit && commit < l.death }

// kept is the blocks that checkpoints and moments reach, by their commit.
type kept map[int64]blockSet

// reach has the blocks that are read from now on noted for a commit.
func (k kept) reach(l *Library, commit int64) {
	if k[commit] == nil {
		k[commit] = blockSet{}
	}
	l.reached = k[commit]
}

// List reads the whole library, and verifies its counts, shares, held blocks and bitmap.
func (l *Library) List() Listing {
	live, past := blockSet{}, kept{}
	l.reached = live
	present := l.descriptors(l.contents)
	all := Listing{
		UUID: l.uuid, MaxSize: l.maxSize, Directories: l.directories, Bytes: l.bytes,
		State: present.state(l.commit, l.time, l.contents),
	}
	checkpoints, moments, held := l.tree(l.checkpoints, -6), l.tree(l.moments, -7), l.tree(l.heldList, -8)
	all.Checkpoints = l.readCheckpoints(checkpoints, past)
	for _, e := range moments {
		all.Moments = append(all.Moments, l.moment(e, past, present))
	}
	repeated := len(moments) > 0 && all.Moments[len(moments)-1].Time.Equal(l.edited)
	if !repeated && !slices.Contains(all.Settings, "/*. history=off") {
		l.reached = blockSet{}
		last := State{Commit: l.commit, Time: l.edited, Members: l.members}
		last.Root = l.descriptors(l.contents).name(1, new(line))
		all.Moments = append(all.Moments, Moment{State: last, Users: l.editors})
	}
	l.meet("rebased", l.rebased > 0)
	l.verifySpace(live, past, held)
	return all
}

func (l *Library) readCheckpoints(entries []entry, past kept) map[string]State {
	all, newest := map[string]State{}, int64(0)
	for _, e := range entries {
		if string(e.key) == "\x00journal" {
			l.meet("journal", l.journal != 0)
			continue
		}
		commit, taken, c := e.value.num(), e.value.time(), e.value.contents()
		e.value.end()
		past.reach(l, commit)
		all[string(e.key)], newest = l.descriptors(c).state(commit, taken, c), max(newest, commit)
		l.meet("checkpoint", l.held > 0)
	}
	require(l.pinned == newest, "the newest checkpoint is of commit %d, not %d", newest, l.pinned)
	return all
}

func (l *Library) moment(e entry, past kept, present *reading) Moment {
	v := &e.value
	m := Moment{State: State{Commit: e.key.key8(), Time: v.time()}, Users: v.users()}
	c := contents{members: v.num(), directories: v.num(), bytes: v.num()}
	m.Members, m.Lost, c.descriptors = c.members, v.num(), v.pointer()
	var until time.Time
	if len(*v) > 0 {
		until = v.time()
	}
	v.end()
	e.key.end()
	require(m.Commit < l.commit, "the moment of commit %d is not of the past", m.Commit)
	past.reach(l, m.Commit)
	r := l.descriptors(c)
	m.Root = r.name(1, new(line))
	for block := range r.uses {
		if present.uses[block] > 0 && present.ofMembers[block] == 0 {
			left := max(present.left[block], l.rebased)
			require(left > m.Commit, "block %d left the members in commit %d, yet moment %d has it", block, left, m.Commit)
		}
	}
	l.meet("moment", true)
	l.meet("moment before a loss", m.Lost > 0)
	l.meet("moment before a long deletion", until.After(m.Time))
	l.meet("moment with an orphan", len(r.names) > 0)
	return m
}

// heldBlocks returns the lifetime of each block in the held list.
func (l *Library) heldBlocks(entries []entry) map[int64]lifetime {
	held := map[int64]lifetime{}
	for _, e := range entries {
		life := lifetime{death: e.key.key8(), birth: e.key.key8()}
		block := e.key.key8()
		e.key.end()
		for spans := 1; ; spans++ {
			for range e.value.num() {
				require(held[block] == lifetime{}, "block %d is held twice", block)
				held[block] = life
				block++
			}
			l.meet("held spans", spans > 1)
			require(spans <= 100, "an entry of the held list is too long")
			if len(e.value) == 0 {
				break
			}
			block += e.value.num()
		}
	}
	return held
}

// verifySpace compares what is reached with the bitmap and the held list.
func (l *Library) verifySpace(live blockSet, past kept, heldList []entry) {
	l.reached = blockSet{}
	used, held := l.usedBlocks(), l.heldBlocks(heldList)
	for block := range l.reached {
		require(!used[block], "block %d of the bitmap is in it", block)
	}
	for block := range live {
		require(used[block] && held[block] == lifetime{}, "block %d is reached, but free or held", block)
	}
	for commit, blocks := range past {
		for block := range blocks {
			require(used[block], "block %d of commit %d is free", block, commit)
			require(live[block] || l.unlisted || held[block].has(commit), "block %d is not held for commit %d", block, commit)
		}
	}
	require(l.held == int64(len(used)-len(live)), "%d blocks are held, not %d", len(used)-len(live), l.held)
	if l.unlisted {
		return
	}
	require(l.held == int64(len(held)), "%d blocks are listed as held, not %d", len(held), l.held)
	commits := slices.Collect(maps.Keys(past))
	for block, life := range held {
		require(used[block] && slices.ContainsFunc(commits, life.has), "block %d is free, or held for nothing", block)
	}
}
