package layout

import (
	"errors"
	"time"
)

// Name lengths.
const (
	LibraryNameSize = 7
	NameSize        = 8
)

// ErrHeader means that a header item is too short for its fields.
var ErrHeader = errors.New("a header item is too short")

const (
	libraryHeaderSize    = 216
	extentSize           = 72
	sublibraryHeaderSize = 72
	reuseImmediate       = 0x40
)

// A Library is what a LibraryHeader item says.
type Library struct {
	Name         string
	Created      time.Time
	Sublibraries int
	Blocks       int64
}

// ParseLibrary reads the name and date of a LibraryHeader item.
func ParseLibrary(it Item, zone *time.Location) (Library, error) {
	if len(it) < 80+stampSize {
		return Library{}, ErrHeader
	}
	return Library{Name: Name(it[6:13]), Created: parseStamp(it[80:], zone)}, nil
}

// Item returns the library's header, whose length includes its one extent.
func (l Library) Item() Item {
	it := NewItem(LibraryHeader, libraryHeaderSize+extentSize)
	putText(it[6:13], l.Name)
	putText(it[14:20], "")
	putText(it[20:64], l.Name)
	be.PutUint32(it[64:], uint32(l.Blocks))
	putStamp(it[80:], l.Created)
	it[100] = 10                     // a library block has 2^10 bytes
	putText(it[104:112], "INLPCMPR") // the routine that compressed the records
	be.PutUint16(it[112:], uint16(l.Sublibraries))
	extent := SealItem(it[libraryHeaderSize:], Extent)
	be.PutUint32(extent[44:], 0xFFFFFFFF) // no further extent
	return it
}

// A Sublibrary is what a SublibraryHeader item says.
type Sublibrary struct {
	Library, Name string
	Created       time.Time
	Immediate     bool
	Members       int
	Blocks        int64
}

// ParseSublibrary reads the names, date and flags of a SublibraryHeader item.
func ParseSublibrary(it Item, zone *time.Location) (Sublibrary, error) {
	if len(it) <= 38 {
		return Sublibrary{}, ErrHeader
	}
	return Sublibrary{
		Library:   Name(it[6:13]),
		Name:      Name(it[14:22]),
		Created:   parseStamp(it[22:], zone),
		Immediate: it[38]&reuseImmediate != 0,
	}, nil
}

// Item returns the sublibrary's header.
func (s Sublibrary) Item() Item {
	it := NewItem(SublibraryHeader, sublibraryHeaderSize)
	putText(it[6:13], s.Library)
	putText(it[14:22], s.Name)
	putStamp(it[22:], s.Created)
	if s.Immediate {
		it[38] = reuseImmediate
	}
	be.PutUint32(it[40:], uint32(s.Members))
	be.PutUint32(it[44:], uint32(s.Blocks))
	be.PutUint32(it[60:], 1024) // the size of a library block
	return it
}

// SublibraryEnd returns the item that follows a sublibrary's last member.
func SublibraryEnd() Item {
	it := NewItem(EndOfSublibrary, 12)
	copy(it.Body(), "\xff\xff\xff\xff\xff\xff")
	return it
}
