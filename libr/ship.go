package libr

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/libr/internal/member"
	"github.com/librfs/librfs/libr/internal/selector"
)

// ship makes the shipments that plan lists, in one transaction for each library.
func (s *step) ship(from, to string, t transfer, plan planner) error {
	source, err := s.reach(from)
	if err != nil {
		return err
	}
	target, err := s.reach(to)
	if err != nil {
		return err
	}
	var made []shipment
	if source.name == target.name {
		err = s.write(target.name, func(l opened) (err error) {
			made, err = s.shipAll(l, l, t, plan)
			return err
		})
	} else {
		err = s.read(source.name, func(src opened) error {
			err := s.write(target.name, func(dst opened) (err error) {
				made, err = s.shipAll(src, dst, t, plan)
				return err
			})
			if err != nil || !t.move {
				return err
			}
			return s.removeSources(src, made)
		})
	}
	for _, sh := range made {
		if err == nil && t.move && sh.from.dir == core.Root {
			s.drop(place{source.name, sh.from.name})
		}
	}
	return err
}

func (s *step) shipAll(src, dst opened, t transfer, plan planner) (made []shipment, err error) {
	shipments, err := plan(src, dst)
	if err == nil {
		err = checkPlan(shipments, src == dst)
	}
	if err != nil {
		return nil, err
	}
	copier := &member.Copier{From: src.tx, To: dst.tx, KeepLocks: t.targetLock == "COPY"}
	if !t.oldDate {
		copier.Date = s.opts.Now()
	}
	ofMembers := len(shipments) > 0 && shipments[0].to.dir != core.Root
	made = shipments[:0]
	for _, sh := range shipments {
		old, err := dst.tx.Lookup(sh.to.dir, sh.to.name)
		switch {
		case errors.Is(err, fs.ErrNotExist):
		case err != nil:
			return nil, err
		case t.rename:
			return nil, fmt.Errorf("%s exists", dst.describe(sh.to))
		case t.onlyNew:
			continue
		case !t.replace:
			s.warnf(Warning, "%s exists; REPLACE=YES would replace it", dst.describe(sh.to))
			continue
		}
		if t.list || s.dryRun || !ofMembers {
			s.printf("%s %s TO %s", src.describe(sh.from), t.done(), dst.describe(sh.to))
		}
		if err := s.shipOne(copier, sh, old, t); err != nil {
			return nil, err
		}
		made = append(made, sh)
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

func sorted(plan []shipment, side func(shipment) entry) entrySet {
	set := make(entrySet, len(plan))
	for i, sh := range plan {
		set[i] = side(sh)
	}
	slices.SortFunc(set, compareEntries)
	return set
}

func (set entrySet) has(e entry) bool {
	_, found := slices.BinarySearchFunc(set, e, compareEntries)
	return found
}

// checkPlan refuses shipments whose result would depend on their order.
func checkPlan(plan []shipment, sameLibrary bool) error {
	targets := sorted(plan, func(sh shipment) entry { return sh.to })
	for i := 1; i < len(targets); i++ {
		if twice := targets[i]; twice == targets[i-1] {
			rivals := slices.DeleteFunc(slices.Clone(plan), func(sh shipment) bool { return sh.to != twice })
			return fmt.Errorf("both %s and %s would become %s", rivals[0].from.name, rivals[1].from.name, twice.name)
		}
	}
	for _, sh := range plan {
		if sameLibrary && targets.has(sh.from) {
			return fmt.Errorf("%s is both a source and a target", sh.from.name)
		}
	}
	return nil
}

// shipOne makes one shipment. old is what it replaces, if that has an ID.
func (s *step) shipOne(copier *member.Copier, sh shipment, old core.Info, t transfer) error {
	src, dst := copier.From, copier.To
	source, err := src.Lookup(sh.from.dir, sh.from.name)
	if err == nil && t.move {
		err = s.changeable(src, source, false)
	}
	if err == nil && old.ID != 0 {
		err = s.changeable(dst, old, t.targetLock == "RESET" || t.targetLock == "COPY")
	}
	// Renaming one hard link over another would leave both.
	if err == nil && (old.IsDir() || old.ID == source.ID && src == dst) {
		err = dst.RemoveAll(sh.to.dir, sh.to.name)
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
	s.tracef(level2, "STOW %s", sh.to.name)
	if !t.move || src != dst {
		return copier.Copy(s.ctx, source, sh.to.dir, sh.to.name)
	}
	if !t.oldDate {
		err := member.Walk(s.ctx, dst, source, func(info core.Info) error {
			_, err := dst.Change(info.ID, func(i *core.Info) { i.Created, i.Modified = copier.Date, copier.Date })
			return err
		})
		if err != nil {
			return err
		}
	}
	return dst.Rename(sh.from.dir, sh.from.name, sh.to.dir, sh.to.name)
}

// removeSources ends a MOVE between libraries. s.write puts the copies on disk
// before it starts, so a crash leaves one of each member or two, never none.
// was is the state that was copied; what has changed since must stay.
func (s *step) removeSources(was opened, made []shipment) error {
	err := s.write(was.name, func(l opened) error {
		unchanged := func(then core.Info) error {
			now, err := l.tx.Lookup(then.Parent, then.Name)
			if err != nil || now.ID != then.ID || !now.Changed.Equal(then.Changed) {
				return cmp.Or(err, fmt.Errorf("%s was changed meanwhile", then.Name))
			}
			return nil
		}
		for _, sh := range made {
			top, err := was.tx.Lookup(sh.from.dir, sh.from.name)
			if err == nil {
				err = member.Walk(s.ctx, was.tx, top, unchanged)
			}
			if err != nil {
				return err
			}
		}
		for _, sh := range made {
			// One source may have had two targets.
			if err := l.tx.RemoveAll(sh.from.dir, sh.from.name); err != nil && !errors.Is(err, fs.ErrNotExist) {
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
