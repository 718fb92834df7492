package record

import (
	"encoding/binary"
	"iter"

	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/wire"
)

// Contents that lie in a descriptor have a head of their own: a checksum, and the ID in
// five bytes. The node's checksum covers them as well, so the head is only for a repair.
// It finds them in a node that is damaged elsewhere, as it finds runs by their LBIDs.
const (
	inlineSum  = 4
	inlineHead = inlineSum + 5
)

// appendInline appends the field that holds the contents of id.
func appendInline(b []byte, id ID, contents string) []byte {
	b = wire.AppendInt(b, int64(inlineHead+len(contents)))
	start := len(b)
	b = binary.LittleEndian.AppendUint64(append(b, 0, 0, 0, 0), uint64(id))[:start+inlineHead]
	b = append(b, contents...)
	binary.LittleEndian.PutUint32(b[start:], Checksum(b[start+inlineSum:]))
	return b
}

// FindInline yields the contents that are intact in the bytes of a damaged node.
func FindInline(node []byte) iter.Seq2[ID, string] {
	return func(yield func(ID, string) bool) {
		for at, c := range node {
			if c != tagContents {
				continue
			}
			r := wire.NewReader(node[at+1:])
			field := r.Bytes()
			if len(field) <= inlineHead || len(field) > inlineHead+chain.MaxInline ||
				binary.LittleEndian.Uint32(field) != Checksum(field[inlineSum:]) {
				continue
			}
			var id [8]byte
			copy(id[:], field[inlineSum:inlineHead])
			if !yield(ID(binary.LittleEndian.Uint64(id[:])), string(field[inlineHead:])) {
				return
			}
		}
	}
}
