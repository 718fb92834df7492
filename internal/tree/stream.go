package tree

import (
	"bufio"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"time"
)

// errSourceFailed is what a decoded item's contents end in if its source failed.
var errSourceFailed = errors.New("the source could not be read")

// record is one step of a stream. An item with contents is followed by records of
// data, the last of which says how they end.
type record struct {
	Item      *Item
	Data      []byte
	Last      bool
	Withdrawn bool // the source failed, and the item is to be left out
	Leave     bool
	End       bool
}

// Encoder is a sink that writes a stream for [Decode], to pass a tree between two
// processes.
type Encoder struct {
	out     *bufio.Writer
	encoder *gob.Encoder
	buffer  []byte
}

// NewEncoder returns a sink on w.
func NewEncoder(w io.Writer) *Encoder {
	out := bufio.NewWriterSize(w, 2*chunkSize)
	return &Encoder{out, gob.NewEncoder(out), make([]byte, chunkSize)}
}

// Add implements [Sink].
func (e *Encoder) Add(item *Item, contents io.Reader) error {
	sent := *item
	// Gob cannot carry every zone offset, and the instant is all that counts.
	info := &sent.Info
	for _, t := range []*time.Time{&info.Created, &info.Modified, &info.Accessed, &info.Changed} {
		*t = t.UTC()
	}
	if err := e.encoder.Encode(record{Item: &sent}); err != nil || !item.HasContents() {
		return err
	}
	for {
		n, readErr := contents.Read(e.buffer)
		r := record{Data: e.buffer[:n], Last: readErr != nil, Withdrawn: readErr != nil && readErr != io.EOF}
		switch err := e.encoder.Encode(r); {
		case err != nil:
			return err
		case r.Withdrawn:
			return readErr
		case r.Last:
			return nil
		}
	}
}

// Leave implements [Sink].
func (e *Encoder) Leave() error { return e.encoder.Encode(record{Leave: true}) }

// Close marks the tree as complete.
func (e *Encoder) Close() error {
	return errors.Join(e.encoder.Encode(record{End: true}), e.out.Flush())
}

// Decode gives sink the tree in a stream. One that was not closed is an error.
func Decode(r io.Reader, sink Sink) error {
	d := decoder{decoder: gob.NewDecoder(r)}
	for {
		err := d.next()
		switch item := d.record.Item; {
		case err != nil || d.record.End:
			return err
		case d.record.Leave:
			err = sink.Leave()
		case item == nil:
			err = errors.New("the stream of files is malformed")
		case !item.HasContents():
			err = sink.Add(item, nil)
		default:
			err = sink.Add(item, &d)
			if errors.Is(err, errSourceFailed) {
				err = nil // The sink has kept nothing of the item, and the sender has reported it.
			}
		}
		if err != nil {
			return err
		}
	}
}

type decoder struct {
	decoder *gob.Decoder
	record  record
	unread  []byte
}

func (d *decoder) next() error {
	d.record = record{Data: d.record.Data[:0]}
	if err := d.decoder.Decode(&d.record); errors.Is(err, io.EOF) {
		return fmt.Errorf("the stream of files: %w", io.ErrUnexpectedEOF)
	} else if err != nil {
		return err
	}
	d.unread = d.record.Data
	return nil
}

// Read reads the contents of the present item.
func (d *decoder) Read(p []byte) (int, error) {
	for len(d.unread) == 0 {
		if d.record.Withdrawn {
			return 0, errSourceFailed
		}
		if d.record.Last {
			return 0, io.EOF
		}
		if err := d.next(); err != nil {
			return 0, err
		}
	}
	n := copy(p, d.unread)
	d.unread = d.unread[n:]
	return n, nil
}
