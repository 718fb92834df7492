package libr

import (
	"errors"
	"fmt"
	"io"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/libr/internal/command"
)

func (s *step) test(c *command.Command) error {
	if c.Level != command.Library && (c.Has("AREA") || c.Yes("REPAIR")) {
		return errors.New("AREA and REPAIR go with LIB= only")
	}
	s.trace.set(c.Values("TRACE"))
	if c.Level == command.Member {
		return in(s.read, s.access, func(sub sublibrary) error {
			return s.eachMember(sub, patternsOf(c.Items), func(info core.Info) error { return s.testTree(sub, info) })
		})
	}
	for _, item := range c.Items {
		var err error
		// The checker commits first, which a run that holds a library cannot wait for.
		if c.Level == command.Library && !s.holding() {
			err = s.testLibrary(item.From.Library, c)
		} else {
			if c.Level == command.Library {
				s.printf("NOTE: in an atomic or dry run, TEST only reads the members")
			}
			err = s.read(item.From.Library, func(l opened) error {
				return l.eachSublibrary(item, func(sub sublibrary) error { return s.testTree(sub, sub.info) })
			})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *step) defect(object string, problem any) {
	s.showf("DEFECT IN %s: %v", object, problem)
	s.result = max(s.result, Difference)
}

// testTree reads every member at or under top. Reading verifies each block.
func (s *step) testTree(sub sublibrary, top core.Info) error {
	members, defects := 0, 0
	err := ops.Walk(s.ctx, sub.tx, top, func(info core.Info) error {
		if !info.Mode.IsRegular() {
			return nil
		}
		members++
		src, err := sub.tx.Reader(info.ID)
		if err == nil {
			_, err = io.Copy(io.Discard, src)
		}
		if errors.Is(err, core.ErrDamaged) {
			defects++
			s.defect(sub.tx.Path(info.ID), err)
			return nil
		}
		return err
	})
	if errors.Is(err, core.ErrDamaged) {
		defects++
		s.defect(sub.String(), err)
	} else if err != nil {
		return err
	}
	name := sub.String()
	if !top.IsDir() {
		name = top.Name
	}
	s.showf("%s: %s TESTED, %s", name, count(members, "MEMBER", "MEMBERS"), count(defects, "DEFECT", "DEFECTS"))
	return nil
}

func (s *step) testLibrary(name string, c *command.Command) error {
	l, err := s.reach(name)
	if err != nil {
		return err
	}
	report, err := l.core.Check(s.ctx, nil)
	if err != nil {
		return err
	}
	for _, d := range report.Defects {
		s.defect(d.Object, d.Problem)
	}
	s.showf("%s: %s TESTED, %s", l.name, count(report.Members, "MEMBER", "MEMBERS"),
		count(int64(len(report.Defects))+report.Omitted, "DEFECT", "DEFECTS"))
	if c.Yes("REPAIR") && !report.Sound() {
		if err := s.repair(l); err != nil {
			return err
		}
	}
	if c.Option("AREA") == "SPACE" {
		return s.libraryStatus(l.name)
	}
	return nil
}

func (s *step) repair(l *library) error {
	if s.readOnly {
		return errReadOnly
	}
	actions, err := l.core.Repair(s.ctx, nil)
	if err != nil {
		return fmt.Errorf("nothing was repaired: %w", err)
	}
	for _, action := range actions {
		s.showf("REPAIR: %s", action)
	}
	s.showf("%s REPAIRED", l.name)
	return nil
}
