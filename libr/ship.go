package libr

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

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
		if err == nil && t.move && sh.source.IsDir() {
			s.drop(place{source.name, sh.source.Name})
		}
	}
	return err
}

func (s *step) shipAll(src, dst opened, t transfer, plan planner) (made []shipment, err error) {
	shipments, err := plan(src, dst)
	if err == nil {
		err = checkPlan(shipments, src == dst, t.move)
	}
	if err != nil {
		return nil, err
	}
	copier := &member.Copier{From: src.tx, To: dst.tx, KeepLocks: t.targetLock == "COPY"}
	if !t.oldDate {
		copier.Date = s.opts.Now()
	}
	for _, sh := range shipments {
		if sh.target.ID != 0 && !t.replace {
			if text := describe(dst, sh.dir, sh.target.Name) + " exists"; t.rename {
				return nil, errors.New(text)
			} else if !t.onlyNew {
				s.warnf(Warning, "%s; REPLACE=YES would replace it", text)
			}
			continue
		}
		if t.list || s.dryRun || sh.source.IsDir() {
			s.printf("%s %s TO %s", describe(src, sh.source.Parent, sh.source.Name), t.done(), describe(dst, sh.dir, sh.target.Name))
		}
		if err := s.shipOne(copier, sh, t); err != nil {
			return nil, err
		}
		made = append(made, sh)
	}
	if len(shipments) > 0 && shipments[0].dir != core.Root && !t.rename {
		s.printf("%s %s", count(len(made), "MEMBER", "MEMBERS"), t.done())
	}
	return made, nil
}

// describe returns LIBRARY.SUBLIBRARY or LIBRARY.SUBLIBRARY.NAME.TYPE.
func describe(l opened, dir core.ID, name string) string {
	if dir != core.Root {
		name = strings.ReplaceAll(l.tx.Path(dir), "/", ".") + "." + name
	}
	return l.name + "." + name
}

// checkPlan refuses shipments whose result would depend on their order.
func checkPlan(plan []shipment, sameLibrary, move bool) error {
	type entry struct {
		dir  core.ID
		name string
	}
	sources, targets := map[entry]bool{}, map[entry]string{}
	for _, sh := range plan {
		source := entry{sh.source.Parent, sh.source.Name}
		if move && sources[source] {
			return fmt.Errorf("%s is named twice", source.name)
		}
		sources[source] = true
	}
	for _, sh := range plan {
		target := entry{sh.dir, sh.target.Name}
		if first, ok := targets[target]; ok && first != sh.source.Name {
			return fmt.Errorf("both %s and %s would become %s", first, sh.source.Name, target.name)
		}
		if sameLibrary && sources[target] {
			return fmt.Errorf("%s is both a source and a target", target.name)
		}
		targets[target] = sh.source.Name
	}
	return nil
}

func (s *step) shipOne(copier *member.Copier, sh shipment, t transfer) error {
	src, dst := copier.From, copier.To
	if t.move {
		if err := s.changeable(src, sh.source, false); err != nil {
			return err
		}
	}
	s.tracef(level2, "STOW %s", sh.target.Name)
	// The target is looked up again: two patterns may have named one source.
	if old, err := dst.Lookup(sh.dir, sh.target.Name); err == nil {
		if err := s.changeable(dst, old, t.targetLock != "NORMAL" && t.targetLock != ""); err != nil {
			return err
		}
		// Renaming one hard link over another would leave both.
		if old.IsDir() || old.ID == sh.source.ID && src == dst {
			if err := dst.RemoveAll(sh.dir, old.Name); err != nil {
				return err
			}
		}
	}
	if t.list && !t.rename && sh.source.IsDir() {
		entries, err := selector.Entries(src, sh.source.ID, func(core.Entry) bool { return true })
		if err != nil {
			return err
		}
		for _, e := range entries {
			s.printf("  %s", e.Name)
		}
	}
	if !t.move || src != dst {
		return copier.Copy(s.ctx, sh.source, sh.dir, sh.target.Name)
	}
	if !t.oldDate {
		err := member.Walk(s.ctx, dst, sh.source, func(info core.Info) error {
			_, err := dst.Change(info.ID, func(i *core.Info) { i.Created, i.Modified = copier.Date, copier.Date })
			return err
		})
		if err != nil {
			return err
		}
	}
	return dst.Rename(sh.source.Parent, sh.source.Name, sh.dir, sh.target.Name)
}

// removeSources ends a MOVE between libraries. s.write puts the copies on disk
// before it starts, so a crash leaves one of each member or two, never none.
// was is the state that was copied; what has changed since must stay.
func (s *step) removeSources(was opened, made []shipment) error {
	err := s.write(was.name, func(l opened) error {
		for _, sh := range made {
			err := member.Walk(s.ctx, was.tx, sh.source, func(then core.Info) error {
				now, err := l.tx.Lookup(then.Parent, then.Name)
				if err != nil || now.ID != then.ID || !now.Changed.Equal(then.Changed) {
					return cmp.Or(err, fmt.Errorf("%s was changed meanwhile", then.Name))
				}
				return nil
			})
			if err != nil {
				return err
			}
		}
		for _, sh := range made {
			if err := l.tx.RemoveAll(sh.source.Parent, sh.source.Name); err != nil {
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
