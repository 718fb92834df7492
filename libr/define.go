package libr

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/libr/internal/command"
	"github.com/librfs/librfs/libr/internal/selector"
)

const (
	memberMode    = 0o644
	directoryMode = fs.ModeDir | 0o755
)

func isMissing(err error, k kind) bool {
	var missing *missingError
	return errors.As(err, &missing) && missing.kind == k
}

func (s *step) define(c *command.Command) error {
	if c.Level == command.Library {
		return s.defineLibraries(c)
	}
	immediate := c.Option("REUSE") == "IMMEDIATE"
	return byLibrary(c.Items, func(name string, items []command.Item) error {
		return s.write(name, func(l opened) error {
			for _, item := range items {
				sub, err := l.sublibrary(item.From.Sublibrary)
				switch {
				case isMissing(err, sublibraryKind):
					_, err = s.createSublibrary(l, item.From.Sublibrary, immediate)
				case err != nil:
				case !c.Yes("REPLACE"):
					s.warnf(Warning, "sublibrary %s exists; REPLACE=YES would empty it", sub)
				default:
					if err = s.clear(l.tx, sub.info, c.Yes("RESETLOCK")); err == nil {
						_, err = l.tx.Change(sub.info.ID, func(i *core.Info) { i.Immediate = immediate })
					}
					s.printf("SUBLIBRARY %s EMPTIED", sub)
				}
				if err != nil {
					return err
				}
			}
			return nil
		})
	})
}

func (s *step) createSublibrary(l opened, name string, immediate bool) (sublibrary, error) {
	if err := sublibraryKind.checkName(name); err != nil {
		return sublibrary{}, err
	}
	info := s.newInfo(name, directoryMode)
	info.Immediate = immediate
	info, err := l.tx.Create(core.Root, name, info)
	sub := sublibrary{place{l.name, name}, l.tx, info}
	s.printf("SUBLIBRARY %s DEFINED", sub)
	return sub, err
}

// clear empties a directory, unless something in it is protected.
func (s *step) clear(tx *core.Tx, dir core.Info, unlock bool) error {
	if err := s.changeable(tx, dir, unlock); err != nil {
		return err
	}
	return empty(tx, dir.ID)
}

func (s *step) defineLibraries(c *command.Command) error {
	for _, item := range c.Items { // a bad name is bad syntax, and must change nothing
		if _, err := s.find(item.From.Library); isMissing(err, libraryKind) {
			if err := libraryKind.checkName(item.From.Library); err != nil {
				return err
			}
		}
	}
	for _, item := range c.Items {
		name := item.From.Library
		l, err := s.find(name)
		switch {
		case isMissing(err, libraryKind):
			if err = s.create(s.ctx, name, s.newInfo("", directoryMode)); err == nil {
				s.printf("LIBRARY %s DEFINED", name)
			}
		case err != nil:
		case !c.Yes("REPLACE"):
			s.warnf(Warning, "library %s exists; REPLACE=YES would empty it", l.name)
		default:
			err = s.replacing(l, func() (emptied bool, err error) {
				return true, s.write(l.name, func(l opened) error {
					s.printf("LIBRARY %s EMPTIED", l.name)
					root, err := l.tx.Stat(core.Root)
					if err != nil {
						return err
					}
					return s.clear(l.tx, root, c.Yes("RESETLOCK"))
				})
			})
			if err == nil {
				s.drop(place{library: l.name})
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// replacing runs fn, which may empty the library l. If it does, what l held stays in the
// store as a deleted library.
func (s *step) replacing(l *library, fn func() (emptied bool, err error)) error {
	var root core.Info
	err := s.view(l, func(tx *core.Tx) (err error) {
		root, err = tx.Stat(core.Root)
		return err
	})
	var copies []catalog.Deleted
	if err == nil && root.Size > 0 {
		copies, err = s.keepCopy(s.ctx, l)
	}
	if errors.Is(err, core.ErrNoSpace) || errors.Is(err, core.ErrDamaged) {
		// Emptying a library is one way to mend either.
		s.printf("NOTE: no copy is kept as a deleted library: %v", err)
	} else if err != nil {
		return err
	}
	emptied, err := fn()
	if err != nil || !emptied {
		s.dropCopies(copies...)
	}
	return err
}

func (s *step) delete(c *command.Command) error {
	if c.Level == command.Member {
		return s.deleteMembers(s.access, patternsOf(c.Items))
	}
	return byLibrary(c.Items, func(name string, items []command.Item) error {
		if c.Level == command.Library {
			return s.tolerate(s.deleteLibrary(name))
		}
		return s.tolerate(s.deleteSublibraries(name, items))
	})
}

func (s *step) deleteLibrary(name string) error {
	l, err := s.find(name)
	if err != nil {
		return err
	}
	err = s.view(l, func(tx *core.Tx) error {
		root, err := tx.Stat(core.Root)
		checkpoints, checkpointErr := tx.Checkpoints()
		if err = cmp.Or(err, checkpointErr); err != nil {
			return err
		} else if len(checkpoints) > 0 {
			return fmt.Errorf("library %s has the checkpoint %s, which would go with it: "+
				"delete its checkpoints first, or empty it with DEFINE REPLACE=YES",
				l.name, checkpoints[0].Name)
		}
		return s.changeable(tx, root, false)
	})
	if err == nil {
		err = s.syncBeforeChange(l.name)
	}
	if err == nil {
		err = s.remove(s.ctx, l)
	}
	if err == nil {
		s.printf("LIBRARY %s DELETED", l.name)
		s.drop(place{library: l.name})
	}
	return err
}

func (s *step) deleteSublibraries(name string, items []command.Item) error {
	var gone []place
	err := s.write(name, func(l opened) error {
		for _, item := range items {
			err := l.eachSublibrary(item, func(sub sublibrary) error {
				if err := s.changeable(l.tx, sub.info, false); err != nil {
					return err
				}
				gone = append(gone, sub.place)
				s.printf("SUBLIBRARY %s DELETED", sub)
				return l.tx.RemoveAll(core.Root, sub.sublibrary)
			})
			if err = s.tolerate(err); err != nil {
				return err
			}
		}
		return nil
	})
	if err == nil {
		s.drop(gone...)
	}
	return err
}

func (s *step) deleteMembers(p place, patterns []selector.Pattern) error {
	return in(s.write, p, func(sub sublibrary) error {
		for _, pattern := range patterns {
			err := s.eachMember(sub, []selector.Pattern{pattern}, func(info core.Info) error {
				if err := s.changeable(sub.tx, info, false); err != nil {
					return err
				}
				s.tracef(level2, "DELETE %s IN %s", info.Name, sub)
				s.printf("MEMBER %s DELETED FROM %s", info.Name, sub)
				return sub.tx.Remove(sub.info.ID, info.Name)
			})
			if err = s.tolerate(err); err != nil {
				return err
			}
		}
		return nil
	})
}

// writeSublibraries changes each sublibrary that items name or hold.
func (s *step) writeSublibraries(items []command.Item, fn func(sublibrary) error) error {
	return byLibrary(items, func(name string, items []command.Item) error {
		return s.write(name, func(l opened) error {
			for _, item := range items {
				if err := l.eachSublibrary(item, fn); err != nil {
					return err
				}
			}
			return nil
		})
	})
}

func (s *step) change(c *command.Command) error {
	return s.writeSublibraries(c.Items, func(sub sublibrary) error {
		s.printf("SUBLIBRARY %s HAS REUSE=%s", sub, c.Option("REUSE"))
		_, err := sub.tx.Change(sub.info.ID, func(i *core.Info) { i.Immediate = c.Option("REUSE") == "IMMEDIATE" })
		return err
	})
}
