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
	"unsafe"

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
func (e *Entry) size() int {
	n := 2 + 2 + len(e.Key) + 2 + len(e.Value)
	if e.Ref.IsZero() {
		return n + 1
	}
	return n + block.MaxPointer
}

// Node is a node in memory. Level 1 holds the tree's entries. An entry of a
// higher level refers to a child, and its key is the lowest that may lie there.
type Node struct {
	entries []*Entry
	level   int
	size    int
	owner   int64
	editor  int64 // the generation that may change it in place
}

// search returns where key is, or where it would go.
func (n *Node) search(key string) (int, bool) {
	return slices.BinarySearchFunc(n.entries, key, func(e *Entry, key string) int { return strings.Compare(e.Key, key) })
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

// memory estimates the bytes that n holds on the heap.
func (n *Node) memory() int { return n.size + len(n.entries)*int(unsafe.Sizeof(Entry{})+8) }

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

// decode returns the node that payload holds, or nil if it is malformed. The
// node keeps payload.
func decode(stamp block.Stamp, payload []byte) *Node {
	if stamp.Kind != block.Node || stamp.Position < 1 || stamp.Position > maxLevel || len(payload) > NodeSize {
		return nil
	}
	// The first pass measures, so that the second allocates once.
	count, keyBytes, keyLen := 0, 0, int64(0)
	r := wire.NewReader(payload)
	for ; r.More(); count++ {
		if keyLen = r.Upto(keyLen) + int64(len(r.Bytes())); keyLen+int64(len(r.Bytes())) > MaxEntry || keyLen > MaxKey {
			return nil
		}
		if p := block.ReadPointer(&r); stamp.Position > 1 && p.Kind != block.Node {
			return nil
		}
		keyBytes += int(keyLen)
	}
	if !r.OK() || count == 0 {
		return nil
	}
	n := &Node{entries: make([]*Entry, count), level: int(stamp.Position), owner: stamp.Owner}
	entries, previous := make([]Entry, count), ""
	var keys strings.Builder
	keys.Grow(keyBytes)
	r = wire.NewReader(payload)
	for i := range entries {
		start := keys.Len()
		keys.WriteString(previous[:r.Int()])
		keys.Write(r.Bytes())
		e := &entries[i]
		e.Key, e.Value, e.Ref.Pointer = keys.String()[start:], r.Bytes(), block.ReadPointer(&r)
		if i > 0 && e.Key <= previous {
			return nil
		}
		n.entries[i], previous = e, e.Key
		n.size += e.size()
	}
	if n.size > NodeSize {
		return nil
	}
	return n
}
