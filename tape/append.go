package tape

import (
	"errors"
	"fmt"
	"io"

	"github.com/librfs/librfs/internal/aws"
	"github.com/librfs/librfs/tape/internal/layout"
)

// ErrNoTape is wrapped by the error of [Append] for a file that is not a tape.
var ErrNoTape = errors.New("it is not an AWS or HET tape")

// proofBlocks sound blocks show a file to be a tape, if a damaged one. Another
// kind of file can begin like one block by chance, but not like several.
const proofBlocks = 4

// Append copies the tape old to w up to a position, which counts tapemarks, and
// returns a Writer that goes on from there. What follows the position is left
// out, as it would be lost on a real tape. The volume serial is kept even at
// position 0. An empty old is a blank tape.
func Append(w io.Writer, old io.Reader, position int) (*Writer, error) {
	buffered, head, err := peek(old)
	if err != nil {
		return nil, err
	}
	if len(head) > 0 && !aws.Sniff(head) {
		return nil, fmt.Errorf("%w, but appears to be %s", ErrNoTape, describeFile(head))
	}
	writer := NewWriter(w)
	kept := &gate{w: writer.out}
	r := aws.NewReader(io.TeeReader(buffered, kept))
	for blocks := 0; blocks < proofBlocks || writer.marks < position; blocks++ {
		kept.open = writer.marks < position
		b, err := r.Next()
		label := layout.Label(b.Data)
		switch {
		case writer.out.Err() != nil:
			return nil, writer.out.Err()
		case errors.Is(err, io.EOF) && !kept.open:
			return writer, nil
		case errors.Is(err, io.EOF):
			return nil, fmt.Errorf("cannot write after tapemark %d: the tape has %d", position, writer.marks)
		case err != nil && blocks < proofBlocks:
			return nil, fmt.Errorf("%w: offset %d: %w", ErrNoTape, b.Offset, err)
		case err != nil:
			return nil, fmt.Errorf("offset %d: %w", b.Offset, err)
		case blocks == 0 && label.Is("VOL1"):
			writer.serial = label.Serial()
		case kept.open && label.Is("EOF1"):
			writer.label.Number++
		case kept.open && b.Mark:
			writer.marks++
		}
	}
	return writer, nil
}

// A gate passes chunks on to a tape while it is open, and else drops them.
type gate struct {
	w    *aws.Writer
	open bool
}

func (g *gate) Write(p []byte) (int, error) {
	if g.open {
		g.w.Copy(p)
	}
	return len(p), nil
}
