// Package dataset has the terms that the MVS formats share: data sets, their
// members, and streams of records that can be taken up again in the middle.
//
// The packages beside it each read one format into a [Volume]. They keep only
// where things are; the records are read when a [Stream] is run.
package dataset

import (
	"errors"
	"fmt"
	"io"
	"iter"
	"time"

	"github.com/librfs/librfs/internal/mvs/pds"
)

// Limits on what is read. docs/archives.md states them for users.
const (
	MaxDataSets = 100_000
	MaxMembers  = 1_000_000 // of one library
	MaxRecord   = 1 << 20   // bytes, with its segments joined
	maxFaults   = 100       // that one list keeps
)

var (
	// ErrCut means that the file ends too soon.
	ErrCut = errors.New("the file is cut short")
	// ErrNotRead is wrapped by the error for something that may well be sound,
	// but is of a kind that is not read.
	ErrNotRead = errors.New("not read")
	// ErrLimit is wrapped by the error for something that is too large to read.
	ErrLimit = errors.New("over a limit")
)

// The errors for two of the limits.
var (
	ErrTooManyDataSets = fmt.Errorf("%w: a file may hold %d data sets", ErrLimit, MaxDataSets)
	ErrTooManyMembers  = fmt.Errorf("%w: a library may have %d members", ErrLimit, MaxMembers)
)

// NotRead returns the error for a thing that is what the text says.
func NotRead(what string) error { return fmt.Errorf("%w: it is %s", ErrNotRead, what) }

// A Record is a block or a logical record. Data is valid until the next one.
type Record struct {
	Data []byte
	// Resume, unless it is 0, makes the stream that gave this record start with it.
	Resume int64
}

// A Stream yields records from its beginning, if from is 0, or else from the
// record that had that Resume. An error stands for records that are lost; the
// stream goes on after it if it can. Several runs may be under way at once.
type Stream func(from int64) iter.Seq2[Record, error]

// Empty is the stream without records.
func Empty(int64) iter.Seq2[Record, error] { return func(func(Record, error) bool) {} }

// A Volume is what one XMIT file, tape or disk holds.
type Volume struct {
	DataSets []*DataSet
	Faults   Faults
}

// A DataSet is a library, a sequential data set or a message. Exactly one of
// Err, Records and Library is set.
type DataSet struct {
	Name    []byte // in EBCDIC; empty if it has none
	Message bool
	Format  Format
	Date    time.Time // a reading of the sender's clock, given as UTC; may be zero

	// Err says why the data set cannot be given.
	Err error
	// Records yields V records without their descriptor words, F records in runs
	// of any length, and U blocks.
	Records Stream
	// Library reads the directory.
	Library func() Library
}

// Day returns a day of a year as a Date, which is zero if there is no such day.
// MVS 3.8 knows no centuries and is still in use, so a year before there was an
// OS/360 is taken to be in the next.
func Day(year, day int) time.Time {
	if day < 1 || day > 366 {
		return time.Time{}
	}
	if year < 1964 {
		year += 100
	}
	return time.Date(year, time.January, day, 0, 0, 0, 0, time.UTC)
}

// A Library is the members of a partitioned data set, in the directory's order.
type Library struct {
	Members []Member
	Faults  Faults
}

// A Member is a directory entry, and either its records or why they are lost.
type Member struct {
	pds.Entry
	// Nameless marks data whose directory entry is lost. It has only its TTR.
	Nameless bool
	Records  Stream // as those of a DataSet
	Err      error
}

// Faults lists the first hundred faults of something.
type Faults []error

// Add adds a fault, unless the list is full.
func (f *Faults) Add(err error) {
	if len(*f) < maxFaults {
		*f = append(*f, err)
	}
}

// GoesOn reports whether a file has a byte at offset. If it has, a part of it that
// ends there too soon is damaged, and not cut short.
func GoesOn(file io.ReaderAt, offset int64) bool {
	n, _ := file.ReadAt(make([]byte, 1), offset)
	return n == 1
}

// At says where in the file a fault is.
func At(offset int64, err error) error { return fmt.Errorf("offset %d: %w", offset, err) }
