package member

import (
	"bufio"
	"errors"
	"io"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/cards"
)

// Store puts a member with new contents in dir. info gives its name, mode,
// owner and times. If info.ID is set, it is the member that is replaced, whose
// user attributes carry over.
func Store(tx *core.Tx, dir core.ID, info core.Info, attrs Attrs, content io.Reader) (core.Info, error) {
	var kept map[string][]byte
	if info.ID != 0 {
		var err error
		if kept, err = readAll(tx, info.ID); err != nil {
			return core.Info{}, err
		}
		delete(kept, Attr)
		delete(kept, TapeAttr)
	}
	head, content, err := peek(content)
	if err != nil && !errors.Is(err, io.EOF) {
		return core.Info{}, err
	}
	// Most members are plain text, and need no attribute to say so.
	plain := attrs.Complete() == Attrs{}.Complete() && !IsImage(info.Name) && cards.IsOrdinary(head)
	if info, err = tx.Put(dir, info.Name, info, content); err != nil {
		return core.Info{}, err
	}
	err = writeAll(tx, info.ID, kept)
	if err != nil || plain {
		return info, err
	}
	return info, WriteAttrs(tx, info.ID, attrs)
}

// peek returns the start of content, and a reader of all of it.
func peek(content io.Reader) (head []byte, all io.Reader, err error) {
	if c, ok := content.(*core.Compressed); ok { // Wrapped, it would be compressed again.
		head = make([]byte, min(c.Size(), cards.HeadSize))
		n, err := c.ReadAt(head, 0)
		return head[:n], c, err
	}
	buffered := bufio.NewReaderSize(content, cards.HeadSize)
	head, err = buffered.Peek(cards.HeadSize)
	return head, buffered, err
}

func readAll(tx *core.Tx, id core.ID) (map[string][]byte, error) {
	names, err := tx.Attrs(id)
	values := make(map[string][]byte, len(names))
	for _, name := range names {
		if err == nil {
			values[name], err = tx.Attr(id, name)
		}
	}
	return values, err
}

func writeAll(tx *core.Tx, id core.ID, values map[string][]byte) error {
	for name, value := range values {
		if err := tx.SetAttr(id, name, value); err != nil {
			return err
		}
	}
	return nil
}
