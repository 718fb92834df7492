package layout

import (
	"bytes"
	"slices"
	"time"

	"github.com/librfs/librfs/internal/codepage"
)

// Offsets in a MemberHeader item.
const (
	atLibrary      = 0x08
	atSublibrary   = 0x10
	atName         = 0x18
	atType         = 0x20
	atEntry        = 0x28
	atCommonLength = 0x2C
	atFlags        = 0x30
	atStorage      = 0x31
	atBlocks       = 0x32
	atRecords      = 0x34
	atRecordLength = 0x38
	atCreated      = 0x3E
	atUpdated      = 0x48
	atLevel        = 0x52
	atEOD          = 0x54
	commonSize     = 0x68
)

// A Flag is a bit of a member's flag byte.
type Flag byte

// The flags that have a meaning here. The others are carried along.
const (
	MSHP      Flag = 0x80
	Bypassed  Flag = 0x40
	Fixed     Flag = 0x08
	Undefined Flag = 0x04
	Variable  Flag = 0x02
	SYSIPT    Flag = 0x01
)

const (
	isDirectoryEntry = 0x20 // after atEntry
	fieldsFollow     = 0x80 // at atStorage, and in each variable field
	isCompressed     = 0x40 // at atStorage
)

// A Member is a MemberHeader item, read and changed in place so that bytes
// without a known meaning survive.
type Member []byte

// ParseMember checks that it is long enough for a member header.
func ParseMember(it Item) (Member, error) {
	if len(it) < commonSize {
		return nil, ErrHeader
	}
	return Member(it), nil
}

// NewMember returns a header without names. If entry came from Entry, the
// header takes its other fields from there.
func NewMember(entry []byte) Member {
	if len(entry) >= commonSize-atEntry {
		return Member(SealItem(append(make([]byte, atEntry), entry...), MemberHeader))
	}
	m := Member(NewItem(MemberHeader, commonSize))
	m[atEntry+1] = isDirectoryEntry
	be.PutUint16(m[atCommonLength:], commonSize)
	putText(m[atCreated:atUpdated+stampSize], "")
	return m
}

// Entry returns a copy of everything after the names.
func (m Member) Entry() []byte { return bytes.Clone(m[atEntry:]) }

// Owner returns the names of the member's library and sublibrary.
func (m Member) Owner() (library, sublibrary string) {
	return Name(m[atLibrary:][:LibraryNameSize]), Name(m[atSublibrary:atName])
}

// Name returns the member's name, and its type, which may be empty.
func (m Member) Name() (name, typ string) {
	if field := m[atType:atEntry]; len(codepage.TrimBlanks(field)) > 0 {
		typ = Name(field)
	}
	return Name(m[atName:atType]), typ
}

// SetNames stores names that are valid in VSE.
func (m Member) SetNames(library, sublibrary, name, typ string) {
	putText(m[atLibrary:][:LibraryNameSize], library)
	putText(m[atSublibrary:atName], sublibrary)
	putText(m[atName:atType], name)
	putText(m[atType:atEntry], typ)
}

// Has reports whether a flag is on.
func (m Member) Has(f Flag) bool { return Flag(m[atFlags])&f != 0 }

// Set turns flags on or off.
func (m Member) Set(f Flag, on bool) { setBits(&m[atFlags], byte(f), on) }

func setBits(b *byte, bits byte, on bool) {
	*b &^= bits
	if on {
		*b |= bits
	}
}

// Records returns the number of records.
func (m Member) Records() int64 { return int64(be.Uint32(m[atRecords:])) }

// Form returns how the member's records are stored.
func (m Member) Form() Form {
	f := Form{Format: Fixed, Length: be.Uint32(m[atRecordLength:]), Compressed: m[atStorage]&isCompressed != 0}
	switch {
	case m.Has(Undefined):
		f.Format = Undefined
	case m.Has(Variable):
		f.Format = Variable
	}
	return f
}

// SetContent describes the member's data. The count of library blocks is an
// estimate, so VSE's own is kept for as long as the other counts hold.
func (m Member) SetContent(f Form, records, storedBytes int64) {
	if f == m.Form() && records == m.Records() {
		return
	}
	m.Set(Fixed|Undefined|Variable, false)
	m.Set(f.Format, true)
	setBits(&m[atStorage], isCompressed, f.Compressed)
	be.PutUint16(m[atBlocks:], uint16(min(LibraryBlocks(storedBytes), 1<<15-1)))
	be.PutUint32(m[atRecords:], uint32(records))
	be.PutUint32(m[atRecordLength:], f.Length)
}

// LibraryBlocks estimates the blocks that data takes in a VSE library.
func LibraryBlocks(storedBytes int64) int64 {
	const capacity = 988
	return (storedBytes + capacity - 1) / capacity
}

// Times returns when the member was created and last updated, or zero times.
func (m Member) Times(zone *time.Location) (created, updated time.Time) {
	return parseStamp(m[atCreated:], zone), parseStamp(m[atUpdated:], zone)
}

// SetTimes stores times between FirstYear and LastYear, or zero times.
func (m Member) SetTimes(created, updated time.Time) {
	putStamp(m[atCreated:], created)
	putStamp(m[atUpdated:], updated)
}

// Level returns the version and the modification, a byte each.
func (m Member) Level() []byte { return m[atLevel:atEOD] }

// EOD returns the two end-of-data characters, which are zeros if unset.
func (m Member) EOD() []byte { return m[atEOD : atEOD+2] }

// A variable field starts with its length (2), flags (2) and identifier (4).
// The manual gives the lock field's layout, but of its identifier only that it
// starts with INL. No other such field has its length.
const (
	fieldHeaderSize = 8
	lockFieldSize   = 32
	lockFieldID     = "INLL"
)

// fields splits off the variable fields. rest is what does not parse as one.
func (m Member) fields() (fields [][]byte, rest []byte) {
	rest = m[commonSize:]
	for m[atStorage]&fieldsFollow != 0 && len(rest) >= fieldHeaderSize {
		n := int(be.Uint16(rest))
		if n < fieldHeaderSize || n > len(rest) {
			break
		}
		fields, rest = append(fields, rest[:n]), rest[n:]
	}
	return fields, rest
}

func isLock(field []byte) bool {
	return len(field) == lockFieldSize && len(trimField(field[8:16])) > 0 && Text(field[4:7]) == lockFieldID[:3]
}

// LockID returns the id under which the member is locked, or "".
func (m Member) LockID() string {
	fields, _ := m.fields()
	if i := slices.IndexFunc(fields, isLock); i >= 0 {
		return Name(trimField(fields[i][8:16]))
	}
	return ""
}

// WithLockID returns the header with its lock field set to id, or removed.
func (m Member) WithLockID(id string) Member {
	if id == m.LockID() {
		return m
	}
	fields, rest := m.fields()
	fields = slices.DeleteFunc(fields, isLock)
	if id != "" {
		lock := make([]byte, lockFieldSize)
		be.PutUint16(lock, lockFieldSize)
		putText(lock[4:8], lockFieldID)
		putText(lock[8:16], id)
		fields = append(fields, lock)
	}
	out := bytes.Clone(m[:commonSize])
	setBits(&out[atStorage], fieldsFollow, len(fields) > 0)
	for i, field := range fields {
		out = append(out, field...)
		setBits(&out[len(out)-len(field)+2], fieldsFollow, i < len(fields)-1)
	}
	return Member(SealItem(append(out, rest...), MemberHeader))
}
