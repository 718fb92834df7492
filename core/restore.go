package core

import (
	"bytes"
	"cmp"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/compare"
	"github.com/librfs/librfs/core/internal/edit"
	"github.com/librfs/librfs/core/internal/held"
	"github.com/librfs/librfs/core/internal/history"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/space"
	"github.com/librfs/librfs/core/internal/view"
)

// Difference is a path that differs between two states of a library.
type Difference struct {
	Path string // within the library; empty for its root

	// One of these is nil if the path is only on the other side. Otherwise they are of one
	// type, and at least one of the flags is set.
	Before, After *Info

	Contents bool // the bytes, a link's target or a device's number
	Access   bool // the mode, owner or lock
	Attrs    bool
	Times    bool
	Links    bool // the other names of the same member
}

func differenceOf(d compare.Difference) Difference {
	has := func(aspect compare.Aspect) bool { return d.Aspects&aspect != 0 }
	public := Difference{
		Path: d.Path, Contents: has(compare.Contents), Access: has(compare.Access), Attrs: has(compare.Attrs),
		Times: has(compare.Times), Links: has(compare.Links),
	}
	if d.Before != nil {
		public.Before = new(infoOf(d.Before))
	}
	if d.After != nil {
		public.After = new(infoOf(d.After))
	}
	return public
}

// Differences calls fn for each path at or under top that differs between before and tx,
// which are states of one library. A directory comes before what is in it, and what changed
// its type is first gone and then new. It takes time for what differs, not for what is there.
func (tx *Tx) Differences(before *Tx, top string, fn func(Difference) error) error {
	return compare.Paths(&before.view, &tx.view, top, func(d compare.Difference) error { return fn(differenceOf(d)) })
}

// Restore makes a path, and all that is under it, what it is in past: contents, names,
// links, modes, times and attributes. past is from [Tx.At] of tx itself. What is replaced
// or deleted gets a version, as always. Contents that come back take no new space.
func (tx *Tx) Restore(past *Tx, top string) error {
	if past.lib != tx.lib {
		return invalid("a library can be restored only from its own past")
	}
	return tx.Try(func(tx *Tx) error {
		heldBlocks, err := held.Blocks(&tx.view)
		if err != nil {
			return err
		}
		tx.edit.Revival = &edit.Revival{Held: heldBlocks}
		defer func() { tx.edit.Revival = nil }()
		r := &restorer{tx: tx, past: &past.view, top: strings.Trim(path.Clean("/"+top), "/"), made: map[record.ID]ID{}}
		if err := r.run(); err != nil {
			return err
		}
		return held.Remove(&tx.edit, &tx.edit.Revival.Taken)
	})
}

// restorer is one run of Restore. In its differences, Before is the present and After the past.
type restorer struct {
	tx   *Tx
	past *view.View
	top  string
	made map[record.ID]ID // what stands for each member of the past that has several names
}

func (r *restorer) run() error {
	todo, err := r.differences()
	if err != nil || len(todo) == 0 {
		return err
	}
	if err := r.makeParents(); err != nil {
		return err
	}
	if r.moveBack(todo) {
		if todo, err = r.differences(); err != nil {
			return err
		}
	}
	for _, d := range slices.Backward(todo) {
		if d.After == nil {
			err = cmp.Or(err, r.in(d.Path, r.tx.Remove))
		}
	}
	dirs := map[string]bool{} // whose times have changed
	for _, d := range todo {
		if d.After != nil && err == nil {
			err = named(d.Path, r.bringBack(d))
			dirs[d.Path] = d.After.IsDir()
		}
		if d.Path != r.top {
			dirs[parentOf(d.Path)] = true
		}
	}
	for _, dir := range slices.Sorted(maps.Keys(dirs)) {
		if dirs[dir] && err == nil {
			err = named(dir, r.finishDir(dir))
		}
	}
	return err
}

func parentOf(at string) string { return at[:max(0, strings.LastIndexByte(at, '/'))] }

func (r *restorer) differences() (all []compare.Difference, err error) {
	err = compare.Paths(&r.tx.view, r.past, r.top, func(d compare.Difference) error {
		all = append(all, d)
		return nil
	})
	return all, err
}

// in calls fn with the directory and the name of a path.
func (r *restorer) in(at string, fn func(dir ID, name string) error) error {
	dir, err := r.tx.Resolve(parentOf(at))
	if err != nil {
		return err
	}
	return named(parentOf(at), fn(dir.ID, path.Base(at)))
}

// makeParents brings back the directories above the top, empty, if it is to lie in them.
func (r *restorer) makeParents() error {
	if d, err := r.past.Resolve(r.top); d == nil {
		return err
	}
	for i, c := range []byte(r.top) {
		if c != '/' {
			continue
		}
		now, nowErr := r.tx.view.Resolve(r.top[:i])
		then, err := r.past.Resolve(r.top[:i])
		if err = cmp.Or(err, nowErr); err == nil && now == nil {
			err = r.bringBack(compare.Difference{Path: r.top[:i], After: then})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// moveBack undoes the renames within the top that leave a name vacant, so that what was
// renamed keeps its versions. It reports whether there were any.
func (r *restorer) moveBack(todo []compare.Difference) (moved bool) {
	tx := r.tx
	for _, d := range todo {
		if d.Before != nil || d.After == nil {
			continue
		}
		now, err := tx.view.Load(d.After.ID)
		if err != nil || now.Links == 0 || !now.IsDir() && now.Links > 1 {
			continue
		}
		from := tx.view.Path(now.ID)
		there, _ := tx.view.Resolve(d.Path)
		if then, _ := r.past.Resolve(from); there != nil || then != nil && then.ID == now.ID ||
			r.top != "" && !strings.HasPrefix(from, r.top+"/") {
			continue
		}
		// What cannot be moved is made anew.
		err = r.in(d.Path, func(dir ID, name string) error { return tx.Rename(ID(now.Parent), now.Name, dir, name) })
		moved = moved || err == nil
	}
	tx.lib.writer.lastAside = aside{}
	return moved
}

// bringBack gives a path what it had, apart from the contents and times of a directory.
func (r *restorer) bringBack(d compare.Difference) error {
	tx, then := r.tx, d.After
	if d.Before != nil && (then.IsDir() || d.Before.ID == then.ID || d.Aspects&(compare.Contents|compare.Links) == 0) {
		return r.update(ID(d.Before.ID), then)
	}
	return r.in(d.Path, func(dir ID, name string) error {
		linked, err := r.linkedTo(then)
		replaces := then.Mode.IsRegular() && linked == 0
		if err == nil && d.Before != nil && !replaces {
			err = tx.Remove(dir, name)
		}
		if err != nil {
			return err
		}
		if linked != 0 {
			if _, err := tx.Link(dir, name, linked); err != nil {
				return err
			}
			return r.update(linked, then)
		}
		revive := func(owner int64, _ *space.Claim) (chain.Chain, error) { return tx.edit.Revive(then.Chain(), owner) }
		if then.IsDir() {
			revive = nil
		}
		tx.forceVersion = d.Before == nil // Bringing a member back is a save, whatever it holds.
		defer func() { tx.forceVersion = false }()
		info, err := tx.create(dir, name, infoOf(then), revive, replaces)
		if err != nil {
			return err
		}
		if !then.IsDir() && then.Links > 1 {
			r.made[then.ID] = info.ID
		}
		return r.copyAttributes(info.ID, then)
	})
}

// linkedTo returns the member that a name of then is to be a hard link to, or 0: one that was
// just made for another of its names, or then itself if it still has one of them. But what
// has only names outside the top, and was changed there, is not the restore's to change back.
func (r *restorer) linkedTo(then *record.Descriptor) (ID, error) {
	if id, ok := r.made[then.ID]; ok || then.IsDir() || then.Links < 2 {
		return id, nil
	}
	paths, err := r.past.Paths(then)
	for _, at := range paths {
		now, _ := r.tx.view.Resolve(at)
		if now == nil || now.ID != then.ID {
			continue
		}
		if compare.Within(at, r.top) {
			return ID(now.ID), nil
		}
		if differs, err := compare.Aspects(r.past, &r.tx.view, then, now); differs == 0 || err != nil {
			return ID(now.ID), err
		}
	}
	return 0, err
}

// update makes a member or directory like then in place, so that all its names show that.
func (r *restorer) update(id ID, then *record.Descriptor) error {
	tx := r.tx
	now, err := tx.view.Descriptor(record.ID(id))
	if err != nil {
		return err
	}
	if !now.IsDir() && now.Chain() != then.Chain() && !tx.view.SameChains(now.Chain(), then.Chain()) {
		if err := cmp.Or(checkUnlocked(now), history.PermitWrite(&tx.view, tx.edit.User, now)); err != nil {
			return err
		}
		c, err := tx.edit.Revive(then.Chain(), int64(id))
		if err != nil {
			return err
		}
		old := *now
		now.SetChain(c)
		history.RecordRewrite(&tx.edit, &old, now, false, true)
		tx.edit.FreeChain(old.Chain(), edit.Member)
		tx.edit.Count(&old, -1)
		tx.edit.Count(now, 1)
		tx.edit.Store(now)
		tx.rewrites, tx.edit.Adds = true, true
	}
	return r.copyAttributes(id, then)
}

// copyAttributes gives id the mode, owner, times, lock and extended attributes of then.
func (r *restorer) copyAttributes(id ID, then *record.Descriptor) error {
	want, wantErr := r.past.Attrs(then.ID)
	have, err := r.tx.view.Attrs(record.ID(id))
	err = cmp.Or(err, wantErr)
	for _, name := range slices.Sorted(maps.Keys(have)) {
		if _, wanted := want[name]; !wanted && err == nil {
			err = r.tx.RemoveAttr(id, name)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(want)) {
		if value, ok := have[name]; err == nil && (!ok || !bytes.Equal(value, want[name])) {
			err = r.tx.SetAttr(id, name, want[name])
		}
	}
	if err == nil {
		_, err = r.tx.Change(id, func(info *Info) { *info = infoOf(then) })
	}
	return err
}

// finishDir sets the times of a directory, once nothing more is added to it.
func (r *restorer) finishDir(at string) error {
	now, nowErr := r.tx.view.Resolve(at)
	then, err := r.past.Resolve(at)
	if now == nil || then == nil || !then.IsDir() {
		return cmp.Or(err, nowErr)
	}
	return r.copyAttributes(ID(now.ID), then)
}
