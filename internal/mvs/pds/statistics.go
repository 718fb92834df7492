package pds

import (
	"encoding/binary"
	"math"
	"time"
)

// The offsets of ISPF statistics in user data.
const (
	atVersion    = 0
	atLevel      = 1
	atFlags      = 2
	atSecond     = 3
	atCreated    = 4
	atChanged    = 8
	atHour       = 12
	atMinute     = 13
	atCounts     = 14
	atUser       = 20
	atLongCounts = 28

	shortSize = 30
	longSize  = 40
	longFlag  = 0x20 // the counts are those at atLongCounts
)

// Statistics are what ISPF keeps of a member. The times are readings of the
// mainframe's clock, given as UTC.
type Statistics struct {
	Version, Level   int
	Flags            byte
	Created, Changed time.Time
	// The lines that the member has, that it had at first, and that were changed.
	Lines, InitialLines, ChangedLines int
	User                              Name
}

// Statistics returns the ISPF statistics of e, if its user data are such.
func (e Entry) Statistics() (s Statistics, ok bool) {
	data := e.UserData
	if e.Pointers != 0 || len(data) != shortSize && len(data) != longSize {
		return Statistics{}, false
	}
	changed, ok := parseDate(data[atChanged:])
	if !ok {
		return Statistics{}, false
	}
	s = Statistics{
		Version: int(data[atVersion]), Level: int(data[atLevel]), Flags: data[atFlags],
		User: Name(data[atUser:]),
	}
	s.Created, _ = parseDate(data[atCreated:]) // Some programs leave it out.
	s.Changed = changed.Add(clock(data[atHour], 24)*time.Hour +
		clock(data[atMinute], 60)*time.Minute + clock(data[atSecond], 60)*time.Second)
	for i, count := range []*int{&s.Lines, &s.InitialLines, &s.ChangedLines} {
		if len(data) == longSize && s.Flags&longFlag != 0 {
			*count = int(binary.BigEndian.Uint32(data[atLongCounts+4*i:]))
		} else {
			*count = int(binary.BigEndian.Uint16(data[atCounts+2*i:]))
		}
	}
	return s, true
}

// UserData returns s as a directory entry has it.
func (s Statistics) UserData() []byte {
	data := make([]byte, longSize)
	data[atVersion], data[atLevel], data[atFlags] = byte(s.Version), byte(s.Level), s.Flags&^longFlag
	putDate(data[atCreated:], s.Created)
	putDate(data[atChanged:], s.Changed)
	hour, minute, second := s.Changed.Clock()
	data[atHour], data[atMinute], data[atSecond] = pack(hour), pack(minute), pack(second)
	copy(data[atUser:], s.User[:])
	for i, count := range []int{s.Lines, s.InitialLines, s.ChangedLines} {
		binary.BigEndian.PutUint16(data[atCounts+2*i:], uint16(min(count, math.MaxUint16)))
		binary.BigEndian.PutUint32(data[atLongCounts+4*i:], uint32(count))
	}
	if max(s.Lines, s.InitialLines, s.ChangedLines) > math.MaxUint16 {
		data[atFlags] |= longFlag
		return data
	}
	return append(data[:atLongCounts], "\x40\x40"...)
}

// unpack returns the value of two decimal digits, or -1.
func unpack(b byte) int {
	if b>>4 > 9 || b&0xF > 9 {
		return -1
	}
	return int(b>>4*10 + b&0xF)
}

func pack(n int) byte { return byte(n/10<<4 | n%10) }

// clock returns a part of a time of day, or 0 if it is not below limit.
func clock(b byte, limit int) time.Duration {
	if n := unpack(b); n >= 0 && n < limit {
		return time.Duration(n)
	}
	return 0
}

// parseDate reads centuries since 1900, and then the packed decimal yyddd.
func parseDate(b []byte) (time.Time, bool) {
	century, year, tens, units := int(b[0]), unpack(b[1]), unpack(b[2]), unpack(b[3]>>4)
	day := tens*10 + units
	if century > 1 || min(year, tens, units) < 0 || day < 1 || day > 366 || b[3]&0xF < 0xA {
		return time.Time{}, false
	}
	return time.Date(1900+100*century+year, time.January, day, 0, 0, 0, 0, time.UTC), true
}

// putDate undoes parseDate. A year that has no such form becomes the nearest that has.
func putDate(b []byte, t time.Time) {
	years, day := min(max(t.Year()-1900, 0), 199), t.YearDay()
	b[0], b[1], b[2], b[3] = byte(years/100), pack(years%100), pack(day/10), byte(day%10)<<4|0xF
}
