package xmit

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"iter"
	"time"

	"github.com/librfs/librfs/internal/mvs/dataset"
	"github.com/librfs/librfs/internal/mvs/unload"
)

const (
	cardSize       = 80 // A file is padded to a multiple of it.
	fileNumberSize = 4
	maxName        = 44
)

var (
	errNoData   = errors.New("its data is not in the file")
	errNoUnload = errors.New("the first record of its unload is damaged")
	errAnother  = fmt.Errorf("%w: another XMIT file follows the end of this one", dataset.ErrNotRead)
)

// A sent is one of the files that are sent.
type sent struct {
	dataset.DataSet
	described  bool
	unloaded   bool  // it is a library
	start, end int64 // of its data records
	cut        bool  // the XMIT file ends before they do
	fault      error // the first among them
}

type scanner struct {
	files   []*sent
	started int   // how many files' data have begun
	current *sent // whose data is being read
	date    time.Time
	faults  dataset.Faults
}

// Read returns what an XMIT file holds.
func Read(file io.ReaderAt, size int64) (*dataset.Volume, error) {
	var s scanner
	if err := s.scan(file, size); err != nil {
		return nil, err
	}
	v := &dataset.Volume{Faults: s.faults}
	for _, f := range s.files {
		f.Date = s.date
		v.DataSets = append(v.DataSets, f.finish(file))
	}
	return v, nil
}

func (s *scanner) scan(file io.ReaderAt, size int64) error {
	var lastErr error
	for rec, err := range records(file, 0, size) {
		if err == nil && rec.control {
			if controlKind(rec.data) == endRecord {
				s.endData(rec.start)
				s.lookBeyond(file, rec.end)
				return nil
			}
			err = s.control(rec)
		}
		if errors.Is(err, dataset.ErrLimit) {
			return err
		}
		if err != nil {
			s.fault(err)
		}
		lastErr = err
	}
	if lastErr == nil {
		s.fault(dataset.At(size, dataset.ErrCut))
	}
	if s.current != nil {
		s.current.cut = lastErr == nil
	}
	s.endData(size)
	return nil
}

func (s *scanner) fault(err error) {
	if s.current == nil {
		s.faults.Add(err)
	} else if s.current.fault == nil {
		s.current.fault = err
	}
}

// lookBeyond tells of a second XMIT file that was appended to the first.
func (s *scanner) lookBeyond(file io.ReaderAt, end int64) {
	head := make([]byte, segmentHeaderSize+nameSize)
	n, _ := file.ReadAt(head, (end+cardSize-1)/cardSize*cardSize) // Mostly the file has ended.
	if Sniff(head[:n]) {
		s.faults.Add(errAnother)
	}
}

func (s *scanner) endData(offset int64) {
	if s.current != nil {
		s.current.end = offset
	}
	s.current = nil
}

// file returns the file with a number, which counts from 1.
func (s *scanner) file(number int) (*sent, error) {
	if number < 1 || number > len(s.files)+1 {
		return nil, errUnits
	}
	if number > dataset.MaxDataSets {
		return nil, dataset.ErrTooManyDataSets
	}
	if number > len(s.files) {
		s.files = append(s.files, new(sent))
	}
	return s.files[number-1], nil
}

func (s *scanner) control(rec record) (err error) {
	switch controlKind(rec.data) {
	case 0:
		err = errUnits
	case headerRecord:
		var u units
		u, err = parseUnits(rec.data[nameSize:])
		s.date = parseTime(dataset.Text(u.value(keyTime)))
	case fileRecord:
		err = s.describe(rec.data[nameSize:])
	case dataRecord:
		s.endData(rec.start)
		s.started++
		if s.current, err = s.file(s.started); err == nil {
			s.current.start = rec.end
		}
	}
	if err != nil {
		return dataset.At(rec.start, err)
	}
	return nil
}

// parseTime reads as much of a time as was sent.
func parseTime(text string) time.Time {
	n := min(len(text), len(timeLayout))
	t, err := time.Parse(timeLayout[:n], text[:n])
	if err != nil || n == 0 {
		return time.Time{}
	}
	return t
}

// describe takes a step in the making of a file. The first that is sent is the
// last to run, so it has the format of the result.
func (s *scanner) describe(data []byte) error {
	if len(data) < fileNumberSize {
		return errUnits
	}
	f, err := s.file(int(be.Uint32(data)))
	if err != nil {
		return err
	}
	u, err := parseUnits(data[fileNumberSize:])
	if err != nil {
		return err
	}
	if len(f.Name) == 0 {
		name := bytes.Join(u[keyName], dataset.EBCDIC("."))
		f.Name = bytes.Clone(name[:min(len(name), maxName)])
	}
	if !f.described {
		_, f.Message = u[keyMessage]
		recfm := dataset.RECFM(u.number(keyRECFM) >> 8)
		f.Format = dataset.NewFormat(recfm, u.number(keyLRECL), u.number(keyBLKSIZE))
		f.described = true
	}
	switch program := dataset.FileName(u.value(keyProgram)); {
	case program == "AMSCIPHR":
		f.Err = dataset.NotRead("enciphered")
	case u.number(keyDSORG) == vsam:
		f.Err = dataset.NotRead("a VSAM data set")
	case program == "IEBCOPY":
		f.unloaded = true
	case program != "INMCOPY":
		f.Err = dataset.NotRead(fmt.Sprintf("for the program %.24s to unpack", program))
	}
	return nil
}

// finish returns the data set, now that it is known where its data lies.
func (f *sent) finish(file io.ReaderAt) *dataset.DataSet {
	d, data := f.DataSet, f.records(file)
	switch {
	case d.Err != nil:
	case f.start == 0:
		d.Err = errNoData
	case unload.Open(&d, data):
	case f.unloaded:
		d.Err = cmp.Or(f.fault, errNoUnload)
	case f.fault != nil || !f.described:
		d.Err = cmp.Or(f.fault, errUnits)
	default:
		d.Records = data
	}
	return &d
}

func (f *sent) records(file io.ReaderAt) dataset.Stream {
	return func(from int64) iter.Seq2[dataset.Record, error] {
		return func(yield func(dataset.Record, error) bool) {
			for rec, err := range records(file, cmp.Or(from, f.start), f.end) {
				if rec.control && controlKind(rec.data) != 0 {
					continue // An installation may add its own.
				}
				if rec.control {
					err = dataset.At(rec.start, errUnits)
				}
				if !yield(dataset.Record{Data: rec.data, Resume: rec.start}, err) {
					return
				}
			}
			if f.cut {
				yield(dataset.Record{}, dataset.At(f.end, dataset.ErrCut))
			}
		}
	}
}
