package libr

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/cards"
	"github.com/librfs/librfs/libr/internal/command"
	"github.com/librfs/librfs/libr/internal/deck"
	"github.com/librfs/librfs/libr/internal/dos"
	"github.com/librfs/librfs/libr/internal/member"
	"github.com/librfs/librfs/libr/internal/selector"
)

func (s *step) newPunch() *deck.Punch {
	return &deck.Punch{W: s.punched, Page: s.page, EBCDIC: s.opts.PunchEBCDIC}
}

// punching runs fn, and takes back what it has punched if it fails.
func (s *step) punching(fn func() error) error {
	if s.opts.Punch == nil && !s.dryRun {
		return errors.New("there is nowhere to punch to: name a file with --punch")
	}
	mark := s.punched.Len()
	err := fn()
	if err != nil {
		s.punched.Truncate(mark)
	}
	return err
}

func (s *step) punch(c *command.Command) error {
	var last []string
	if c.Yes("EOF") && c.Option("FORMAT") == "IEBUPDTE" {
		last = append(last, "./ ENDUP")
	}
	if c.Yes("EOF") {
		last = append(last, "/*")
	}
	return s.punchMembers(s.access, patternsOf(c.Items), c.Option("FORMAT"), last)
}

// punchMembers punches members in one of PUNCH's formats or as SSERV's CMPRSD,
// and then the cards last.
func (s *step) punchMembers(p place, patterns []selector.Pattern, format string, last []string) error {
	return s.punching(func() error {
		var names []string
		err := in(s.read, p, func(sub sublibrary) error {
			return s.eachMember(sub, patterns, func(info core.Info) error {
				names = append(names, info.Name)
				return aboutMember(info.Name, s.punchMember(sub.tx, info, format))
			})
		})
		if err == nil && format != "NOHEADER" { // or one would replace the other
			clashes := caseClashes(names)
			for _, name := range names {
				err = cmp.Or(err, clashes[name])
			}
		}
		if err == nil {
			err = s.punchCards(last)
			s.printf("%s PUNCHED", count(len(names), "MEMBER", "MEMBERS"))
		}
		return err
	})
}

// punchCards punches statements.
func (s *step) punchCards(statements []string) error {
	punch := s.newPunch()
	for _, text := range statements {
		if err := punch.Statement(text); err != nil {
			return err
		}
	}
	return nil
}

func (s *step) punchMember(tx *core.Tx, info core.Info, format string) error {
	r, err := member.Open(tx, info, s.page, s.opts.Encoding)
	if err != nil {
		return err
	}
	switch attrs := r.Attrs(); {
	case !attrs.HasRecords(info.Size) || attrs.Binary && attrs.Length != deck.Columns:
		return errors.New("it is binary data that is not made of cards: use BACKUP, or copy it as a file")
	case attrs.Binary && !s.opts.PunchEBCDIC:
		return errors.New("its cards are binary, and lines of text cannot hold them: punch with --ebcdic")
	case s.opts.PunchEBCDIC:
		if own := r.Page(); own != s.page && !attrs.Binary { // a deck has one code page
			s.printf("NOTE: %s has the code page %03d, and is punched in %03d", info.Name, own.Number(),
				s.page.Number())
		}
		r.SetPage(s.page)
		s.noteUntranslated(info.Name, tx, info, attrs)
	}
	w, err := newWrapper(r, info.Name)
	if err != nil {
		return err
	}
	var before, after []string
	switch format {
	case "":
		before, after, err = w.catalog()
	case "OLD", "CMPRSD":
		before, after, err = w.maint()
	case "IEBUPDTE":
		before, err = w.iebupdte()
	}
	if err != nil {
		return err
	}
	r.Point(cards.Position{})
	s.noteEncoding(info.Name, r)
	if s.opts.PunchEBCDIC {
		s.noteOperators(info.Name, r, false)
	}
	if format == "CMPRSD" {
		return s.punchCompressed(r, before[0], before[1])
	}
	if err := s.punchCards(before); err != nil {
		return err
	}
	punch := s.newPunch()
	err = member.Each(r.Line, func(text string) error { return cmp.Or(s.ctx.Err(), punch.Card(text)) })
	return cmp.Or(err, s.punchCards(after))
}

// punchCompressed punches a book in compressed cards, after its CATALS and BKEND.
func (s *step) punchCompressed(r *cards.Reader, catals, bkend string) error {
	numbered := func(text string, n int) string { return deck.SetField(text, 77, dos.CardNumber(n)) }
	err := s.punchCards([]string{catals, numbered(bkend+",SEQNCE,,CMPRSD", 1)})
	compressor := dos.Compressor{Emit: func(card []byte) error {
		_, err := s.punched.Write(card)
		return cmp.Or(err, s.ctx.Err())
	}}
	var line []byte
	for err == nil {
		line, err = r.Record(line[:0], deck.Columns)
		if err == nil {
			err = compressor.Line(line)
		}
	}
	if !errors.Is(err, io.EOF) {
		return err
	}
	number, err := compressor.Close()
	return cmp.Or(err, s.punchCards([]string{numbered(bkendCard, number)}))
}

// A wrapper knows what cards can stand around a member's, for it to be
// cataloged again unchanged.
type wrapper struct {
	name  selector.Pattern
	attrs member.Attrs
	// starts holds the first line that begins with each pair of characters.
	starts         map[string]int
	tabs, controls bool
	bookEnd        int  // the first line that is a BKEND
	object         bool // the cards are one object module to CATALR
}

// newWrapper reads a member, and refuses it if a line cannot be a card.
func newWrapper(r *cards.Reader, name string) (*wrapper, error) {
	stem, memberType := core.SplitName(deck.Upper(name))
	w := &wrapper{name: selector.Pattern{Name: stem, Type: memberType}, attrs: r.Attrs(), starts: map[string]int{}}
	module, whole := dos.ObjectModule{}, memberType == "OBJ"
	err := member.Each(r.Card, func(text string) error {
		line := r.Note().Records()
		start := deck.Field(text, 1, 2)
		if w.starts[start] == 0 {
			w.starts[start] = line
			byValue := r.Page().ReadNames(start)
			w.starts[byValue] = cmp.Or(w.starts[byValue], line)
		}
		if !cards.Plain(text) {
			w.tabs = w.tabs || strings.Contains(text, "\t")
			w.controls = w.controls || member.HasControls(text)
		}
		if w.bookEnd == 0 && len(memberType) == 1 && dos.IsBookEnd(text) {
			w.bookEnd = line
		}
		whole = whole && module.Takes(text)
		return nil
	})
	w.object = whole && module.Complete
	return w, err
}

// mark returns the comment that the first card needs, if any.
func (w *wrapper) mark() string {
	switch takenForBinary := w.controls || holdsCode(w.name.Type); {
	case w.attrs.Binary && !takenForBinary:
		return " " + formMarks[member.AsBytes]
	case !w.attrs.Binary && (takenForBinary || w.tabs):
		return " " + formMarks[member.AsText]
	}
	return ""
}

// eod returns two characters that no card begins with.
func (w *wrapper) eod() (string, error) {
	const marks = "$#@+%<>?ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"
	if own := w.attrs.EOD; len(own) == 2 && strings.Trim(own, marks+"/") == "" && w.starts[own] == 0 {
		return own, nil
	}
	if w.starts[defaultEOD] == 0 {
		return defaultEOD, nil
	}
	for _, first := range marks {
		for _, second := range marks {
			if eod := string(first) + string(second); w.starts[eod] == 0 {
				return eod, nil
			}
		}
	}
	return "", errors.New("its cards begin with every pair of characters that could end them: use FORMAT=NOHEADER")
}

func (w *wrapper) checkName() error {
	if err := checkMemberName(w.name); err != nil {
		return fmt.Errorf("%w: rename it, or use FORMAT=NOHEADER", err)
	}
	return nil
}

func (w *wrapper) catalog() (before, after []string, err error) {
	eod, err := w.eod()
	card := "CATALOG " + w.name.String() + " REPLACE=YES"
	if w.attrs.Data {
		card += " DATA=YES"
	}
	if eod != defaultEOD {
		card += " EOD=" + eod
	}
	return []string{card + w.mark()}, []string{eod}, cmp.Or(w.checkName(), err)
}

func (w *wrapper) iebupdte() ([]string, error) {
	if line := w.starts["./"]; line != 0 {
		return nil, fmt.Errorf("line %d begins with ./, which IEBUPDTE would take for a statement", line)
	}
	return []string{"./ ADD NAME=" + w.name.Name}, memberKind.checkName(w.name.Name)
}

// The starts of MAINT's cards, in the columns in which DOS punches them.
const (
	catalsCard = "        CATALS   "
	bkendCard  = "        BKEND"
	catalrCard = "   CATALR "
)

func (w *wrapper) maint() (before, after []string, err error) {
	if err := w.checkName(); err != nil {
		return nil, nil, err
	}
	level := ""
	if l := levelOf(w.attrs); l != (dos.Level{}) || w.attrs.CheckLevel {
		level = "," + l.String()
	}
	switch {
	case w.name.Name == "ALL":
		err = errors.New("MAINT would take its name for the word ALL")
	case len(w.name.Type) == 1 && w.bookEnd != 0:
		err = fmt.Errorf("line %d is a BKEND, which would end the book", w.bookEnd)
	case len(w.name.Type) == 1:
		if w.attrs.CheckLevel {
			level += ",C"
		}
		book := w.name.Type + "." + w.name.Name
		before = []string{catalsCard + book + level + w.mark(), bkendCard + "   " + book}
		after = []string{bkendCard}
	case w.name.Type == "OBJ" && !w.object:
		err = errors.New("CATALR needs an object module that closes with an END card")
	case w.name.Type == "OBJ":
		before = []string{catalrCard + w.name.Name + level + w.mark()}
	case w.name.Type == "PROC":
		return w.procedure(strings.Replace(level, ",", ",VM=", 1))
	case w.name.Type == "PHASE" && w.attrs.Binary:
		// A phase that is held as cards goes to the linkage editor, not to MAINT.
	default:
		err = errors.New("MAINT knows only books (a type of one character), OBJ and PROC")
	}
	return before, after, err
}

func (w *wrapper) procedure(options string) (before, after []string, err error) {
	eod, err := w.eod()
	if eod != defaultEOD {
		options += ",EOP=" + eod
	}
	if w.attrs.Data {
		options += ",DATA=YES"
	}
	return []string{" CATALP " + w.name.Name + options + w.mark()}, []string{eod}, err
}
