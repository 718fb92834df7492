//go:build linux

package fusefs

import (
	"hash/maphash"
	"sync/atomic"

	"bazil.org/fuse"
)

// askedNames is the names that the kernel may have cached, or cached the absence of.
// Dropping a name takes its directory's lock, so an import of thousands that no one
// has asked for must not drop each.
//
// It is a Bloom filter of 1 MiB: it never denies a name that was added, and claims
// others more often as it fills, one in twenty at a million names. It is safe for
// concurrent use.
type askedNames struct {
	seed maphash.Seed
	bits *[1 << 17]atomic.Uint64
}

func newAskedNames() askedNames { return askedNames{maphash.MakeSeed(), new([1 << 17]atomic.Uint64)} }

// place returns the word of a name, and its bits there.
func (a askedNames) place(dir fuse.NodeID, name string) (*atomic.Uint64, uint64) {
	type key struct {
		dir  fuse.NodeID
		name string
	}
	hash := maphash.Comparable(a.seed, key{dir, name})
	return &a.bits[hash>>12%uint64(len(a.bits))], 1<<(hash%64) | 1<<(hash>>6%64)
}

// add must come before the look at the library that the kernel will cache.
func (a askedNames) add(dir fuse.NodeID, name string) {
	word, bits := a.place(dir, name)
	word.Or(bits)
}

func (a askedNames) mayHave(dir fuse.NodeID, name string) bool {
	word, bits := a.place(dir, name)
	return word.Load()&bits == bits
}
