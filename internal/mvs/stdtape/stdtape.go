// Package stdtape reads the data sets on an AWS or HET tape, with IBM standard
// labels or with none.
//
// Tapemarks divide a tape into files. On a labelled tape each data set takes
// three: its header labels, its blocks and its trailer labels.
package stdtape

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"iter"

	"github.com/librfs/librfs/internal/mvs/dataset"
	"github.com/librfs/librfs/internal/mvs/unload"
)

const cardSize = 80

// ErrVSEBackup means that the tape holds a backup of the VSE Librarian.
var ErrVSEBackup = errors.New("the tape holds a VSE backup")

var (
	errContinues = errors.New("the data set goes on on another volume")
	errNoTrailer = errors.New("the data set has no trailer label, so its end may be lost")
)

// A file is the blocks of a data set, and its labels if it has any.
type file struct {
	header, attributes, trailer label
	continues                   bool // the trailer is that of a volume

	start, end int64
	blocks     int
	closed     bool  // a tapemark follows its blocks
	fault      error // the first among its blocks
	faultAt    int64
}

// What the blocks since the last tapemark are.
type part int

const (
	unknown part = iota
	headers
	data
	trailers
)

type scanner struct {
	files    []*file
	current  *file
	part     part
	announce bool // header labels have announced data
	adrift   bool // a fault may have swallowed a tapemark
	faults   dataset.Faults
}

// Read returns the data sets on a tape.
func Read(tape io.ReaderAt, size int64) (*dataset.Volume, error) {
	var s scanner
	// Labels, and the start of a VSE backup, come only at the start of a file.
	wanted := func() bool { return s.part != data || s.adrift }
	for b, err := range blocks(tape, 0, size, wanted) {
		switch {
		case err != nil && s.part == unknown && !s.announce && isPadding(tape, b.Offset, size):
		case err != nil:
			s.fault(b.Offset, err)
		case b.Mark:
			s.mark(b.Offset)
		case len(b.Data) > 8 && bytes.HasPrefix(b.Data[8:], dataset.EBCDIC("BFID")):
			return nil, ErrVSEBackup
		default:
			s.block(b.Offset, b.Data)
		}
		if len(s.files) > dataset.MaxDataSets {
			return nil, dataset.ErrTooManyDataSets
		}
	}
	if s.part == data {
		s.current.end = size
	}
	v := &dataset.Volume{Faults: s.faults}
	for _, f := range s.files {
		if f.header == nil || !f.header.isDummy() || f.blocks > 0 {
			v.DataSets = append(v.DataSets, f.dataSet(tape, size, &v.Faults))
		}
	}
	return v, nil
}

// isPadding reports whether the rest of a file is what a transfer or an editor may append.
func isPadding(tape io.ReaderAt, start, end int64) bool {
	const longest = 512
	rest := make([]byte, min(end-start, longest+1))
	n, _ := tape.ReadAt(rest, start) // What cannot be read is no padding.
	return n == len(rest) && n <= longest && len(bytes.Trim(rest, "\r\n\x1A")) == 0
}

func (s *scanner) begin() {
	s.current = new(file)
	s.files = append(s.files, s.current)
}

func (s *scanner) beginData(offset int64) {
	if !s.announce && s.part != headers {
		s.begin()
	}
	s.part, s.announce, s.current.start = data, false, offset
}

func (s *scanner) fault(offset int64, err error) {
	if s.announce {
		s.beginData(offset)
	}
	if s.part != data {
		s.faults.Add(err)
	} else if s.current.fault == nil {
		s.current.fault, s.current.faultAt = err, offset
	}
	s.adrift = true
}

func (s *scanner) mark(offset int64) {
	if s.announce {
		s.beginData(offset) // of an empty data set
	}
	if s.part == data {
		s.current.end, s.current.closed = offset, true
	}
	s.announce = s.part == headers && s.current != nil && s.current.start == 0
	s.part, s.adrift = unknown, false
}

func (s *scanner) block(offset int64, block []byte) {
	kind := labelKind(block)
	if s.announce || s.part == data && !s.adrift {
		kind = "" // A card may look like a label.
	}
	s.adrift = false
	if kind == "" {
		if s.part != data {
			s.beginData(offset)
		}
		s.current.blocks++
		return
	}
	if s.part == data {
		s.current.end = offset
	}
	s.label(kind, bytes.Clone(block))
}

func (s *scanner) label(kind string, l label) {
	switch kind {
	case "HDR1":
		s.begin()
		s.part, s.current.header = headers, l
	case "HDR2":
		if s.part != headers { // HDR1 is lost.
			s.begin()
		}
		s.part, s.current.attributes = headers, l
	case "EOF1", "EOV1":
		s.part = trailers
		if s.current != nil && s.current.trailer == nil {
			s.current.trailer, s.current.continues = l, kind == "EOV1"
		}
	default:
		if s.part == data {
			s.part = trailers
		}
	}
}

// ending returns why the blocks of f may not be all that the data set had.
func (f *file) ending(size int64) error {
	const countLimit = 1_000_000
	switch {
	case f.continues:
		return errContinues
	case f.fault != nil:
		return nil
	case !f.closed:
		return dataset.At(size, dataset.ErrCut)
	case f.trailer != nil && f.trailer.blockCount() != 0 && f.trailer.blockCount() != f.blocks%countLimit:
		return fmt.Errorf("it has %d blocks, and its label counts %d", f.blocks, f.trailer.blockCount())
	}
	return nil
}

func (f *file) dataSet(tape io.ReaderAt, size int64, faults *dataset.Faults) *dataset.DataSet {
	d := new(dataset.DataSet)
	if f.header != nil {
		d.Name, d.Date = f.header.name(), f.header.created()
	}
	ending := f.ending(size)
	if f.fault != nil && f.header != nil && f.trailer != nil && !f.header.sameDataSet(f.trailer) {
		// What follows the fault is the end of another data set.
		f.end, ending = f.faultAt, f.fault
		faults.Add(fmt.Errorf("%s is lost: %w", dataset.FileName(f.trailer.name()), f.fault))
	}
	if f.header != nil && f.trailer == nil && f.closed && f.fault == nil {
		faults.Add(fmt.Errorf("%s: %w", dataset.FileName(d.Name), errNoTrailer))
	}
	stream := f.stream(tape, ending)
	spanned := dataset.Format{RECFM: dataset.Variable | dataset.Spanned}
	switch {
	case f.header != nil && f.header.volumeNumber() > 1:
		d.Err = dataset.NotRead("the rest of a data set that starts on another volume")
	case unload.Open(d, spanned.Deblock(stream)):
	case f.fault != nil || ending != nil:
		d.Err = cmp.Or(f.fault, ending)
	default:
		if f.attributes != nil {
			d.Format = f.attributes.format()
		} else {
			d.Format = guessFormat(stream)
		}
		d.Records = d.Format.Deblock(stream)
	}
	return d
}

// stream returns the blocks of f, and after them the error ending, if it is one.
func (f *file) stream(tape io.ReaderAt, ending error) dataset.Stream {
	return func(from int64) iter.Seq2[dataset.Record, error] {
		return func(yield func(dataset.Record, error) bool) {
			for b, err := range blocks(tape, cmp.Or(from, f.start), f.end, func() bool { return true }) {
				if !yield(dataset.Record{Data: b.Data, Resume: b.Offset}, err) {
					return
				}
			}
			if ending != nil {
				yield(dataset.Record{}, ending)
			}
		}
	}
}

// guessFormat returns the format of a file that has no label to tell it. It is
// Variable if every block divides so, and else cards if every block can be.
func guessFormat(blocks dataset.Stream) dataset.Format {
	variable, cards, largest := true, true, 0
	for b, err := range blocks(0) {
		if err != nil {
			continue // Reading the file will tell of it.
		}
		segments, ok := dataset.Segments(b.Data)
		variable = variable && ok && len(segments) > 0 && len(segments) == len(b.Data)-dataset.WordSize
		cards = cards && len(b.Data)%cardSize == 0
		largest = max(largest, len(b.Data))
	}
	switch {
	case variable && largest > 0:
		return dataset.NewFormat(dataset.Variable|dataset.Blocked, largest-dataset.WordSize, largest)
	case cards:
		return dataset.NewFormat(dataset.Fixed|dataset.Blocked, cardSize, largest)
	}
	return dataset.NewFormat(dataset.Undefined, 0, largest)
}
