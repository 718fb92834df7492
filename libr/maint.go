package libr

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/librfs/librfs/libr/internal/deck"
	"github.com/librfs/librfs/libr/internal/dos"
	"github.com/librfs/librfs/libr/internal/member"
	"github.com/librfs/librfs/libr/internal/selector"
)

// catalogOld reads the data of CATALS, CATALR or CATALP, and returns what stores it.
func (s *step) catalogOld(st statement, old dos.Statement) (func() error, error) {
	name, err := old.Library.Member(old.Operand(0))
	attrs, optionErr := catalogOptions(old)
	s.data.Reset(s.formOf(st, name.Type))
	var dataErr error
	switch old.Library {
	case dos.Source:
		dataErr = s.readBook(st.line, name)
	case dos.Relocatable:
		dataErr = s.readObjectModule(st.line)
	case dos.Procedure:
		dataErr = s.readToEOD(st.line, cmp.Or(attrs.EOD, defaultEOD))
	default:
		err = errors.New("there is no CATALC: phases come from the linkage editor")
	}
	return func() error {
		p, err := s.olderPlace(old.Library, "TO")
		if err != nil {
			return err
		}
		return s.catalogCards(p, name, attrs, true)
	}, worst(cmp.Or(err, optionErr), dataErr)
}

func catalogOptions(old dos.Statement) (attrs member.Attrs, first error) {
	for i, operand := range old.Operands {
		key, value, _ := strings.Cut(operand, "=")
		var err error
		switch procedure := old.Library == dos.Procedure; {
		case i == 0 || operand == "":
		case procedure && key == "VM":
			err = setLevel(&attrs, value)
		case procedure && key == "EOP":
			attrs.EOD, err = checkEOD(value)
		case procedure && key == "DATA" && (value == "YES" || value == "NO"):
			attrs.Data = value == "YES"
		case !procedure && i == 1:
			err = setLevel(&attrs, operand)
		case old.Library == dos.Source && i == 2 && operand == "C":
			attrs.CheckLevel = true
		default:
			err = fmt.Errorf("%s does not take %s", old.Name(), operand)
		}
		first = cmp.Or(first, err)
	}
	return attrs, first
}

func setLevel(attrs *member.Attrs, text string) error {
	level, err := dos.ParseLevel(text)
	attrs.Version, attrs.Modification = level.Version, level.Modification
	return err
}

func levelOf(attrs member.Attrs) dos.Level {
	return dos.Level{Version: attrs.Version, Modification: attrs.Modification}
}

// readBook reads a book between two BKEND cards, or a macro from MACRO to MEND.
func (s *step) readBook(line int, name selector.Pattern) error {
	book := dos.Book{Name: name, Page: s.page, Add: s.addData}
	err := s.readData(line, "the closing BKEND or MEND", func(c deck.Card) (data, last bool) {
		if !book.Takes(c) {
			s.cards.Unread(c)
		}
		return false, book.Ended()
	})
	return worst(book.Err(), err)
}

func (s *step) readObjectModule(line int) error {
	var module dos.ObjectModule
	err := s.readData(line, "END", func(c deck.Card) (data, last bool) {
		data = module.Takes(c.Text)
		if !data {
			s.cards.Unread(c)
		}
		return data, !data
	})
	switch {
	case stops(err):
		return err
	case !module.Complete:
		return deck.Errorf(line, "the object module that starts here has no END card")
	}
	return s.data.Err() // the deck may end with the module
}

// updateOld reads the subcommands of MAINT's UPDATE, and returns what applies them.
func (s *step) updateOld(st statement, old dos.Statement) (func() error, error) {
	end, err := s.readChanges(st.line)
	return func() error {
		name, err := dos.Source.Member(old.Operand(0))
		var save selector.Pattern
		if err == nil && old.Operand(1) != "" {
			save, err = dos.Source.Member(old.Operand(1))
		}
		if len(old.Operands) > 4 {
			err = errors.New("UPDATE takes a book, a name to save it under, a change level and a sequence")
		}
		p, placeErr := s.olderPlace(dos.Source, "TO")
		if err = cmp.Or(err, s.sequence(cmp.Or(old.Operand(3), "1"), 10), placeErr); err != nil {
			return err
		}
		return s.edit(p, name, save, func(attrs *member.Attrs) error {
			return cmp.Or(s.checkLevel(*attrs, old.Operand(2)), s.nextLevel(attrs, end.Line, end.Operands))
		})
	}, err
}

func (s *step) checkLevel(attrs member.Attrs, expected string) error {
	have := levelOf(attrs)
	if expected == "" && attrs.CheckLevel {
		return fmt.Errorf("the book requires its change level on UPDATE, and that is %s", have)
	} else if expected == "" {
		return nil
	}
	want, err := dos.ParseLevel(expected)
	if err != nil || want == have {
		return err
	} else if attrs.CheckLevel {
		return fmt.Errorf("the update is for change level %s, but the book is at %s", want, have)
	}
	s.logf("the update is for change level %s and the book is at %s, but it was cataloged without C, "+
		"so it is not refused", want, have)
	return nil
}

// nextLevel acts on the operands of ) END.
func (s *step) nextLevel(attrs *member.Attrs, line int, operands []string) error {
	check := len(operands) > 0 && operands[len(operands)-1] == "C"
	if check {
		operands = operands[:len(operands)-1]
	}
	level := levelOf(*attrs).Next().String()
	if len(operands) > 0 {
		level, attrs.CheckLevel = strings.Join(operands, ","), false
	}
	if err := setLevel(attrs, level); err != nil {
		return deck.Errorf(line, "%w", err)
	}
	attrs.CheckLevel = attrs.CheckLevel || check
	s.printf("CHANGE LEVEL %s", levelOf(*attrs))
	return nil
}

func (s *step) deleteOld(old dos.Statement) error {
	patterns, err := old.Library.Patterns(old.Operands)
	p, placeErr := s.olderPlace(old.Library, "TO")
	if err = cmp.Or(err, placeErr); err != nil {
		return err
	}
	return s.deleteMembers(p, patterns)
}

func (s *step) renameOld(old dos.Statement) error {
	p, err := s.olderPlace(old.Library, "TO")
	if len(old.Operands) == 0 || len(old.Operands)%2 != 0 {
		return fmt.Errorf("%s takes pairs of an old and a new name", old.Name())
	}
	var pairs []pair
	for i := 0; i < len(old.Operands); i += 2 {
		from, fromErr := old.Library.Member(old.Operands[i])
		to, toErr := old.Library.Member(old.Operands[i+1])
		pairs = append(pairs, pair{from: from, to: to})
		err = cmp.Or(fromErr, toErr, err)
	}
	if err != nil {
		return err
	}
	return s.transferMembers(p, p, pairs, renaming)
}
