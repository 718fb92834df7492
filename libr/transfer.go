package libr

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/libr/internal/selector"
)

// transferPlanned copies or moves along the routes that plan lists, in one
// transaction for each library.
func (s *step) transferPlanned(from, to string, t transfer, plan planner) error {
	source, err := s.reach(from)
	if err != nil {
		return err
	}
	target, err := s.reach(to)
	if err != nil {
		return err
	}
	var made []route
	if source.name == target.name {
		err = s.write(target.name, func(l opened) (err error) {
			made, err = s.transferAll(l, l, t, plan)
			return err
		})
	} else {
		err = s.read(source.name, func(src opened) error {
			err := s.write(target.name, func(dst opened) (err error) {
				made, err = s.transferAll(src, dst, t, plan)
				return err
			})
			if err != nil || !t.move {
				return err
			}
			return s.removeSources(src, made)
		})
	}
	for _, rt := range made {
		if err == nil && t.move && rt.from.dir == core.Root {
			s.drop(place{source.name, rt.from.name})
		}
	}
	return err
}

func (s *step) transferAll(src, dst opened, t transfer, plan planner) (made []route, err error) {
	routes, err := plan(src, dst)
	if err == nil {
		err = checkPlan(routes, src == dst)
	}
	if err != nil {
		return nil, err
	}
	copier := &ops.Copier{From: src.tx, To: dst.tx, KeepLocks: t.targetLock == "COPY"}
	if !t.oldDate {
		copier.Date = s.opts.Now()
	}
	ofMembers := len(routes) > 0 && routes[0].to.dir != core.Root
	made = routes[:0]
	for _, rt := range routes {
		old, err := dst.tx.Lookup(rt.to.dir, rt.to.name)
		switch {
		case errors.Is(err, fs.ErrNotExist):
		case err != nil:
			return nil, err
		case t.rename:
			return nil, fmt.Errorf("%s exists", dst.describe(rt.to))
		case t.onlyNew:
			continue
		case !t.replace:
			s.warnf(Warning, "%s exists; REPLACE=YES would replace it", dst.describe(rt.to))
			continue
		}
		if t.list || s.dryRun || !ofMembers {
			s.printf("%s %s TO %s", src.describe(rt.from), t.done(), dst.describe(rt.to))
		}
		if err := s.transferOne(copier, rt, old, t); err != nil {
			return nil, err
		}
		made = append(made, rt)
	}
	if ofMembers && !t.rename {
		s.printf("%s %s", count(len(made), "MEMBER", "MEMBERS"), t.done())
	}
	return made, nil
}

// describe returns LIBRARY.SUBLIBRARY or LIBRARY.SUBLIBRARY.NAME.TYPE.
func (l opened) describe(e entry) string {
	if e.dir == core.Root {
		return l.name + "." + e.name
	}
	return l.name + "." + l.tx.Path(e.dir) + "." + e.name
}

// An entrySet is the sources or the targets of a plan, in order.
type entrySet []entry

func compareEntries(a, b entry) int {
	return cmp.Or(cmp.Compare(a.dir, b.dir), cmp.Compare(a.name, b.name))
}

func sorted(plan []route, side func(route) entry) entrySet {
	set := make(entrySet, len(plan))
	for i, rt := range plan {
		set[i] = side(rt)
	}
	slices.SortFunc(set, compareEntries)
	return set
}

func (set entrySet) has(e entry) bool {
	_, found := slices.BinarySearchFunc(set, e, compareEntries)
	return found
}

// checkPlan refuses routes whose result would depend on their order.
func checkPlan(plan []route, sameLibrary bool) error {
	targets := sorted(plan, func(rt route) entry { return rt.to })
	for i := 1; i < len(targets); i++ {
		if twice := targets[i]; twice == targets[i-1] {
			rivals := slices.DeleteFunc(slices.Clone(plan), func(rt route) bool { return rt.to != twice })
			return fmt.Errorf("both %s and %s would become %s", rivals[0].from.name, rivals[1].from.name, twice.name)
		}
	}
	for _, rt := range plan {
		if sameLibrary && targets.has(rt.from) {
			return fmt.Errorf("%s is both a source and a target", rt.from.name)
		}
	}
	return nil
}

// transferOne copies or moves along one route. old is what it replaces, if that has an ID.
func (s *step) transferOne(copier *ops.Copier, rt route, old core.Info, t transfer) error {
	src, dst := copier.From, copier.To
	source, err := src.Lookup(rt.from.dir, rt.from.name)
	if err == nil && t.move {
		err = s.changeable(src, source, false)
	}
	if err == nil && old.ID != 0 {
		err = s.changeable(dst, old, t.targetLock == "RESET" || t.targetLock == "COPY")
	}
	// Renaming one hard link over another would leave both.
	if err == nil && (old.IsDir() || old.ID == source.ID && src == dst) {
		err = dst.RemoveAll(rt.to.dir, rt.to.name)
	}
	if err == nil && t.list && !t.rename && source.IsDir() {
		var entries []core.Entry
		entries, err = selector.Entries(src, source.ID, func(core.Entry) bool { return true })
		for _, e := range entries {
			s.printf("  %s", e.Name)
		}
	}
	if err != nil {
		return err
	}
	s.tracef(level2, "STOW %s", rt.to.name)
	if !t.move || src != dst {
		return copier.Copy(s.ctx, source, rt.to.dir, rt.to.name)
	}
	if !t.oldDate {
		err := ops.Walk(s.ctx, dst, source, func(info core.Info) error {
			_, err := dst.Change(info.ID, func(i *core.Info) { i.Created, i.Modified = copier.Date, copier.Date })
			return err
		})
		if err != nil {
			return err
		}
	}
	return dst.Rename(rt.from.dir, rt.from.name, rt.to.dir, rt.to.name)
}

// removeSources ends a MOVE between libraries. s.write puts the copies on disk
// before it starts, so a crash leaves one of each member or two, never none.
// was is the state that was copied; what has changed since must stay.
func (s *step) removeSources(was opened, made []route) error {
	err := s.write(was.name, func(l opened) error {
		unchanged := func(then core.Info) error {
			now, err := l.tx.Lookup(then.Parent, then.Name)
			if err != nil || now.ID != then.ID || !now.Changed.Equal(then.Changed) {
				return cmp.Or(err, fmt.Errorf("%s was changed meanwhile", then.Name))
			}
			return nil
		}
		for _, rt := range made {
			top, err := was.tx.Lookup(rt.from.dir, rt.from.name)
			if err == nil {
				err = ops.Walk(s.ctx, was.tx, top, unchanged)
			}
			if err != nil {
				return err
			}
		}
		for _, rt := range made {
			// One source may have had two targets.
			if err := l.tx.RemoveAll(rt.from.dir, rt.from.name); err != nil && !errors.Is(err, fs.ErrNotExist) {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return fmt.Errorf("the copies were made, but their sources are still in %s: %w", was.name, err)
	}
	return nil
}
