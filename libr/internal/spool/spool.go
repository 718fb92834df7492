// Package spool holds data on its way into or out of a library, so that no
// transaction waits for a slow reader or writer.
package spool

import (
	"bytes"
	"fmt"
	"io"
)

const (
	// inMemory is how much a Spool holds before it turns to a file.
	inMemory = 2 << 20
	// memoryLimit is how much a Spool that can have no file holds at all.
	memoryLimit = 256 << 20
)

// A File is scratch space that is gone once it is closed.
type File interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
}

// A Spool is a buffer that overflows into a File. After a failed write, every
// write fails until Truncate, so a caller may check once, with Err.
type Spool struct {
	temp    func() (File, error)
	file    File
	spilled int64 // the first bytes, which are in file
	tail    []byte
	err     error
}

// New returns an empty Spool. temp may be nil.
func New(temp func() (File, error)) *Spool { return &Spool{temp: temp} }

// Len returns the number of bytes held.
func (s *Spool) Len() int64 { return s.spilled + int64(len(s.tail)) }

// Err returns the error of the first write that failed.
func (s *Spool) Err() error { return s.err }

func (s *Spool) Write(p []byte) (int, error) {
	if s.err == nil && len(s.tail)+len(p) > inMemory {
		s.err = s.spill(len(p))
	}
	if s.err != nil {
		return 0, s.err
	}
	s.tail = append(s.tail, p...)
	return len(p), nil
}

// WriteLine appends text and a line feed. A failure shows in Err.
func (s *Spool) WriteLine(text string) {
	_, _ = s.Write([]byte(text))
	_, _ = s.Write([]byte{'\n'})
}

func (s *Spool) spill(more int) error {
	if s.temp == nil {
		if len(s.tail)+more > memoryLimit {
			return fmt.Errorf("more than %d MiB to hold, and no scratch file to hold it in", memoryLimit>>20)
		}
		return nil
	}
	if s.file == nil {
		file, err := s.temp()
		if err != nil {
			return fmt.Errorf("create a scratch file: %w", err)
		}
		s.file = file
	}
	if _, err := s.file.WriteAt(s.tail, s.spilled); err != nil {
		return fmt.Errorf("write a scratch file: %w", err)
	}
	s.spilled += int64(len(s.tail))
	s.tail = s.tail[:0]
	return nil
}

// Truncate keeps the first n bytes, and forgets a failed write.
func (s *Spool) Truncate(n int64) {
	s.spilled = min(s.spilled, n)
	s.tail = s.tail[:n-s.spilled]
	s.err = nil
}

// Reader returns a reader of what is held, valid until the next change.
func (s *Spool) Reader() io.Reader {
	if s.spilled == 0 {
		return bytes.NewReader(s.tail)
	}
	return io.MultiReader(io.NewSectionReader(s.file, 0, s.spilled), bytes.NewReader(s.tail))
}

// Drain writes what is held to w, and empties the Spool.
func (s *Spool) Drain(w io.Writer) error {
	failed := s.err
	_, err := io.Copy(w, s.Reader())
	s.Truncate(0)
	if err != nil {
		return err
	}
	return failed
}

// Close empties the Spool and gives up its file.
func (s *Spool) Close() {
	if s.file != nil {
		_ = s.file.Close() // nothing in it is wanted any more
	}
	*s = Spool{temp: s.temp}
}
