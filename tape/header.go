package tape

import (
	"slices"
	"time"

	"github.com/librfs/librfs/internal/cards"
	"github.com/librfs/librfs/internal/codepage"
	"github.com/librfs/librfs/tape/internal/layout"
)

// A Format is a member's record format.
type Format byte

// The record formats.
const (
	Fixed     = Format(layout.Fixed)
	Variable  = Format(layout.Variable)
	Undefined = Format(layout.Undefined) // one string of bytes, as in a phase
)

// A Header is a member's directory entry.
type Header struct {
	Name, Type string
	// A tape holds no zone: times are written as they read in their own.
	Created time.Time
	Updated time.Time // zero if the member was never replaced

	// In writing, a zero Format means Undefined for a PHASE or DUMP and Fixed
	// otherwise, and a zero RecordLength means 80.
	Format       Format
	RecordLength int64
	Records      int64 // ignored in writing
	// Binary says that the content is the records' bytes, not lines of text.
	// Each Variable record then follows a 4-byte record descriptor word.
	// Undefined members are always binary.
	Binary   bool
	CodePage int // of the text and of EOD; zero means 1047

	MSHP     bool   // the member is under MSHP control
	Bypassed bool   // it was changed by bypassing MSHP
	SYSIPT   bool   // the procedure holds SYSIPT data
	EOD      string // two end-of-data characters, or ""
	LockID   string

	Version, Modification byte

	// Entry is the directory entry as the tape had it. A Writer takes from it
	// all that the fields above do not say, such as a phase's entry point.
	Entry []byte
}

func (t *Tape) header(m layout.Member, binary bool) Header {
	form := m.Form()
	h := Header{
		Format:       Format(form.Format),
		RecordLength: int64(form.Length),
		Records:      m.Records(),
		Binary:       binary,
		CodePage:     t.page.Number(),
		MSHP:         m.Has(layout.MSHP),
		Bypassed:     m.Has(layout.Bypassed),
		Version:      m.Level()[0],
		Modification: m.Level()[1],
		SYSIPT:       m.Has(layout.SYSIPT),
		EOD:          eodText(m, t.page),
		LockID:       m.LockID(),
		Entry:        m.Entry(),
	}
	h.Name, h.Type = m.Name()
	h.Created, h.Updated = m.Times(t.zone)
	return h
}

func eodText(m layout.Member, page *codepage.Page) string {
	if eod := m.EOD(); eod[0] > codepage.Blank || eod[1] > codepage.Blank {
		return page.ReadNames(string(page.Decode(nil, eod)))
	}
	return ""
}

func (t *Tape) binary(form layout.Form, typ string) bool {
	return t.raw || form.Format == layout.Undefined || typ == "OBJ" || isImage(typ)
}

// isObjectCard reports whether a record is a card of an object deck, which may
// be cataloged under any type.
func isObjectCard(record []byte) bool {
	return len(record) == cards.Columns && record[0] == 0x02 &&
		slices.Contains([]string{"ESD", "TXT", "SYM", "RLD", "END"}, layout.Text(record[1:4]))
}

// isImage reports whether members of a type are images of storage.
func isImage(typ string) bool { return typ == "PHASE" || typ == "DUMP" }

func fileName(name, typ string) string {
	if typ == "" {
		return name
	}
	return name + "." + typ
}
