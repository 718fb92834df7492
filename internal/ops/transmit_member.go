package ops

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"slices"
	"strings"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/archive"
	"github.com/librfs/librfs/internal/cards"
	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/internal/mvs/dataset"
	"github.com/librfs/librfs/internal/mvs/pds"
	"github.com/librfs/librfs/internal/mvs/unload"
)

// An outgoing is a member or link on its way into an MVS library.
type outgoing struct {
	info   core.Info
	name   pds.Name
	origin *archive.Origin // nil unless it came from MVS
	target string          // of a link
	cards  cards.Options   // of a member
}

func (t *transmitter) describe(dir core.ID, name string) (m *outgoing, err error) {
	m = new(outgoing)
	if m.info, err = t.tx.Lookup(dir, name); err != nil {
		return nil, err
	}
	m.info.Name = name // A hard link has several.
	if m.origin, err = originOf(t.tx, m.info.ID); err != nil {
		return nil, err
	}
	switch m.info.Mode.Type() {
	case 0:
		m.cards, err = t.cardsOf(m)
	case fs.ModeSymlink:
		m.target, err = t.tx.ReadLink(m.info.ID)
		m.target = path.Clean(m.target)
	default:
		err = errors.New("an MVS library holds no folders or special files")
	}
	if err != nil {
		return nil, err
	}
	// A name that came from MVS goes back as it was, whatever JCL would say to it.
	stem, _ := core.SplitName(name)
	exact, ok := dataset.ParseMemberFileName(stem)
	if ok && exact.Usable() && cmp.Or(m.origin, t.origin) != nil {
		m.name = exact
		return m, nil
	}
	m.name, err = dataset.MemberName(upperASCII(stem))
	return m, err
}

func upperASCII(text string) string {
	return strings.Map(func(r rune) rune {
		if 'a' <= r && r <= 'z' {
			return r - 'a' + 'A'
		}
		return r
	}, text)
}

// cardsOf says how a member's bytes hold its records.
func (t *transmitter) cardsOf(m *outgoing) (o cards.Options, err error) {
	stored, err := t.tx.Attr(m.info.ID, cardsAttr)
	if err == nil {
		o.Stored = true
		o.Attrs, err = cards.ParseAttrs(string(stored))
	}
	overwritten := o.Attrs.Format == 'F' && !o.Attrs.HasRecords(m.info.Size)
	if overwritten || errors.Is(err, core.ErrNoAttr) {
		var contents io.ReaderAt
		if contents, err = t.tx.Reader(m.info.ID); err == nil {
			o.Attrs, err = cards.Guess(contents, m.info.Size)
		}
		o.Stored = m.origin != nil && !o.Attrs.Binary // Its lines were records before it was edited.
	}
	if err != nil {
		return o, err
	}
	page := o.Attrs.CodePage
	if page == 0 && m.origin != nil {
		page = m.origin.CodePage
	}
	page = cmp.Or(page, t.options.CodePage)
	if page == 0 && t.origin != nil {
		page = t.origin.CodePage
	}
	o.Page, err = codepage.Lookup(page)
	return o, err
}

func (m *outgoing) reader(tx *core.Tx) (*cards.Reader, error) {
	contents, err := tx.Reader(m.info.ID)
	if err != nil {
		return nil, err
	}
	return cards.NewReader(contents, m.info.Size, m.cards)
}

// longestRecord returns the length of a member's longest record, or 0 if it has none
// or fits no library. With trim it does not count the blanks that end a line.
func (m *outgoing) longestRecord(tx *core.Tx, trim bool) (longest int) {
	if !m.info.Mode.IsRegular() || m.isBytes() {
		return 0
	}
	r, err := m.reader(tx)
	for record := []byte(nil); err == nil; {
		record, err = r.Variable(record[:0], longestVariable-dataset.WordSize)
		if trim && !m.cards.Attrs.Binary {
			record = codepage.TrimBlanks(record)
		}
		longest = max(longest, len(record))
	}
	if !errors.Is(err, io.EOF) {
		return 0 // It is named when it is read to be written.
	}
	return longest
}

// isBytes reports whether a member is binary data that has no records of its own.
func (m *outgoing) isBytes() bool {
	return m.cards.Attrs.Binary && (m.cards.Attrs.Format == 'U' || !m.cards.Stored)
}

// A nextRecord appends a record to dst, or returns io.EOF.
type nextRecord func(dst []byte) ([]byte, error)

// records returns the member's records in format f, and the reader of its text.
func (m *outgoing) records(tx *core.Tx, f dataset.Format) (nextRecord, *cards.Reader, error) {
	attrs, fixed := m.cards.Attrs, f.RECFM.Kind() == dataset.Fixed
	r, err := m.reader(tx)
	switch {
	case err != nil:
		return nil, nil, err
	case m.origin != nil && m.origin.Format.RECFM.Kind() == dataset.Undefined && attrs.Binary:
		return nil, nil, errors.New("it is a load module, or other data of RECFM U")
	case m.isBytes() && fixed && m.info.Size%int64(f.LRECL) != 0:
		return nil, nil, fmt.Errorf("its %d bytes of binary data do not fill records of %d; "+
			"--recfm VB can hold them", m.info.Size, f.LRECL)
	case m.isBytes():
		contents, err := tx.Reader(m.info.ID)
		return cutRecords(bufio.NewReader(contents), f), r, err
	case !fixed:
		return func(dst []byte) ([]byte, error) { return r.Variable(dst, f.LRECL-dataset.WordSize) }, r, nil
	case attrs.Binary && (attrs.Format != 'F' || attrs.Length != f.LRECL):
		return nil, nil, fmt.Errorf("its binary records of %c %d would change in a library of %v %d",
			attrs.Format, attrs.Length, f.RECFM, f.LRECL)
	}
	return func(dst []byte) ([]byte, error) { return r.Record(dst, f.LRECL) }, r, nil
}

// cutRecords cuts bytes into the longest records of format f.
func cutRecords(in io.Reader, f dataset.Format) nextRecord {
	length := f.LRECL
	if f.RECFM.Kind() == dataset.Variable {
		length -= dataset.WordSize
	}
	return func(dst []byte) ([]byte, error) {
		dst = slices.Grow(dst, length)
		n, err := io.ReadFull(in, dst[len(dst):len(dst)+length])
		if errors.Is(err, io.ErrUnexpectedEOF) {
			err = nil
		}
		return dst[:len(dst)+n], err
	}
}

// A reading is what one pass through a member found.
type reading struct {
	lines  int
	sum    archive.Checksum
	reader *cards.Reader
}

// read passes the blocks of a member, in format f, to emit.
func (t *transmitter) read(m *outgoing, f dataset.Format, emit func([]byte) error) (*reading, error) {
	next, reader, err := m.records(t.tx, f)
	if err != nil {
		return nil, err
	}
	found := &reading{reader: reader}
	blocker := unload.Blocker{Format: f, Emit: emit}
	for record := []byte(nil); ; found.lines++ {
		record, err = next(record[:0])
		if errors.Is(err, io.EOF) {
			return found, blocker.Flush()
		}
		if err == nil {
			err = blocker.Add(record)
		}
		if err != nil {
			return nil, err
		}
		found.sum.Add(f, record)
	}
}

// input reads a member through, to check that it fits and to measure it.
func (t *transmitter) input(m *outgoing) (in unload.Input, err error) {
	found, err := t.read(m, t.result.Format, func(block []byte) error {
		in.Sizes = append(in.Sizes, len(block))
		return t.meter.step(0)
	})
	if _, lacking := errors.AsType[*codepage.EncodeError](err); lacking && m.cards.Attrs.CodePage == 0 {
		err = fmt.Errorf("%w (--codepage chooses another)", err)
	}
	if err != nil {
		return in, err
	}
	changed := t.hasChanged(m, found)
	if changed {
		t.warnOfText(m, found.reader)
	}
	in.Entries = []pds.Entry{t.entry(m, found.lines, changed)}
	in.Blocks = func(emit func([]byte) error) error {
		_, err := t.read(m, t.result.Format, func(block []byte) error {
			return cmp.Or(t.meter.step(len(block)), emit(block))
		})
		return err
	}
	return in, nil
}

// hasChanged reports whether a member differs from what was imported. That is judged in
// the format that it had, since another format is no change to its text.
func (t *transmitter) hasChanged(m *outgoing, found *reading) bool {
	if m.origin == nil {
		return true
	}
	if had, err := withBlockSize(m.origin.Format); err == nil && !had.SameRecords(t.result.Format) {
		if found, err = t.read(m, had, func([]byte) error { return t.meter.step(0) }); err != nil {
			return true
		}
	}
	return m.origin.Sum != found.sum.Value
}

func (t *transmitter) warnOfText(m *outgoing, r *cards.Reader) {
	name := path.Join(t.from.String(), m.info.Name)
	if line := r.Guessed(); line != 0 {
		t.options.Warn(fmt.Sprintf("%s: line %d is not UTF-8, so it was read as Windows-1252", name, line))
	}
	for _, operator := range r.Misplaced() {
		t.options.Warn(name + ": " + operator.Advice(r.Page()))
	}
}

// entry returns a member's directory entry. One that is as it came from MVS has the
// entry that it had there. Any other gets the statistics that saving it in ISPF gives.
func (t *transmitter) entry(m *outgoing, lines int, changed bool) pds.Entry {
	const lastLevel = 99
	e := pds.Entry{Name: m.name}
	s := pds.Statistics{Version: 1, Created: m.info.Created.In(t.zone), InitialLines: lines}
	if m.origin != nil {
		e = m.origin.Entry(m.name)
		old, had := e.Statistics()
		if !changed || !had && len(e.UserData) > 0 {
			return e
		}
		if had {
			s = old
			s.Level = min(s.Level+1, lastLevel)
		}
	}
	s.Changed, s.Lines = m.info.Modified.In(t.zone), lines
	if m.origin == nil && m.info.Modified.Before(m.info.Created) { // It was copied in with its time.
		s.Created = s.Changed
	}
	s.User = pds.Name(codepage.Pad(dataset.EBCDIC(upperASCII(t.users.Name(m.info.UID))), len(s.User)))
	e.UserData = s.UserData()
	return e
}
