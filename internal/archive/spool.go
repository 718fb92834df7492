package archive

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/librfs/librfs/internal/mvs/dataset"
)

const chunkSize = 128 << 10

// A spool is a temporary file for what cannot be read in place.
type spool struct {
	file  *os.File // nil until something is added
	named bool     // It could not be removed while open, as on Windows.
	size  int64
	limit int64
}

func (s *spool) create() (err error) {
	const pattern = "librfs-archive-"
	if os.Getenv("TMPDIR") == "" {
		s.file, _ = os.CreateTemp("/var/tmp", pattern) // /tmp is often held in memory.
	}
	if s.file == nil {
		if s.file, err = os.CreateTemp("", pattern); err != nil {
			return err
		}
	}
	s.named = os.Remove(s.file.Name()) != nil
	return nil
}

// add copies r to the end of the spool. If r fails, it returns what there was
// along with that error.
func (s *spool) add(r io.Reader, step func(done, total int64) error) (*io.SectionReader, error) {
	if s.file == nil {
		if err := s.create(); err != nil {
			return nil, spoolError(err)
		}
	}
	start := s.size
	var chunk bytes.Buffer
	for {
		chunk.Reset()
		n, readErr := chunk.ReadFrom(io.LimitReader(r, chunkSize))
		if s.size+n > s.limit {
			return nil, fmt.Errorf("%w: it unpacks to more than %d bytes", dataset.ErrLimit, s.limit)
		}
		if err := s.write(chunk.Bytes()); err != nil {
			return nil, spoolError(err)
		}
		if err := step(s.size-start, 0); err != nil {
			return nil, err
		}
		if readErr != nil || n < chunkSize {
			if err := s.file.Truncate(s.size); err != nil {
				return nil, spoolError(err)
			}
			return io.NewSectionReader(s.file, start, s.size-start), readErr
		}
	}
}

// write leaves a hole for zeros, which most of a plain disk image is.
func (s *spool) write(chunk []byte) (err error) {
	if bytes.Count(chunk, []byte{0}) < len(chunk) {
		_, err = s.file.WriteAt(chunk, s.size)
	}
	s.size += int64(len(chunk))
	return err
}

func spoolError(err error) error {
	return fmt.Errorf("writing a temporary file (set TMPDIR to put it elsewhere): %w", err)
}

func (s *spool) Close() error {
	if s.file == nil {
		return nil
	}
	err := s.file.Close()
	if s.named {
		err = errors.Join(err, os.Remove(s.file.Name()))
	}
	return err
}
