// Package member gives the members of a library the shape that a card-image
// librarian sees: records, and the attributes of a directory entry.
package member

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/cards"
)

const (
	// Attr holds a member's Attrs as words, such as "F 80 text data level=1.2".
	Attr = core.OwnAttrPrefix + cards.AttrName
	// TapeAttr holds the rest of the header that a member had on a backup tape.
	// It describes the contents, so it goes when they change.
	TapeAttr = core.OwnAttrPrefix + "tape"
)

// Attrs is what a librarian knows of a member beside its name and dates.
type Attrs = cards.Attrs

// Stored returns the attributes kept with id, and whether it has any.
func Stored(tx *core.Tx, id core.ID) (Attrs, bool, error) {
	value, err := tx.Attr(id, Attr)
	if errors.Is(err, core.ErrNoAttr) {
		return Attrs{}.Complete(), false, nil
	} else if err != nil {
		return Attrs{}, false, err
	}
	attrs, err := cards.ParseAttrs(string(value))
	if err != nil {
		return Attrs{}, true, fmt.Errorf("its attribute %s is %w", Attr, err)
	}
	return attrs, true, nil
}

// ReadAttrs returns the attributes of a member, and whether they are stored with
// it. Those of a plain file follow from its type and its first bytes.
func ReadAttrs(tx *core.Tx, info core.Info) (attrs Attrs, stored bool, err error) {
	attrs, stored, err = Stored(tx, info.ID)
	if err == nil && attrs.Binary && attrs.Format == 'F' && !attrs.HasRecords(info.Size) {
		// It is no longer the records that it was: a file has been written over them.
		var text bool
		text, err = HoldsLines(tx, info)
		attrs.Binary = !text || IsImage(info.Name)
	}
	if stored || err != nil {
		return attrs, stored, err
	}
	if IsImage(info.Name) {
		return cards.BinaryAttrs(info.Size), false, nil
	}
	src, err := tx.Reader(info.ID)
	if err != nil {
		return attrs, false, err
	}
	attrs, err = cards.Guess(src, info.Size)
	return attrs, false, err
}

// HoldsLines reports whether a member starts with lines of UTF-8, whatever its
// attributes say.
func HoldsLines(tx *core.Tx, info core.Info) (bool, error) {
	src, err := tx.Reader(info.ID)
	if err != nil {
		return false, err
	}
	head, err := io.ReadAll(io.NewSectionReader(src, 0, cards.HeadSize))
	return cards.IsLines(head), err
}

// WriteAttrs keeps attrs with id.
func WriteAttrs(tx *core.Tx, id core.ID, attrs Attrs) error {
	return tx.SetAttr(id, Attr, []byte(attrs.String()))
}

// IsImage reports whether name is that of a phase or a dump.
func IsImage(name string) bool {
	_, typ := core.SplitName(name)
	return strings.EqualFold(typ, "PHASE") || strings.EqualFold(typ, "DUMP")
}
