package index

import (
	"bytes"
	"slices"
	"sort"
	"unsafe"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/wire"
)

// packed is the entries of a node nearly as they are stored. It takes a fraction of
// the memory of entries, and has nothing in it for the collector to follow.
type packed struct {
	payload []byte
	keys    string // whole, one after another
	places  []place
}

// place is where an entry's key ends in keys, and where its value starts in payload.
type place struct{ keyEnd, value uint16 }

func (p *packed) key(i int) string {
	if i == 0 {
		return p.keys[:p.places[0].keyEnd]
	}
	return p.keys[p.places[i-1].keyEnd:p.places[i].keyEnd]
}

func (p *packed) entry(i int) Entry {
	r := wire.NewReader(p.payload[p.places[i].value:])
	return Entry{Key: p.key(i), Value: r.Bytes(), Ref: Ref{Pointer: block.ReadPointer(&r)}}
}

func (p *packed) search(key string) (int, bool) {
	i := sort.Search(len(p.places), func(i int) bool { return p.key(i) >= key })
	return i, i < len(p.places) && p.key(i) == key
}

// memory estimates the bytes that a decoded node holds on the heap.
func (n *Node) memory() int {
	if p := n.packed; p != nil {
		fixed := int(unsafe.Sizeof(*n) + unsafe.Sizeof(*p))
		return fixed + len(p.payload) + len(p.keys) + len(p.places)*int(unsafe.Sizeof(place{}))
	}
	return 2*n.size + len(n.entries)*int(unsafe.Sizeof(Entry{})+8)
}

// decode returns the node that payload holds, or nil if it is malformed. The
// node keeps payload.
func decode(stamp block.Stamp, payload []byte) *Node {
	const leastEntry = 7
	if stamp.Kind != block.Node || stamp.Position < 1 || stamp.Position > maxLevel ||
		len(payload) == 0 || len(payload) > NodeSize {
		return nil
	}
	n := &Node{level: int(stamp.Position), owner: stamp.Owner}
	keys, places := make([]byte, 0, NodeSize), make([]place, 0, NodeSize/leastEntry)
	var previous []byte
	for r := wire.NewReader(payload); r.More(); {
		shared, rest := r.Upto(int64(len(previous))), r.Bytes()
		at := len(payload) - r.Len()
		value, p := r.Bytes(), block.ReadPointer(&r)
		length := int(shared) + len(rest)
		n.size += entrySize(length, len(value), p.Kind != 0)
		if !r.OK() || n.size > NodeSize || length > MaxKey || length+len(value) > MaxEntry {
			return nil
		}
		if n.level > 1 && p.Kind != block.Node || len(places) > 0 && bytes.Compare(rest, previous[shared:]) <= 0 {
			return nil
		}
		keys = append(append(keys, previous[:shared]...), rest...)
		previous, places = keys[len(keys)-length:], append(places, place{uint16(len(keys)), uint16(at)})
	}
	n.packed = (&packed{payload, string(keys), slices.Clone(places)})
	if n.level > 1 {
		n.entries, n.packed = n.unpacked(), nil // Every look-up passes through it.
	}
	return n
}
