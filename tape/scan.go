package tape

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/librfs/librfs/internal/aws"
	"github.com/librfs/librfs/tape/internal/layout"
)

// A scanner follows a tape block by block, finds where backups start and end,
// and passes their items to the indexer.
//
// Inside a backup it passes over tapemarks and foreign blocks, since labels
// stand between volumes. The sequence numbers show whether anything is missing.
type scanner struct {
	indexer
	appearance appearance

	marks          int
	blocks         int
	bytes, foreign int64

	phase    phase
	sequence uint32 // of the next block of the backup
	stacked  bool   // more tapes follow an end-of-tape record
	// Whether the last block of a backup was an end-of-volume record.
	continued bool
}

type phase int

const (
	between    phase = iota // outside any backup
	inHistory               // in the file that the ID record starts
	identified              // after that file, before the backup's own
	inBackup
	trailing // after a backup, before the tapemark that closes it
	ended    // after the end-of-tape record, where stale data may follow
)

func newScanner(t *Tape) *scanner { return &scanner{indexer: indexer{tape: t}} }

// scan reads one volume. It records damage, and fails only if it must give up.
func (s *scanner) scan(ctx context.Context, v *volume) error {
	s.volume = v
	if s.phase == ended {
		s.phase = between
	}
	r := aws.NewReader(v.r)
	for {
		b, err := r.Next()
		s.offset = b.Offset
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err := s.block(b, err); err != nil {
			return err
		}
		if err != nil && !errors.Is(err, aws.ErrUnpack) {
			return s.unreadable(err)
		}
	}
}

// unreadable deals with the error that ends a volume early.
func (s *scanner) unreadable(err error) error {
	framing := errors.Is(err, aws.ErrCut) || errors.Is(err, aws.ErrChunk)
	if s.volume.archived {
		// Bad compressed data shows late, perhaps only in the checksum at its
		// end, so nothing that came out of it can be trusted. Data that is
		// merely cut short can.
		archiveErr := err
		if framing {
			_, archiveErr = io.CopyN(io.Discard, s.volume.r, maxForeignBytes)
		}
		if archiveErr != nil && !errors.Is(archiveErr, io.EOF) && !errors.Is(archiveErr, io.ErrUnexpectedEOF) {
			return fmt.Errorf("%w: any member may be wrong; to read it all the same, unpack it first", archiveErr)
		}
	}
	if !framing || s.phase != ended { // padding may follow a tape
		s.fault(err)
	}
	return nil
}

// block takes a block, or with readErr what could be read of one.
func (s *scanner) block(raw aws.Block, readErr error) error {
	if err := s.checkLimits(len(raw.Data)); err != nil {
		return err
	}
	if raw.Mark {
		s.mark()
		return nil
	}
	if errors.Is(readErr, aws.ErrUnpack) {
		s.foreign += aws.MaxBlock
		if s.phase != ended {
			s.fault(readErr)
		}
		return nil
	}
	b, ok := layout.ParseBlock(raw.Data, readErr != nil)
	if ok && s.belongs(b) {
		s.foreign = 0
		return s.backupBlock(b, readErr != nil)
	}
	s.foreign += int64(len(raw.Data))
	if len(raw.Data) > 0 {
		s.appearance.note(raw.Data)
	}
	if layout.Label(raw.Data).Is("EOF1") && s.phase == between && s.lastEnd() == s.marks {
		s.phase = trailing
	}
	return nil
}

func (s *scanner) checkLimits(size int) error {
	s.blocks++
	s.bytes += int64(size)
	switch {
	case s.blocks > maxBlocks:
		return fmt.Errorf("%w: it has more than %d blocks and tapemarks", ErrLimit, maxBlocks)
	case s.bytes > maxBytes:
		return fmt.Errorf("%w: it holds more than %d GiB", ErrLimit, maxBytes>>30)
	case s.bytes > freeBytes+maxExpansion*s.volume.meter.done:
		return fmt.Errorf("%w: it unpacks to more than %d times its size", ErrLimit, maxExpansion)
	case s.foreign > maxForeignBytes:
		return fmt.Errorf("%w: %d GiB in a row are no part of a backup; it appears to be %s",
			ErrLimit, maxForeignBytes>>30, &s.appearance)
	}
	return nil
}

func (s *scanner) mark() {
	s.marks++
	switch s.phase {
	case inHistory:
		s.phase = identified
	case trailing:
		s.tape.backups[len(s.tape.backups)-1].End = s.marks
		s.phase = between
	}
}

func (s *scanner) lastEnd() int {
	if n := len(s.tape.backups); n > 0 {
		return s.tape.backups[n-1].End
	}
	return -1
}

// belongs tells a backup's blocks from foreign ones with a similar start.
func (s *scanner) belongs(b layout.Block) bool {
	switch b.Tag {
	case layout.BackupID, layout.EndOfTape, layout.StackStart, layout.StackEnd, layout.EndOfVolume:
		return true
	case layout.Failed:
		return s.phase != ended
	case layout.FileHeader, layout.Data:
		return s.phase == inBackup && b.Tag == layout.Data ||
			s.phase != ended && startsWithItem(b)
	}
	return false
}

func startsWithItem(b layout.Block) bool {
	it, err := layout.ParseItem(b.Bytes[layout.BlockHeaderSize:])
	if err != nil {
		return false
	}
	switch it.Tag() {
	case layout.OfLibraries, layout.OfSublibraries, layout.OfMembers, layout.LibraryHeader,
		layout.SublibraryHeader, layout.MemberHeader, layout.MemberData, layout.EndOfSublibrary, layout.EndOfBackup:
		return true
	}
	return false
}

func (s *scanner) backupBlock(b layout.Block, partial bool) error {
	switch b.Tag {
	case layout.StackStart, layout.StackEnd:
		s.abandon()
		s.stacked = b.Tag == layout.StackStart
		s.endTape()
	case layout.EndOfTape:
		s.abandon()
		s.endTape()
	case layout.EndOfVolume:
		s.continued = true
	case layout.Failed:
		s.fault(errors.New("an ERR record says that the backup ended abnormally"))
		if s.backup != nil {
			s.end()
		}
	case layout.BackupID:
		s.abandon()
		s.phase = inHistory
		return s.begin(b.ID(), s.marks)
	default:
		return s.dataBlock(b, partial)
	}
	return nil
}

func (s *scanner) endTape() {
	s.phase = ended
	if s.stacked {
		s.phase = between
	}
}

func (s *scanner) dataBlock(b layout.Block, partial bool) error {
	if b.Tag == layout.FileHeader && s.phase == inBackup {
		s.abandon()
	}
	if s.backup == nil {
		if err := s.begin("", s.marks); err != nil {
			return err
		}
	}
	switch {
	case b.Tag == layout.FileHeader:
	case s.phase != inBackup:
		s.fault(fmt.Errorf("the backup starts at block %d: its beginning is lost, "+
			"or on a volume that must come first", b.Sequence))
	case b.Sequence != s.sequence && s.continued:
		s.fault(fmt.Errorf("volume out of sequence: it starts at block %d, where %d belongs", b.Sequence, s.sequence))
	case b.Sequence != s.sequence && !s.skipping:
		s.fault(fmt.Errorf("out of sequence: block %d stands where %d belongs", b.Sequence, s.sequence))
	}
	s.phase, s.sequence, s.continued = inBackup, b.Sequence+1, false
	last, err := s.items(b.Bytes, partial)
	if last {
		s.end()
	}
	return err
}

func (s *scanner) end() {
	for _, sub := range s.sublibraries {
		sub.Members = dropRepeats(sub.Members)
	}
	s.backup.End = s.marks + 1
	s.backup, s.phase, s.continued = nil, trailing, false
}

// abandon ends a backup that lacks its end record.
func (s *scanner) abandon() {
	switch {
	case s.backup == nil:
		return
	case s.continued:
		s.fault(errors.New("the backup goes on in another volume: name that file after this one"))
	case !s.skipping:
		s.fault(errors.New("the backup is cut short"))
	}
	s.end()
}

// finish is called after the last volume.
func (s *scanner) finish() error {
	s.abandon()
	if len(s.tape.backups) > 0 {
		return nil
	}
	err := noBackup(s.appearance.String())
	if len(s.tape.damage) > 0 {
		first := s.tape.damage[0]
		err = fmt.Errorf("%w, and at offset %d: %w", err, first.Offset, first.Err)
	}
	return err
}
