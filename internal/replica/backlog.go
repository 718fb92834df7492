package replica

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/librfs/librfs/core"
)

const (
	backlogFile = "backlog"
	blockSize   = 1024

	maxEntry        = 8 << 20 // bytes of records
	maxEntryRecords = 1000

	noteHeadSize = 4 + 4 + 5*8 + 8 // checksum, length, two marks and the record's length, spans
	spanSize     = 16
)

var (
	le         = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// backlog is the commits that the bucket may lack. It is safe for concurrent use.
//
// Of every commit it notes which blocks came into use. That is enough to catch up: those
// blocks, as far as the library still uses them, and its header. While there is room, a
// small commit's record is kept too, so that it can be sent, and recovered, by itself.
//
// The file is never synced. What a power cut takes from it shows as a gap, which an image
// closes.
type backlog struct {
	folder folder
	tuning *tuning

	mu     sync.Mutex
	file   *os.File  // nil if it cannot be written; notes then have no records
	size   int64     // of the file
	notes  []note    // each goes on from the one before
	kept   int64     // bytes of their records
	last   core.Mark // the last commit that was noted
	buffer bytes.Buffer
	writer *bufio.Writer // on buffer; an encoder would make one for each commit
}

// note tells of the commits after one mark, up to another.
type note struct {
	after, mark core.Mark
	oldest      time.Time // of the first of them
	spans       []core.Span
	coalesced   int    // the number of spans when they were last put in order
	at, bytes   int64  // the record in the file; 0 bytes if there is none
	sum         uint32 // of the record
}

// openBacklog reads what an earlier owner of the store left.
func openBacklog(in folder, t *tuning) *backlog {
	b := &backlog{folder: in, tuning: t}
	b.writer = bufio.NewWriterSize(&b.buffer, 256<<10)
	file, err := in.open(backlogFile, 0)
	if err != nil {
		return b
	}
	b.file = file
	for r := bufio.NewReader(file); ; {
		n, size, ok := readNote(r)
		if !ok {
			break
		}
		n.at += b.size
		b.size += size
		b.add(n)
	}
	if file.Truncate(b.size) != nil {
		b.giveUpFile()
	}
	return b
}

// readNote returns the next note, with the place of its record within it, and its size.
func readNote(r io.Reader) (n note, size int64, ok bool) {
	var data bytes.Buffer
	if _, err := io.CopyN(&data, r, noteHeadSize); err != nil {
		return n, 0, false
	}
	size = int64(le.Uint32(data.Bytes()[4:]))
	if _, err := io.CopyN(&data, r, size-noteHeadSize); err != nil || size < noteHeadSize {
		return n, 0, false
	}
	rest := data.Bytes()
	if le.Uint32(rest) != crc32.Checksum(rest[4:], castagnoli) {
		return n, 0, false
	}
	rest = rest[8:]
	next := func() int64 {
		value := int64(le.Uint64(rest))
		rest = rest[8:]
		return value
	}
	n.after = core.Mark{Commit: next(), Time: time.Unix(0, next()).UTC()}
	n.mark = core.Mark{Commit: next(), Time: time.Unix(0, next()).UTC()}
	n.oldest = time.Unix(0, next())
	spans := next()
	if spans < 0 || spans > int64(len(rest)/spanSize) {
		return n, 0, false
	}
	for range spans {
		n.spans = append(n.spans, core.Span{Addr: next(), Len: next()})
	}
	n.bytes, n.sum = int64(len(rest)), crc32.Checksum(rest, castagnoli)
	n.at = size - n.bytes
	return n, size, true
}

// read fills record with that of n.
func (n *note) read(file *os.File, record []byte) error {
	_, err := file.ReadAt(record, n.at)
	if err == nil && crc32.Checksum(record, castagnoli) != n.sum {
		return errors.New("a record fails its checksum")
	}
	return err
}

// write appends n to the file, with the record that writeRecord gives, and sets its place.
func (b *backlog) write(n *note, writeRecord func(io.Writer) error) error {
	head := make([]byte, 8, noteHeadSize+spanSize*len(n.spans))
	for _, value := range []int64{
		n.after.Commit, n.after.Time.UnixNano(), n.mark.Commit, n.mark.Time.UnixNano(),
		n.oldest.UnixNano(), int64(len(n.spans)),
	} {
		head = le.AppendUint64(head, uint64(value))
	}
	for _, span := range n.spans {
		head = le.AppendUint64(le.AppendUint64(head, uint64(span.Addr)), uint64(span.Len))
	}
	b.buffer.Reset()
	b.buffer.Write(head)
	b.writer.Reset(&b.buffer)
	if err := errors.Join(writeRecord(b.writer), b.writer.Flush()); err != nil {
		return err
	}
	data := b.buffer.Bytes()
	le.PutUint32(data[4:], uint32(len(data)))
	le.PutUint32(data, crc32.Checksum(data[4:], castagnoli))
	if _, err := b.file.WriteAt(data, b.size); err != nil {
		return err
	}
	n.at, n.bytes = b.size+int64(len(head)), int64(len(data)-len(head))
	n.sum = crc32.Checksum(data[len(head):], castagnoli)
	b.size += int64(len(data))
	return nil
}

// add puts n at the end, or in the place of all if it does not go on from them.
func (b *backlog) add(n note) {
	if !n.after.Equal(b.last) {
		b.notes, b.kept = nil, 0
	}
	b.last = n.mark
	b.kept += n.bytes
	if len(b.notes) == 0 || n.bytes > 0 || b.notes[len(b.notes)-1].bytes > 0 {
		b.notes = append(b.notes, n)
		return
	}
	last := &b.notes[len(b.notes)-1]
	last.mark, last.spans = n.mark, append(last.spans, n.spans...)
	if len(last.spans) > 2*last.coalesced {
		last.spans = coalesce(last.spans)
		last.coalesced = len(last.spans)
	}
}

// coalesce sorts spans, and joins those that touch.
func coalesce(spans []core.Span) []core.Span {
	slices.SortFunc(spans, func(a, b core.Span) int { return cmp.Compare(a.Addr, b.Addr) })
	joined := spans[:0]
	for _, span := range spans {
		if last := len(joined) - 1; last >= 0 && span.Addr <= joined[last].End() {
			joined[last].Len = max(joined[last].End(), span.End()) - joined[last].Addr
		} else {
			joined = append(joined, span)
		}
	}
	return joined
}

// begin makes the backlog that of lib, and has r told of the commits from now on. It returns
// the last commit so far. sent is one that needs no note.
func (b *backlog) begin(lib *core.Library, r core.Replicator, sent core.Mark) (core.Mark, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	lib.SetReplicator(r)
	s, err := lib.Snapshot()
	if err != nil {
		return core.Mark{}, err
	}
	defer s.Release()
	switch {
	case s.Mark().Equal(sent):
		b.notes, b.kept, b.last = nil, 0, sent
	case !s.Mark().Equal(b.last):
		b.take(s) // The last owner died between the commit and its note, if no worse.
	}
	return s.Mark(), nil
}

// note takes in a commit, unless it has that already.
func (b *backlog) note(s *core.Snapshot) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if s.Mark().Commit > b.last.Commit {
		b.take(s)
	}
}

func (b *backlog) take(s *core.Snapshot) {
	n := note{after: s.Previous(), mark: s.Mark(), oldest: s.Mark().Time}
	var err error
	if n.spans, err = s.NewBlocks(); err != nil {
		n.after, n.spans = n.mark, nil // Nothing leads up to this commit, so it takes an image.
	}
	size := spanBytes(n.spans)
	keep := err == nil && size <= b.tuning.maxKeptCommit && b.kept+size <= b.tuning.maxKept
	if b.file != nil {
		err = b.write(&n, func(w io.Writer) error {
			if !keep {
				return nil
			}
			return s.WriteRecord(w, n.spans)
		})
	}
	b.add(n)
	if err != nil {
		b.giveUpFile()
	}
	b.shrink()
}

func spanBytes(spans []core.Span) (n int64) {
	for _, span := range spans {
		n += span.Len * blockSize
	}
	return n
}

// giveUpFile goes on in memory, which takes nothing from a disk that is full.
func (b *backlog) giveUpFile() {
	if b.file != nil {
		_ = b.file.Truncate(0) // If this fails, what it holds is still true.
		_ = b.file.Close()
	}
	notes := b.notes
	b.file, b.size, b.notes, b.kept = nil, 0, nil, 0
	for _, n := range notes {
		n.bytes, b.last = 0, n.after
		b.add(n)
	}
}

// dropRecords forgets all of the commits so far but which blocks they changed.
func (b *backlog) dropRecords() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.size > 0 {
		b.giveUpFile()
	}
}

// shrink writes the file anew once most of it is of no more use.
func (b *backlog) shrink() {
	live := b.kept
	if b.file == nil || b.size < live+b.tuning.maxKept/4 {
		return
	}
	for _, n := range b.notes {
		live += noteHeadSize + spanSize*int64(len(n.spans))
	}
	if b.size < live+b.tuning.maxKept/4 {
		return
	}
	file, err := b.folder.open(backlogFile+".new", os.O_TRUNC)
	if err != nil {
		b.giveUpFile()
		return
	}
	old := b.file
	defer old.Close()
	b.file, b.size = file, 0
	for i := 0; i < len(b.notes) && err == nil; i++ {
		record := make([]byte, b.notes[i].bytes)
		if err = b.notes[i].read(old, record); err != nil {
			break
		}
		err = b.write(&b.notes[i], func(w io.Writer) error {
			_, err := w.Write(record)
			return err
		})
	}
	if err != nil || b.folder.Rename(backlogFile+".new", backlogFile) != nil {
		b.giveUpFile()
	}
}

// drop forgets the commits up to one that the bucket has.
func (b *backlog) drop(sent core.Mark) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for len(b.notes) > 0 && b.notes[0].mark.Commit <= sent.Commit {
		b.kept -= b.notes[0].bytes
		b.notes = b.notes[1:]
	}
	if len(b.notes) > 0 {
		if first := &b.notes[0]; first.after.Commit < sent.Commit {
			first.after, first.oldest = sent, sent.Time // It has more blocks than it needs, which does no harm.
		}
		return
	}
	b.notes, b.size = nil, 0
	if b.file == nil {
		b.file, _ = b.folder.open(backlogFile, os.O_TRUNC) // The disk may have room again.
	} else if b.file.Truncate(0) != nil {
		b.giveUpFile()
	}
}

// records returns the kept records that follow the commit sent, up to the commit limit and
// as many as fit an entry. It returns none if the first is not kept.
func (b *backlog) records(sent core.Mark, limit int64) (records []record, body []byte) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.notes) == 0 || !b.notes[0].after.Equal(sent) {
		return nil, nil
	}
	var size int64
	for _, n := range b.notes {
		if n.bytes == 0 || n.mark.Commit > limit || size+n.bytes > maxEntry || len(records) == maxEntryRecords {
			break
		}
		records, size = append(records, record{n.mark, n.bytes}), size+n.bytes
	}
	body = make([]byte, size)
	rest := body
	for _, n := range b.notes[:len(records)] {
		if n.read(b.file, rest[:n.bytes]) != nil {
			b.giveUpFile()
			return nil, nil
		}
		rest = rest[n.bytes:]
	}
	return records, body
}

// spans returns at least the blocks that came into use after the commit sent, and reports
// whether those are known.
func (b *backlog) spans(sent core.Mark) (spans []core.Span, known bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, n := range b.notes {
		spans = append(spans, n.spans...)
	}
	return coalesce(spans), len(b.notes) > 0 && b.notes[0].after.Equal(sent)
}

// isLong reports whether there is enough for a whole entry, so that waiting saves nothing.
func (b *backlog) isLong() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.kept >= maxEntry || len(b.notes) >= maxEntryRecords
}

// oldest returns the time of the first commit that is noted, if there is one.
func (b *backlog) oldest() time.Time {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.notes) == 0 {
		return time.Time{}
	}
	return b.notes[0].oldest
}

// oldestNoted is oldest for the file at path, which no sender has open.
func oldestNoted(path string, sent core.Mark) time.Time {
	file, err := os.Open(path)
	if err != nil {
		return time.Time{}
	}
	defer file.Close()
	for r := bufio.NewReader(file); ; {
		if n, _, ok := readNote(r); !ok {
			return time.Time{}
		} else if n.mark.Commit > sent.Commit {
			return n.oldest
		}
	}
}

// close leaves the file for the next owner, and notes nothing more in it.
func (b *backlog) close() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.file != nil {
		_ = b.file.Close() // A note that is lost shows as a gap.
	}
	b.file = nil
}
