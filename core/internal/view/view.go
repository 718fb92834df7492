// Package view reads one state of a library: descriptors, directories, attributes,
// contents, settings and checkpoints. It changes nothing.
package view

import (
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/buffer"
	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/errs"
	"github.com/librfs/librfs/core/internal/header"
	"github.com/librfs/librfs/core/internal/index"
	"github.com/librfs/librfs/core/internal/policy"
	"github.com/librfs/librfs/core/internal/record"
)

// View reads one state. It takes no lock on that: the caller keeps the blocks of the
// state from being reused.
type View struct {
	Trees  *index.Reader
	Chains *chain.Store
	State  *State

	// Edits counts the changes to State, which only a write transaction makes. It
	// tells a listing that it must find its place anew.
	Edits int

	// Moved has one directory show under another path, in Resolve, Path and Paths.
	Moved Move
}

// Of returns a view of another state of the same library.
func (v *View) Of(s *State) *View { return &View{Trees: v.Trees, Chains: v.Chains, State: s} }

// Descriptor returns the descriptor of id as it is stored, or errs.ErrStale.
func (v *View) Descriptor(id record.ID) (*record.Descriptor, error) {
	e, err := v.Trees.Get(v.State.Descriptors, record.IDKey(id))
	if err != nil {
		return nil, err
	}
	if e == nil {
		return nil, errs.ErrStale
	}
	return record.DecodeDescriptor(e)
}

// Load is Descriptor, with no links for an orphan. Becoming an orphan does not
// rewrite a descriptor, so that deleting needs little space.
func (v *View) Load(id record.ID) (*record.Descriptor, error) {
	d, err := v.Descriptor(id)
	if err != nil || v.State.Orphans.Root.IsZero() {
		return d, err
	}
	// Losing the list of orphans must not make every member unreadable.
	if orphan, err := v.Trees.Get(v.State.Orphans, record.IDKey(id)); orphan != nil {
		d.Links = 0
	} else if err != nil && !errors.Is(err, block.ErrDamaged) {
		return nil, err
	}
	return d, nil
}

// LoadDir returns the descriptor of a directory that is not deleted.
func (v *View) LoadDir(id record.ID) (*record.Descriptor, error) {
	d, err := v.Load(id)
	switch {
	case err != nil:
		return nil, err
	case !d.IsDir():
		return nil, errs.ErrNotDir
	case d.Links == 0:
		return nil, fs.ErrNotExist
	}
	return d, nil
}

// Find returns the descriptor that name has in dir, or nil.
func (v *View) Find(dir *record.Descriptor, name string) (*record.Descriptor, error) {
	if err := record.CheckName(name); err != nil {
		return nil, err
	}
	e, err := v.Trees.Get(dir.Index(), record.NameKey(name))
	if e == nil {
		return nil, err
	}
	entry, err := record.DecodeDirTarget(e)
	if err != nil {
		return nil, err
	}
	d, err := v.Descriptor(entry.ID)
	switch {
	case errors.Is(err, errs.ErrStale):
		return nil, block.Damaged("LBID %d has no descriptor", entry.ID)
	case err == nil && (d.Mode.Type() != entry.Type || d.IsDir() && (d.Parent != dir.ID || d.Name != name)):
		// A directory has one name, so no way down can lead in a circle.
		return nil, block.Damaged("LBID %d is not what its directory says", entry.ID)
	}
	return d, err
}

// Locate returns a directory, and the descriptor that name has in it.
func (v *View) Locate(dir record.ID, name string) (parent, d *record.Descriptor, err error) {
	if parent, err = v.LoadDir(dir); err != nil {
		return nil, nil, err
	}
	d, err = v.Find(parent, name)
	if d == nil && err == nil {
		err = fs.ErrNotExist
	}
	return parent, d, err
}

// Resolve returns the descriptor at a path, or nil if there is none. It follows no links.
func (v *View) Resolve(path string) (*record.Descriptor, error) {
	d, err := v.Descriptor(record.Root)
	for name := range strings.SplitSeq(v.Moved.Undo(path), "/") {
		switch {
		case name == "" || name == ".":
		case d == nil || !d.IsDir():
			return nil, err
		default:
			d, err = v.Find(d, name)
		}
	}
	return d, err
}

// Paths returns every path of d.
func (v *View) Paths(d *record.Descriptor) ([]string, error) {
	paths := []string{v.Path(d.ID)}
	if d.IsDir() || d.Links < 2 {
		return paths, nil
	}
	for e, err := range v.Trees.Range(v.State.Descriptors, record.LinksKey(d.ID), record.AttrsKey(d.ID)) {
		if err != nil {
			return nil, err
		}
		if parent, name, ok := record.SplitLinkKey(e.Key); ok {
			paths = append(paths, record.JoinPath(v.Path(parent), name))
		}
	}
	return paths, nil
}

// IsLink reports whether e records a name that id has.
func (v *View) IsLink(id record.ID, e *index.Entry) bool {
	parent, name, ok := record.SplitLinkKey(e.Key)
	_, d, err := v.Locate(parent, name)
	return ok && err == nil && d.ID == id && e.Ref.IsZero()
}

// Ancestors yields d and then each directory above it, up to the root.
func (v *View) Ancestors(d *record.Descriptor) iter.Seq2[*record.Descriptor, error] {
	return func(yield func(*record.Descriptor, error) bool) {
		for steps := int64(0); yield(d, nil) && d.ID != record.Root; steps++ {
			var err error
			d, err = v.Descriptor(d.Parent)
			if steps > min(v.State.Directories, 1<<20) {
				err = block.Damaged("directories contain each other")
			}
			if err != nil {
				yield(nil, err)
				return
			}
		}
	}
}

// SublibraryOf returns the sublibrary that dir is or is in; of the root, the root.
func (v *View) SublibraryOf(dir *record.Descriptor) (*record.Descriptor, error) {
	for d, err := range v.Ancestors(dir) {
		if err != nil || d.Parent == record.Root {
			return d, err
		}
	}
	return dir, nil
}

// Path returns a path of id for messages, with "LBID n" for any part of it that
// is not known.
func (v *View) Path(id record.ID) string {
	d, err := v.Descriptor(id)
	if err != nil {
		return fmt.Sprintf("LBID %d", id)
	}
	var names []string
	for d, err := range v.Ancestors(d) {
		if err == nil && d.ID == record.Root {
			break
		}
		if err != nil || d.Name == "" {
			names = append(names, fmt.Sprintf("LBID %d", id))
			break
		}
		names, id = append(names, d.Name), d.Parent
	}
	slices.Reverse(names)
	return v.Moved.Do(strings.Join(names, "/"))
}

// List yields the entries of dir in the order of [record.CompareNames], starting after
// the given name, or at the first if that is empty. The loop may change dir. An
// error stands for entries that cannot be read, and the listing goes on.
func (v *View) List(dir record.ID, after string) iter.Seq2[record.DirEntry, error] {
	return func(yield func(record.DirEntry, error) bool) {
		from := ""
		if after != "" {
			from = record.NameKey(after) + "\x00"
		}
		var cursor *index.Cursor
		for edits, last := -1, (*index.Entry)(nil); ; {
			if edits != v.Edits {
				d, err := v.LoadDir(dir)
				if err != nil {
					yield(record.DirEntry{}, err)
					return
				}
				if last != nil {
					from = last.Key + "\x00"
				}
				cursor, edits = v.Trees.Seek(d.Index(), from), v.Edits
			}
			e, err := cursor.Next()
			var entry record.DirEntry
			if e != nil {
				last = e
				entry, err = record.DecodeDirEntry(e)
			}
			if e == nil && err == nil || !yield(entry, err) {
				return
			}
		}
	}
}

// Settings returns the library's settings.
func (v *View) Settings() (policy.Settings, error) {
	if s := v.State.settings.Load(); s != nil {
		return *s, nil
	}
	s, err := policy.Read(v.Trees, v.State.History)
	if err != nil {
		return nil, err
	}
	v.State.settings.Store(&s)
	return s, nil
}

// OfDevice returns a view of the commit h with small pools of its own, so that it shows
// what the device has and not what the library has cached.
func OfDevice(device blockdev.Device, h header.Header) *View {
	const indexPool, dataPool = 6 << 20, 2 << 20
	state, blocks := StateAfter(h), block.NewStore(device, h.UUID)
	blocks.Commit.Store(state.Commit)
	trees := &index.Reader{Store: blocks, Pool: buffer.New[*index.Node](indexPool)}
	chains := &chain.Store{
		Index: trees, Pool: buffer.New[[]byte](dataPool), Unstored: new(atomic.Int64), Ahead: new(chain.Ahead),
	}
	return &View{Trees: trees, Chains: chains, State: state}
}
