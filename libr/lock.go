package libr

import (
	"errors"
	"fmt"
	"strings"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/libr/internal/command"
	"github.com/librfs/librfs/libr/internal/selector"
)

var errLockID = errors.New("LOCKID= is needed, with 1 to 8 of A-Z, 0-9, $, # and @")

func (s *step) lock(c *command.Command) error {
	id := c.Option("LOCKID")
	if !selector.Valid(id, 8) {
		return errLockID
	}
	return in(s.write, s.access, func(sub sublibrary) error {
		return s.eachMember(sub, patternsOf(c.Items), func(info core.Info) error {
			switch info.Lock {
			case "":
				s.printf("MEMBER %s LOCKED WITH ID %s", info.Name, id)
				_, err := sub.tx.Change(info.ID, func(i *core.Info) { i.Lock = id })
				return err
			case id:
				s.warnf(Difference, "MEMBER %s IS ALREADY LOCKED WITH ID %s", info.Name, id)
				return nil
			}
			return fmt.Errorf("%s is locked with another id, %s", info.Name, info.Lock)
		})
	})
}

func (s *step) unlock(c *command.Command) error {
	id := c.Option("LOCKID")
	if id != "*" && !selector.Valid(strings.TrimSuffix(id, "*"), 8) {
		return errLockID
	}
	unlocked := 0
	unlock := func(sub sublibrary, info core.Info) error {
		if info.Lock == "" || !selector.MatchPart(id, info.Lock) {
			return nil
		}
		unlocked++
		s.printf("MEMBER %s UNLOCKED IN %s", info.Name, sub)
		_, err := sub.tx.Change(info.ID, func(i *core.Info) { i.Lock = "" })
		return err
	}
	var err error
	if c.Level == command.Member {
		err = in(s.write, s.access, func(sub sublibrary) error {
			for _, p := range patternsOf(c.Items) {
				err := s.eachMember(sub, []selector.Pattern{p}, func(info core.Info) error {
					if !p.Generic() && info.Lock != "" && !selector.MatchPart(id, info.Lock) {
						return fmt.Errorf("%s is locked with another id, %s", info.Name, info.Lock)
					}
					return unlock(sub, info)
				})
				if err != nil {
					return err
				}
			}
			return nil
		})
	} else {
		err = s.writeSublibraries(c.Items, func(sub sublibrary) error {
			return ops.Walk(s.ctx, sub.tx, sub.info, func(info core.Info) error { return unlock(sub, info) })
		})
	}
	if err == nil && unlocked == 0 {
		s.warnf(Difference, "NOTHING WAS LOCKED WITH ID %s", id)
	}
	return err
}
