package core

import (
	"io"
	"io/fs"
	"iter"
	"strings"

	"github.com/librfs/librfs/core/internal/record"
)

// maxTarget is the greatest length of a symbolic link's target, as on Linux.
const maxTarget = 4095

// Stat describes id.
func (tx *Tx) Stat(id ID) (Info, error) {
	d, err := tx.view.Load(record.ID(id))
	if err != nil {
		return Info{}, err
	}
	return infoOf(d), nil
}

// Lookup describes what name stands for in the directory dir.
func (tx *Tx) Lookup(dir ID, name string) (Info, error) {
	info, err := tx.lookup(dir, name)
	return info, named(name, err)
}

func (tx *Tx) lookup(dir ID, name string) (Info, error) {
	_, d, err := tx.view.Locate(record.ID(dir), name)
	if err != nil {
		return Info{}, err
	}
	d.Parent, d.Name = record.ID(dir), name
	return infoOf(d), nil
}

// Resolve describes what a path such as "PAYROLL/TAX.A" stands for. The empty
// path is the root. It follows no symbolic links.
func (tx *Tx) Resolve(path string) (Info, error) {
	info, err := tx.Stat(Root)
	for name := range strings.SplitSeq(tx.view.Moved.Undo(path), "/") {
		if err == nil && name != "" && name != "." {
			info, err = tx.lookup(info.ID, name)
		}
	}
	return info, named(path, err)
}

// Path returns a path of id for messages, with "LBID n" for any part of it that
// is not known.
func (tx *Tx) Path(id ID) string { return tx.view.Path(record.ID(id)) }

// List yields the entries of dir in the order of [CompareNames], starting after
// the given name, or at the first if that is empty. The loop may change dir. An
// error stands for entries that cannot be read, and the listing goes on.
func (tx *Tx) List(dir ID, after string) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		for e, err := range tx.view.List(record.ID(dir), after) {
			if !yield(Entry{Name: e.Name, ID: ID(e.ID), Type: e.Type}, err) {
				return
			}
		}
	}
}

// Reader returns the contents of a member, or the target of a symbolic link.
func (tx *Tx) Reader(id ID) (*io.SectionReader, error) {
	d, err := tx.view.Descriptor(record.ID(id))
	if err != nil {
		return nil, err
	}
	if d.IsDir() {
		return nil, named(d.Name, ErrIsDir)
	}
	return tx.view.Reader(d.Chain()), nil
}

// ReadLink returns the target of a symbolic link.
func (tx *Tx) ReadLink(id ID) (string, error) {
	d, err := tx.view.Descriptor(record.ID(id))
	if err != nil {
		return "", err
	}
	if d.Mode.Type() != fs.ModeSymlink {
		return "", named(d.Name, invalid("not a symbolic link"))
	}
	target, err := tx.view.ReadAll(d.Chain(), maxTarget)
	return string(target), named(d.Name, err)
}
