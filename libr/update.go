package libr

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/libr/internal/command"
	"github.com/librfs/librfs/libr/internal/deck"
	"github.com/librfs/librfs/libr/internal/edit"
	"github.com/librfs/librfs/libr/internal/member"
	"github.com/librfs/librfs/libr/internal/selector"
	"github.com/librfs/librfs/libr/internal/spool"
)

// readChanges reads the subcommands of UPDATE into s.script, and their cards
// into s.data. It returns the )END.
func (s *step) readChanges(line int) (end edit.Subcommand, fault error) {
	s.script = edit.Script{}
	s.data.Reset(member.Detect)
	verb := ""
	err := s.readData(line, ")END", func(c deck.Card) (data, last bool) {
		sub, ok := edit.ParseSubcommand(c)
		switch {
		case ok && sub.Verb == "END":
			end = sub
			return false, true
		case fault != nil:
		case ok:
			var change edit.Change
			change, fault = sub.Change()
			if fault == nil {
				verb, fault = sub.Verb, s.script.Add(change)
			}
		case verb == "ADD" || verb == "REP":
			s.script.Changes[len(s.script.Changes)-1].Cards++
			return true, false
		case c.Text != "":
			fault = deck.Errorf(c.Line, "a card must follow )ADD or )REP")
		}
		return false, false
	})
	if end.Verb == "" { // that is the cause of any other fault
		return end, err
	}
	return end, worst(fault, err)
}

// sequence sets how s.script numbers lines, from a step, FS or NO.
func (s *step) sequence(value string, mostStep int) error {
	s.script.First, s.script.Last = 77, 80
	switch step, err := strconv.Atoi(value); {
	case value == "FS":
		s.script.Mode, s.script.First, s.script.Last = edit.Fixed, 73, 78
	case value == "NO":
		s.script.Mode = edit.Unchecked
	case err != nil || step < 1 || step > mostStep:
		return fmt.Errorf("the sequence is FS, NO, or a step from 1 to %d, not %s", mostStep, value)
	default:
		s.script.Mode, s.script.Step = edit.Renumber, step
	}
	return nil
}

func (s *step) update(c *command.Command) error {
	if err := s.sequence(cmp.Or(c.Option("SEQUENCE"), "10"), 999); err != nil {
		return err
	}
	if columns := append(c.Values("COLUMN"), "", ""); c.Has("COLUMN") {
		first, _ := strconv.Atoi(columns[0])
		last, _ := strconv.Atoi(columns[1])
		if first < 1 || last < first || last > deck.Columns || last-first >= 8 || columns[2] != "" {
			return errors.New("COLUMN takes the first and last of up to 8 columns, such as 73:80")
		}
		s.script.First, s.script.Last = first, last
	}
	var save command.Name
	if c.Has("SAVE") {
		var err error
		if save, err = command.ParseName(c.Option("SAVE"), command.Member, false); err != nil {
			return err
		}
	}
	return s.edit(s.access, patternOf(c.Items[0].From), patternOf(save), func(*member.Attrs) error { return nil })
}

// edit applies s.script to a member, and keeps the old one as save if that is
// set. amend may change the member's attributes, or refuse.
func (s *step) edit(p place, name, save selector.Pattern, amend func(*member.Attrs) error) error {
	result := spool.New(s.opts.Scratch)
	defer result.Close()
	return in(s.write, p, func(sub sublibrary) error {
		return s.eachMember(sub, []selector.Pattern{name}, func(old core.Info) error {
			if err := s.changeable(sub.tx, old, false); err != nil {
				return err
			}
			src, err := member.Open(sub.tx, old, s.page, s.opts.Encoding)
			if err != nil {
				return err
			}
			attrs := src.Attrs()
			if err := amend(&attrs); err != nil {
				return err
			}
			if attrs.Binary && attrs.Length != deck.Columns || member.IsImage(old.Name) {
				return fmt.Errorf("%s is not made of cards", old.Name)
			}
			if attrs.CodePage == 0 && s.page != codepage.Default() {
				attrs.CodePage = s.page.Number()
			}
			result.Truncate(0)
			records, err := member.Edit(src, &s.script, s.data, result)
			if err != nil {
				return aboutMember(old.Name, err)
			}
			if save != (selector.Pattern{}) {
				if err := s.save(sub, old, save); err != nil {
					return err
				}
			}
			s.printf("MEMBER %s UPDATED IN %s, %s", old.Name, sub, count(records, "RECORD", "RECORDS"))
			s.noteData()
			s.noteEncoding(old.Name, src)
			return s.storeMember(sub, old, attrs, result.Reader())
		})
	})
}

// aboutMember says which member an error is about, unless it is about the deck.
func aboutMember(name string, err error) error {
	if err == nil || errors.As(err, new(*edit.Error)) {
		return err
	}
	return fmt.Errorf("member %s: %w", name, err)
}

func (s *step) save(sub sublibrary, old core.Info, name selector.Pattern) error {
	target, err := sub.target(name.String())
	if err == nil && target.ID != 0 {
		err = fmt.Errorf("the old member cannot be saved as %s, which exists: delete that first", target.Name)
	}
	if err = cmp.Or(err, checkMemberName(name)); err != nil {
		return err
	}
	s.printf("MEMBER %s SAVED AS %s", old.Name, target.Name)
	copier := ops.Copier{From: sub.tx, To: sub.tx}
	return copier.Copy(s.ctx, old, sub.info.ID, target.Name)
}
