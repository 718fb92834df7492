package archive

import (
	"bytes"
	"slices"
	"sync"
	"unicode/utf8"

	"github.com/librfs/librfs/internal/cards"
	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/internal/mvs/dataset"
	"github.com/librfs/librfs/internal/mvs/xmit"
)

const (
	// Text may have a control character among so many that are not blank: source
	// has them in literals, and panels as attributes. Binary data has one in four.
	charactersPerControl = 10
	// Undefined blocks are lines only if none is longer, and none has a control.
	longestUndefinedLine = 256
	// longestRecord is the most that a descriptor word can count.
	longestRecord = 1<<16 - 1 - dataset.WordSize
)

// totals are the counts from which the size of any view follows.
type totals struct{ records, bytes, text int64 }

// weight grows with every record, even an empty one.
func (t totals) weight() int64 { return t.records + t.bytes }

func (t totals) shownSize(attrs cards.Attrs) int64 {
	switch {
	case !attrs.Binary:
		return t.text
	case attrs.Format == 'V':
		return t.bytes + dataset.WordSize*t.records
	}
	return t.bytes
}

// A tally has three counts in one word, so that one addition a byte keeps them all.
type tally uint64

const (
	tallyBits = 21 // enough for a count of the bytes of dataset.MaxRecord

	oneControl  tally = 1
	oneNonblank tally = 1 << tallyBits
	oneUTF8Byte tally = 1 << (2 * tallyBits)
)

func (t tally) count(one tally) int64 {
	if one == oneUTF8Byte {
		return int64(t / one)
	}
	return int64(t / one % (1 << tallyBits))
}

var tallies sync.Map // for each *codepage.Page, the *[256]tally of its bytes

func talliesOf(page *codepage.Page) *[256]tally {
	if known, ok := tallies.Load(page); ok {
		return known.(*[256]tally)
	}
	const spacing = "\x05\x0C\x0D\x15\x25" // tab, form feed and the line ends
	table := new([256]tally)
	for b := range table {
		table[b] = tally(utf8.RuneLen(page.Rune(byte(b)))) * oneUTF8Byte
		if b != codepage.Blank {
			table[b] += oneNonblank
		}
		if (b < codepage.Blank || b == 0xFF) && bytes.IndexByte([]byte(spacing), byte(b)) < 0 {
			table[b] += oneControl
		}
	}
	tallies.Store(page, table)
	return table
}

// A survey goes through records to find out whether they are text, and how long.
type survey struct {
	totals
	format  dataset.Format
	page    *codepage.Page
	view    View
	tallies *[256]tally

	controls, nonblanks int64
	longest             int
	ragged              bool // a Fixed block does not divide into records
	binary              bool // its start says so
	packed              bool
}

func newSurvey(format dataset.Format, page *codepage.Page, view View) *survey {
	return &survey{format: format, page: page, view: view, tallies: talliesOf(page)}
}

// add takes a record, or a run of Fixed ones.
func (s *survey) add(data []byte) {
	if s.bytes == 0 {
		s.packed = isPacked(data)
		first := data[:min(len(data), cards.Columns)]
		s.binary = s.packed || xmit.Sniff(first) || isObjectCard(first) || bytes.Count(first, []byte{0}) > 1
	}
	s.records++
	s.bytes += int64(len(data))
	s.longest = max(s.longest, len(data))
	if s.format.RECFM.Kind() != dataset.Fixed {
		s.addLine(data)
		return
	}
	s.ragged = s.ragged || len(data)%s.format.LRECL != 0
	if s.ragged || !s.mayBeLines() {
		return
	}
	for ; len(data) > 0; data = data[s.format.LRECL:] {
		s.addLine(codepage.TrimBlanks(data[:s.format.LRECL]))
	}
}

func (s *survey) mayBeLines() bool { return !s.binary && s.view != Raw }

func (s *survey) addLine(line []byte) {
	if !s.mayBeLines() {
		return
	}
	var t tally
	tallies := s.tallies
	for _, b := range line {
		t += tallies[b]
	}
	if s.format.RECFM&dataset.Machine != 0 && len(line) > 0 {
		t -= s.tallies[line[0]] & oneControl
	}
	s.text += t.count(oneUTF8Byte) + int64(len("\n"))
	if !isObjectCard(line) { // A job or a PTF may have an object deck inside.
		s.controls += t.count(oneControl)
		s.nonblanks += t.count(oneNonblank)
	}
}

// isPacked knows the header of ISPF's packed form: a mark, F or V, and a record length.
func isPacked(first []byte) bool {
	return bytes.HasPrefix(first, []byte("\x00\x01\x40\xC6\x00\x00")) ||
		bytes.HasPrefix(first, []byte("\x00\x01\x40\xE5\x00\x00"))
}

func isObjectCard(card []byte) bool {
	return len(card) >= 4 && cards.IsObjectDeck(card) &&
		slices.Contains([]string{"ESD", "TXT", "RLD", "END", "SYM"}, dataset.Text(card[1:4]))
}

func (s *survey) isText() bool {
	if s.format.RECFM.Kind() == dataset.Undefined {
		return !s.binary && s.controls == 0 && s.longest <= longestUndefinedLine && s.records > 0
	}
	return !s.binary && !s.ragged && s.controls*charactersPerControl <= s.nonblanks
}

// attrs returns how the records show.
func (s *survey) attrs() cards.Attrs {
	kind := s.format.RECFM.Kind()
	a := cards.Attrs{Format: 'U', Binary: s.view == Raw || !s.isText(), CodePage: s.page.Number()}
	switch {
	case kind == dataset.Fixed && !s.ragged:
		a.Format, a.Length = 'F', s.format.LRECL
	case !a.Binary, kind == dataset.Variable && s.view != Readable && s.longest <= longestRecord:
		a.Format, a.Length = 'V', max(s.format.LRECL-dataset.WordSize, s.longest, 1)
	}
	return a
}
