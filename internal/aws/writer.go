package aws

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
)

// A Writer writes each block as one uncompressed chunk. After an error it
// writes nothing more, and Err and Flush return that error.
type Writer struct {
	w        *bufio.Writer
	previous int
	offset   int64
	marks    int
	err      error
}

// NewWriter returns a Writer to w, which must be empty or end in a tapemark.
func NewWriter(w io.Writer) *Writer { return &Writer{w: bufio.NewWriterSize(w, 1<<18)} }

// Block writes a block of 1 to MaxBlock bytes.
func (w *Writer) Block(data []byte) {
	if w.err == nil && (len(data) == 0 || len(data) > MaxBlock) {
		w.err = fmt.Errorf("a tape block cannot have %d bytes", len(data))
	}
	w.chunk(flagFirst|flagLast, data)
}

// Mark writes a tapemark.
func (w *Writer) Mark() {
	w.chunk(flagMark, nil)
	w.marks++
}

func (w *Writer) chunk(flags byte, data []byte) {
	if w.err != nil {
		return
	}
	header := [HeaderSize]byte{4: flags}
	binary.LittleEndian.PutUint16(header[0:], uint16(len(data)))
	binary.LittleEndian.PutUint16(header[2:], uint16(w.previous))
	_, w.err = w.w.Write(header[:])
	if w.err == nil {
		_, w.err = w.w.Write(data)
	}
	w.previous = len(data)
	w.offset += int64(HeaderSize + len(data))
}

// Copy writes bytes of another tape as they are. All that is copied must end in
// a tapemark, and is not counted by Offset or Marks.
func (w *Writer) Copy(p []byte) {
	if w.err == nil {
		_, w.err = w.w.Write(p)
	}
}

// Offset returns where the next block will start.
func (w *Writer) Offset() int64 { return w.offset }

// Marks returns the number of tapemarks written.
func (w *Writer) Marks() int { return w.marks }

// Err returns the first error met.
func (w *Writer) Err() error { return w.err }

// Flush writes out what is buffered.
func (w *Writer) Flush() error {
	if w.err == nil {
		w.err = w.w.Flush()
	}
	return w.err
}
