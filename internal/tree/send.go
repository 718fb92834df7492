package tree

import (
	"fmt"
	"io"
	"io/fs"

	"github.com/librfs/librfs/core"
)

// Send gives sink the one member or directory of tx that info describes, with all its
// attributes. Unlike a [Reader] it goes by ID, and looks up no path.
func Send(tx *core.Tx, info core.Info, sink Sink) error {
	attrs, err := attrsByID(tx, info.ID)
	if err != nil {
		return fmt.Errorf("%s: %w", info.Name, err)
	}
	item := &Item{Info: info, Attrs: attrs}
	var contents io.Reader
	switch info.Mode.Type() {
	case 0:
		contents, err = tx.Reader(info.ID)
	case fs.ModeSymlink:
		item.Target, err = tx.ReadLink(info.ID)
	}
	if err != nil {
		return err
	}
	return sink.Add(item, contents)
}

func attrsByID(tx *core.Tx, id core.ID) (map[string][]byte, error) {
	names, err := tx.Attrs(id)
	if err != nil || len(names) == 0 {
		return nil, err
	}
	attrs := make(map[string][]byte, len(names))
	for _, name := range names {
		attrs[name], err = tx.Attr(id, name)
		if err != nil {
			return nil, err
		}
	}
	return attrs, nil
}
