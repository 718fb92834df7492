package core

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"slices"
	"strings"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/index"
)

// maxTarget is the greatest length of a symbolic link's target, as on Linux.
const maxTarget = 4095

// stored returns the descriptor of id as it is stored.
func (tx *Tx) stored(id ID) (*descriptor, error) {
	e, err := tx.lib.trees.Get(tx.state.descriptors, idKey(id))
	if err != nil {
		return nil, err
	} else if e == nil {
		return nil, ErrStale
	}
	return decodeDescriptor(e)
}

// load returns the descriptor of id. Becoming an orphan does not rewrite a
// descriptor, so that deleting needs little space.
func (tx *Tx) load(id ID) (*descriptor, error) {
	d, err := tx.stored(id)
	if err != nil || tx.state.orphans.Root.IsZero() {
		return d, err
	}
	// Losing the list of orphans must not make every member unreadable.
	if orphan, err := tx.lib.trees.Get(tx.state.orphans, idKey(id)); orphan != nil {
		d.Links = 0
	} else if err != nil && !errors.Is(err, ErrDamaged) {
		return nil, err
	}
	return d, nil
}

func (tx *Tx) loadDir(id ID) (*descriptor, error) {
	d, err := tx.load(id)
	switch {
	case err != nil:
		return nil, err
	case !d.IsDir():
		return nil, ErrNotDir
	case d.Links == 0:
		return nil, fs.ErrNotExist
	}
	return d, nil
}

// find returns the descriptor that name has in dir, or nil.
func (tx *Tx) find(dir *descriptor, name string) (*descriptor, error) {
	if err := checkName(name); err != nil {
		return nil, err
	}
	e, err := tx.lib.trees.Get(dir.index(), nameKey(name))
	if e == nil {
		return nil, err
	}
	entry, err := decodeEntry(e)
	if err != nil {
		return nil, err
	}
	d, err := tx.stored(entry.ID)
	switch {
	case errors.Is(err, ErrStale):
		return nil, block.Damaged("LBID %d has no descriptor", entry.ID)
	case err == nil && (d.Mode.Type() != entry.Type || d.IsDir() && (d.Parent != dir.ID || d.Name != name)):
		// A directory has one name, so no way down can lead in a circle.
		return nil, block.Damaged("LBID %d is not what its directory says", entry.ID)
	}
	return d, err
}

// locate returns a directory, and the descriptor that name has in it.
func (tx *Tx) locate(dir ID, name string) (parent, d *descriptor, err error) {
	if parent, err = tx.loadDir(dir); err != nil {
		return nil, nil, err
	}
	if d, err = tx.find(parent, name); d == nil && err == nil {
		err = fs.ErrNotExist
	}
	return parent, d, err
}

// Stat describes id.
func (tx *Tx) Stat(id ID) (Info, error) {
	d, err := tx.load(id)
	if err != nil {
		return Info{}, err
	}
	return d.Info, nil
}

// Lookup describes what name stands for in the directory dir.
func (tx *Tx) Lookup(dir ID, name string) (Info, error) {
	info, err := tx.lookup(dir, name)
	return info, named(name, err)
}

func (tx *Tx) lookup(dir ID, name string) (Info, error) {
	_, d, err := tx.locate(dir, name)
	if err != nil {
		return Info{}, err
	}
	d.Parent, d.Name = dir, name
	return d.Info, nil
}

// Resolve describes what a path such as "PAYROLL/TAX.A" stands for. The empty
// path is the root. It follows no symbolic links.
func (tx *Tx) Resolve(path string) (Info, error) {
	info, err := tx.Stat(Root)
	for name := range strings.SplitSeq(path, "/") {
		if err == nil && name != "" && name != "." {
			info, err = tx.lookup(info.ID, name)
		}
	}
	return info, named(path, err)
}

// ancestors yields d and then each directory above it, up to the root.
func (tx *Tx) ancestors(d *descriptor) iter.Seq2[*descriptor, error] {
	return func(yield func(*descriptor, error) bool) {
		for steps := int64(0); yield(d, nil) && d.ID != Root; steps++ {
			var err error
			if d, err = tx.stored(d.Parent); steps > min(tx.state.Directories, 1<<20) {
				err = block.Damaged("directories contain each other")
			}
			if err != nil {
				yield(nil, err)
				return
			}
		}
	}
}

// Path returns a path of id for messages, with "LBID n" for any part of it that
// is not known.
func (tx *Tx) Path(id ID) string {
	d, err := tx.stored(id)
	if err != nil {
		return fmt.Sprintf("LBID %d", id)
	}
	var names []string
	for d, err := range tx.ancestors(d) {
		if err == nil && d.ID == Root {
			break
		} else if err != nil || d.Name == "" {
			names = append(names, fmt.Sprintf("LBID %d", id))
			break
		}
		names, id = append(names, d.Name), d.Parent
	}
	slices.Reverse(names)
	return strings.Join(names, "/")
}

// List yields the entries of dir in the order of [CompareNames], starting after
// the given name, or at the first if that is empty. The loop may change dir. An
// error stands for entries that cannot be read, and the listing goes on.
func (tx *Tx) List(dir ID, after string) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		from := ""
		if after != "" {
			from = nameKey(after) + "\x00"
		}
		var cursor *index.Cursor
		for edits, last := -1, (*index.Entry)(nil); ; {
			if edits != tx.edits {
				d, err := tx.loadDir(dir)
				if err != nil {
					yield(Entry{}, err)
					return
				}
				if last != nil {
					from = last.Key + "\x00"
				}
				cursor, edits = tx.lib.trees.Seek(d.index(), from), tx.edits
			}
			e, err := cursor.Next()
			var entry Entry
			if e != nil {
				last = e
				entry, err = decodeNamedEntry(e)
			}
			if e == nil && err == nil || !yield(entry, err) {
				return
			}
		}
	}
}

type chainReader struct {
	chains *chain.Store
	chain  chain.Chain
}

func (r chainReader) ReadAt(p []byte, off int64) (int, error) {
	return r.chains.ReadAt(r.chain, p, off)
}

func (tx *Tx) reader(c chain.Chain) *io.SectionReader {
	return io.NewSectionReader(chainReader{tx.lib.chains, c}, 0, c.Size)
}

// Reader returns the contents of a member, or the target of a symbolic link.
func (tx *Tx) Reader(id ID) (*io.SectionReader, error) {
	d, err := tx.stored(id)
	if err != nil {
		return nil, err
	} else if d.IsDir() {
		return nil, named(d.Name, ErrIsDir)
	}
	return tx.reader(d.chain()), nil
}

// readAll returns the bytes of a chain that may have at most limit.
func (tx *Tx) readAll(c chain.Chain, limit int64) ([]byte, error) {
	if c.Size > limit {
		return nil, block.Damaged("LBID %d is %d bytes, where at most %d can be", c.Owner, c.Size, limit)
	}
	data := make([]byte, c.Size)
	_, err := tx.lib.chains.ReadAt(c, data, 0)
	return data, err
}

// ReadLink returns the target of a symbolic link.
func (tx *Tx) ReadLink(id ID) (string, error) {
	d, err := tx.stored(id)
	if err != nil {
		return "", err
	} else if d.Mode.Type() != fs.ModeSymlink {
		return "", named(d.Name, invalid("not a symbolic link"))
	}
	target, err := tx.readAll(d.chain(), maxTarget)
	return string(target), named(d.Name, err)
}
