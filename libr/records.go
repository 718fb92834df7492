package libr

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"path"
	"time"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/cards"
	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/libr/internal/deck"
	"github.com/librfs/librfs/libr/internal/member"
)

// A Record is one card in EBCDIC, padded with blanks.
type Record [deck.Columns]byte

// Encode returns the record for a line of text, in the given code page; 0 means
// 1047. The error names the first column that does not fit or has no code.
func Encode(line string, codePage int) (Record, error) {
	page, err := codepage.Lookup(codePage)
	if err != nil {
		return Record{}, err
	}
	record, err := cards.Encode(nil, line, page, deck.Columns)
	if err != nil {
		return Record{}, err
	}
	return Record(record), nil
}

// Decode returns the text of a record without its trailing blanks.
func Decode(record Record, codePage int) (string, error) {
	page, err := codepage.Lookup(codePage)
	if err != nil {
		return "", err
	}
	return string(page.Decode(nil, codepage.TrimBlanks(record[:]))), nil
}

// CodePage returns the code page that a member's text is converted in for cards
// and tapes, or 0 if it has none of its own.
func CodePage(tx *core.Tx, id core.ID) (int, error) {
	attrs, _, err := member.Stored(tx, id)
	return attrs.CodePage, err
}

// SetCodePage gives a member a code page of its own, or with 0 takes it away.
// The member's bytes stay as they are.
func SetCodePage(tx *core.Tx, id core.ID, codePage int) error {
	info, err := tx.Stat(id)
	if err == nil {
		_, err = codepage.Lookup(codePage)
	}
	if err != nil {
		return err
	} else if !info.Mode.IsRegular() {
		return fmt.Errorf("%w: only a member has a code page", fs.ErrInvalid)
	}
	attrs, _, err := member.ReadAttrs(tx, info)
	if err != nil {
		return err
	}
	attrs.CodePage = codePage
	return member.WriteAttrs(tx, id, attrs)
}

// A RecordReader reads a member as records, whether it is held as text or as
// binary cards. It is valid as long as its transaction is.
type RecordReader struct {
	name   string
	id     core.ID
	reader *cards.Reader
	record []byte
}

// A Position is a place in a member, from [RecordReader.Note].
type Position struct {
	id core.ID
	at cards.Position
}

// OpenRecords opens the member at a path such as "PAYROLL/TAX.A". Text is read
// in the given code page; 0 means the member's own, or else 1047. It may be saved
// in any form that a deck may. REXX and PL/I read X'5F' as NOT, which is ¬ in
// code page 37 but ^ in 1047.
func OpenRecords(tx *core.Tx, name string, codePage int) (*RecordReader, error) {
	page, err := codepage.Lookup(codePage)
	if err != nil {
		return nil, err
	}
	info, err := tx.Resolve(name)
	if err != nil {
		return nil, err
	} else if !info.Mode.IsRegular() {
		return nil, fmt.Errorf("%s: %w: not a member", name, fs.ErrInvalid)
	}
	r, err := member.Open(tx, info, page, "")
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	if codePage != 0 {
		r.SetPage(page)
	}
	return &RecordReader{name: name, id: info.ID, reader: r}, nil
}

// Read returns the next record, or io.EOF. A line that is no card is an error
// that names its line and column, and the next Read goes on after it.
func (r *RecordReader) Read() (Record, error) {
	var err error
	r.record, err = r.reader.Record(r.record[:0], deck.Columns)
	if errors.Is(err, io.EOF) {
		return Record{}, io.EOF
	} else if err != nil {
		return Record{}, fmt.Errorf("%s: %w", r.name, err)
	}
	return Record(r.record), nil
}

// Note returns the position of the record that Read would return next. Any
// number of positions may be kept, as nested includes need.
func (r *RecordReader) Note() Position { return Position{r.id, r.reader.Note()} }

// Point makes Read go on from a position noted in the same member.
func (r *RecordReader) Point(p Position) error {
	if p.id != r.id {
		return fmt.Errorf("%s: %w: the position was not noted in this member", r.name, fs.ErrInvalid)
	}
	r.reader.Point(p.at)
	return nil
}

// RecordOptions say how [WriteRecords] stores a member.
type RecordOptions struct {
	CodePage int    // of the records; 0 means 1047
	Binary   bool   // keep the records as they are, instead of as lines of UTF-8
	UID, GID uint32 // the owner of a new member
}

// WriteRecords stores records as the member at a path such as "PAYROLL/TAX.A",
// in place of any that has the name. In either form they read back unchanged.
// If records yields an error, nothing is stored and that error is returned.
func WriteRecords(tx *core.Tx, name string, records iter.Seq2[Record, error], options RecordOptions) error {
	page, err := codepage.Lookup(options.CodePage)
	if err != nil {
		return err
	}
	dir, err := tx.Resolve(path.Dir(name))
	if err != nil {
		return err
	}
	now := time.Now()
	info, err := tx.Lookup(dir.ID, path.Base(name))
	switch {
	case errors.Is(err, fs.ErrNotExist):
		info = core.Info{Name: path.Base(name), Mode: memberMode, UID: options.UID, GID: options.GID, Created: now}
	case err != nil:
		return err
	case !info.Mode.IsRegular():
		return fmt.Errorf("%s: %w: not a member", name, fs.ErrInvalid)
	default:
		if was, _, err := member.Stored(tx, info.ID); err != nil || was.MSHP {
			return fmt.Errorf("%s: %w", name, cmp.Or(err, errMSHP))
		}
	}
	info.Modified = now
	attrs := member.Attrs{Binary: options.Binary}
	if page != codepage.Default() {
		attrs.CodePage = page.Number()
	}
	next, stop := iter.Pull2(records)
	defer stop()
	return tx.Try(func(tx *core.Tx) error {
		stream := &recordStream{next: next, page: page, attrs: attrs}
		stored, err := member.Store(tx, dir.ID, info, attrs, stream)
		if err == nil && bytes.HasSuffix(stream.buf, []byte(cards.CtrlZ+"\n")) {
			err = member.WriteAttrs(tx, stored.ID, attrs) // or it would be taken for a PC's end of file
		}
		return err
	})
}

type recordStream struct {
	next      func() (Record, error, bool)
	page      *codepage.Page
	attrs     cards.Attrs
	buf, rest []byte
}

func (s *recordStream) Read(p []byte) (int, error) {
	if len(s.rest) == 0 {
		record, err, ok := s.next()
		switch {
		case err != nil:
			return 0, err
		case !ok:
			return 0, io.EOF
		}
		s.buf = s.attrs.AppendRecord(s.buf[:0], record[:], s.page)
		s.rest = s.buf
	}
	n := copy(p, s.rest)
	s.rest = s.rest[n:]
	return n, nil
}
