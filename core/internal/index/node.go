// Package index is the copy-on-write B+tree behind every ordered structure of a
// library.
//
// A tree is a value: an [Editor] copies a node before it first changes it, so a
// [Tree] that was handed out stays as it was. An entry may refer to a run or to
// the root of another tree, and [Editor.Flush] follows such references, so the
// trees of a library form one tree of checksums under its header.
package index

import (
	"slices"
	"strings"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/space"
	"github.com/librfs/librfs/core/internal/wire"
)

const (
	// NodeSize is the most that a node's entries take, so that it fits a quad.
	NodeSize = space.QuadBytes - block.ControlSize

	// MaxKey bounds a key.
	MaxKey = 544

	// MaxEntry bounds a key and its value together.
	MaxEntry = 1280

	maxLevel = 64
)

// Ref is a reference to a stored node or run, or to a node that is not stored
// yet. The zero Ref refers to nothing.
type Ref struct {
	Pointer block.Pointer
	node    *Node
}

// IsZero reports whether r refers to nothing.
func (r Ref) IsZero() bool { return r.node == nil && r.Pointer.Kind == 0 }

// Entry is one key of a tree. It is never changed once it is in a node.
type Entry struct {
	Key   string
	Value []byte
	Ref   Ref
}

// size bounds the stored length of e.
func (e *Entry) size() int { return entrySize(len(e.Key), len(e.Value), !e.Ref.IsZero()) }

func entrySize(key, value int, refers bool) int {
	if refers {
		return 2 + 2 + key + 2 + value + block.MaxPointer
	}
	return 2 + 2 + key + 2 + value + 1
}

// Node is a node in memory. Level 1 holds the tree's entries. An entry of a
// higher level refers to a child, and its key is the lowest that may lie there.
//
// A stored node of level 1 stays packed in the cache, and has no entries until it
// is unpacked for a change.
type Node struct {
	entries []*Entry
	packed  *packed
	level   int
	size    int
	owner   int64
	editor  int64 // the generation that may change it in place
}

// search returns where key is, or where it would go.
func (n *Node) search(key string) (int, bool) {
	if n.packed != nil {
		return n.packed.search(key)
	}
	return slices.BinarySearchFunc(n.entries, key, func(e *Entry, key string) int {
		return strings.Compare(e.Key, key)
	})
}

func (n *Node) len() int {
	if n.packed != nil {
		return len(n.packed.places)
	}
	return len(n.entries)
}

func (n *Node) key(i int) string {
	if n.packed != nil {
		return n.packed.key(i)
	}
	return n.entries[i].Key
}

func (n *Node) entry(i int) *Entry {
	if n.packed != nil {
		return new(n.packed.entry(i))
	}
	return n.entries[i]
}

// unpacked returns the entries in a slice of the caller's own, with room for one
// more.
func (n *Node) unpacked() []*Entry {
	entries := append(make([]*Entry, 0, n.len()+1), n.entries...)
	if n.packed != nil {
		all := make([]Entry, n.len())
		for i := range all {
			all[i] = n.packed.entry(i)
			entries = append(entries, &all[i])
		}
	}
	return entries
}

// childFor returns which child of a branch covers key.
func (n *Node) childFor(key string) int {
	i, found := n.search(key)
	if found {
		return i
	}
	return max(i-1, 0)
}

// splice replaces the entries from i up to j.
func (n *Node) splice(i, j int, entries ...*Entry) {
	n.size += sizeOf(entries) - sizeOf(n.entries[i:j])
	n.entries = slices.Replace(n.entries, i, j, entries...)
}

func sizeOf(entries []*Entry) (size int) {
	for _, e := range entries {
		size += e.size()
	}
	return size
}

// encode appends the entries. A key leaves out the bytes that it shares with
// the one before, which is how a type is stored once for its group of members.
func (n *Node) encode(b []byte) []byte {
	previous := ""
	for _, e := range n.entries {
		shared := 0
		for shared < min(len(previous), len(e.Key)) && previous[shared] == e.Key[shared] {
			shared++
		}
		b = wire.AppendBytes(wire.AppendInt(b, int64(shared)), e.Key[shared:])
		b = e.Ref.Pointer.Append(wire.AppendBytes(b, e.Value))
		previous = e.Key
	}
	return b
}
