package journal

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/header"
)

// A journal is a folder. A closed segment is named for its first and last commit
// and never changes. The one that is being written is named for its first.
var segmentName = regexp.MustCompile(`^([0-9]{12,18})(?:-([0-9]{12,18})\.journal|\.open)$`)

// File is a segment in a journal's folder.
type File struct {
	Path        string
	First, Last int64 // Last is 0 while it is open
}

func closedPath(dir string, first, last int64) string {
	return filepath.Join(dir, fmt.Sprintf("%012d-%012d.journal", first, last))
}

// List returns the segments in dir by their first commit, and the shorter first.
func List(dir string) (files []File, err error) {
	entries, err := os.ReadDir(dir)
	for _, e := range entries {
		if match := segmentName.FindStringSubmatch(e.Name()); match != nil {
			f := File{Path: filepath.Join(dir, e.Name())}
			f.First, _ = strconv.ParseInt(match[1], 10, 64)
			f.Last, _ = strconv.ParseInt(match[2], 10, 64)
			files = append(files, f)
		}
	}
	slices.SortFunc(files, func(a, b File) int {
		return cmp.Or(cmp.Compare(a.First, b.First), cmp.Compare(a.Last, b.Last))
	})
	return files, err
}

// Record is where a record lies in a segment.
type Record struct {
	Offset, End int64
	First, Last header.Header
}

// Reader is a segment that is open for reading.
type Reader struct {
	File
	file *os.File

	// Torn is set by Records if the open segment ends in an unfinished record.
	Torn bool
}

// Open opens a segment. If the open one was closed meanwhile, it finds that.
func (f File) Open() (*Reader, error) {
	file, err := os.Open(f.Path)
	if errors.Is(err, os.ErrNotExist) && f.Last == 0 {
		files, _ := List(filepath.Dir(f.Path))
		closedAs := func(other File) bool { return other.First == f.First && other.Last != 0 }
		if i := slices.IndexFunc(files, closedAs); i >= 0 {
			return files[i].Open()
		}
	}
	return &Reader{File: f, file: file}, err
}

// Close closes the segment.
func (r *Reader) Close() error { return r.file.Close() }

// Records verifies the segment, and calls fn for each record that is whole.
func (r *Reader) Records(fn func(Record) error) error {
	stat, err := r.file.Stat()
	if err != nil {
		return err
	}
	record, last := Record{Offset: int64(startSize)}, r.First-1
	d, err := NewDecoder(io.NewSectionReader(r.file, 0, stat.Size()), Segment)
	for err == nil {
		var f Frame
		f, err = d.Next()
		switch {
		case err != nil || f.Blocks != nil:
		case f.Summary == nil:
			record.End = d.Whole
			if record.First.Commit != last+1 {
				damage := block.Damaged("commit %d stands where %d should", record.First.Commit, last+1)
				return fmt.Errorf("%s: %w", r.Path, damage)
			}
			if err := fn(record); err != nil {
				return err
			}
			record, last = Record{Offset: d.Whole}, record.Last.Commit
		case record.First.Commit == 0:
			record.First, record.Last = f.Summary.Header, f.Summary.Header
		default:
			record.Last = f.Summary.Header
		}
	}
	switch {
	case errors.Is(err, io.EOF) && (r.Last == 0 || r.Last == last):
		return nil
	case errors.Is(err, io.EOF):
		err = block.Damaged("it ends at commit %d", last)
	case r.Last == 0 && errors.Is(err, block.ErrDamaged) && !r.hasCommitAfter(record.Offset, stat.Size(), last+1):
		r.Torn = true
		return nil
	}
	return fmt.Errorf("%s: %w", r.Path, err)
}

// hasCommitAfter reports whether a record of a later commit starts in [from, to).
// A record is synced before the next is begun, so a power cut spoils only the last.
func (r *Reader) hasCommitAfter(from, to, commit int64) bool {
	mark, buffer := []byte(frameMark+string(summaryType)), make([]byte, 1<<20)
	for ; from < to; from += int64(len(buffer) - len(mark)) {
		n, _ := r.file.ReadAt(buffer[:min(int64(len(buffer)), to-from)], from)
		for at := 0; ; at++ {
			i := bytes.Index(buffer[at:n], mark)
			at += i
			if i < 0 {
				break
			}
			if f, err := r.decoder(from+int64(at), to).Next(); err == nil && f.Summary.Commit > commit {
				return true
			}
		}
	}
	return false
}

func (r *Reader) decoder(from, to int64) *Decoder {
	return resume(io.NewSectionReader(r.file, from, to-from), from)
}

// Frames calls fn for the summaries of a record and, if blocks is set, the blocks.
func (r *Reader) Frames(record Record, blocks bool, fn func(Frame) error) error {
	for d := r.decoder(record.Offset, record.End); ; {
		f, err := d.Next()
		if err != nil {
			return fmt.Errorf("%s: %w", r.Path, err)
		}
		if f.Summary == nil && (f.Blocks == nil || !blocks) {
			return nil
		}
		if err := fn(f); err != nil {
			return err
		}
	}
}

// lastHeader returns the header at the end of a closed segment.
func (f File) lastHeader() (h header.Header, err error) {
	file, err := os.Open(f.Path)
	if err != nil {
		return h, err
	}
	defer file.Close()
	b := make([]byte, header.Size)
	if _, err = file.Seek(-header.Size, io.SeekEnd); err == nil {
		_, err = io.ReadFull(file, b)
	}
	if err == nil {
		h, err = header.Decode(b)
	}
	if err != nil || h.Commit != f.Last {
		return h, fmt.Errorf("%s: %w", f.Path, block.Damaged("its end is not that of commit %d", f.Last))
	}
	return h, nil
}
