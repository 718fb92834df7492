package unload

import (
	"bytes"
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"

	"github.com/librfs/librfs/internal/mvs/dataset"
	"github.com/librfs/librfs/internal/mvs/pds"
)

var (
	errHeader     = errors.New("the header records of the unload are damaged")
	errIncomplete = errors.New("IEBCOPY marked the unload as incomplete")
	errMissing    = errors.New("a block is missing")
	errNoEnd      = errors.New("the unload ends inside a member")
	errNoData     = errors.New("its data is not in the unload")
)

// Open reports whether records are those of an unload. If so, it gives d the
// library in them, and that library's format.
func Open(d *dataset.DataSet, records dataset.Stream) bool {
	for first, err := range records(0) {
		if err != nil {
			break // The caller comes upon it again.
		}
		format, ok := parseFormat(first.Data)
		if ok {
			d.Format = format
			d.Library = func() dataset.Library { return read(records) }
		}
		return ok
	}
	return false
}

// read goes through an unload once, and returns its members.
func read(records dataset.Stream) dataset.Library {
	s := scanner{whole: map[pds.TTR]place{}, broken: map[pds.TTR]error{}, named: map[pds.TTR]bool{}}
	if err := s.scan(records); err != nil {
		return dataset.Library{Faults: dataset.Faults{err}}
	}
	members := make([]dataset.Member, 0, len(s.entries))
	add := func(m dataset.Member) {
		if start, ok := s.whole[m.TTR]; ok {
			m.Records = s.format.Deblock(start.blocks(records, s.pdse))
		} else {
			m.Err = s.whyLost(m.TTR)
		}
		members = append(members, m)
	}
	for _, e := range s.entries {
		add(dataset.Member{Entry: e})
	}
	for _, ttr := range slices.Sorted(maps.Keys(s.whole)) {
		if !s.named[ttr] {
			add(dataset.Member{Entry: pds.Entry{TTR: ttr}, Nameless: true})
		}
	}
	return dataset.Library{Members: members, Faults: s.faults}
}

// A place is that of a block: a record at which the unload can be resumed, and
// the number of blocks from there.
type place struct {
	resume int64
	skip   int
}

// blocks returns the blocks of the member that starts at p.
func (p place) blocks(records dataset.Stream, pdse bool) dataset.Stream {
	return func(from int64) iter.Seq2[dataset.Record, error] {
		return func(yield func(dataset.Record, error) bool) {
			start := p
			if from != 0 {
				start = place{resume: from}
			}
			if err := start.read(records, pdse, yield); err != nil {
				yield(dataset.Record{}, err)
			}
		}
	}
}

func (p place) read(records dataset.Stream, pdse bool, yield func(dataset.Record, error) bool) error {
	var blocks []block
	for record, err := range records(p.resume) {
		if err == nil {
			blocks, err = split(blocks[:0], record.Data)
		}
		if err != nil {
			return err
		}
		for _, b := range blocks {
			switch {
			case p.skip > 0:
				p.skip--
			case pdse && b[0]&attributeFlags != 0:
			case b.isEnd() || !yield(dataset.Record{Data: b.data(), Resume: record.Resume}, nil):
				return nil
			}
			record.Resume = 0
		}
	}
	return errNoEnd
}

// What a scanner expects next.
type state int

const (
	inDirectory state = iota
	betweenMembers
	inMember
	afterFault // blocks are passed over until a member starts or ends
)

// A scanner finds where each member starts, and whether it is whole.
type scanner struct {
	format dataset.Format
	pdse   bool
	disk   disk

	state    state
	here     place
	start    place   // of the member that is being read
	first    pds.TTR // likewise
	previous pds.TTR // of the last block
	// zeroed is a member whose last record ends in zeros. If a fault comes next,
	// they may be the start of it.
	zeroed pds.TTR

	entries        []pds.Entry
	directoryEnded bool
	directoryLost  bool
	named          map[pds.TTR]bool
	whole          map[pds.TTR]place
	broken         map[pds.TTR]error
	faults         dataset.Faults
}

func (s *scanner) scan(records dataset.Stream) error {
	var blocks []block
	count := 0
	for record, err := range records(0) {
		count++
		if count <= 2 {
			if err == nil {
				err = s.header(count, record.Data)
			}
			if err != nil {
				return fmt.Errorf("every member is lost: %w", err)
			}
			continue
		}
		if err == nil {
			blocks, err = split(blocks[:0], record.Data)
		}
		if err != nil {
			s.fault(err)
			continue
		}
		s.record(record, blocks)
		if max(len(s.entries), len(s.whole)+len(s.broken)) > dataset.MaxMembers {
			return dataset.ErrTooManyMembers
		}
	}
	if s.state == inMember {
		s.fault(errNoEnd)
	}
	if s.directoryLost || !s.directoryEnded {
		s.faults.Add(pds.ErrDirectory)
	}
	return nil
}

func (s *scanner) header(number int, record []byte) error {
	var ok bool
	if number == 2 {
		s.disk, ok = parseDisk(s.disk.heads, record)
	} else if s.format, ok = parseFormat(record); ok {
		s.pdse, s.disk.heads = record[0]&wasPDSE != 0, int(be.Uint16(record[atHeads:]))
		if record[0]&stateBits == incomplete {
			s.faults.Add(errIncomplete)
		}
	}
	if !ok {
		return errHeader
	}
	return nil
}

func (s *scanner) fault(err error) {
	s.faults.Add(err)
	if s.zeroed != 0 && !errors.Is(err, dataset.ErrCut) {
		delete(s.whole, s.zeroed)
		s.broken[s.zeroed] = err
	}
	if s.state == inMember {
		s.broken[s.first] = err
	}
	if s.state == inDirectory && !s.directoryEnded {
		s.directoryLost = true
	} else {
		s.state = afterFault
	}
}

func (s *scanner) record(record dataset.Record, blocks []block) {
	if record.Resume != 0 {
		s.here = place{resume: record.Resume}
	}
	s.zeroed = 0
	for _, b := range blocks {
		switch {
		case s.pdse && b[0]&attributeFlags != 0:
			if s.state == afterFault { // These lie between members.
				s.state = betweenMembers
			}
		case s.state == inDirectory:
			s.directoryBlock(b)
		default:
			s.memberBlock(b)
		}
		s.here.skip++
	}
	var zeros [blockHeaderSize + 1]byte
	if s.state == betweenMembers && bytes.HasSuffix(record.Data, zeros[:]) {
		s.zeroed = s.first
	}
}

func (s *scanner) directoryBlock(b block) {
	switch {
	case b.isEnd():
		s.state = betweenMembers
	case b.keyLength() != pds.KeySize: // The end of the directory is lost.
		s.state = afterFault
		s.memberBlock(b)
	case !s.directoryEnded:
		entries, last, err := pds.ParseBlock(b.data())
		if err != nil {
			s.fault(err)
		}
		for _, e := range entries {
			s.named[e.TTR] = true
		}
		s.entries, s.directoryEnded = append(s.entries, entries...), last
	}
}

func (s *scanner) memberBlock(b block) {
	ttr := s.disk.ttr(b)
	if s.state == inMember && s.skips(ttr, b) {
		s.fault(errMissing)
	}
	// Every block of a PDSE's member has the address of its first, so there the
	// address does not show that a member starts.
	if s.state == betweenMembers || s.state == afterFault && s.named[ttr] && !s.pdse {
		s.state, s.start, s.first = inMember, s.here, ttr
	}
	s.previous = ttr
	if !b.isEnd() {
		return
	}
	// An end with no data before it is an empty member only if the directory says so.
	_, seen := s.whole[s.first]
	if s.state == inMember && !seen && s.broken[s.first] == nil && (s.named[s.first] || s.start != s.here) {
		s.whole[s.first] = s.start
	}
	s.state = betweenMembers
}

// skips reports whether blocks are missing before b, which is at ttr. A PDSE's
// addresses are not those of blocks, and a member's end may have none.
func (s *scanner) skips(ttr pds.TTR, b block) bool {
	if s.pdse || b.isEnd() && ttr == 0 {
		return false
	}
	return ttr != s.previous+1 && ttr != pds.NewTTR(s.previous.Track()+1, 1)
}

// whyLost returns the best known reason why the member at ttr is not whole.
func (s *scanner) whyLost(ttr pds.TTR) error {
	if err := s.broken[ttr]; err != nil {
		return err
	}
	if len(s.faults) > 0 && errors.Is(s.faults[len(s.faults)-1], dataset.ErrCut) {
		return dataset.ErrCut
	}
	return errNoData
}
