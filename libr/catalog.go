package libr

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/libr/internal/command"
	"github.com/librfs/librfs/libr/internal/deck"
	"github.com/librfs/librfs/libr/internal/member"
	"github.com/librfs/librfs/libr/internal/selector"
)

const defaultEOD = "/+"

// Where the cards alone would be stored in another form than the member had,
// PUNCH says so in a comment, which VSE ignores.
var formMarks = map[member.Form]string{member.AsText: "/* AS TEXT */", member.AsBytes: "/* AS BYTES */"}

// holdsCode reports whether members of the type are binary as a rule.
func holdsCode(memberType string) bool {
	return strings.EqualFold(memberType, "OBJ") || member.IsImage("."+memberType)
}

// formOf returns the form that a statement asks for, or that its member's type has.
func (s *step) formOf(st statement, memberType string) member.Form {
	for form, mark := range formMarks {
		if strings.HasSuffix(deck.Upper(st.cards[len(st.cards)-1]), mark) {
			return form
		}
	}
	if s.cards.EBCDIC() && holdsCode(memberType) {
		return member.AsBytes
	}
	return member.Detect
}

// readMember reads the data of CATALOG.
func (s *step) readMember(st statement, c *command.Command) error {
	eod, err := checkEOD(c.Option("EOD"))
	memberType := ""
	if c.Items != nil {
		memberType = c.Items[0].From.Type
	}
	s.data.Reset(s.formOf(st, memberType))
	return worst(err, s.readToEOD(st.line, eod))
}

func checkEOD(eod string) (string, error) {
	eod = cmp.Or(eod, defaultEOD)
	if utf8.RuneCountInString(eod) != 2 || strings.Contains(eod, " ") {
		return eod, fmt.Errorf("%q cannot end the data: two characters are needed, and no blank", eod)
	}
	return eod, nil
}

func (s *step) readToEOD(line int, eod string) error {
	upper := deck.Upper(eod)
	indented := 0 // a card that may have been meant to end the data
	err := s.readData(line, eod+" in column 1", func(c deck.Card) (bool, bool) {
		if indented == 0 && strings.HasSuffix(c.Text, eod) && strings.TrimSpace(c.Text) == eod {
			indented = c.Line
		}
		end := c.StartsWith(eod) || c.StartsWith(upper)
		return !end, end
	})
	if errors.Is(err, errDeckEnds) && indented != 0 {
		return fmt.Errorf("%w; the one on line %d is indented", err, indented)
	}
	return err
}

var errDeckEnds = errors.New("the deck ends")

// readData collects cards in s.data until sort says that one is the last. It
// also says whether each is data. wanted describes the last card.
func (s *step) readData(line int, wanted string, sort func(deck.Card) (data, last bool)) error {
	for {
		c, err := s.next(dataPrompt)
		if errors.Is(err, io.EOF) {
			return deck.Errorf(line, "%w after line %d, inside the data that starts here: no card has %s",
				errDeckEnds, s.cards.Line(), wanted)
		} else if err != nil {
			return err
		}
		data, last := sort(c)
		if data {
			s.addData(c)
		}
		if last {
			return s.data.Err()
		}
	}
}

func (s *step) addData(c deck.Card) {
	if !s.passing() {
		s.data.Add(c)
	}
}

func (s *step) catalog(c *command.Command) error {
	attrs := member.Attrs{Data: c.Yes("DATA"), EOD: c.Option("EOD")}
	return s.catalogCards(s.access, patternOf(c.Items[0].From), attrs, c.Yes("REPLACE"))
}

// catalogCards stores s.data as a member.
func (s *step) catalogCards(p place, name selector.Pattern, attrs member.Attrs, replace bool) error {
	attrs.Binary = s.data.Binary()
	attrs.EOD = deck.Upper(attrs.EOD)
	if attrs.EOD == defaultEOD {
		attrs.EOD = ""
	}
	if s.page != codepage.Default() {
		attrs.CodePage = s.page.Number()
	}
	return in(s.write, p, func(sub sublibrary) error {
		old, err := sub.target(name.String())
		if err != nil {
			return err
		}
		done := "CATALOGED"
		switch {
		case old.ID == 0:
			err = checkMemberName(name)
		case !replace:
			s.warnf(Warning, "member %s exists in %s; REPLACE=YES would replace it", old.Name, sub)
			return nil
		default:
			done = "REPLACED"
			err = s.changeable(sub.tx, old, false)
		}
		if err != nil {
			return err
		}
		s.printf("MEMBER %s %s IN %s, %s", old.Name, done, sub, count(s.data.Len(), "RECORD", "RECORDS"))
		s.noteData()
		return s.storeMember(sub, old, attrs, s.data.Content())
	})
}

// noteData lists what was out of the ordinary in the cards of s.data.
func (s *step) noteData() {
	if line := s.data.FirstNUL(); line != 0 {
		s.printf("NOTE: the text holds a NUL, first on line %d; it is kept, and is X'00' on a card", line)
	}
	if line := s.data.Expanded(); line != 0 {
		s.printf("NOTE: tabs became blanks, first on line %d; --keep-tabs keeps them", line)
	}
}

func checkMemberName(name selector.Pattern) error {
	return cmp.Or(memberKind.checkName(name.Name), memberKind.checkName(name.Type))
}

// storeMember stores content under the name of old, which need not exist. What is
// replaced passes on its mode, owner, creation date and MSHP control, and its
// code page unless the run names one.
func (s *step) storeMember(sub sublibrary, old core.Info, attrs member.Attrs, content io.Reader) error {
	s.tracef(level2, "STOW %s IN %s", old.Name, sub)
	info := s.newInfo(old.Name, memberMode)
	if old.ID != 0 {
		was, _, err := member.Stored(sub.tx, old.ID)
		if err != nil {
			return err
		}
		old.Modified, attrs.MSHP, attrs.Bypassed = info.Modified, was.MSHP, was.MSHP
		info = old
		if s.opts.CodePage == 0 {
			attrs.CodePage = was.CodePage
		}
	}
	_, err := member.Store(sub.tx, sub.info.ID, info, attrs, content)
	return err
}
