package ckd

import (
	"cmp"
	"errors"
	"fmt"
	"iter"

	"github.com/librfs/librfs/internal/mvs/dataset"
	"github.com/librfs/librfs/internal/mvs/pds"
)

const firstBlock = pds.TTR(1)

var (
	errNoEnd    = errors.New("its blocks stop without an end of file; it may go on on another volume")
	errNoBlock  = errors.New("its first block is not on the disk")
	errOverflow = dataset.NotRead("written with track overflow")
)

// An extent is a run of tracks.
type extent struct{ first, last int }

func (e extent) tracks() int { return e.last - e.first + 1 }

// A space is the tracks of one data set.
type space struct {
	image   *image
	extents []extent
	format  dataset.Format
	// last, unless it is 0, is a block after which the data may stop without an
	// end of file, as it does when it fills its tracks.
	last pds.TTR
}

// track returns the records on a track, counted from the start of the data set.
// Past the end there are none.
func (s *space) track(number int) ([]record, error) {
	for _, e := range s.extents {
		if number < e.tracks() {
			return s.image.track(e.first + number)
		}
		number -= e.tracks()
	}
	return nil, nil
}

// records returns the records of the member or data set that starts at a block.
func (s *space) records(start pds.TTR) dataset.Stream { return s.format.Deblock(s.blocks(start)) }

// blocks returns the blocks from start to the next end of file.
func (s *space) blocks(start pds.TTR) dataset.Stream {
	return func(from int64) iter.Seq2[dataset.Record, error] {
		return func(yield func(dataset.Record, error) bool) {
			if err := s.read(cmp.Or(pds.TTR(from), start), yield); err != nil {
				yield(dataset.Record{}, err)
			}
		}
	}
}

func (s *space) read(start pds.TTR, yield func(dataset.Record, error) bool) error {
	var reached pds.TTR
	for track := start.Track(); ; track++ {
		records, err := s.track(track)
		if err != nil {
			return err
		}
		for _, r := range records {
			ttr := pds.NewTTR(track, r.number)
			if reached == 0 && ttr != start {
				continue
			}
			if r.overflows {
				return errOverflow
			}
			if len(r.data) == 0 || !yield(dataset.Record{Data: r.data, Resume: int64(ttr)}, nil) {
				return nil
			}
			reached = ttr
		}
		switch {
		case reached == 0:
			return errNoBlock
		case len(records) > 0:
		case s.last != 0 && reached >= s.last:
			return nil
		default:
			return errNoEnd
		}
	}
}

// library reads the directory. After a fault it tries the next few tracks.
func (s *space) library() (lib dataset.Library) {
	const patience = 8
	start := firstBlock
	for range patience {
		reached, err := s.readDirectory(start, &lib)
		if errors.Is(err, dataset.ErrLimit) {
			return dataset.Library{Faults: dataset.Faults{err}}
		}
		if err == nil {
			break
		}
		if len(lib.Faults) == 0 {
			lib.Faults.Add(fmt.Errorf("%w: %w", pds.ErrDirectory, err))
		}
		start = pds.NewTTR(max(start.Track(), reached.Track())+1, 1)
	}
	return lib
}

// readDirectory adds the entries from start on to lib, and returns the last block
// that it read.
func (s *space) readDirectory(start pds.TTR, lib *dataset.Library) (reached pds.TTR, _ error) {
	for block, err := range s.blocks(start)(0) {
		if err != nil {
			return reached, err
		}
		reached = pds.TTR(block.Resume)
		if len(block.Data) != pds.BlockSize { // It has ended, and this is a member.
			break
		}
		entries, last, err := pds.ParseBlock(block.Data)
		if err != nil {
			lib.Faults.Add(fmt.Errorf("%w: %w", pds.ErrDirectory, err))
		}
		for _, e := range entries {
			lib.Members = append(lib.Members, dataset.Member{Entry: e, Records: s.records(e.TTR)})
		}
		if len(lib.Members) > dataset.MaxMembers {
			return reached, dataset.ErrTooManyMembers
		}
		if last {
			return reached, nil
		}
	}
	if len(lib.Faults) == 0 && reached != 0 { // Its last entry is missing.
		lib.Faults.Add(pds.ErrDirectory)
	}
	return reached, nil
}
