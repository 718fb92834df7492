package tape

import (
	"archive/zip"
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/klauspost/compress/gzip"

	"github.com/librfs/librfs/internal/aws"
	"github.com/librfs/librfs/internal/printable"
)

const (
	headSize   = 4096 // enough of a file to tell what it is
	bufferSize = 128 << 10
)

// A source is a file that holds one volume, or several in a zip archive.
type source struct {
	name     string // safe to print
	file     File
	inPlace  bool  // it may be read again later
	size     int64 // -1 for a pipe
	modified time.Time
	meter    *meter
}

// A volume is one AWS or HET stream.
type volume struct {
	name     string
	r        io.Reader
	file     File // nil unless its blocks can be read there again
	archived bool // it comes out of a gzip or zip file
	meter    *meter
}

func openSource(name string, opt Options, m *meter) (*source, error) {
	if opt.OpenFile == nil {
		opt.OpenFile = func(name string) (File, error) { return os.Open(name) }
	}
	f, err := opt.OpenFile(name)
	if err != nil {
		return nil, err
	}
	info, err := f.Stat()
	if err == nil && info.IsDir() {
		err = fmt.Errorf("%s: %w: it is a folder", printable.String(name), ErrNoBackup)
	}
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	s := &source{name: printable.String(name), file: f, size: -1, modified: info.ModTime(), meter: m}
	if info.Mode().IsRegular() {
		s.size, s.inPlace = info.Size(), !opt.Copy
		m.total += s.size
	} else {
		m.endless = true
	}
	return s, nil
}

func (s *source) Read(p []byte) (int, error) {
	n, err := s.file.Read(p)
	return n, s.meter.add(n, err)
}

func (s *source) ReadAt(p []byte, off int64) (int, error) {
	n, err := s.file.ReadAt(p, off)
	return n, s.meter.add(n, err)
}

// eachVolume calls visit with each tape in the file.
func (s *source) eachVolume(visit func(*volume) error) error {
	r, head, err := peek(s)
	if err != nil {
		return err
	}
	v := &volume{name: s.name, r: r, meter: s.meter}
	switch {
	case aws.Sniff(head):
		if s.inPlace {
			v.file = s.file
		}
	case bytes.HasPrefix(head, []byte("PK\x03\x04")):
		return s.eachZipped(visit)
	case bytes.HasPrefix(head, []byte("\x1f\x8b")):
		v.archived = true
		z, err := gzip.NewReader(r)
		if err == nil {
			v.r, head, err = peek(z)
		}
		if !aws.Sniff(head) {
			if err != nil {
				return fmt.Errorf("damaged gzip file: %w", err)
			}
			return noBackup("a gzip file that holds " + describeFile(head))
		}
	default:
		return noBackup(describeFile(head))
	}
	return visit(v)
}

func (s *source) eachZipped(visit func(*volume) error) error {
	if s.size < 0 {
		return errors.New("a zip file cannot be read from a pipe: save it first")
	}
	archive, err := zip.NewReader(&readAhead{r: s}, s.size)
	if err != nil && !errors.Is(err, zip.ErrInsecurePath) { // its names are never used as paths
		return fmt.Errorf("damaged zip file: %w", err)
	}
	if len(archive.File) > maxZipEntries {
		return fmt.Errorf("%w: a zip file may have %d entries", ErrLimit, maxZipEntries)
	}
	slices.SortStableFunc(archive.File, func(a, b *zip.File) int { return compareNumbered(a.Name, b.Name) })
	found := false
	for _, entry := range archive.File {
		isTape, err := s.visitZipped(entry, visit)
		if err != nil {
			return fmt.Errorf("%s: %w", printable.String(entry.Name), err)
		}
		found = found || isTape
	}
	if !found {
		return noBackup("a zip file with no AWS or HET file in it")
	}
	return nil
}

func (s *source) visitZipped(entry *zip.File, visit func(*volume) error) (isTape bool, err error) {
	if entry.Flags&1 != 0 {
		return false, errors.New("it is encrypted: unpack the zip file first")
	}
	data, err := entry.Open()
	if err != nil {
		return false, fmt.Errorf("%w: unpack the zip file first", err)
	}
	defer data.Close()
	r, head, err := peek(data)
	if !aws.Sniff(head) {
		return false, err
	}
	name := s.name + ": " + printable.String(entry.Name)
	return true, visit(&volume{name: name, r: r, archived: true, meter: s.meter})
}

// compareNumbered orders names so that VOL2 comes before VOL10.
func compareNumbered(a, b string) int {
	const digits = "0123456789"
	i := 0
	for i < len(a) && i < len(b) && a[i] == b[i] {
		i++
	}
	run := func(s string) int { return len(s) - len(strings.TrimLeft(s, digits)) }
	if m, n := run(a[i:]), run(b[i:]); m != n {
		return m - n
	}
	return strings.Compare(a, b)
}

// peek returns the first bytes of r, and a reader of all of it. That reader
// meets any error again.
func peek(r io.Reader) (io.Reader, []byte, error) {
	buffered := bufio.NewReaderSize(&stickyReader{r: r}, bufferSize)
	head, err := buffered.Peek(headSize)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return buffered, head, err
}

// A readAhead turns the small reads of package zip into large ones.
type readAhead struct {
	r      io.ReaderAt
	buffer []byte
	offset int64
}

func (a *readAhead) ReadAt(p []byte, off int64) (int, error) {
	if off < a.offset || off > a.offset+int64(len(a.buffer)-len(p)) {
		a.buffer = slices.Grow(a.buffer[:0], max(len(p), bufferSize))
		n, err := a.r.ReadAt(a.buffer[:cap(a.buffer)], off)
		a.buffer, a.offset = a.buffer[:n], off
		if n < len(p) {
			return copy(p, a.buffer), err
		}
	}
	return copy(p, a.buffer[off-a.offset:]), nil
}

// A stickyReader repeats its first error, which bufio reports only once.
type stickyReader struct {
	r   io.Reader
	err error
}

func (s *stickyReader) Read(p []byte) (n int, err error) {
	if s.err == nil {
		n, s.err = s.r.Read(p)
	}
	return n, s.err
}

// A meter counts the bytes read from a tape's files.
type meter struct {
	ctx         context.Context
	report      func(done, total int64)
	done, total int64
	endless     bool // total is unknown
}

// add counts n bytes and passes err on, unless the context is done.
func (m *meter) add(n int, err error) error {
	m.done += int64(n)
	switch {
	case m.report == nil:
	case m.endless:
		m.report(m.done, 0)
	default:
		m.report(min(m.done, m.total), m.total)
	}
	if m.ctx.Err() != nil {
		return m.ctx.Err()
	}
	return err
}

func (m *meter) finish() {
	if m.report != nil && !m.endless {
		m.report(m.total, m.total)
	}
}
